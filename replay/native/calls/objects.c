#include "calls/objects.h"

#include <stdlib.h>
#include <string.h>

#include "base/arena.h"

enum { FIRST_BITS = 12, SLAB_OBJECTS = 4096, NEIGHBOURS = 8 };

/* A slot holds its object's hash, so that neither a search nor growth has to visit other objects. */
typedef struct {
    uint32_t hash;
    uint32_t number; /* from 1; 0 if the slot is empty */
} slot;

static slot first_slots[1 << FIRST_BITS], *slots = first_slots;
static unsigned bits = FIRST_BITS;
static object **slabs;
static uint32_t count, slab_count;

/* Handles that a counter gave out stay neighbours, which spares the cache. */
static uint32_t hash_of(int32_t type, uint64_t recorded) {
    uint32_t mixed = (recorded / NEIGHBOURS + ((uint64_t)(uint32_t)type << 40)) * 0x9E3779B97F4A7C15ull >> 32;
    return mixed / NEIGHBOURS * NEIGHBOURS + recorded % NEIGHBOURS;
}

static object *object_in(const slot *full) {
    return &slabs[(full->number - 1) / SLAB_OBJECTS][(full->number - 1) % SLAB_OBJECTS];
}

static slot *slot_at(size_t index) { return &slots[index & (((size_t)1 << bits) - 1)]; }
static slot *first_choice(uint32_t hash) { return slot_at((hash >> (32 - bits)) + hash % NEIGHBOURS); }
static slot *after(slot *taken) { return slot_at(taken - slots + 1); }

static slot *slot_for(int32_t type, uint64_t recorded) {
    uint32_t hash = hash_of(type, recorded);
    slot *at = first_choice(hash);
    while (at->number && (at->hash != hash || object_in(at)->recorded != recorded || object_in(at)->type != type))
        at = after(at);
    return at;
}

static void grow(void) {
    slot *old = slots;
    size_t old_size = (size_t)1 << bits++;
    slots = allocate(2 * old_size * sizeof *slots);
    for (size_t i = 0; i < old_size; i++) {
        if (!old[i].number) continue;
        slot *at = first_choice(old[i].hash);
        while (at->number) at = after(at);
        *at = old[i];
    }
    if (old != first_slots) free(old);
}

object *object_find(int32_t type, uint64_t recorded) {
    const slot *found = slot_for(type, recorded);
    return found->number ? object_in(found) : NULL;
}

object *object_add(int32_t type, uint64_t recorded) {
    if (bits < 32 && count >= (size_t)1 << (bits - 1)) grow();
    if (count == slab_count * SLAB_OBJECTS) {
        slabs = reallocate(slabs, (slab_count + 1) * sizeof *slabs);
        slabs[slab_count++] = reallocate(NULL, SLAB_OBJECTS * sizeof(object));
    }
    slot *at = slot_for(type, recorded);
    if (!at->number) *at = (slot){hash_of(type, recorded), ++count};
    object *added = object_in(at);
    *added = (object){.recorded = recorded, .type = type};
    return added;
}

void objects_clear(void) {
    memset(slots, 0, ((size_t)1 << bits) * sizeof *slots);
    count = 0;
}
