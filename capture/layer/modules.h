/* The executable and the libraries that call stacks pass through. The collector learns of each through the channel. */
#pragma once
#include "channel.h"

enum { MAX_SEGMENTS = 12 };

typedef struct {
    uintptr_t start, end;
} address_range;

/* One loading of a file. It is never freed, so that the threads' caches may outlive the library. */
typedef struct module {
    uint32_t number;    /* in the channel */
    bool is_permanent;  /* it cannot be unloaded */
    bool is_passed_by;  /* this layer, another one or the loader: a call comes through it, not from it */
    uintptr_t bias;     /* an address in memory, less the same address in the file */
    uintptr_t frame_index; /* .eh_frame_hdr, or 0 */
    address_range readable[MAX_SEGMENTS];

    /* These tell whether it is still the one that is loaded. */
    uintptr_t first_page;
    const uint8_t *loaded_id; /* where its build ID lies in that page, or NULL */
    uint8_t id[MAX_BUILD_ID];
    uint32_t id_size;
    _Atomic uint64_t unloads; /* how many libraries the process had unloaded when this one was last seen */
    struct module *older;
} module;

/* The module that has code at this address, or NULL, as for a JIT's code or a Windows module's. */
const module *module_at(channel *c, uintptr_t address);

/* Whether an earlier answer of `module_at` for this address still holds. This is much quicker. */
bool module_is_still_at(const module *m, uintptr_t address);

/* How many bytes of the module can be read from this address on. */
uintptr_t module_room_at(const module *m, uintptr_t address);
