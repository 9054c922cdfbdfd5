#version 450
layout(binding = 0) uniform Scene { vec4 corners[3]; vec4 colours[2]; };
layout(push_constant) uniform Layer { int layer; };
layout(location = 0) out vec4 colour;

void main() {
    gl_Position = vec4(corners[gl_VertexIndex].xy * (layer == 0 ? 1.0 : -0.5), 0, 1);
    colour = colours[layer] * (gl_VertexIndex + 1) / 3;
}
