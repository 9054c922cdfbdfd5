/* A copy of what the trace has said of a host-visible allocation, against which the program's writes are found.
 * It starts as zeros. No two of these functions may run at once. */
#pragma once
#include "stream.h"
#include "watch.h"

typedef struct {
    uint64_t memory, size;
    bool is_cached;
    uint8_t *copy;  /* made when the allocation is first mapped */
    uint8_t *pages; /* what is known of each page */
    bool has_stale_pages, has_device_writes;
    const uint8_t *mapped; /* the address of the byte at `map_start`, or NULL */
    uint64_t map_start, map_end;
    uint32_t full_scans;
    page_range watched;
} shadow;

typedef enum { BOUND_READ_ONLY, BOUND_WRITABLE, BOUND_OPAQUE } binding_kind;

/* These two are false if memory has run out. */
bool shadow_create(shadow *s, uint64_t memory, uint64_t size, bool is_cached);
bool shadow_map(shadow *s, const void *address, uint64_t offset, uint64_t size);
void shadow_unmap(shadow *s);
void shadow_destroy(shadow *s);

/* A resource was bound. Pages that hold only optimally tiled images are the device's business, and are left out. */
void shadow_bind(shadow *s, uint64_t offset, uint64_t size, binding_kind kind);

/* Send what has changed in the mapping, or in a part of it. */
void shadow_send_changes(shadow *s, stream *out);
void shadow_send_range(shadow *s, stream *out, uint64_t offset, uint64_t size);

/* The program has seen the device finish. It may now put back the very bytes that the copy holds, where the device
 * has written others, and that write must not be missed. */
void shadow_note_device_writes(shadow *s);
