/* Brings what the device has written into a shadow. With a stand-in this is safe at any time: it moves only the bytes
 * in which the driver's mapping differs from the copy, and those are the device's. */
#include "pages.h"

/* Pages that were never used get the copy's bytes, so that what the driver left there is not taken for a write. */
void shadow_expect_writes(shadow *s, byte_range range, coverage how) {
    range = overlap(range, shadow_whole(s));
    FOR_PIECES(piece, range, PAGE) {
        uint8_t *flags = flags_of_page(s, piece);
        if (*flags & ONLY_IMAGE) continue;
        if (!(*flags & SETTLED) && !shadow_is_mapped(s)) {
            *flags |= UNREAD | (how == WRITES_ALL && is_whole_page(s, piece) ? 0 : STALE);
        } else if (!(*flags & SETTLED) && s->stand_in) {
            byte_range page = page_around(s, piece);
            memcpy(driver_address(s, page), s->copy + page.start, size_of(page));
        }
        *flags |= SETTLED | DEVICES | ((piece.start | piece.end) % WORD ? SPLITS_WORDS : 0);
    }
}

void shadow_note_unread(shadow *s, byte_range range) {
    FOR_PIECES(piece, range, PAGE) {
        uint8_t *flags = flags_of_page(s, piece);
        if (!(*flags & ONLY_IMAGE)) *flags |= SETTLED | DEVICES | UNREAD | (*flags & SETTLED ? 0 : STALE);
    }
}

/* Merging into a stand-in */

/* 0xff for each byte that is not zero. */
static uint64_t nonzero_bytes(uint64_t word) {
    const uint64_t low_bits = 0x7f7f7f7f7f7f7f7f;
    return (((((word & low_bits) + low_bits) | word) & ~low_bits) >> 7) * 0xff;
}

/* The program's other bytes stay as they are, even if it writes them meanwhile, and it never sees half a word. */
static void merge_word(shadow *s, uint64_t offset, uint64_t written) {
    uint64_t *copy = (uint64_t *)(s->copy + offset);
    if (written == *copy) return;
    _Atomic uint64_t *shown = (_Atomic uint64_t *)(s->stand_in + offset);
    uint64_t seen = *copy, taken;
    do taken = nonzero_bytes(written ^ *copy) & ~nonzero_bytes(seen ^ *copy);
    while (!atomic_compare_exchange_weak(shown, &seen, (seen & ~taken) | (written & taken)));
    *copy = written;
}

static void merge(shadow *s, byte_range piece, const uint8_t *bytes, coverage how) {
    uint8_t *copy = s->copy + piece.start, *shown = s->stand_in + piece.start;
    if (how == WRITES_ALL && size_of(piece) == PAGE && !memcmp(shown, copy, PAGE)) {
        memcpy(shown, memcpy(copy, bytes, PAGE), PAGE);
        return;
    }
    FOR_PIECES(part, piece, sizeof(uint64_t)) {
        uint64_t offset = rounded_down(part.start, sizeof(uint64_t)), written = *(uint64_t *)(s->copy + offset);
        const uint8_t *from = bytes + (part.start - piece.start);
        if (size_of(part) == sizeof written) memcpy(&written, from, sizeof written);
        else memcpy((uint8_t *)&written + (part.start - offset), from, size_of(part));
        merge_word(s, offset, written);
    }
}

/* Follows its bytes in a list of them, so that the list can be read from the end. */
typedef struct {
    shadow *shadow;
    byte_range piece;
    coverage how;
} held_piece;

static bool hold_back(buffer *held_back, held_piece held, const uint8_t *bytes) {
    uint8_t *room = buffer_extend(held_back, padded(size_of(held.piece)) + sizeof held);
    if (!room) return false;
    memcpy(room, bytes, size_of(held.piece));
    *(held_piece *)(room + padded(size_of(held.piece))) = held;
    return true;
}

void shadow_publish(buffer *held_back) {
    while (held_back->size) {
        held_piece held = ((const held_piece *)(held_back->data + held_back->size))[-1];
        held_back->size -= padded(size_of(held.piece)) + sizeof held;
        merge(held.shadow, held.piece, held_back->data + held_back->size, held.how);
    }
    buffer_free(held_back);
}

/* Fetching */

/* In a direct mapping, bytes that either side may have written count as the program's. It may even put back the very
 * bytes that the copy holds, and that write must not be missed. */
static void fetch_piece(shadow *s, byte_range piece, coverage how, buffer *held_back) {
    page_buffer scratch;
    const uint8_t *bytes = driver_bytes(s, piece, &scratch);
    if (!memcmp(bytes, s->copy + piece.start, size_of(piece))) return;
    if (!s->stand_in && how == WRITES_ALL) memcpy(s->copy + piece.start, bytes, size_of(piece));
    else if (!s->stand_in) *flags_of_page(s, piece) |= STALE;
    else if (!held_back || !hold_back(held_back, (held_piece){s, piece, how}, bytes)) merge(s, piece, bytes, how);
}

static bool device_may_write(uint8_t flags) { return (flags & (DEVICES | ONLY_IMAGE)) == DEVICES; }

uint64_t shadow_fetch(shadow *s, byte_range range, coverage how, buffer *held_back) {
    byte_range readable = s->is_coherent && is_accessible(s) ? s->mapped : (byte_range){0};
    uint64_t read = 0;
    range = overlap(range, shadow_whole(s));
    FOR_PIECES(piece, range, PAGE) {
        if (!device_may_write(*flags_of_page(s, piece))) continue;
        if (!contains(readable, piece)) *flags_of_page(s, piece) |= UNREAD;
        byte_range part = overlap(piece, readable);
        if (!is_empty(part)) fetch_piece(s, part, how, held_back);
        read += size_of(part);
    }
    return read;
}

/* The program has no writes of its own waiting in the range, so every difference is the device's. */
static void fetch_flagged(shadow *s, byte_range range, uint8_t flag) {
    range = overlap(range, s->mapped);
    FOR_PIECES(piece, range, PAGE) {
        uint8_t *flags = flags_of_page(s, piece);
        if (!(*flags & flag) || !device_may_write(*flags)) continue;
        fetch_piece(s, piece, WRITES_ALL, NULL);
        if (is_whole_page(s, piece)) *flags &= ~UNREAD;
    }
}

void shadow_fetch_unread(shadow *s, byte_range range) {
    if (s->is_coherent) fetch_flagged(s, range, UNREAD);
}

void shadow_fetch_invalidated(shadow *s, byte_range range) {
    if (!s->is_coherent) fetch_flagged(s, range, DEVICES);
}
