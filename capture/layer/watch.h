/* Asks the kernel which pages were written, so that a large mapping need not be compared at every submit.
 *
 * This is userfaultfd's asynchronous write protection (Linux 6.7), which involves no signal and no handler. It serves
 * ordinary pages only, not a GPU's apertures. No two of these functions may run at once. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

/* Whole pages, by address. Empty if nothing is watched. */
typedef struct {
    uint64_t start, end;
} page_range;

/* Watches the whole pages within these bytes, if that is possible and worth while. */
page_range watch_start(const void *bytes, uint64_t size);
void watch_stop(page_range watched);

/* Visits the pages that were written since they were last `reset`. False if the kernel cannot tell. */
bool watch_visit(page_range watched, bool reset, void (*visit)(void *context, page_range written), void *context);

/* For a forked child, which inherits no watches. */
void watch_forget_all(void);
