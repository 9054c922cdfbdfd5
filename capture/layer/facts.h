/* The little that the layer must remember of objects, to read later arguments and to follow memory. */
#pragma once
#include "call.h"

typedef struct {
    const dispatch *device; /* two devices may give out the same handle */
    int32_t type;
    uint64_t handle;
} object_key;

#define KEY(c, object_type, object) ((object_key){(c)->target, VK_OBJECT_TYPE_##object_type, object})

/* Remembers a copy of `data`, in the place of what was known. It is forgotten with its `pool`, if that is given. */
void facts_store(object_key object, const object_key *pool, const void *data, size_t size);

/* Forgets an object, and those of which it is the pool. */
void facts_forget(object_key object);
void facts_forget_device(const dispatch *device);

/* Copies `size` bytes from `offset` of what is known. False if there are not so many. */
bool facts_read(object_key object, size_t offset, void *into, size_t size);

/* Appends all that is known. False if nothing is. */
bool facts_read_all(object_key object, buffer *into);

/* Beside what is stored of an object there may be notes, a list that grows. An unknown object takes none. */
void facts_add_notes(object_key object, const void *data, size_t size);
void facts_read_notes(object_key object, buffer *into);
void facts_clear_notes(object_key object);

/* Whether `value` is among the uint64 that are known of the object. */
bool facts_include(object_key object, uint64_t value);
