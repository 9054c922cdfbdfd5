/* The buffers and images in host-visible memory, and the parts of them that are *opened*: the device may write there
 * in any submission, through a descriptor or an address, although no command names them. */
#pragma once
#include "allocations.h"

enum { MOST_OPENINGS = 8 }; /* of one resource; further ones widen their nearest neighbour */

typedef struct {
    byte_range range; /* in the allocation */
    write_way way;
} opening;

typedef struct resource {
    allocation *home;
    object_key key;
    byte_range range;
    bool is_opaque;     /* an optimally tiled image */
    bool may_be_reborn; /* an image whose contents may pass to a later one */
    uint64_t opened_at; /* the device's `activity` */
    uint32_t opening_count;
    opening openings[MOST_OPENINGS + WAY_COUNT];
    LIST_ENTRY(resource) in_home, among_opened;
} resource;

/* What can be asked of a buffer or a linear image without the lock. */
typedef struct {
    VkDeviceMemory memory;
    byte_range range;
    uint64_t usage;
    resource *resource; /* for `resource_of` */
} placement;

/* bindings.c. False unless it is bound to host-visible memory. */
bool placement_of(object_key object, placement *out);
resource *resource_of(object_key object); /* the lock must be held */
void resources_forget_allocation(allocation *a);
void resources_bind_sparse(const call *c); /* takes the lock */

/* openings.c. These two take the lock. `offset` counts from the start of the resource. */
void resources_open(object_key object, write_way way, uint64_t offset, uint64_t size);
void resources_use_way(const call *c, write_way way);

void resource_open(resource *r, write_way way, byte_range range);
void resource_close(resource *r);

/* For an allocation that has just been mapped. */
void resources_catch_up(allocation *a);

/* Fetches the opened parts of an allocation that lie within a range, and returns how many bytes that had to read. */
uint64_t resources_fetch(allocation *a, byte_range within, buffer *held_back);
bool resources_are_open(const allocation *a);
