#include "watch.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "buffer.h"

enum { SMALLEST_WATCH = 1 << 20 };

/* From the kernel's interface; the system's headers may be older than the kernel. */
enum { USER_MODE_ONLY = 1, FEATURE_WP_UNPOPULATED = 1 << 13, FEATURE_WP_ASYNC = 1 << 15 };
enum { SCAN_PROTECT_MATCHING = 1, SCAN_REQUIRE_ASYNC = 2, PAGE_WRITTEN = 2 };

typedef struct {
    uint64_t start, end, categories;
} scan_region;

typedef struct {
    uint64_t size, flags, start, end, walk_end, regions, region_count, max_pages;
    uint64_t inverted, required, any_of, returned;
} scan_request;

#define SCAN_PAGEMAP _IOWR('f', 16, scan_request)

static bool tried_to_open;
static int watcher = -1, prober = -1, pagemap = -1;

static int open_userfaultfd(uint64_t features) {
    int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK | USER_MODE_ONLY);
    if (fd < 0 || !ioctl(fd, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API, .features = features})) return fd;
    close(fd);
    return -1;
}

static bool is_available(void) {
    if (!tried_to_open && (watcher = open_userfaultfd(FEATURE_WP_ASYNC | FEATURE_WP_UNPOPULATED)) >= 0) {
        prober = open_userfaultfd(0);
        pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    }
    tried_to_open = true;
    return watcher >= 0 && prober >= 0 && pagemap >= 0;
}

static bool enrol(int fd, page_range pages) {
    struct uffdio_register request = {{pages.start, pages.end - pages.start}, UFFDIO_REGISTER_MODE_WP, 0};
    return !ioctl(fd, UFFDIO_REGISTER, &request);
}

static void withdraw(int fd, page_range pages) {
    ioctl(fd, UFFDIO_UNREGISTER, &(struct uffdio_range){pages.start, pages.end - pages.start});
}

/* The asynchronous mode accepts device memory too, and then misses its writes. The plain mode refuses it. */
static bool is_ordinary_memory(page_range pages) {
    if (!enrol(prober, pages)) return false;
    withdraw(prober, pages);
    return true;
}

page_range watch_start(const void *bytes, uint64_t size) {
    uint64_t page = (uint64_t)getpagesize(), address = (uint64_t)bytes;
    page_range pages = {(address + page - 1) / page * page, (address + size) / page * page};
    if (size < SMALLEST_WATCH || !is_available() || !is_ordinary_memory(pages) || !enrol(watcher, pages))
        return (page_range){0};
    struct uffdio_writeprotect protect = {{pages.start, pages.end - pages.start}, UFFDIO_WRITEPROTECT_MODE_WP};
    if (!ioctl(watcher, UFFDIO_WRITEPROTECT, &protect)) return pages;
    withdraw(watcher, pages);
    return (page_range){0};
}

void watch_stop(page_range watched) {
    if (watched.end) withdraw(watcher, watched);
}

bool watch_visit(page_range watched, bool reset, void (*visit)(void *, page_range), void *context) {
    scan_region regions[128] = {0};
    scan_request request = {.size = sizeof request,
                            .flags = SCAN_REQUIRE_ASYNC | (reset ? SCAN_PROTECT_MATCHING : 0),
                            .end = watched.end,
                            .regions = (uint64_t)regions,
                            .region_count = COUNT_OF(regions),
                            .required = PAGE_WRITTEN,
                            .returned = PAGE_WRITTEN};
    for (request.start = watched.start; request.start < watched.end; request.start = request.walk_end) {
        int count = ioctl(pagemap, SCAN_PAGEMAP, &request);
        if (count < 0 || request.walk_end <= request.start) return false;
        for (int i = 0; i < count; i++) visit(context, (page_range){regions[i].start, regions[i].end});
    }
    return true;
}

void watch_forget_all(void) {
    tried_to_open = false;
    watcher = prober = pagemap = -1;
}
