/* Nearly all of a game's calls are binds and draws, whose arguments are numbers, handles and flat arrays of them.
 * Their entry points write what `encoder.c` would, straight into the ring. */
#pragma once
#include "call.h"
#include "stacks.h"

enum { QUICK_MOST_BYTES = 4096 };

typedef struct {
    stream *stream;
    record *record;
    listed_object *objects;
    uint8_t *args;
    uint32_t object_count, args_size;
} quick;

#define ALWAYS_INLINE static inline __attribute__((always_inline))

/* A pointer to no elements, and a null one, take no room. */
ALWAYS_INLINE uint64_t quick_size(const void *array, uint32_t count, uint32_t element_size) {
    return array ? padded((uint64_t)count * element_size) : 0;
}

ALWAYS_INLINE uint32_t quick_count(const uint64_t *handles, uint32_t count) {
    uint32_t found = 0;
    for (uint32_t i = 0; handles && i < count; i++) found += handles[i] != 0;
    return found;
}

/* False if the call must take the general way. From here on, a crash is blamed on reading the arguments. */
ALWAYS_INLINE bool quick_start(quick *q, uint16_t command, uint64_t args_size) {
    stream *s = q->stream = stream_if_ready();
    if (UNLIKELY(!s || args_size > QUICK_MOST_BYTES || s->depth || stream_encoding(s))) return false;
    stream_set_encoding(s, command + 1u);
    return true;
}

/* Returns the parameters' place, zeroed; or NULL if the collector is gone. The return address is that of the entry
 * point, into which this is inlined. */
ALWAYS_INLINE void *quick_reserve(quick *q, uint16_t command, uint64_t handle, uint32_t objects, uint32_t args_size,
                                  uint32_t params_size) {
    uint32_t stack = stacks_take_caller(q->stream, command, (uintptr_t)__builtin_return_address(0));
    q->record = stream_reserve(q->stream, RECORD_ENTER, entry_value(command, stack),
                               sizeof(record_body) + objects * sizeof(listed_object) + args_size);
    if (UNLIKELY(!q->record)) return NULL;
    record_body *body = (record_body *)(q->record + 1);
    __builtin_prefetch((uint8_t *)body + 512, 1);
    *body = (record_body){handle, objects, args_size};
    q->objects = (listed_object *)(body + 1);
    q->args = (uint8_t *)(q->objects + objects);
    q->object_count = 0;
    q->args_size = params_size;
    return memset(q->args, 0, params_size);
}

/* Another thread of a broken program may have changed a handle since it was counted. */
ALWAYS_INLINE uint64_t quick_handle(quick *q, int32_t type, uint64_t handle) {
    if (!handle || (uint8_t *)(q->objects + q->object_count) == q->args) return 0;
    q->objects[q->object_count] = (listed_object){handle, type};
    return ++q->object_count;
}

ALWAYS_INLINE void *quick_slot(quick *q, uint32_t count, uint32_t size) {
    uint64_t slot = q->args_size | (uint64_t)count << 32;
    q->args_size += padded(size);
    return (void *)slot;
}

ALWAYS_INLINE void *quick_handles(quick *q, int32_t type, const uint64_t *handles, uint32_t count) {
    if (!handles || !count) return NULL;
    uint64_t *to = (uint64_t *)(q->args + q->args_size);
    for (uint32_t i = 0; i < count; i++) to[i] = quick_handle(q, type, handles[i]);
    return quick_slot(q, count, count * sizeof *to);
}

ALWAYS_INLINE void *quick_array(quick *q, const void *array, uint32_t count, uint32_t element_size) {
    if (!array || !count) return NULL;
    uint32_t size = count * element_size;
    memset(q->args + q->args_size + padded(size) - 8, 0, 8);
    memcpy(q->args + q->args_size, array, size);
    return quick_slot(q, count, size);
}

ALWAYS_INLINE void quick_enter(quick *q) {
    if (q->record) {
        q->record->stamp = stamp_now(q->stream->channel);
        stream_publish(q->stream, q->record);
    }
    q->stream->depth = 1;
    stream_set_encoding(q->stream, 0);
}

ALWAYS_INLINE void quick_leave(quick *q, uint16_t command) {
    stream *s = q->stream;
    s->depth = 0;
    stream_set_encoding(s, command + 1u);
    record *r = stream_reserve(s, RECORD_RETURN, VK_SUCCESS, 0);
    if (r) {
        r->stamp = stamp_no_later(s->channel);
        stream_publish(s, r);
    }
    stream_set_encoding(s, 0);
}
