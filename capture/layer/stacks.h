/* Takes the stack of a call. Each thread remembers the stacks that it has sent to the collector, each in a numbered
 * slot, so a call's entry carries only that number. */
#pragma once
#include "frame_rules.h"
#include "stream.h"

enum { SITE_SLOTS = 1 << 12 };

/* What is known of one return address. */
typedef struct known_site {
    uintptr_t address;
    const module *module;
    call_site name;
    frame_rule rule;
    struct known_site *last_caller; /* a guess, which lets the processor run ahead of the walk */
} known_site;

typedef struct stack_cache {
    /* A stack's key is a hash. That of a lone caller which cannot be unloaded is simply its return address. */
    uint64_t keys[STACK_SLOTS];
    known_site sites[SITE_SLOTS];
    uint32_t evictions;
    bool has_met_module;     /* the collector may have a new file to open */
    address_range own_stack; /* of the thread; empty if unknown */
} stack_cache;

/* Readies a stream for the calling thread. Its `stacks` stays NULL if the capture takes none. */
void stacks_start_thread(stream *s);

static inline uint32_t slot_for(uint64_t key, uint32_t slots) {
    return (uint32_t)(key * 0x9E3779B97F4A7C15 >> 40) % slots;
}

/* The functions below return 1 + the slot of the stack, or 0 for no stack. The slot holds until the next is taken.
 * `frame` is `__builtin_frame_address(0)` of a function of the layer. */
uint32_t stacks_take(stream *s, uint16_t command, const void *frame);
uint32_t stacks_take_new_caller(stream *s, uint16_t command, uintptr_t return_address);

/* For a bind or a draw, from its entry point. */
static inline uint32_t stacks_take_caller(stream *s, uint16_t command, uintptr_t return_address) {
    if (!s->stacks) return 0;
    uint32_t slot = slot_for(return_address, STACK_SLOTS);
    if (UNLIKELY(s->stacks->keys[slot] != return_address)) return stacks_take_new_caller(s, command, return_address);
    return slot + 1;
}

/* For each command, whether its caller is enough by default. It is generated with the entry points. */
extern const bool caller_is_enough[];
