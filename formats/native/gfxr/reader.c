/* Turns a run of blocks into rows. Calls and writes to mapped memory are nearly all of a capture, and are done here.
 * At anything else the reader stops and tells Python (formats/importing/gfxr/native.py, which mirrors `status`). */
#include "blocks.h"
#include "history.h"
#include "rows.h"

typedef enum {
    RUN_ENDED,
    ROWS_FULL,
    OTHER_BLOCK,
    WATCHED_CALL,    /* it is in `status.call`, and has not been added */
    INCOMPLETE_CALL, /* it was added, but the capture lacks some of its data */
    NULL_HANDLE,     /* it was added; GFXReconstruct writes null for a handle that was destroyed */
    UNKNOWN_CALL,
    UNREADABLE_CALL,
    UNREADABLE_WRITE,
    UNMAPPED_WRITE,
    MANY_WRITES, /* they need a call to belong to, or a batch would have no bound */
    OUT_OF_MEMORY,
    GO_ON
} event;

enum { FAMILY_COUNT = 9, MANY_BYTES = 64 << 20, WRITE_OVERHEAD = 24, MAX_WRITE = 1 << 30 /* MAX_CAPTURE_BLOCK */ };

typedef struct {
    uint64_t calls;
    uint64_t other_calls[FAMILY_COUNT]; /* by the family of their API; the last counts all further families */
    /* What the event is about. */
    const uint8_t *body;
    uint32_t body_size, block_type;
    const char *command_name;
    int32_t unknown_stype;
    row call;
} status;

typedef struct {
    status status;
    decoder decoder;
    rows rows;
    bool is_watched[VKT_COMMAND_COUNT];
    notes threads; /* their numbers in the trace, by their IDs plus one */
    uint32_t thread, frame;
    uint64_t unattached_bytes; /* counted even if memory is left out, so that the calls are the same either way */
    uint64_t written_part;     /* of a large write, whose block is then read again for the rest */
} reader;

EXPORT reader *gfxr_create(uint64_t seed) {
    reader *r = calloc(1, sizeof *r);
    if (!r) return NULL;
    history_start(&r->decoder.history, seed);
    rows_reset(&r->rows);
    r->threads.seed = seed;
    r->thread = r->frame = 1;
    return r;
}

EXPORT void gfxr_destroy(reader *r) {
    decoder_free(&r->decoder);
    rows_free(&r->rows);
    notes_clear(&r->threads);
    free(r);
}

EXPORT void gfxr_watch(reader *r, uint32_t command, bool is_watched) { r->is_watched[command] = is_watched; }

EXPORT void gfxr_set_snapshot(reader *r, bool is_in_snapshot) {
    r->decoder.is_in_snapshot = is_in_snapshot;
    notes_clear(&r->decoder.history.in_snapshot);
}

/* The buffers of rows.h, or NULL if memory has run out. */
EXPORT const buffer *gfxr_buffers(reader *r) {
    bool failed = r->rows.failed || r->threads.failed || history_failed(&r->decoder.history);
    return failed ? NULL : r->rows.buffers;
}

EXPORT void gfxr_clear_rows(reader *r) { rows_reset(&r->rows); }

EXPORT void gfxr_add_write(reader *r, uint64_t memory, uint64_t offset, const uint8_t *bytes, uint64_t size) {
    rows_add_write(&r->rows, memory, offset, bytes, (size_t)size);
}

/* Adds a call on the thread of the last one. True if the rows are full. */
EXPORT bool gfxr_add_call(reader *r, const row *call) {
    rows_add(&r->rows, call, r->thread, r->frame);
    r->frame += call->command == CMD_vkQueuePresentKHR;
    r->status.calls++;
    r->unattached_bytes = 0;
    return rows_are_full(&r->rows);
}

static void enter_thread(reader *r, uint64_t id) {
    note *thread = notes_add(&r->threads, id + 1);
    if (thread && !thread->number) thread->number = r->threads.count;
    if (thread) r->thread = (uint32_t)thread->number;
}

/* The rest of a block, decompressed. It has failed if that could not be done. */
static cursor content_of(const run *blocks, const block *b, cursor rest, cursor unpacked) {
    if (!(b->type & COMPRESSED_BLOCK)) return rest;
    const piece *packed = b->piece < 0 ? NULL : (const piece *)blocks->pieces.data + b->piece;
    if (!packed || packed->is_damaged) fail(&unpacked);
    else take(&unpacked, packed->unpacked_at);
    return take_part(&unpacked, packed ? packed->unpacked_size : 0, 1);
}

static row decoded_row(const decoder *d) {
    return (row){.handle = d->handle,
                 .object_types = (const int32_t *)d->object_types.data,
                 .object_handles = (const uint64_t *)d->object_handles.data,
                 .args = d->args.data,
                 .blob = d->blob.data,
                 .object_count = (uint32_t)(d->object_handles.size / sizeof(uint64_t)),
                 .args_size = (uint32_t)d->args.size,
                 .blob_size = (uint32_t)d->blob.size,
                 .command = (int32_t)(d->command - vkt_commands),
                 .result = d->result};
}

static event read_call(reader *r, uint32_t id, uint64_t thread, cursor parameters) {
    uint32_t index = (id & 0xFFFF) - first_call_id;
    call_id called = index < call_id_count ? call_ids[index] : (call_id){-1, ""};
    r->status.command_name = called.name;
    if (called.command < 0) return UNKNOWN_CALL;
    if (!decode_call(&r->decoder, &vkt_commands[called.command], parameters)) {
        r->status.unknown_stype = r->decoder.unknown_stype;
        r->frame += called.command == CMD_vkQueuePresentKHR;
        return r->decoder.is_out_of_memory ? OUT_OF_MEMORY : UNREADABLE_CALL;
    }
    enter_thread(r, thread);
    r->status.call = decoded_row(&r->decoder);
    if (r->is_watched[called.command]) return WATCHED_CALL;
    gfxr_add_call(r, &r->status.call);
    if (r->decoder.lacks_data) return INCOMPLETE_CALL;
    return r->decoder.lacks_handle && !r->decoder.is_in_snapshot ? NULL_HANDLE : GO_ON;
}

/* A capture counts the offset from the start of the mapping, and a trace from that of the allocation. */
static event read_write(reader *r, run *blocks, const block *b, cursor body, cursor unpacked) {
    uint64_t memory = take_u64(&body), offset = take_u64(&body), size = take_u64(&body);
    const note *mapping = notes_find(&r->decoder.history.mappings, memory);
    if (body.failed || size > MAX_WRITE) return UNREADABLE_WRITE;
    if (!mapping) return UNMAPPED_WRITE;
    uint64_t start = r->written_part, part = smaller(size - start, MANY_BYTES);
    if (blocks->wants_memory) {
        cursor data = content_of(blocks, b, body, unpacked);
        if (data.failed || remaining(&data) != size) return UNREADABLE_WRITE;
        rows_add_write(&r->rows, memory, mapping->number + offset + start, data.at + start, (size_t)part);
    }
    r->written_part = start + part < size ? start + part : 0;
    if (r->written_part) blocks->next--;
    r->unattached_bytes += part + WRITE_OVERHEAD;
    return r->unattached_bytes >= MANY_BYTES ? MANY_WRITES : GO_ON;
}

static event read_block(reader *r, run *blocks, const block *b, cursor unpacked) {
    cursor body = {b->body, b->body + b->size, false};
    uint32_t type = b->type & ~COMPRESSED_BLOCK, id = take_u32(&body);
    uint64_t thread = take_u64(&body);
    r->status.body = b->body;
    r->status.body_size = b->size;
    r->status.block_type = b->type;
    if (body.failed) return OTHER_BLOCK;
    if (type == CALL_BLOCK && id >> 16 == VULKAN_FAMILY)
        return read_call(r, id, thread, content_of(blocks, b, body, unpacked));
    if (is_memory_write(type, id)) return read_write(r, blocks, b, body, unpacked);
    if (type == CALL_BLOCK || type == METHOD_CALL_BLOCK) r->status.other_calls[smaller(id >> 16, FAMILY_COUNT - 1)]++;
    else if (type != FRAME_MARKER_BLOCK) return OTHER_BLOCK;
    return GO_ON;
}

/* Goes on through the run until something happens. `unpacked` holds its pieces, decompressed. */
EXPORT int gfxr_advance(reader *r, run *blocks, const uint8_t *unpacked, uint64_t unpacked_size) {
    for (;;) {
        if (r->rows.failed) return OUT_OF_MEMORY;
        if (!r->unattached_bytes && rows_are_full(&r->rows)) return ROWS_FULL;
        if (blocks->next == blocks->block_count) return RUN_ENDED;
        const block *b = (const block *)blocks->blocks.data + blocks->next++;
        event happened = read_block(r, blocks, b, (cursor){unpacked, unpacked + unpacked_size, false});
        if (happened != GO_ON) return happened;
    }
}
