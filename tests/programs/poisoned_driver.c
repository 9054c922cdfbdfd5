/* A driver that crashes at a submit if byte 3000 of any memory that is mapped holds 5. */
#include <signal.h>

#include "wrapped_driver.h"

static const char *mappings[64];
static size_t mapping_count;

static VkResult map_memory(VkDevice device, VkDeviceMemory memory, VkDeviceSize offset, VkDeviceSize size,
                           VkMemoryMapFlags flags, void **out) {
    VkResult result = WRAPPED(vkMapMemory)(device, memory, offset, size, flags, out);
    if (result >= 0 && mapping_count < sizeof mappings / sizeof *mappings) mappings[mapping_count++] = *out;
    return result;
}

static VkResult submit(VkQueue queue, uint32_t count, const VkSubmitInfo *batches, VkFence fence) {
    for (size_t i = 0; i < mapping_count; i++)
        if (mappings[i][3000] == 5) raise(SIGBUS);
    return WRAPPED(vkQueueSubmit)(queue, count, batches, fence);
}

static void *replacement(const char *name) {
    REPLACE(vkMapMemory, map_memory);
    REPLACE(vkQueueSubmit, submit);
    return NULL;
}
