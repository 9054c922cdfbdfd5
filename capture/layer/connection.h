/* Reaches the collector, and waits for it. Whatever becomes of `vktrace capture`, no wait here lasts for ever. */
#pragma once
#include "channel.h"

/* A new channel for this process, or NULL. */
channel *connect_to_collector(void);

/* One of the collector's segments of shared memory, or NULL. */
void *attach_segment(int segment, size_t size);

/* Gives the collector a moment, and adds that to `waited`, which is in nanoseconds and starts from 0.
 * False if the collector has stopped or died, or has kept the program waiting too long. */
bool wait_for_collector(channel *c, uint64_t *waited);
