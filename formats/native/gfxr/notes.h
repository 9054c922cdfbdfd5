/* A hash table of what is known about IDs. */
#pragma once
#include "buffer.h"

typedef struct {
    uint64_t id; /* 0 in a free slot */
    uint64_t number;
    buffer words; /* of uint64_t */
} note;

typedef struct {
    note *slots;
    size_t count, capacity;
    uint64_t seed; /* which a file cannot know, so it cannot make its IDs collide */
    bool failed;   /* memory ran out */
} notes;

/* A note moves when another is added or forgotten. */
note *notes_find(const notes *table, uint64_t id);
/* Finds the note, or adds an empty one. NULL for the ID 0, and if memory has run out. */
note *notes_add(notes *table, uint64_t id);
void notes_forget(notes *table, uint64_t id);
void notes_clear(notes *table);

void note_append(notes *table, note *to, uint64_t word);
static inline uint64_t *words_of(const note *n) { return (uint64_t *)n->words.data; }
static inline size_t word_count(const note *n) { return n ? n->words.size / sizeof(uint64_t) : 0; }
