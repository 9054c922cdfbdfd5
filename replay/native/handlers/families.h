/* Routes the program's queue families and queues to those that this device has. */
#pragma once
#include "machine/device.h"

void route_queues(call *c, device *d, VkDeviceCreateInfo *info);
void collect_queues(device *d, const VkDeviceCreateInfo *info);
uint32_t real_family(const device *d, uint32_t recorded);
void adapt_sharing(call *c, int32_t *mode, uint32_t *count, const uint32_t *families);
/* Returns whether this is the second half of a transfer between families that are one here. */
bool adapt_transfer(call *c, uint32_t *source, uint32_t *destination);

handle get_queue, create_command_pool, allocate_command_buffers;
