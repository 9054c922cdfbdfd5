/* Asking the kernel takes time for each entry of a page table, but next to none where there is no table. So the
 * tables of a view that are not in use are freed, and the cost follows what the program has written lately.
 *
 * That relies on a written page staying in its table until the next scan, and a shared page that is swapped out does
 * not. Once the kernel may have done that, every page of a view is protected, mapped or not, and tables are kept. A
 * view that is watched by presence has no such way out, and is visited whole while the swapping lasts. */
#include "watch.h"

#include <sys/mman.h>
#include <unistd.h>

#include "kernel.h"

enum {
    SMALLEST_WATCH_IN_PLACE = 1 << 20,
    IDLE_SCANS = 256, /* scanning a table this often costs about as much as freeing it and making it again */
};

static uint64_t round_number = 1, last_doubtful_round;

static uint64_t page_size(void) { return (uint64_t)getpagesize(); }
static uint64_t table_span(void) { return page_size() / sizeof(uint64_t) * page_size(); }

static uint32_t *last_use_of(const watch *w, uint64_t address) {
    return &w->last_used[address / table_span() - w->pages.start / table_span()];
}

/* Views */

/* With an old size of 0, mremap makes a second mapping of the same pages. Other threads see no gap. */
static bool map_again(uint8_t *original, byte_range pages) {
    return mremap(original, 0, size_of(pages), MREMAP_MAYMOVE | MREMAP_FIXED, (void *)pages.start) != MAP_FAILED;
}

static void *map_inaccessible(void *address, uint64_t size) {
    return mmap(address, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (address ? MAP_FIXED : 0), -1,
                0);
}

static uint64_t reserve_addresses(uint64_t size, uint64_t alignment) {
    uint8_t *all = map_inaccessible(NULL, size + alignment);
    if (all == MAP_FAILED) return 0;
    uint64_t skipped = rounded_up((uint64_t)all, alignment) - (uint64_t)all;
    if (skipped) munmap(all, skipped);
    munmap(all + skipped + size, alignment - skipped);
    return (uint64_t)all + skipped;
}

uint8_t *watch_new_shared(uint64_t size) {
    uint8_t *made = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (made == MAP_FAILED) return NULL;
    madvise(made, size, MADV_NOHUGEPAGE);
    madvise(made, size, MADV_DONTDUMP);
    return made;
}

static bool new_view(watch *w, watch_way way, uint8_t *original, uint64_t size, void *place, uint64_t alignment) {
    size = rounded_up(size, page_size());
    alignment = larger(alignment, size < table_span() ? page_size() : table_span());
    uint64_t start = place ? (uint64_t)place : reserve_addresses(size, alignment);
    *w = (watch){.way = way, .pages = range_at(start, size), .original = original, .last_round = round_number};
    w->last_used = calloc(size / table_span() + 2, sizeof *w->last_used);
    if (!start || !w->last_used || !map_again(original, w->pages)) {
        if (start && !place) munmap((void *)start, size);
        free(w->last_used);
        *w = (watch){0};
        return false;
    }
    if (way == BY_PROTECTION && !kernel_enrol(w->pages)) w->way = UNWATCHED;
    return true;
}

bool watch_new_view(watch *w, uint8_t *original, uint64_t size, void *place, uint64_t alignment) {
    return new_view(w, watch_way_of_views(), original, size, place, alignment);
}

/* The kernel forgets what was written there, so the caller must then visit each page that may have been. */
static void free_table(watch *w, byte_range pages) {
    map_again(w->original + (pages.start - w->pages.start), pages);
    if (w->way == BY_PROTECTION && !kernel_enrol(pages)) w->way = UNWATCHED;
    *last_use_of(w, pages.start) = 0;
}

/* Other memory */

/* Writes through another mapping of the same pages would go unseen. */
static bool is_private(uint64_t address) {
    (void)*(const volatile uint8_t *)address;
    return !kernel_is_shared(address);
}

void watch_in_place(watch *w, byte_range addresses) {
    byte_range pages = shrunk_to(addresses, page_size());
    *w = (watch){0};
    if (size_of(pages) < SMALLEST_WATCH_IN_PLACE || !kernel_is_ordinary_memory(pages)) return;
    if (!is_private(pages.start) || !kernel_enrol(pages)) return;
    if (kernel_protect(pages)) *w = (watch){.way = BY_PROTECTION, .pages = pages};
    else kernel_withdraw(pages);
}

void watch_stop(watch *w, bool reserve) {
    if (w->original && reserve) map_inaccessible((void *)w->pages.start, size_of(w->pages));
    else if (w->original) munmap((void *)w->pages.start, size_of(w->pages));
    else if (w->way) kernel_withdraw(w->pages);
    free(w->last_used);
    *w = (watch){0};
}

/* Collecting */

static watch_way way_of_views;
static uint64_t reclaim_count;

static bool keeps_tables(void) { return way_of_views == BY_PROTECTION && last_doubtful_round; }

bool watch_visits_every_page(void) { return keeps_tables() || (way_of_views == BY_PRESENCE && !kernel_can_scan()); }

/* The kernel counts a page shortly before it takes it, so each view's next two scans are in doubt. */
void watch_begin_round(void) {
    if (way_of_views == UNWATCHED || keeps_tables()) return;
    uint64_t count = kernel_reclaim_count();
    round_number++;
    if (count != reclaim_count) last_doubtful_round = round_number;
    reclaim_count = count;
}

typedef struct {
    watch *watch;
    range_visitor *visit;
    void *context;
} collection;

/* The pages are made ready for the next write before they are visited, so that another thread's is not missed.
 * A table that the program has filled is freed at once, since all its pages are about to be visited anyway. */
static void collect_from_view(void *context, byte_range written) {
    const collection *c = context;
    watch *w = c->watch;
    FOR_PIECES(pages, written, table_span()) {
        *last_use_of(w, pages.start) = w->scans;
        if (size_of(pages) == table_span() && !keeps_tables()) free_table(w, pages);
        else if (w->way == BY_PRESENCE) madvise((void *)pages.start, size_of(pages), MADV_DONTNEED);
        c->visit(c->context, pages);
    }
}

/* One at a time, so that no submit takes long. */
static void free_an_idle_table(watch *w, range_visitor *visit, void *context) {
    byte_range tables = shrunk_to(w->pages, table_span());
    const uint32_t *last_used = last_use_of(w, tables.start);
    for (uint64_t i = 0, count = size_of(tables) / table_span(); i < count; i++) {
        if (!last_used[i] || w->scans - last_used[i] < IDLE_SCANS) continue;
        byte_range pages = range_at(tables.start + i * table_span(), table_span());
        free_table(w, pages);
        kernel_find_resident(pages, visit, context);
        return;
    }
}

static bool ask_kernel(watch *w, range_visitor *visit, void *context) {
    collection c = {w, visit, context};
    if (w->way == UNWATCHED) return false;
    if (!w->original) return kernel_take_written(w->pages, false, visit, context);
    if (w->way == BY_PROTECTION) return kernel_take_written(w->pages, !keeps_tables(), collect_from_view, &c);
    return w->last_round > last_doubtful_round && kernel_find_mapped(w->pages, collect_from_view, &c);
}

bool watch_collect(watch *w, range_visitor *visit, void *context) {
    w->scans++;
    bool kernel_knows = ask_kernel(w, visit, context);
    w->last_round = round_number;
    if (!kernel_knows) visit(context, w->pages);
    else if (w->original && !keeps_tables()) free_an_idle_table(w, visit, context);
    return kernel_knows;
}

/* Choosing a way */

static void note_visit(void *visited, byte_range pages UNUSED) { *(bool *)visited = true; }

static bool sees_write(watch *w) {
    bool visited = false;
    return watch_collect(w, note_visit, &visited) && visited;
}

/* Sandboxes refuse some of the calls, and emulated kernels may answer them wrongly. */
static bool works(watch_way way) {
    watch w;
    uint8_t *original = watch_new_shared(page_size());
    if (!original) return false;
    bool is_right = new_view(&w, way, original, page_size(), NULL, 1);
    for (uint8_t round = 1; round <= 2 && is_right; round++) {
        *(volatile uint8_t *)w.pages.start = round;
        is_right = *original == round && sees_write(&w) && !sees_write(&w);
    }
    watch_stop(&w, false);
    munmap(original, page_size());
    return is_right;
}

watch_way watch_way_of_views(void) {
    static bool is_chosen;
    if (is_chosen) return way_of_views;
    is_chosen = true;
    way_of_views = works(BY_PROTECTION) ? BY_PROTECTION : works(BY_PRESENCE) ? BY_PRESENCE : UNWATCHED;
    if (way_of_views) reclaim_count = kernel_reclaim_count();
    return way_of_views;
}
