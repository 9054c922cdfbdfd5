#include "stack_table.h"

#include "hash.h"

const uint64_t *list_at(const list_set *set, uint32_t number, uint32_t *size) {
    const uint64_t *ends = (const uint64_t *)set->ends.data, start = number ? ends[number - 1] : 0;
    *size = ends[number] - start;
    return (const uint64_t *)set->words.data + start;
}

/* The slot that has this list, or the empty one that is to get it. */
static uint32_t *find_slot(const list_set *set, const uint64_t *words, uint32_t size) {
    for (uint64_t at = hash_of_words(words, size);; at++) {
        uint32_t *slot = &set->slots[at & (set->slot_count - 1)], found_size;
        if (!*slot) return slot;
        const uint64_t *found = list_at(set, *slot - 1, &found_size);
        if (found_size == size && !memcmp(found, words, size * sizeof *words)) return slot;
    }
}

static bool make_room(list_set *set) {
    if (set->count < set->slot_count / 2) return true;
    uint32_t slot_count = larger(2 * set->slot_count, 256), *slots = calloc(slot_count, sizeof *slots);
    if (!slots) return false;
    free(set->slots);
    set->slots = slots;
    set->slot_count = slot_count;
    for (uint32_t number = 0, size; number < set->count; number++) {
        const uint64_t *words = list_at(set, number, &size);
        *find_slot(set, words, size) = number + 1;
    }
    return true;
}

static int64_t number_of(list_set *set, const uint64_t *words, uint32_t size) {
    if (!make_room(set)) return -1;
    uint32_t *slot = find_slot(set, words, size);
    if (!*slot) {
        uint64_t end = set->words.size / sizeof *words + size;
        if (!buffer_append(&set->words, words, size * sizeof *words) || !buffer_append(&set->ends, &end, sizeof end))
            return -1;
        *slot = ++set->count;
    }
    return *slot - 1;
}

int64_t stack_table_add(stack_table *table, const call_site *sites, uint32_t count) {
    uint64_t numbers[MAX_STACK_DEPTH];
    for (uint32_t i = 0; i < count; i++) {
        int64_t number = number_of(&table->sites, &sites[i], 1);
        if (number < 0) return -1;
        numbers[i] = number;
    }
    return number_of(&table->stacks, numbers, count);
}

static void free_set(list_set *set) {
    buffer_free(&set->words);
    buffer_free(&set->ends);
    free(set->slots);
}

void stack_table_free(stack_table *table) {
    free_set(&table->sites);
    free_set(&table->stacks);
}
