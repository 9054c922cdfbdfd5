/* A place in a stranger's bytes. Everything is read through it, so nothing is read past their end. */
#pragma once
#include "buffer.h"

typedef struct {
    const uint8_t *at, *end;
    bool failed; /* from then on there is nothing left, and numbers are zero */
} cursor;

static inline size_t remaining(const cursor *in) { return (size_t)(in->end - in->at); }

static inline void fail(cursor *in) {
    in->at = in->end;
    in->failed = true;
}

/* NULL if there are too few bytes. */
static inline const uint8_t *take(cursor *in, uint64_t size) {
    if (UNLIKELY(size > remaining(in))) {
        fail(in);
        return NULL;
    }
    in->at += size;
    return in->at - size;
}

static inline void take_into(cursor *in, void *to, size_t size) {
    const uint8_t *from = take(in, size);
    if (from) memcpy(to, from, size);
}

static inline uint32_t take_u32(cursor *in) {
    uint32_t value = 0;
    take_into(in, &value, sizeof value);
    return value;
}

static inline uint64_t take_u64(cursor *in) {
    uint64_t value = 0;
    take_into(in, &value, sizeof value);
    return value;
}

/* The next `count` elements, as a cursor of their own. */
static inline cursor take_part(cursor *in, uint64_t count, size_t element_size) {
    const uint8_t *start = in->at;
    take(in, count > remaining(in) ? count : count * element_size);
    return (cursor){start, in->at, in->failed};
}

/* What precedes the elements of a pointer or an array. */
typedef struct {
    uint64_t address;
    uint32_t count;
    bool has_data;
} pointer_head;

static inline pointer_head take_pointer_head(cursor *in) {
    enum { IS_NULL = 0x1, IS_SINGLE = 0x2, IS_ARRAY = 0x4, IS_STRING = 0x8, IS_WIDE_STRING = 0x10 };
    enum { HAS_ADDRESS = 0x40, HAS_DATA = 0x80, IS_2D_ARRAY = 0x100, ALL_ATTRIBUTES = 0x1FF };
    pointer_head head = {0, 0, false};
    uint32_t attributes = take_u32(in);
    if (attributes > ALL_ATTRIBUTES || !(attributes & (IS_SINGLE | IS_ARRAY | IS_2D_ARRAY))) fail(in);
    if (in->failed || attributes & IS_NULL) return head;
    if (attributes & HAS_ADDRESS) head.address = take_u64(in);
    uint64_t count = attributes & (IS_ARRAY | IS_2D_ARRAY | IS_STRING | IS_WIDE_STRING) ? take_u64(in) : 1;
    if (attributes & HAS_DATA && count > remaining(in)) fail(in); /* each element takes a byte at least */
    head.has_data = attributes & HAS_DATA && !in->failed;
    head.count = head.has_data ? (uint32_t)count : 0;
    return head;
}
