#include "blocks.h"

enum { LZ4 = 1, ZSTANDARD = 3 };
enum {
    MAX_JOINED_PIECE = 4 << 20, /* the largest block of an LZ4 frame; a larger piece has a run to itself */
    MAX_UNPACKED = 16 << 20
};

/* The magic number, then: independent blocks of up to 4 MiB, no checksums, and the checksum of those two bytes. */
static const uint8_t lz4_frame_header[] = {0x04, 0x22, 0x4D, 0x18, 0x60, 0x70, 0x73};

EXPORT run *gfxr_run_create(uint32_t compression, bool wants_memory) {
    run *r = calloc(1, sizeof *r);
    if (!r) return NULL;
    r->compression = compression;
    r->wants_memory = wants_memory;
    return r;
}

EXPORT void gfxr_run_destroy(run *r) {
    buffer_free(&r->pieces);
    buffer_free(&r->joined);
    buffer_free(&r->blocks);
    free(r);
}

/* Whether the reader needs this block decompressed. If so, moves on to the size that precedes the piece. */
static bool has_piece(const run *r, uint32_t type, cursor *body) {
    if (!(type & COMPRESSED_BLOCK)) return false;
    uint32_t id = take_u32(body);
    take_u64(body); /* the thread */
    if (type == (CALL_BLOCK | COMPRESSED_BLOCK)) return id >> 16 == VULKAN_FAMILY;
    take(body, 16); /* the memory and the offset */
    return r->wants_memory && is_memory_write(type, id);
}

static bool join(run *r, cursor data) {
    uint32_t size = (uint32_t)remaining(&data);
    if (r->compression == LZ4 && !buffer_append(&r->joined, &size, sizeof size)) return false;
    return (r->compression != LZ4 && r->compression != ZSTANDARD) || buffer_append(&r->joined, data.at, size);
}

/* Lists whole blocks from `start` on, as many as make a run. `size` is less than 4 GiB. False if memory ran out. */
EXPORT bool gfxr_run_scan(run *r, const uint8_t *stretch, uint64_t start, uint64_t size, uint64_t most_blocks) {
    r->pieces.size = r->joined.size = r->blocks.size = r->next = 0;
    r->unpacked_size = r->scanned = r->block_count = 0;
    bool fits = r->compression != LZ4 || buffer_append(&r->joined, lz4_frame_header, sizeof lz4_frame_header);
    cursor in = {stretch + start, stretch + size, false};
    for (bool is_full = false; fits && !is_full && r->block_count < most_blocks; r->block_count++) {
        uint64_t body_size = take_u64(&in);
        uint32_t type = take_u32(&in);
        cursor body = take_part(&in, body_size, 1);
        if (in.failed || !type) break; /* a process that was killed can leave zeros behind */
        block found = {body.at, (uint32_t)body_size, type, -1};
        uint64_t unpacked_size = has_piece(r, type, &body) ? take_u64(&body) : 0;
        if (unpacked_size && remaining(&body)) {
            bool stands_alone = larger(unpacked_size, remaining(&body)) > MAX_JOINED_PIECE;
            if (stands_alone && r->pieces.size) break;
            piece packed = {(uint64_t)(body.at - stretch), remaining(&body), r->unpacked_size, unpacked_size, false};
            found.piece = (int32_t)(r->pieces.size / sizeof packed);
            fits = buffer_append(&r->pieces, &packed, sizeof packed) && (stands_alone || join(r, body));
            r->unpacked_size += unpacked_size;
            is_full = stands_alone || r->unpacked_size > MAX_UNPACKED;
        }
        fits = fits && buffer_append(&r->blocks, &found, sizeof found);
        r->scanned = (uint64_t)(in.at - stretch) - start;
    }
    uint32_t end_mark = 0;
    return fits && (r->compression != LZ4 || buffer_append(&r->joined, &end_mark, sizeof end_mark));
}
