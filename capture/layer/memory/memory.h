/* Follows host-visible memory, so that the trace gets what the program writes there; see docs/memory.md.
 *
 *   kernel, watch                       which pages were written
 *   shadow, host_writes, device_writes  the bytes of one allocation
 *   allocations, mapping                the program's calls about allocations
 *   bindings, openings, shaders         where descriptors and addresses let the device write
 *   commands, host_commands             where commands tell it to write
 *   submissions, fetching               when it may have written, and bringing that to the program
 *   completion, sharing, courier        when the program may know
 *   costs                               what the user is told
 */
#pragma once
#include "call.h"

void memory_follow_device(dispatch *device, VkPhysicalDevice gpu, const VkDeviceCreateInfo *info);
void memory_forget_device(const dispatch *device);

/* Descriptors that were written, of which those for storage let shaders write. */
bool memory_wants_descriptors(const call *c);
void memory_note_descriptors(const call *c, const VkWriteDescriptorSet *writes, uint64_t count);
