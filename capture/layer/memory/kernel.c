#include "kernel.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <unistd.h>

/* From the kernel's interface; the system's headers may be older than the kernel. */
enum { USER_MODE_ONLY = 1, FEATURE_WP_UNPOPULATED = 1 << 13, FEATURE_WP_ASYNC = 1 << 15 };
enum { SCAN_PROTECT_MATCHING = 1, SCAN_REQUIRE_ASYNC = 2 };
enum { PAGE_WRITTEN = 2, PAGE_PRESENT = 8, PAGE_SWAPPED = 16 };
enum { ENTRY_SHARED_BIT = 61, ENTRY_SWAPPED_BIT = 62, ENTRY_PRESENT_BIT = 63 };

typedef struct {
    uint64_t start, end, categories;
} scan_region;

typedef struct {
    uint64_t size, flags, start, end, walk_end, regions, region_count, max_pages;
    uint64_t inverted, required, any_of, returned;
} scan_request;

#define SCAN_PAGEMAP _IOWR('f', 16, scan_request)

static bool is_open;
static int watcher, prober, pagemap, vmstat;

static int open_userfaultfd(uint64_t features) {
    int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK | USER_MODE_ONLY);
    if (fd < 0 || !ioctl(fd, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API, .features = features})) return fd;
    close(fd);
    return -1;
}

/* One that cannot be opened stays -1, and what needs it fails. */
static void open_all(void) {
    if (is_open) return;
    is_open = true;
    watcher = open_userfaultfd(FEATURE_WP_ASYNC | FEATURE_WP_UNPOPULATED);
    prober = watcher < 0 ? -1 : open_userfaultfd(0);
    pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    vmstat = open("/proc/vmstat", O_RDONLY | O_CLOEXEC);
}

void kernel_forget(void) { is_open = false; }

/* Write protection */

static bool enrol(int fd, byte_range pages) {
    struct uffdio_register request = {{pages.start, size_of(pages)}, UFFDIO_REGISTER_MODE_WP, 0};
    return fd >= 0 && !ioctl(fd, UFFDIO_REGISTER, &request);
}

static void withdraw(int fd, byte_range pages) {
    ioctl(fd, UFFDIO_UNREGISTER, &(struct uffdio_range){pages.start, size_of(pages)});
}

/* The asynchronous mode accepts device memory too, and then misses its writes. The plain mode refuses it. */
bool kernel_is_ordinary_memory(byte_range pages) {
    open_all();
    if (!enrol(prober, pages)) return false;
    withdraw(prober, pages);
    return true;
}

bool kernel_enrol(byte_range pages) {
    open_all();
    return enrol(watcher, pages);
}

bool kernel_protect(byte_range pages) {
    struct uffdio_writeprotect request = {{pages.start, size_of(pages)}, UFFDIO_WRITEPROTECT_MODE_WP};
    return !ioctl(watcher, UFFDIO_WRITEPROTECT, &request);
}

void kernel_withdraw(byte_range pages) { withdraw(watcher, pages); }

/* The page tables */

static bool scan(scan_request request, byte_range pages, range_visitor *visit, void *context) {
    scan_region regions[64] = {0};
    open_all();
    request.size = sizeof request;
    request.end = pages.end;
    request.regions = (uint64_t)regions;
    request.region_count = COUNT_OF(regions);
    for (request.start = pages.start; request.start < pages.end; request.start = request.walk_end) {
        int count = ioctl(pagemap, SCAN_PAGEMAP, &request);
        if (count < 0 || request.walk_end <= request.start) return false;
        for (int i = 0; i < count; i++) visit(context, (byte_range){regions[i].start, regions[i].end});
    }
    return true;
}

bool kernel_take_written(byte_range pages, bool only_mapped, range_visitor *visit, void *context) {
    scan_request written = {.flags = SCAN_REQUIRE_ASYNC | SCAN_PROTECT_MATCHING,
                            .required = PAGE_WRITTEN,
                            .any_of = only_mapped ? PAGE_PRESENT | PAGE_SWAPPED : 0,
                            .returned = PAGE_WRITTEN};
    return scan(written, pages, visit, context);
}

static bool read_entries(uint64_t address, uint64_t *entries, uint64_t count) {
    open_all();
    off_t position = (off_t)(address / (uint64_t)getpagesize() * sizeof *entries);
    return pread(pagemap, entries, count * sizeof *entries, position) == (ssize_t)(count * sizeof *entries);
}

/* Before Linux 6.7 the page table can only be read, a word for each page. */
static bool read_mapped(byte_range pages, range_visitor *visit, void *context) {
    static uint64_t entries[8192];
    uint64_t page = (uint64_t)getpagesize();
    byte_range run = {0};
    FOR_PIECES(part, pages, COUNT_OF(entries) * page) {
        uint64_t count = size_of(part) / page;
        if (!read_entries(part.start, entries, count)) return false;
        for (uint64_t i = 0; i < count; i++) {
            if (!(entries[i] & (1ull << ENTRY_PRESENT_BIT | 1ull << ENTRY_SWAPPED_BIT))) continue;
            byte_range found = range_at(part.start + i * page, page);
            if (found.start != run.end && !is_empty(run)) visit(context, run);
            run = found.start == run.end ? hull(run, found) : found;
        }
    }
    if (!is_empty(run)) visit(context, run);
    return true;
}

/* A page that the kernel is moving counts as swapped. */
bool kernel_find_mapped(byte_range pages, range_visitor *visit, void *context) {
    scan_request mapped = {.any_of = PAGE_PRESENT | PAGE_SWAPPED, .returned = PAGE_PRESENT};
    return scan(mapped, pages, visit, context) || read_mapped(pages, visit, context);
}

void kernel_find_resident(byte_range pages, range_visitor *visit, void *context) {
    uint8_t entries[512];
    uint64_t page = (uint64_t)getpagesize();
    FOR_PIECES(part, pages, COUNT_OF(entries) * page) {
        bool is_known = !mincore((void *)part.start, size_of(part), entries);
        for (uint64_t i = 0; i < size_of(part) / page; i++)
            if (!is_known || entries[i] & 1) visit(context, range_at(part.start + i * page, page));
    }
}

bool kernel_can_scan(void) {
    open_all();
    return ioctl(pagemap, SCAN_PAGEMAP, &(scan_request){.size = sizeof(scan_request)}) >= 0;
}

bool kernel_is_shared(uint64_t address) {
    uint64_t entry;
    return !read_entries(address, &entry, 1) || entry >> ENTRY_SHARED_BIT & 1;
}

/* Swapping */

uint64_t kernel_reclaim_count(void) {
    static char text[16384];
    static uint64_t unreadable;
    struct sysinfo machine;
    if (!sysinfo(&machine) && !machine.totalswap) return 0;
    open_all();
    ssize_t size = pread(vmstat, text, sizeof text - 1, 0);
    if (size <= 0) return ++unreadable;
    text[size] = 0;
    /* Before Linux 5.8, only the counts that include the pages of files exist. */
    const char *name = strstr(text, "\npgscan_anon ") ? "\npgscan_anon" : "\npgscan_";
    uint64_t sum = 0;
    for (const char *at = text; (at = strstr(at, name)) && (at = strchr(at, ' '));) sum += strtoull(at, NULL, 10);
    return sum;
}
