/* The bytes of one host-visible allocation. No two of these functions may run at once.
 *
 * `copy` holds what the layer last saw there, and starts as zeros. Writes are found by comparing with it.
 *
 * Usually the program is given a *stand-in* in the place of the driver's mapping: ordinary memory, which the kernel can
 * watch. Where the stand-in differs from the copy, the program has written; where the driver's mapping does, the device
 * has. Each side's bytes are carried over to the other. A *direct* mapping has no stand-in, and both write to it. */
#pragma once
#include "stream.h"
#include "watch.h"

typedef struct {
    uint64_t memory, size;
    bool is_cached, is_coherent;
    bool is_imported;      /* the bytes are the program's own, and are there whether or not it maps them */
    bool must_be_compared; /* it may not be watched in place */
    uint8_t *pages;        /* the flags of pages.h */
    uint8_t *copy;         /* made when the allocation is first mapped */
    uint8_t *stand_in;     /* the layer's mapping of it, whose view the program has */
    uint64_t view_offset;  /* where in the allocation that view starts */
    bool is_placed;        /* the program chose the view's address */
    uint64_t driver;       /* the address of the allocation's start in the driver's mapping */
    byte_range mapped;     /* what the program has mapped; empty if nothing */
    byte_range overlooked; /* pages that were passed over, and must be compared at the next opportunity */
    uint32_t direct_scans; /* of this mapping */
    bool is_compared;      /* each scan compares it whole, and there has been more than one */
    bool was_scanned;
    watch watch;
} shadow;

static inline bool shadow_is_mapped(const shadow *s) { return !is_empty(s->mapped); }
static inline byte_range shadow_whole(const shadow *s) { return (byte_range){0, s->size}; }

/* shadow.c: mapping. Those that return something fail if memory or addresses have run out. */

bool shadow_create(shadow *s, uint64_t memory, uint64_t size, uint32_t memory_properties);
void shadow_destroy(shadow *s);
uint32_t shadow_count_stand_ins(void);

/* `driver_mapping` is of the whole allocation. Returns the address for the program: `place`, unless that is NULL. */
void *shadow_map_stand_in(shadow *s, void *driver_mapping, byte_range range, void *place, uint64_t alignment);
bool shadow_map_direct(shadow *s, const void *address, byte_range range);
void shadow_unmap(shadow *s, bool reserve_addresses);

/* Optimally tiled images are the device's business, and pages that hold nothing else are left alone. */
void shadow_add_image(shadow *s, byte_range range);
void shadow_remove_image(shadow *s, byte_range range);
void shadow_add_data(shadow *s, byte_range range);

/* host_writes.c: what the program has written goes to the driver, and to the trace unless `out` is NULL. */

/* `in_flight` lists the byte_ranges that the device is writing, which in a direct mapping are not the program's.
 * Returns how many bytes had to be compared because the kernel could not say what was written. */
uint64_t shadow_take_writes(shadow *s, stream *out, const buffer *in_flight);
uint64_t shadow_take_flushed(shadow *s, stream *out, byte_range range);

/* device_writes.c: what the device has written comes to the program, and never to the trace. */

typedef enum {
    WRITES_SOME, /* the program may be writing to the same range */
    WRITES_ALL,
} coverage;

/* Must come before the device can write to a range. */
void shadow_expect_writes(shadow *s, byte_range range, coverage how);

/* The same, too late: the device may have written it already, while it was unmapped. */
void shadow_note_unread(shadow *s, byte_range range);

/* Brings over what the device has written, and returns how many bytes that had to read. With `held_back`, the program
 * sees nothing until `shadow_publish`, which goes through the fetches in reverse order. */
uint64_t shadow_fetch(shadow *s, byte_range range, coverage how, buffer *held_back);
void shadow_publish(buffer *held_back);

/* Fetches what could not be read when it was written: once it is mapped, or has been invalidated. */
void shadow_fetch_unread(shadow *s, byte_range range);
void shadow_fetch_invalidated(shadow *s, byte_range range);
