#include "shadow.h"

#include <sys/mman.h>
#ifdef __x86_64__
#include <smmintrin.h>
#endif

/* Both count from the start of the allocation. Changes are sent in whole blocks. */
enum { PAGE = 4096, BLOCK = 64 };

enum {
    COPIED = 1,          /* otherwise the copy is still zero, and has no memory behind it */
    STALE = 2,           /* the memory has differed from the copy since that was made: send all of it */
    HOLDS_IMAGE = 4,     /* an optimally tiled image has covered it */
    HOLDS_DATA = 8,      /* something that the host can use has been bound to it */
    DEVICE_WRITES = 16,
};

typedef struct {
    shadow *shadow;
    stream *out;
    uint64_t run_start, run_end; /* changed bytes that wait to be sent together */
} scan;

/* Works on `size` bytes within one page. */
typedef void page_action(scan *, uint64_t offset, uint64_t size);

static uint64_t page_count(const shadow *s) { return (s->size + PAGE - 1) / PAGE; }

static uint64_t end_within(uint64_t offset, uint64_t size, uint64_t limit) {
    return offset >= limit || size > limit - offset ? limit : offset + size;
}

#ifdef __x86_64__
__attribute__((target("sse4.1"))) static void stream_in(__m128i *to, const uint8_t *from, uint64_t size) {
    for (uint64_t i = 0; i < size / sizeof *to; i++) to[i] = _mm_stream_load_si128((__m128i *)from + i);
}
#endif

typedef struct {
    _Alignas(16) uint8_t bytes[PAGE];
} page_buffer;

/* Ordinary loads from write-combined memory are many times slower than streaming ones. */
static const uint8_t *live_bytes(const shadow *s, uint64_t offset, uint64_t size, page_buffer *scratch UNUSED) {
    const uint8_t *live = s->mapped + (offset - s->map_start);
#ifdef __x86_64__
    if (!s->is_cached && ((uint64_t)live | size) % 16 == 0 && __builtin_cpu_supports("sse4.1")) {
        stream_in((__m128i *)scratch->bytes, live, size);
        return scratch->bytes;
    }
#endif
    return live;
}

static bool differs(const shadow *s, uint64_t offset, const uint8_t *live, uint64_t size) {
    static const uint8_t zeros[PAGE];
    return memcmp(live, s->pages[offset / PAGE] & COPIED ? s->copy + offset : zeros, size);
}

static void send_run(scan *work) {
    memory_place place = {work->shadow->memory, work->run_start};
    const uint8_t *bytes = work->shadow->copy + work->run_start;
    stream_send_parts(work->out, RECORD_MEMORY_PART, &place, bytes, work->run_end - work->run_start);
    work->run_start = work->run_end;
}

/* Bytes are sent from the copy, so that both agree even if another thread is writing. */
static void take_bytes(scan *work, uint64_t offset, const uint8_t *live, uint64_t size) {
    memcpy(work->shadow->copy + offset, live, size);
    if (offset != work->run_end || work->run_end - work->run_start >= MAX_PART) {
        send_run(work);
        work->run_start = offset;
    }
    work->run_end = offset + size;
}

static void take_changes(scan *work, uint64_t offset, uint64_t size) {
    shadow *s = work->shadow;
    uint8_t *page = &s->pages[offset / PAGE];
    page_buffer scratch;
    const uint8_t *live = live_bytes(s, offset, size, &scratch);
    if (!(*page & STALE) && !differs(s, offset, live, size)) return;
    for (uint64_t at = offset, next; at < offset + size; at = next) {
        next = smaller(at - at % BLOCK + BLOCK, offset + size);
        const uint8_t *block = live + (at - offset);
        if (*page & STALE || memcmp(block, s->copy + at, next - at)) take_bytes(work, at, block, next - at);
    }
    *page |= COPIED;
}

static void take_if_stale(scan *work, uint64_t offset, uint64_t size) {
    uint8_t *page = &work->shadow->pages[offset / PAGE];
    if (!(*page & STALE)) return;
    take_changes(work, offset, size);
    *page &= ~STALE;
}

static void mark_if_changed(scan *work, uint64_t offset, uint64_t size) {
    shadow *s = work->shadow;
    page_buffer scratch;
    if (s->pages[offset / PAGE] & STALE || differs(s, offset, live_bytes(s, offset, size, &scratch), size)) {
        s->pages[offset / PAGE] |= STALE;
        s->has_stale_pages = true;
    }
}

static void mark_if_device_wrote(scan *work, uint64_t offset, uint64_t size) {
    if (work->shadow->pages[offset / PAGE] & DEVICE_WRITES) mark_if_changed(work, offset, size);
}

static void for_pages(scan *work, uint64_t start, uint64_t end, page_action *action) {
    for (uint64_t next; start < end; start = next) {
        next = smaller(start - start % PAGE + PAGE, end);
        if ((work->shadow->pages[start / PAGE] & (HOLDS_IMAGE | HOLDS_DATA)) != HOLDS_IMAGE)
            action(work, start, next - start);
    }
}

static uint64_t offset_of(const shadow *s, uint64_t address) { return address - (uint64_t)s->mapped + s->map_start; }

typedef struct {
    scan *work;
    page_action *action;
} visit;

static void visit_written(void *context, page_range written) {
    const visit *v = context;
    for_pages(v->work, offset_of(v->work->shadow, written.start), offset_of(v->work->shadow, written.end), v->action);
}

/* For all of the mapping, less what the kernel knows to be unwritten. */
static void for_suspect_pages(scan *work, bool reset, page_action *action) {
    shadow *s = work->shadow;
    if (s->watched.end) {
        for_pages(work, s->map_start, offset_of(s, s->watched.start), action);
        if (watch_visit(s->watched, reset, visit_written, &(visit){work, action})) {
            for_pages(work, offset_of(s, s->watched.end), s->map_end, action);
            return;
        }
        watch_stop(s->watched);
        s->watched = (page_range){0};
    }
    for_pages(work, s->map_start, s->map_end, action);
}

bool shadow_create(shadow *s, uint64_t memory, uint64_t size, bool is_cached) {
    *s = (shadow){.memory = memory, .size = size, .is_cached = is_cached};
    return (s->pages = calloc(page_count(s) + 1, 1));
}

bool shadow_map(shadow *s, const void *address, uint64_t offset, uint64_t size) {
    if (!s->copy) {
        void *copy = mmap(NULL, s->size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (copy == MAP_FAILED) return false;
        s->copy = copy;
    }
    shadow_unmap(s);
    s->mapped = address;
    s->map_start = smaller(offset, s->size);
    s->map_end = end_within(offset, size, s->size);
    s->full_scans = 0;
    /* What is there now was never in the trace, and the program may write the same again. */
    for_pages(&(scan){.shadow = s}, s->map_start, s->map_end, mark_if_changed);
    return true;
}

void shadow_unmap(shadow *s) {
    watch_stop(s->watched);
    s->watched = (page_range){0};
    s->mapped = NULL;
}

void shadow_destroy(shadow *s) {
    shadow_unmap(s);
    if (s->copy) munmap(s->copy, s->size);
    free(s->pages);
}

void shadow_bind(shadow *s, uint64_t offset, uint64_t size, binding_kind kind) {
    uint64_t end = end_within(offset, size, s->size);
    if (offset >= end) return;
    if (kind == BOUND_OPAQUE) {
        for (uint64_t i = (offset + PAGE - 1) / PAGE; i < end / PAGE; i++) s->pages[i] |= HOLDS_IMAGE;
        return;
    }
    s->has_device_writes |= kind == BOUND_WRITABLE;
    for (uint8_t *page = s->pages + offset / PAGE; page <= s->pages + (end - 1) / PAGE; page++) {
        if ((*page & (HOLDS_IMAGE | HOLDS_DATA)) == HOLDS_IMAGE) {
            *page |= STALE;
            s->has_stale_pages = true;
        }
        *page |= HOLDS_DATA | (kind == BOUND_WRITABLE ? DEVICE_WRITES : 0);
    }
}

void shadow_send_changes(shadow *s, stream *out) {
    scan work = {.shadow = s, .out = out};
    if (s->has_stale_pages) for_pages(&work, s->map_start, s->map_end, take_if_stale);
    s->has_stale_pages = false;
    /* A mapping that lasts for a second scan is likely to last for many. */
    if (!s->watched.end && s->full_scans++ == 1) {
        s->watched = watch_start(s->mapped, s->map_end - s->map_start);
        for_pages(&work, s->map_start, s->map_end, take_changes);
    } else {
        for_suspect_pages(&work, true, take_changes);
    }
    send_run(&work);
}

void shadow_send_range(shadow *s, stream *out, uint64_t offset, uint64_t size) {
    uint64_t start = larger(offset, s->map_start), end = end_within(offset, size, s->map_end);
    if (s->watched.end || (start == s->map_start && end == s->map_end)) {
        shadow_send_changes(s, out);
        return;
    }
    scan work = {.shadow = s, .out = out};
    for_pages(&work, start, end, take_changes);
    send_run(&work);
}

void shadow_note_device_writes(shadow *s) {
    if (s->has_device_writes) for_suspect_pages(&(scan){.shadow = s}, false, mark_if_device_wrote);
}
