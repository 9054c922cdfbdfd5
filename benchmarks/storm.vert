#version 450
layout(binding = 0) uniform Mesh { vec4 centre; };
layout(push_constant) uniform Draw { vec4 shift; };

void main() { gl_Position = centre + shift; }
