#version 460
#extension GL_EXT_buffer_reference : require
#extension GL_EXT_buffer_reference_uvec2 : require

layout(buffer_reference, std430) readonly buffer Vectors { vec4 at[]; };
layout(buffer_reference, std430) readonly buffer Scene { Vectors corners; Vectors shift; };
layout(push_constant) uniform Pushed { Scene scene; };
layout(constant_id = 0) const uint palette_low = 0;
layout(constant_id = 1) const uint palette_high = 0;
layout(binding = 0) uniform Tint { vec4 tint; };
layout(binding = 1) uniform Scale { vec4 scale; };
layout(location = 0) out vec4 color;

void main() {
    gl_Position = (scene.corners.at[gl_VertexIndex] + scene.shift.at[0]) * scale;
    color = Vectors(uvec2(palette_low, palette_high)).at[gl_VertexIndex / 3] * tint;
}
