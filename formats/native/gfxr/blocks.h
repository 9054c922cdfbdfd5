/* Finds the blocks in a stretch of a .gfxr file. Each is a 64-bit size, a 32-bit type, and that many bytes.
 *
 * GFXReconstruct compresses each call on its own. These pieces are joined, so that one call of pyarrow decompresses
 * thousands. `Run` in formats/importing/gfxr/native.py mirrors the start of `run`. */
#pragma once
#include "cursor.h"

#define COMPRESSED_BLOCK 0x80000000u
enum { FRAME_MARKER_BLOCK = 1, METADATA_BLOCK = 3, CALL_BLOCK = 4, METHOD_CALL_BLOCK = 6 };
enum { VULKAN_FAMILY = 1, FILL_MEMORY = 2 }; /* the upper half of an ID; and the lower half, in metadata */

typedef struct {
    const uint8_t *body;
    uint32_t size, type;
    int32_t piece; /* or -1 */
} block;

typedef struct {
    uint64_t at, size; /* in the stretch */
    uint64_t unpacked_at, unpacked_size;
    uint64_t is_damaged;
} piece;

typedef struct {
    buffer pieces;
    buffer joined; /* one LZ4 frame, or the frames of Zstandard one after the other */
    uint64_t unpacked_size;
    uint64_t scanned; /* the bytes of the whole blocks */
    uint64_t block_count;

    buffer blocks;
    size_t next; /* the first block that the reader has not taken */
    uint32_t compression;
    bool wants_memory;
} run;

/* Early releases wrote no family in the IDs of their metadata. */
static inline bool is_memory_write(uint32_t type, uint32_t id) {
    return (type & ~COMPRESSED_BLOCK) == METADATA_BLOCK && (id & 0xFFFF) == FILL_MEMORY && id >> 16 <= VULKAN_FAMILY;
}
