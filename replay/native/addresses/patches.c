#include "addresses/patches.h"

#include <stdlib.h>
#include <string.h>

#include "addresses/fetched.h"
#include "addresses/translation.h"

enum { PAGE = 4096 };

typedef struct patch {
    struct patch *next;
    uint64_t offset;
    size_t size;
    char bytes[]; /* the program's, and then those that were stored */
} patch;

struct patches {
    const char *mapping;
    uint64_t size;
    const bool *is_gone;
    store_function *store;
    void *owner;
    struct patches *next;
    patch *pages[]; /* by the page in which they start */
};

/* A write, with as much of the memory around it as a value can reach into. Offsets count from the allocation. */
typedef struct {
    uint64_t start, end;
    uint64_t changed_start, changed_end;
    char *recorded, *real;
} window;

static patches *allocations;

static uint64_t page_count(uint64_t size) { return size / PAGE + 1; }

patches *patches_new(const char *mapping, uint64_t size, const bool *is_gone, store_function *store, void *owner) {
    patches *made = allocate(sizeof *made + page_count(size) * sizeof(patch *));
    *made = (patches){mapping, size, is_gone, store, owner, allocations};
    return allocations = made;
}

void patches_free(patches *all) {
    if (!all) return;
    patches **link = &allocations;
    while (*link != all) link = &(*link)->next;
    *link = all->next;
    EACH(page, &all->pages[0], page_count(all->size))
        for (patch *first; (first = *page); free(first)) *page = first->next;
    free(all);
}

static void add_patch(patches *all, const window *w, uint64_t offset, size_t size) {
    patch *added = reallocate(NULL, sizeof *added + 2 * size), **page = &all->pages[offset / PAGE];
    *added = (patch){*page, offset, size};
    memcpy(added->bytes, w->recorded + (offset - w->start), size);
    memcpy(added->bytes + size, w->real + (offset - w->start), size);
    *page = added;
}

static void widen_change(window *w, uint64_t offset, size_t size) {
    w->changed_start = MIN(w->changed_start, offset);
    w->changed_end = MAX(w->changed_end, offset + size);
}

/* Takes the patches that the write touches out of their pages, and puts the program's bytes back in the window. */
static patch *take_touched(patches *all, window *w, uint64_t start, uint64_t end) {
    patch *taken = NULL;
    for (uint64_t page = w->start / PAGE; page <= end / PAGE; page++)
        for (patch **link = &all->pages[page], *each; (each = *link);) {
            if (each->offset >= end || each->offset + each->size <= start) {
                link = &each->next;
                continue;
            }
            memcpy(w->recorded + (each->offset - w->start), each->bytes, each->size);
            widen_change(w, each->offset, each->size);
            *link = each->next, each->next = taken, taken = each;
        }
    return taken;
}

/* A pointer to a dead buffer that is written again unchanged stays a patch: its address may come back to life. */
static void keep_dormant(patches *all, const window *w, patch *taken) {
    for (patch *each; (each = taken); free(each)) {
        taken = each->next;
        bool is_unchanged = !memcmp(each->bytes, w->recorded + (each->offset - w->start), each->size);
        if (is_unchanged && !translate_value(each->bytes, each->size)) add_patch(all, w, each->offset, each->size);
    }
}

static void translate_window(patches *all, window *w, uint64_t start, uint64_t end) {
    for (uint64_t at = w->start; at < end;) {
        char *value = w->real + (at - w->start);
        size_t size = translate_value(value, w->end - at);
        if (size && at + size > start) {
            add_patch(all, w, at, size);
            widen_change(w, at, size);
        } else if (size) { /* it ends before the write, and so is not this write's to change */
            memcpy(value, w->recorded + (at - w->start), size);
        }
        at += size ?: TRANSLATION_STEP;
    }
}

/* Each byte is stored once, since work in flight may be reading the values that did not change. */
void patches_write(patches *all, uint64_t offset, bytes data) {
    uint64_t end = offset + data.size, reach = MAX(fetched_longest(), sizeof(VkDeviceAddress)) - 1;
    uint64_t start = (offset - MIN(offset, reach)) / TRANSLATION_STEP * TRANSLATION_STEP;
    window w = {start, MIN(end + reach, all->size), offset, end, NULL, NULL};
    w.recorded = reallocate(NULL, 2 * (w.end - start));
    w.real = w.recorded + (w.end - start);
    memcpy(w.recorded, all->mapping + start, offset - start);
    memcpy(w.recorded + (end - start), all->mapping + end, w.end - end);
    patch *taken = take_touched(all, &w, offset, end);
    memcpy(w.recorded + (offset - start), data.data, data.size);
    memcpy(w.real, w.recorded, w.end - start);
    keep_dormant(all, &w, taken);
    translate_window(all, &w, offset, end);
    bytes changed = {w.real + (w.changed_start - start), w.changed_end - w.changed_start};
    all->store(all->owner, w.changed_start, changed);
    free(w.recorded);
}

static void refresh(const patches *all, patch *each) {
    char value[MAX_FETCHED_BYTES], *stored = each->bytes + each->size;
    if (!translate_value(memcpy(value, each->bytes, each->size), each->size) || !memcmp(value, stored, each->size))
        return;
    if (memcmp(all->mapping + each->offset, stored, each->size)) return; /* the device has written there since */
    all->store(all->owner, each->offset, (bytes){memcpy(stored, value, each->size), each->size});
}

void patches_refresh(void) {
    static uint64_t seen_changes;
    for (patches *all = seen_changes == translation_changes ? NULL : allocations; all; all = all->next)
        EACH(page, &all->pages[0], *all->is_gone ? 0 : page_count(all->size))
            for (patch *each = *page; each; each = each->next) refresh(all, each);
    seen_changes = translation_changes;
}
