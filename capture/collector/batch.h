/* Builds the buffers of one Arrow record batch, a call at a time. */
#pragma once
#include "buffer.h"
#include "channel.h"

enum { BATCH_ROWS = 1 << 18, BATCH_BYTES = 32 << 20, SHARED_ARGS_SLOTS = 1 << 11 };

/* Arrow's binary view. Up to 12 bytes are stored in place, from `prefix` on. */
typedef struct {
    uint32_t size, prefix, buffer, offset;
} view;

typedef struct {
    uint32_t start, count;
} extent;

/* Arguments that a later call may share. The hash spares most calls a look at the bytes. */
typedef struct {
    uint32_t start, size, hash;
} earlier_args;

typedef struct {
    uint32_t row, size;
    uint64_t start;
} blob_entry;

/* A call as the layer sent it. */
typedef struct {
    uint64_t handle;
    const listed_object *objects;
    const uint8_t *args;
    uint32_t object_count, args_size;
} call_body;

/* The `memory` column's children: of one call while its parts arrive, then of a batch. */
typedef struct {
    buffer memories, offsets, ends, bytes;
} memory_writes;

typedef struct batch {
    uint64_t first_call;
    uint32_t rows, running; /* calls that have not returned */
    bool failed;            /* memory ran out */
    struct batch *next_spare;

    int16_t command[BATCH_ROWS];
    uint32_t thread[BATCH_ROWS], frame[BATCH_ROWS], span[BATCH_ROWS], stack[BATCH_ROWS];
    int64_t time[BATCH_ROWS];
    int32_t result[BATCH_ROWS];
    uint64_t handle[BATCH_ROWS];
    uint8_t has_span[BATCH_ROWS / 8], has_result[BATCH_ROWS / 8], has_stack[BATCH_ROWS / 8];
    view args[BATCH_ROWS];
    buffer args_bytes;
    earlier_args shared_args[SHARED_ARGS_SLOTS];
    int32_t memory_ends[BATCH_ROWS + 1];
    memory_writes memory;

    /* A call's return may replace its objects and its blob, so these take Arrow's form only in `batch_export`. */
    extent objects[BATCH_ROWS];
    buffer object_pool, blob_entries, blob_pool;
    int32_t object_ends[BATCH_ROWS + 1], blob_ends[BATCH_ROWS + 1];
    uint8_t has_blob[BATCH_ROWS / 8];
    buffer object_types, object_handles, blob_bytes;
} batch;

void batch_reset(batch *b, uint64_t first_call);
void batch_free(batch *b);

static inline size_t batch_size(const batch *b) {
    return b->args_bytes.size + b->object_pool.size + b->blob_pool.size + b->memory.bytes.size +
           b->memory.ends.size * 3;
}

static inline void set_bit(uint8_t *bits, uint32_t index) { bits[index / 8] |= 1 << index % 8; }

/* These give a row its value, or replace it. */
void batch_set_body(batch *b, uint32_t row, const call_body *body);
void batch_set_blob(batch *b, uint32_t row, const buffer *blob);

/* Moves writes to the last row. */
void batch_take_writes(batch *b, memory_writes *writes);

bool writes_add(memory_writes *writes, memory_place place, const void *bytes, size_t size);
void writes_clear(memory_writes *writes);
void writes_free(memory_writes *writes);
