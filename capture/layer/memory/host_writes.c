/* Finds what the program has written to a mapping. */
#include "pages.h"

enum {
    BLOCK = 64, /* changes are sent in whole blocks, on a page that the device does not write */
    LARGEST_UNFLUSHED_SCAN = 1 << 20,
    LARGEST_LATE_CHANGE = 64 << 10,
};

typedef struct {
    shadow *shadow;
    stream *out;
    const buffer *in_flight;
    bool is_flush;
    byte_range run; /* changed bytes that wait to be sent together */
} scan;

/* Bytes go to the trace and to the driver from the copy, so that all agree even if another thread is writing. */
static void send_run(scan *work) {
    if (!work->out || is_empty(work->run)) return;
    memory_place place = {work->shadow->memory, work->run.start};
    stream_send_parts(work->out, RECORD_MEMORY_PART, &place, work->shadow->copy + place.offset, size_of(work->run));
}

static void send_later(scan *work, byte_range changed) {
    if (contains(work->run, changed)) return;
    if (changed.start != work->run.end || size_of(work->run) >= MAX_PART) {
        send_run(work);
        work->run.start = changed.start;
    }
    work->run.end = changed.end;
}

static void deliver(const shadow *s, byte_range r) { memcpy(driver_address(s, r), s->copy + r.start, size_of(r)); }

static bool is_in_flight(const scan *work, byte_range r) {
    if (!work->in_flight) return false;
    const byte_range *ranges = (const byte_range *)work->in_flight->data;
    for (size_t i = 0; i < work->in_flight->size / sizeof *ranges; i++)
        if (contains(ranges[i], r)) return true;
    return false;
}

/* The device may be writing the neighbouring bytes right now. The trace gets whole words where it can, since a byte
 * that is the same as the device's output here need not be so in replay. */
static inline void take_words(scan *work, byte_range block, const uint8_t *live, uint64_t word_size) {
    shadow *s = work->shadow;
    FOR_PIECES(word, block, word_size) {
        if (is_in_flight(work, word)) continue;
        bool has_changed = false;
        for (uint64_t at = word.start; at < word.end; at++) {
            uint8_t byte = live[at - block.start];
            if (byte == s->copy[at]) continue;
            has_changed = true;
            s->copy[at] = byte;
            if (s->stand_in) *(uint8_t *)(s->driver + at) = byte;
        }
        if (has_changed) send_later(work, word);
    }
}

static inline bool differs(const uint8_t *a, const uint8_t *b, uint64_t size) {
    return size == BLOCK ? memcmp(a, b, BLOCK) : memcmp(a, b, size);
}

static void take_blocks(scan *work, byte_range piece, const uint8_t *live_piece, uint8_t flags) {
    shadow *s = work->shadow;
    FOR_PIECES(block, piece, BLOCK) {
        const uint8_t *live = live_piece + (block.start - piece.start);
        if (!differs(live, s->copy + block.start, size_of(block))) continue;
        if (flags & DEVICES) {
            if (flags & SPLITS_WORDS) take_words(work, block, live, 1);
            else take_words(work, block, live, WORD);
            continue;
        }
        memcpy(s->copy + block.start, live, size_of(block));
        if (s->stand_in && flags & SETTLED) deliver(s, block);
        send_later(work, block);
    }
}

static void take_page(scan *work, byte_range piece) {
    shadow *s = work->shadow;
    uint8_t *flags = flags_of_page(s, piece);
    /* Until the program invalidates non-coherent memory, only a flush says that the bytes there are its own. */
    bool awaits_invalidation = !s->is_coherent && *flags & UNREAD;
    if ((awaits_invalidation && !work->is_flush) || is_in_flight(work, piece)) return;
    if (*flags & ONLY_IMAGE || (*flags & VACATED && !s->stand_in)) return;
    page_buffer scratch;
    const uint8_t *live = s->stand_in ? s->stand_in + piece.start : driver_bytes(s, piece, &scratch);
    bool has_changed = memcmp(live, s->copy + piece.start, size_of(piece));
    bool is_unsettled = s->stand_in && !(*flags & SETTLED);
    if (awaits_invalidation || (*flags & STALE && (has_changed || is_unsettled || !s->stand_in))) {
        send_later(work, piece);
        if (!work->is_flush || is_whole_page(s, piece)) *flags &= ~STALE;
    }
    if (has_changed) take_blocks(work, piece, live, *flags);
    /* The program may have written zeros, which the comparison does not show. */
    if (is_unsettled) deliver(s, piece);
    *flags |= SETTLED;
}

static void take_range(scan *work, byte_range range) {
    range = overlap(range, work->shadow->stand_in ? shadow_whole(work->shadow) : work->shadow->mapped);
    FOR_PIECES(piece, range, PAGE) take_page(work, piece);
}

static byte_range offsets_of(const shadow *s, byte_range addresses) {
    uint64_t origin = s->stand_in ? s->watch.pages.start - s->view_offset : s->driver;
    return (byte_range){addresses.start - origin, addresses.end - origin};
}

static void take_addresses(void *work, byte_range written) {
    take_range(work, offsets_of(((scan *)work)->shadow, written));
}

static uint64_t take_watched(scan *work) {
    watch *w = &work->shadow->watch;
    return watch_collect(w, take_addresses, work) ? 0 : size_of(w->pages);
}

static uint64_t take_direct(scan *work) {
    shadow *s = work->shadow;
    /* A write to non-coherent memory must be flushed. Small mappings are compared in case the program forgets. */
    if (!s->is_coherent && size_of(s->mapped) > LARGEST_UNFLUSHED_SCAN) return 0;
    if (s->watch.way) {
        byte_range watched = offsets_of(s, s->watch.pages);
        take_range(work, (byte_range){s->mapped.start, watched.start});
        uint64_t compared = take_watched(work);
        take_range(work, (byte_range){watched.end, s->mapped.end});
        return compared;
    }
    /* A mapping that lasts for a second scan is likely to last for many. */
    if (++s->direct_scans == 2 && !s->must_be_compared)
        watch_in_place(&s->watch, range_at(s->driver + s->mapped.start, size_of(s->mapped)));
    take_range(work, s->mapped);
    s->is_compared = s->was_scanned && !s->watch.way;
    s->was_scanned = true;
    return s->is_compared ? size_of(s->mapped) : 0;
}

uint64_t shadow_take_writes(shadow *s, stream *out, const buffer *in_flight) {
    if (!is_accessible(s)) return 0;
    scan work = {.shadow = s, .out = out, .in_flight = s->stand_in ? NULL : in_flight};
    take_range(&work, s->overlooked);
    s->overlooked = (byte_range){0};
    uint64_t compared = s->stand_in ? take_watched(&work) : take_direct(&work);
    send_run(&work);
    return compared;
}

/* Flushing coherent memory means nothing to the device, and the next submit takes the writes. But a small
 * flush after a submit may be a program's way to say that it has changed something late. */
uint64_t shadow_take_flushed(shadow *s, stream *out, byte_range range) {
    range = overlap(range, s->mapped);
    bool is_late_change = s->stand_in && size_of(range) <= LARGEST_LATE_CHANGE;
    if (is_empty(range) || (s->is_coherent && !is_late_change) || !is_accessible(s)) return 0;
    if (s->stand_in) range = (byte_range){rounded_down(range.start, PAGE), rounded_up(range.end, PAGE)};
    scan work = {.shadow = s, .out = out, .is_flush = true};
    take_range(&work, range);
    send_run(&work);
    return size_of(range);
}
