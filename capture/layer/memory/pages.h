/* What the parts of a shadow share. */
#pragma once
#include "shadow.h"

/* Pages count from the start of the allocation, and need not be the kernel's. */
enum { PAGE = 4096, WORD = 4 };

enum {
    SETTLED = 1,     /* otherwise nothing lives there, and the driver's memory holds anything while the copy does not */
    DEVICES = 2,     /* the device may write some of it, so only the very bytes that the program changed may be moved */
    UNREAD = 4,      /* the device may have written it while it could not be read */
    STALE = 8,       /* replay cannot be relied on to have what the copy has, so the next write sends all of it */
    ONLY_IMAGE = 16, /* it lies within an optimally tiled image */
    VACATED = 32,    /* it did, and nothing has been bound to it since */
    SPLITS_WORDS = 64, /* a range that the device writes starts or ends within a word */
};

static inline uint8_t *flags_of_page(const shadow *s, byte_range piece) { return &s->pages[piece.start / PAGE]; }
static inline uint8_t *driver_address(const shadow *s, byte_range r) { return (uint8_t *)(s->driver + r.start); }

static inline byte_range page_around(const shadow *s, byte_range piece) {
    return part_of(shadow_whole(s), rounded_down(piece.start, PAGE), PAGE);
}

static inline bool is_whole_page(const shadow *s, byte_range piece) { return contains(piece, page_around(s, piece)); }

typedef struct {
    _Alignas(16) uint8_t bytes[PAGE];
} page_buffer;

/* The driver's bytes of a piece of one page: in place, or in `scratch` if that is faster. */
const uint8_t *driver_bytes(const shadow *s, byte_range piece, page_buffer *scratch);

/* False if the program has unmapped memory that it imported and has yet to free. */
bool is_accessible(const shadow *s);
