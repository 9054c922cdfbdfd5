#version 450
#extension GL_EXT_buffer_reference : require

// Adds 1 to each of 64 words, through a descriptor or through an address; or only reads them.
#ifdef BY_ADDRESS
layout(buffer_reference) buffer Words { uint words[]; };
layout(push_constant) uniform Constants { Words target; };
#elif defined(BY_STORED_ADDRESS)
layout(buffer_reference) buffer Words { uint words[]; };
layout(binding = 0) uniform Constants { Words target; };
#else
layout(binding = 0) buffer Words { uint words[]; } target;
#endif
layout(local_size_x = 64) in;
shared uint sum;

void main() {
#ifdef ONLY_READS
    atomicAdd(sum, target.words[gl_GlobalInvocationID.x]);
#else
    target.words[gl_GlobalInvocationID.x] += 1;
#endif
}
