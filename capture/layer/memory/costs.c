#include "costs.h"

#include <inttypes.h>

/* Below these, the work takes less than about a millisecond. */
enum { MIB = 1 << 20, COSTLY_CACHED = 8 * MIB, COSTLY_UNCACHED = MIB, COSTLY_PAGE_TABLES = 1024 * MIB };

#define CALLS_ONLY "--calls-only avoids this, if the trace is not for replay"

#define TELL_ONCE(...)                             \
    do {                                           \
        static bool has_told;                      \
        if (!has_told) report_notice(__VA_ARGS__); \
        has_told = true;                           \
    } while (0)

static uint64_t in_mib(uint64_t bytes) { return (bytes + MIB / 2) / MIB; }

static bool is_costly(uint64_t cached_bytes, uint64_t uncached_bytes) {
    return cached_bytes + uncached_bytes * (COSTLY_CACHED / COSTLY_UNCACHED) >= COSTLY_CACHED;
}

static bool will_be_compared(const shadow *s) {
    if (s->stand_in || s->watch.way || !s->is_coherent) return false;
    return s->must_be_compared || s->is_compared;
}

void tell_of_comparing(followed_device *d) {
    uint64_t bytes[2] = {0};
    const allocation *a, *largest = NULL;
    LIST_FOREACH(a, &d->mapped, among_mapped) {
        if (!will_be_compared(&a->shadow)) continue;
        bytes[a->shadow.is_cached] += size_of(a->shadow.mapped);
        if (!largest || size_of(a->shadow.mapped) > size_of(largest->shadow.mapped)) largest = a;
    }
    if (is_costly(bytes[true], bytes[false]))
        TELL_ONCE("capture is slow: every submit compares %" PRIu64 " MiB of mapped memory, because %s. " CALLS_ONLY,
                  in_mib(bytes[true] + bytes[false]), largest->why_direct);
}

void tell_of_lost_watch(uint64_t bytes) {
    if (is_costly(bytes, 0))
        TELL_ONCE("capture is slow: a submit compared %" PRIu64
                  " MiB of mapped memory, because the kernel could not say "
                  "what was written; without userfaultfd that happens while the machine is swapping. " CALLS_ONLY,
                  in_mib(bytes));
}

void tell_of_reading_page_tables(followed_device *d) {
    uint64_t bytes = 0;
    const allocation *a;
    LIST_FOREACH(a, &d->mapped, among_mapped) bytes += a->shadow.stand_in ? size_of(a->shadow.watch.pages) : 0;
    const char *cause =
        watch_way_of_views() == BY_PRESENCE ? "Linux is older than 6.7" : "the machine has been swapping";
    if (bytes >= COSTLY_PAGE_TABLES)
        TELL_ONCE("capture is slow: every submit reads the page tables of %" PRIu64 " MiB of mapped memory, up to 1 ms "
                  "for each GiB, because %s. " CALLS_ONLY,
                  in_mib(bytes), cause);
}

void tell_of_flush(uint64_t bytes) {
    if (is_costly(bytes, 0))
        TELL_ONCE(
            "capture is slow: it compares all that is flushed of non-coherent memory, and one flush named %" PRIu64
            " MiB. Flush only what was written; or " CALLS_ONLY,
            in_mib(bytes));
}

void tell_of_shader_writes(uint64_t cached_bytes, uint64_t uncached_bytes, uint64_t nanoseconds) {
    if (!is_costly(cached_bytes, uncached_bytes)) return;
    const char *remedy =
        "If they write only to HOST_CACHED memory, set VKTRACE_MEMORY=cached-readback; or ";
    TELL_ONCE("capture is slow: each wait for the GPU rereads %" PRIu64
              " MiB of mapped memory (%.1f ms), because shaders "
              "may write there through storage descriptors or device addresses. %s" CALLS_ONLY,
              in_mib(cached_bytes + uncached_bytes), (double)nanoseconds / 1e6, uncached_bytes ? remedy : "");
}

void tell_of_waiting(void) {
    TELL_ONCE(
        "capture is slow: it waits for work that writes to mapped memory when that work's fence or semaphore is "
        "exported, because it cannot see who else waits. VKTRACE_MEMORY=direct avoids this, and so does --calls-only");
}
