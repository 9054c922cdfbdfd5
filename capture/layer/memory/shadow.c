#include <sys/mman.h>
#ifdef __x86_64__
#include <smmintrin.h>
#endif

#include "pages.h"
#include "tables.h"

#ifdef __x86_64__
__attribute__((target("sse4.1"))) static void stream_in(__m128i *to, const uint8_t *from, uint64_t size) {
    for (uint64_t i = 0; i < size / sizeof *to; i++) to[i] = _mm_stream_load_si128((__m128i *)from + i);
}
#endif

/* Ordinary loads from write-combined memory are many times slower than streaming ones. */
const uint8_t *driver_bytes(const shadow *s, byte_range piece, page_buffer *scratch) {
    const uint8_t *bytes = driver_address(s, piece);
    if (s->is_cached) return bytes;
#ifdef __x86_64__
    if (((uint64_t)bytes | size_of(piece)) % 16 == 0 && __builtin_cpu_supports("sse4.1")) {
        stream_in((__m128i *)scratch->bytes, bytes, size_of(piece));
        return scratch->bytes;
    }
#endif
    return memcpy(scratch->bytes, bytes, size_of(piece));
}

bool is_accessible(const shadow *s) {
    uint64_t start = rounded_down(s->driver, (uint64_t)getpagesize());
    return !s->is_imported || !msync((void *)start, s->driver + s->size - start, MS_ASYNC);
}

bool shadow_create(shadow *s, uint64_t memory, uint64_t size, uint32_t memory_properties) {
    *s = (shadow){.memory = memory,
                  .size = size,
                  .is_cached = memory_properties & VK_MEMORY_PROPERTY_HOST_CACHED_BIT,
                  .is_coherent = memory_properties & VK_MEMORY_PROPERTY_HOST_COHERENT_BIT};
    return (s->pages = calloc(size / PAGE + 1, 1));
}

static uint32_t stand_in_count;

uint32_t shadow_count_stand_ins(void) { return stand_in_count; }

static bool make_stand_in(shadow *s) {
    if (!s->stand_in && (s->stand_in = watch_new_shared(s->size))) stand_in_count++;
    return s->stand_in;
}

static void drop_stand_in(shadow *s) {
    watch_stop(&s->watch, false);
    if (!s->stand_in) return;
    munmap(s->stand_in, s->size);
    s->stand_in = NULL;
    stand_in_count--;
}

void shadow_destroy(shadow *s) {
    drop_stand_in(s);
    if (s->copy) munmap(s->copy, s->size);
    free(s->pages);
}

/* Mapping */

static bool make_copy(shadow *s) {
    if (s->copy) return true;
    void *made = mmap(NULL, s->size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (made == MAP_FAILED) return false;
    madvise(made, s->size, MADV_DONTDUMP);
    s->copy = made;
    return true;
}

/* A view that is not placed is of the whole allocation, and is kept for the next time that it is mapped. */
static bool make_view(shadow *s, byte_range range, void *place, uint64_t alignment) {
    if (!place && s->watch.original && !s->is_placed) return true;
    if (!place) range = shadow_whole(s);
    if (!make_stand_in(s)) return false;
    watch_stop(&s->watch, false);
    s->is_placed = place;
    s->view_offset = range.start;
    return watch_new_view(&s->watch, s->stand_in + range.start, size_of(range), place, alignment);
}

void *shadow_map_stand_in(shadow *s, void *driver_mapping, byte_range range, void *place, uint64_t alignment) {
    bool is_first = !s->copy;
    if (!make_copy(s) || !make_view(s, range, place, alignment)) return NULL;
    byte_range pages =
        overlap(shadow_whole(s), (byte_range){rounded_down(range.start, PAGE), rounded_up(range.end, PAGE)});
    if (is_first) s->overlooked = (byte_range){0};
    s->driver = (uint64_t)driver_mapping;
    s->mapped = hull(s->mapped, pages);
    return (void *)(s->watch.pages.start + (range.start - s->view_offset));
}

bool shadow_map_direct(shadow *s, const void *address, byte_range range) {
    drop_stand_in(s);
    s->driver = (uint64_t)address - range.start;
    s->mapped = make_copy(s) ? range : (byte_range){0};
    s->direct_scans = 0;
    return s->copy;
}

void shadow_unmap(shadow *s, bool reserve_addresses) {
    if (!s->stand_in || s->is_placed || reserve_addresses) watch_stop(&s->watch, reserve_addresses);
    s->mapped = (byte_range){0};
}

/* Images */

/* Where an image shares a page, its bytes must survive the program's writes to the rest. */
void shadow_add_image(shadow *s, byte_range range) {
    FOR_PIECES(piece, range, PAGE) {
        if (size_of(piece) == PAGE) *flags_of_page(s, piece) |= ONLY_IMAGE;
        else shadow_expect_writes(s, piece, WRITES_SOME);
    }
}

void shadow_remove_image(shadow *s, byte_range range) {
    FOR_PIECES(piece, range, PAGE) {
        uint8_t *flags = flags_of_page(s, piece);
        if (size_of(piece) < PAGE) shadow_fetch(s, piece, WRITES_SOME, NULL);
        *flags = size_of(piece) < PAGE ? *flags | STALE : STALE | VACATED;
    }
}

/* An image or the driver may have left bytes there that were never fetched. A write of what the copy holds would not
 * be seen to change them. */
void shadow_add_data(shadow *s, byte_range range) {
    FOR_PIECES(piece, range, PAGE) {
        uint8_t *flags = flags_of_page(s, piece);
        if (*flags & ONLY_IMAGE || (*flags & VACATED && !s->stand_in))
            s->overlooked = hull(s->overlooked, page_around(s, piece));
        *flags &= ~VACATED;
        bool was_only_image = *flags & ONLY_IMAGE;
        if (was_only_image) *flags = SETTLED | DEVICES | STALE;
        shadow_fetch(s, was_only_image ? page_around(s, piece) : piece, WRITES_SOME, NULL);
    }
}
