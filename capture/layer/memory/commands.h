/* The ranges of host-visible memory that each command buffer's commands write. */
#pragma once
#include "allocations.h"

typedef struct {
    VkDeviceMemory memory;
    byte_range range;
    coverage how;
} recorded_write;

/* Appends them in the order of recording, with those of the secondaries. */
void commands_list_writes(const call *c, VkCommandBuffer commands, buffer *into);
