#include "notes.h"

static size_t home_of(const notes *table, uint64_t id) {
    uint64_t hash = (id ^ table->seed) * 0x9E3779B97F4A7C15ull;
    hash = (hash ^ hash >> 32) * 0x9E3779B97F4A7C15ull;
    return (size_t)(hash >> 32) & (table->capacity - 1);
}

/* The slot that holds the ID, or the free one where it belongs. */
static note *slot_of(const notes *table, uint64_t id) {
    size_t at = home_of(table, id);
    while (table->slots[at].id && table->slots[at].id != id) at = (at + 1) & (table->capacity - 1);
    return &table->slots[at];
}

note *notes_find(const notes *table, uint64_t id) {
    note *slot = table->count ? slot_of(table, id) : NULL;
    return slot && slot->id ? slot : NULL;
}

static bool grow(notes *table) {
    notes grown = *table;
    grown.capacity = table->capacity ? 2 * table->capacity : 64;
    grown.slots = calloc(grown.capacity, sizeof(note));
    if (!grown.slots) {
        table->failed = true;
        return false;
    }
    for (size_t i = 0; i < table->capacity; i++)
        if (table->slots[i].id) *slot_of(&grown, table->slots[i].id) = table->slots[i];
    free(table->slots);
    *table = grown;
    return true;
}

note *notes_add(notes *table, uint64_t id) {
    if (!id || (2 * table->count >= table->capacity && !grow(table))) return NULL;
    note *slot = slot_of(table, id);
    table->count += !slot->id;
    slot->id = id;
    return slot;
}

void notes_forget(notes *table, uint64_t id) {
    note *gap = notes_find(table, id);
    if (!gap) return;
    buffer_free(&gap->words);
    *gap = (note){0};
    table->count--;
    /* The notes that follow may have been pushed past this slot, so each finds its place again. */
    size_t mask = table->capacity - 1;
    for (size_t at = ((size_t)(gap - table->slots) + 1) & mask; table->slots[at].id; at = (at + 1) & mask) {
        note moved = table->slots[at];
        table->slots[at] = (note){0};
        *slot_of(table, moved.id) = moved;
    }
}

void notes_clear(notes *table) {
    for (size_t i = 0; i < table->capacity; i++) buffer_free(&table->slots[i].words);
    free(table->slots);
    table->slots = NULL;
    table->count = table->capacity = 0;
}

void note_append(notes *table, note *to, uint64_t word) {
    if (to && !buffer_append(&to->words, &word, sizeof word)) table->failed = true;
}
