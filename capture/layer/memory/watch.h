/* Learns from the kernel which pages the program has written, so that a large mapping need not be compared at every
 * submit. No way of doing so involves a signal. No two of these functions may run at once. */
#pragma once
#include "range.h"

typedef enum {
    UNWATCHED,
    BY_PROTECTION, /* the kernel remembers which write-protected pages were written */
    BY_PRESENCE,   /* shared pages are taken out of the page table, and those that come back were read or written */
} watch_way;

typedef struct {
    watch_way way;
    byte_range pages;    /* by address */
    uint8_t *original;   /* for a view: the layer's own mapping of the same pages */
    uint32_t scans;      /* how often it has been collected */
    uint64_t last_round; /* in which that last happened */
    uint32_t *last_used; /* for each page table of a view: the last scan that found writes, or 0 if it is freed */
} watch;

/* How views are watched on this machine. */
watch_way watch_way_of_views(void);

/* Whether a scan of a view takes time for each of its pages, written or not. */
bool watch_visits_every_page(void);

/* Memory of which views can be made, or NULL. It is released with munmap. */
uint8_t *watch_new_shared(uint64_t size);

/* Maps a second, watched view of shared memory: at `place`, or if that is NULL at any multiple of `alignment`. */
bool watch_new_view(watch *w, uint8_t *original, uint64_t size, void *place, uint64_t alignment);

/* Watches the whole pages within memory that is not ours, if that is possible and worth while. */
void watch_in_place(watch *w, byte_range addresses);

/* A view is unmapped, or with `reserve` replaced by an inaccessible mapping. */
void watch_stop(watch *w, bool reserve);

/* Comes before each series of `watch_collect`. */
void watch_begin_round(void);

/* Visits the pages that were written since the last time, and perhaps some others.
 * If the kernel could not tell, it visits them all and returns false. */
bool watch_collect(watch *w, range_visitor *visit, void *context);
