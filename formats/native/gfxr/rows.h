/* The Arrow buffers of one record batch. formats/importing/gfxr/native.py mirrors `row` and the list of buffers. */
#pragma once
#include "buffer.h"

/* A call's columns. */
typedef struct {
    uint64_t handle;
    const int32_t *object_types;
    const uint64_t *object_handles;
    const uint8_t *args, *blob;
    uint32_t object_count, args_size, blob_size;
    int32_t command, result;
} row;

/* A list's ends start with a zero, as Arrow's offsets do. */
enum {
    COMMANDS, THREADS, FRAMES, RESULTS, HAS_RESULT, HANDLES,
    OBJECT_ENDS, OBJECT_TYPES, OBJECT_HANDLES,
    ARGS_VIEWS, ARGS_BYTES,
    HAS_BLOB, BLOB_ENDS, BLOB_BYTES,
    MEMORY_ENDS, WRITE_MEMORIES, WRITE_OFFSETS, WRITE_ENDS, WRITE_BYTES,
    BUFFER_COUNT
};

enum { RECENT_ARGS = 1 << 14 };

typedef struct {
    buffer buffers[BUFFER_COUNT];
    uint32_t count;
    bool failed; /* memory ran out */
    struct {
        uint32_t offset, size;
    } recent_args[RECENT_ARGS];
} rows;

/* Empties the rows, or makes zeroed ones ready. */
void rows_reset(rows *r);
void rows_free(rows *r);
bool rows_are_full(const rows *r);

/* A write belongs to the next row that is added. */
void rows_add_write(rows *r, uint64_t memory, uint64_t offset, const uint8_t *bytes, size_t size);
void rows_add(rows *r, const row *call, uint32_t thread, uint32_t frame);
