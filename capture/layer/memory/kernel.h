/* What Linux can tell of this process's pages. Ranges are of whole pages. No two of these may run at once. */
#pragma once
#include "range.h"

/* userfaultfd's asynchronous write protection (Linux 6.7) needs no signal and no handler: the kernel lets each write
 * through, a system call's too, and remembers the page. It does not work on a GPU driver's mappings. */
bool kernel_is_ordinary_memory(byte_range pages);
bool kernel_enrol(byte_range pages);
bool kernel_protect(byte_range pages);
void kernel_withdraw(byte_range pages);

/* Visits the enrolled pages that are not protected, and protects them. Protecting a page that is not mapped
 * makes a page table for it. This and the next are false if the kernel cannot tell. */
bool kernel_take_written(byte_range pages, bool only_mapped, range_visitor *visit, void *context);

/* Visits the pages that have an entry in the page table. */
bool kernel_find_mapped(byte_range pages, range_visitor *visit, void *context);

/* Visits the pages of shared memory that anyone has touched and that are not swapped out; or if it cannot tell, all. */
void kernel_find_resident(byte_range pages, range_visitor *visit, void *context);

/* Otherwise `kernel_find_mapped` takes time for every page, with or without a page table. */
bool kernel_can_scan(void);

/* Whether a resident page may be mapped elsewhere too. */
bool kernel_is_shared(uint64_t address);

/* A number that changes whenever the kernel may have taken a shared page out of a page table, to swap it out. */
uint64_t kernel_reclaim_count(void);

/* For a forked child, whose inherited descriptors speak of its parent. */
void kernel_forget(void);
