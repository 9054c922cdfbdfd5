#include "calls/objects.h"

#include <stdlib.h>

#include "base/arena.h"

enum { FIRST_BITS = 12 };

static object *first_slots[1 << FIRST_BITS], **slots = first_slots;
static unsigned bits = FIRST_BITS;
static size_t count;

static object **slot_for(int32_t type, uint64_t recorded) {
    size_t mask = ((size_t)1 << bits) - 1, at = (recorded + (uint32_t)type) * 0x9E3779B97F4A7C15ull >> (64 - bits);
    while (slots[at] && (slots[at]->recorded != recorded || slots[at]->type != type)) at = (at + 1) & mask;
    return &slots[at];
}

static void grow(void) {
    object **old = slots;
    size_t old_size = (size_t)1 << bits++;
    slots = allocate(2 * old_size * sizeof *slots);
    for (size_t i = 0; i < old_size; i++)
        if (old[i]) *slot_for(old[i]->type, old[i]->recorded) = old[i];
    if (old != first_slots) free(old);
}

object *object_find(int32_t type, uint64_t recorded) { return *slot_for(type, recorded); }

object *object_add(int32_t type, uint64_t recorded) {
    if (2 * count >= (size_t)1 << bits) grow();
    object **slot = slot_for(type, recorded);
    if (!*slot) *slot = allocate(sizeof(object)), count++;
    **slot = (object){.recorded = recorded, .type = type};
    return *slot;
}

void objects_clear(void) {
    for (size_t i = 0; i < (size_t)1 << bits; i++) free(slots[i]), slots[i] = NULL;
    count = 0;
}
