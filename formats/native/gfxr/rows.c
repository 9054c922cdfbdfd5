#include "rows.h"

#include "tables.h"

enum { FULL_ROWS = 1 << 18, FULL_BYTES = 32 << 20 };

static inline void put(rows *r, int which, const void *bytes, size_t size) {
    if (!buffer_append(&r->buffers[which], bytes, size)) r->failed = true;
}

static inline void put_u32(rows *r, int which, uint64_t value) { put(r, which, &(uint32_t){(uint32_t)value}, 4); }
static inline void put_u64(rows *r, int which, uint64_t value) { put(r, which, &value, 8); }

static inline void put_bit(rows *r, int which, bool value) {
    if (r->count % 8 == 0) put(r, which, "", 1);
    if (value && !r->failed) r->buffers[which].data[r->count / 8] |= (uint8_t)(1 << r->count % 8);
}

void rows_reset(rows *r) {
    for (int i = 0; i < BUFFER_COUNT; i++) buffer_clear(&r->buffers[i]);
    memset(r->recent_args, 0, sizeof r->recent_args);
    r->count = 0;
    put_u32(r, OBJECT_ENDS, 0);
    put_u32(r, BLOB_ENDS, 0);
    put_u32(r, MEMORY_ENDS, 0);
    put_u64(r, WRITE_ENDS, 0);
}

void rows_free(rows *r) {
    for (int i = 0; i < BUFFER_COUNT; i++) buffer_free(&r->buffers[i]);
}

bool rows_are_full(const rows *r) {
    const buffer *b = r->buffers;
    size_t written = b[WRITE_BYTES].size + 3 * b[WRITE_ENDS].size;
    size_t size = b[ARGS_BYTES].size + b[OBJECT_HANDLES].size + b[BLOB_BYTES].size + written;
    return r->count >= FULL_ROWS || size >= FULL_BYTES;
}

void rows_add_write(rows *r, uint64_t memory, uint64_t offset, const uint8_t *bytes, size_t size) {
    put_u64(r, WRITE_MEMORIES, memory);
    put_u64(r, WRITE_OFFSETS, offset);
    put(r, WRITE_BYTES, bytes, size);
    put_u64(r, WRITE_ENDS, r->buffers[WRITE_BYTES].size);
}

/* Where the arguments lie in ARGS_BYTES. Most calls repeat those of an earlier one, and then share its bytes. */
static uint32_t place_args(rows *r, const uint8_t *args, uint32_t size) {
    uint64_t hash = size;
    for (uint32_t at = 0; at + 8 <= size; at += 8) {
        uint64_t word;
        memcpy(&word, args + at, sizeof word);
        hash = (hash ^ hash >> 32 ^ word) * 0x9E3779B97F4A7C15ull;
    }
    size_t slot = (size_t)(hash >> 40) % RECENT_ARGS;
    const buffer *bytes = &r->buffers[ARGS_BYTES];
    if (r->failed) return 0;
    if (r->recent_args[slot].size != size || memcmp(bytes->data + r->recent_args[slot].offset, args, size)) {
        r->recent_args[slot].offset = (uint32_t)bytes->size;
        r->recent_args[slot].size = size;
        put(r, ARGS_BYTES, args, size);
    }
    return r->recent_args[slot].offset;
}

/* Arrow's binary view is the size, then up to 12 bytes; or else 4 bytes, the index of a buffer, and an offset. */
static void put_args(rows *r, const uint8_t *args, uint32_t size) {
    uint32_t view[4] = {size, 0, 0, 0};
    if (size > 12) {
        memcpy(&view[1], args, 4);
        view[3] = place_args(r, args, size);
    } else if (size) {
        memcpy(&view[1], args, size);
    }
    put(r, ARGS_VIEWS, view, sizeof view);
}

void rows_add(rows *r, const row *call, uint32_t thread, uint32_t frame) {
    put(r, COMMANDS, &(int16_t){(int16_t)call->command}, 2);
    put_u32(r, THREADS, thread);
    put_u32(r, FRAMES, frame);
    put_u32(r, RESULTS, (uint32_t)call->result);
    put_bit(r, HAS_RESULT, vkt_commands[call->command].returns_result);
    put_u64(r, HANDLES, call->handle);
    put(r, OBJECT_TYPES, call->object_types, call->object_count * sizeof *call->object_types);
    put(r, OBJECT_HANDLES, call->object_handles, call->object_count * sizeof *call->object_handles);
    put_u32(r, OBJECT_ENDS, r->buffers[OBJECT_HANDLES].size / sizeof(uint64_t));
    put_args(r, call->args, call->args_size);
    put_bit(r, HAS_BLOB, call->blob_size != 0);
    put(r, BLOB_BYTES, call->blob, call->blob_size);
    put_u32(r, BLOB_ENDS, r->buffers[BLOB_BYTES].size);
    put_u32(r, MEMORY_ENDS, r->buffers[WRITE_MEMORIES].size / sizeof(uint64_t));
    r->count++;
}
