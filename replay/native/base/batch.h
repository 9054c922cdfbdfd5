/* A record batch, as the Arrow buffers that `replay/wire.py` sends. Nothing in them is trusted. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

typedef struct {
    const char *data;
    uint64_t size;
} bytes;

/* The trace comes up to three times, in this order. `loop/rehearsal.h` says what the first two are for. */
typedef enum { PASS_PREVIEW, PASS_REHEARSAL, PASS_PLAY } pass;

typedef struct {
    uint32_t first_call, rows, pass, buffer_count;
    bytes *buffers;
} batch;

/* Shared memory that holds a batch's buffers. There are two: one is filled while the other is played. */
typedef struct {
    int fd;
    char *data;
    uint64_t size;
} tray;

#define NEVER_RETURNED UINT32_MAX

typedef struct {
    uint32_t number, frame, span;
    int32_t command; /* CMD_*, or -1 if the registry lacks it */
    int32_t result;
    uint64_t handle;
    uint32_t object_count;
    const uint64_t *objects;
    bytes args, blob;
    uint32_t first_write, write_count;
} row;

typedef struct {
    uint64_t memory, offset;
    bytes bytes;
} memory_write;

/* Reads the sizes from `fd`. Returns false at the end of the input. */
bool batch_read(batch *into, int fd, tray *from);
void batch_row(const batch *from, uint32_t index, row *into);
memory_write batch_write(const batch *from, uint32_t index);
