#pragma once
#include "buffer.h"

/* Addresses, or offsets in an allocation, from `start` up to but not including `end`. */
typedef struct {
    uint64_t start, end;
} byte_range;

typedef void range_visitor(void *context, byte_range range);

static inline bool is_empty(byte_range r) { return r.start >= r.end; }
static inline uint64_t size_of(byte_range r) { return is_empty(r) ? 0 : r.end - r.start; }
static inline bool contains(byte_range outer, byte_range r) { return outer.start <= r.start && r.end <= outer.end; }

/* A size of VK_WHOLE_SIZE gives a range without end. */
static inline byte_range range_at(uint64_t start, uint64_t size) {
    return (byte_range){start, size > UINT64_MAX - start ? UINT64_MAX : start + size};
}

static inline byte_range overlap(byte_range a, byte_range b) {
    return (byte_range){larger(a.start, b.start), smaller(a.end, b.end)};
}

/* The smallest range that holds both. */
static inline byte_range hull(byte_range a, byte_range b) {
    if (is_empty(a) || is_empty(b)) return is_empty(a) ? b : a;
    return (byte_range){smaller(a.start, b.start), larger(a.end, b.end)};
}

/* The `size` bytes at `offset` within `whole`, cut off at its end. */
static inline byte_range part_of(byte_range whole, uint64_t offset, uint64_t size) {
    return overlap(whole, range_at(range_at(whole.start, offset).end, size));
}

static inline uint64_t rounded_down(uint64_t value, uint64_t unit) { return value - value % unit; }
static inline uint64_t rounded_up(uint64_t value, uint64_t unit) { return rounded_down(value + unit - 1, unit); }

/* The whole units within a range. */
static inline byte_range shrunk_to(byte_range r, uint64_t unit) {
    return (byte_range){rounded_up(r.start, unit), rounded_down(r.end, unit)};
}

/* The part of `r` from `at` to the next multiple of `unit`. */
static inline byte_range piece_at(byte_range r, uint64_t at, uint64_t unit) {
    return (byte_range){at, smaller(rounded_down(at, unit) + unit, r.end)};
}

/* Loops over a range, cut at each multiple of `unit`. */
#define FOR_PIECES(piece, range, unit)                                              \
    for (byte_range piece = piece_at(range, (range).start, unit); !is_empty(piece); \
         piece = piece_at(range, piece.end, unit))
