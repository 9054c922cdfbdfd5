#include "stacks.h"

#include <errno.h>

enum {
    WAYS = 4, /* how many neighbouring slots a key may take */
    PAGE = 4096,
    MAX_OWN_STACK = 64 << 20, /* a stack with no limit is reported to reach down to the heap */
};

static const uint64_t HASHED_KEY = 1ull << 63; /* no address has this bit */
static const uintptr_t ADDRESS_BITS = (1ull << 48) - 1; /* ARM signs return addresses in the others */

void stacks_start_thread(stream *s) {
    if (s->channel->stacks == STACKS_NONE || (!s->stacks && !(s->stacks = calloc(1, sizeof *s->stacks)))) return;
    pthread_attr_t thread;
    void *low = NULL;
    size_t size = 0;
    if (!pthread_getattr_np(pthread_self(), &thread)) {
        pthread_attr_getstack(&thread, &low, &size);
        pthread_attr_destroy(&thread);
    }
    uintptr_t high = (uintptr_t)low + size;
    s->stacks->own_stack = (address_range){high - smaller(size, MAX_OWN_STACK), high};
}

static known_site *learn_site(stream *s, known_site *site, uintptr_t return_address) {
    /* The call may be the last instruction of its function, and is often that of its line. */
    uintptr_t in_call = return_address - 1;
    int saved_errno = errno;
    const module *m = module_at(s->channel, in_call);
    errno = saved_errno;
    if (!m) return NULL;
    call_site name = call_site_of(m->number, in_call - m->bias);
    *site = (known_site){return_address, m, name, frame_rule_at(m, in_call), .last_caller = site};
    s->stacks->has_met_module |= !m->is_passed_by && m->number >= s->channel->modules_opened;
    return site;
}

/* `present` was found to be loaded a moment ago. */
static inline bool still_holds(const known_site *site, const module *present) {
    const module *m = site->module;
    return m->is_permanent || m == present || module_is_still_at(m, site->address - 1);
}

/* NULL for an address in no module. */
static inline known_site *site_at(stream *s, uintptr_t address, const module *present) {
    stack_cache *cache = s->stacks;
    uint32_t home = slot_for(address, SITE_SLOTS);
    for (uint32_t way = 0; way < WAYS; way++) {
        known_site *site = &cache->sites[home ^ way];
        if (UNLIKELY(!site->module)) return learn_site(s, site, address);
        if (site->address == address) return still_holds(site, present) ? site : learn_site(s, site, address);
    }
    return learn_site(s, &cache->sites[home ^ cache->evictions++ % WAYS], address);
}

static bool send_stack(stream *s, uint32_t slot, const call_site *sites, uint32_t count) {
    if (UNLIKELY(s->stacks->has_met_module)) stream_await_opened_modules(s);
    s->stacks->has_met_module = false;
    uint32_t size = sizeof(sent_stack) + count * sizeof *sites;
    record *r = stream_reserve(s, RECORD_STACK, (int32_t)size, size);
    if (!r) return false;
    sent_stack *sent = (sent_stack *)(r + 1);
    sent->slot = slot;
    memcpy(sent->sites, sites, count * sizeof *sites);
    stream_publish(s, r);
    return true;
}

static inline uint32_t slot_of_stack(stream *s, uint64_t key, const call_site *sites, uint32_t count) {
    uint64_t *keys = s->stacks->keys;
    uint32_t home = slot_for(key, STACK_SLOTS), way = 0;
    for (; way < WAYS && keys[home ^ way]; way++)
        if (keys[home ^ way] == key) return (home ^ way) + 1;
    uint32_t slot = home ^ (way < WAYS ? way : s->stacks->evictions++ % WAYS);
    if (!send_stack(s, slot, sites, count)) return 0;
    keys[slot] = key;
    return slot + 1;
}

static inline uint64_t hash_with(uint64_t hash, call_site site) {
    hash = (hash ^ site) * 0xD6E8FEB86659FD93;
    return hash ^ hash >> 32;
}

static uint32_t slot_of_caller(stream *s, const known_site *site) {
    uint64_t key = site->module->is_permanent ? site->address : hash_with(0, site->name) | HASHED_KEY;
    return slot_of_stack(s, key, &site->name, 1);
}

typedef struct {
    uintptr_t return_address, sp, fp;
    address_range readable;
} walker;

/* The kernel reads the new signal mask, and only then finds the request invalid. Sandboxes allow this call. */
static bool can_read(uintptr_t address) {
    int saved_errno = errno;
    bool is_readable = syscall(SYS_rt_sigprocmask, -1, address, NULL, sizeof(uint64_t)) < 0 && errno == EINVAL;
    errno = saved_errno;
    return is_readable;
}

/* A rule may be wrong, as in assembly that changes stacks. A fiber's stack has no known end, so its pages are tried. */
__attribute__((no_sanitize("address", "thread")))
static inline bool read_stack(walker *w, uintptr_t at, uintptr_t *to) {
    if (UNLIKELY(at < w->sp || at % sizeof *to)) return false;
    if (UNLIKELY(at < w->readable.start || at >= w->readable.end)) {
        if (!can_read(at)) return false;
        w->readable = (address_range){at / PAGE * PAGE, at / PAGE * PAGE + PAGE};
    }
    *to = *(const uintptr_t *)at;
    return true;
}

static inline bool step_to_caller(walker *w, frame_rule rule) {
    uintptr_t cfa = (rule.cfa == CFA_FROM_SP ? w->sp : w->fp) + rule.cfa_offset;
    if (rule.cfa == CFA_UNKNOWN || (UNLIKELY(rule.cfa == CFA_SAVED_NEAR_FP) && !read_stack(w, cfa, &cfa))) return false;
    if (UNLIKELY(rule.cfa == CFA_GUESSED) && (cfa % 16 || cfa > w->readable.end)) return false;
    uintptr_t saved_fp = (rule.fp == FP_SAVED_NEAR_CFA ? cfa : w->fp) + rule.fp_offset;
    if (UNLIKELY(rule.fp == FP_UNKNOWN)) w->fp = 0;
    else if (rule.fp != FP_UNCHANGED && !read_stack(w, saved_fp, &w->fp)) return false;
    if (!read_stack(w, cfa - sizeof cfa, &w->return_address)) return false;
    w->return_address &= ADDRESS_BITS;
    w->sp = cfa;
    return true;
}

/* NULL where the stack ends. */
__attribute__((always_inline)) static inline known_site *caller_of(stream *s, walker *w, known_site *site) {
    if (!step_to_caller(w, site->rule)) return NULL;
    known_site *caller = site->last_caller;
    if (UNLIKELY(caller->address != w->return_address || !still_holds(caller, site->module))) {
        caller = site_at(s, w->return_address, site->module);
        if (caller) site->last_caller = caller;
    }
    return caller;
}

/* A frame starts with the caller's frame pointer and the return address. */
static walker walker_from(const stack_cache *cache, const uintptr_t *frame) {
    uintptr_t at = (uintptr_t)frame, page_end = at / PAGE * PAGE + PAGE;
    bool is_own = cache->own_stack.start <= at && at < cache->own_stack.end;
    address_range readable = {at, is_own ? cache->own_stack.end : page_end};
    return (walker){frame[1] & ADDRESS_BITS, (uintptr_t)(frame + 2), frame[0], readable};
}

uint32_t stacks_take(stream *s, uint16_t command, const void *frame) {
    if (!s->stacks) return 0;
    walker w = walker_from(s->stacks, frame);
    known_site *site = site_at(s, w.return_address, NULL);
    while (site && site->module->is_passed_by) site = caller_of(s, &w, site);
    if (!site) return 0;
    if (caller_is_enough[command] && s->channel->stacks == STACKS_DEFAULT) return slot_of_caller(s, site);
    call_site sites[MAX_STACK_DEPTH];
    uint32_t count = 0;
    uint64_t hash = 0;
    do hash = hash_with(hash, sites[count++] = site->name);
    while (count < MAX_STACK_DEPTH && (site = caller_of(s, &w, site)));
    return slot_of_stack(s, hash | HASHED_KEY, sites, count);
}

__attribute__((noinline)) uint32_t stacks_take_new_caller(stream *s, uint16_t command, uintptr_t return_address) {
    if (s->channel->stacks == STACKS_DEFAULT) {
        const known_site *site = site_at(s, return_address, NULL);
        if (!site) return 0;
        if (!site->module->is_passed_by) return slot_of_caller(s, site);
    }
    /* A tail call would give up the frame that is to be read. */
    volatile uint32_t slot = stacks_take(s, command, __builtin_frame_address(0));
    return slot;
}
