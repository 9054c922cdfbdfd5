/* Tells the user, once for each cause, when only a slow way is safe. The memory lock must be held. */
#pragma once
#include "allocations.h"

/* A direct mapping that the kernel will not watch, or a stand-in that it has stopped watching. */
void tell_of_comparing(followed_device *d);
void tell_of_lost_watch(uint64_t bytes);
void tell_of_reading_page_tables(followed_device *d);
void tell_of_flush(uint64_t bytes);
void tell_of_shader_writes(uint64_t cached_bytes, uint64_t uncached_bytes, uint64_t nanoseconds);
void tell_of_waiting(void);
