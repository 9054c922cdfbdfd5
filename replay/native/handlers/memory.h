/* Device memory: its type on this device, and the program's writes to it. */
#pragma once
#include "machine/device.h"

typedef struct memory {
    device *device;
    VkDeviceMemory handle;
    VkDeviceSize size;
    uint32_t type;
    uint32_t wanted;
    uint32_t flags;
    char *mapping;
    struct patches *patches;
    struct resource *moved; /* bound here in the trace, and elsewhere in the replay */
} memory;

/* Allocates `m->size` bytes of the allowed type that comes closest to `m->wanted`. */
VkResult memory_allocate(memory *m, uint32_t allowed_types, const void *chain);
/* Makes a buffer of replay's own, and allocates `m` for it. */
VkResult memory_new_buffer(memory *m, const VkBufferCreateInfo *info, VkBuffer *buffer);
void memory_free(memory *m);
char *memory_mapping(memory *m);
void memory_fill_with_zeros(memory *m);
void memory_store(memory *m, VkDeviceSize offset, bytes data);

handle allocate_memory;
