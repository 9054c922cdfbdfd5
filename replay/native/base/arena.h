/* Memory that lives as long as one call. */
#pragma once
#include <stddef.h>

typedef struct {
    struct block *blocks;
    size_t used;
    _Alignas(16) char first[4096]; /* enough for almost every call */
} arena;

/* These end the replay when memory runs out. Only `allocate` and `arena_zeroed` clear what they return. */
void *allocate(size_t size);
void *reallocate(void *old, size_t size);
void *arena_take(arena *from, size_t size);
void *arena_zeroed(arena *from, size_t size);
void arena_clear(arena *all);
