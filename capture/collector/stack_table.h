/* Numbers the distinct stacks of all threads, and the call sites in them. */
#pragma once
#include "buffer.h"
#include "channel.h"

/* Distinct lists of words, numbered from 0 in the order in which they came. */
typedef struct {
    buffer words;
    buffer ends;     /* for each list, where it ends in `words`, as a uint64_t */
    uint32_t *slots; /* 1 + the number of a list, or 0 */
    uint32_t count, slot_count;
} list_set;

typedef struct {
    list_set sites;  /* each is one `call_site` */
    list_set stacks; /* each has the numbers of its sites */
} stack_table;

/* The stack's number, or -1 if memory has run out. `count` is at most MAX_STACK_DEPTH. */
int64_t stack_table_add(stack_table *table, const call_site *sites, uint32_t count);
void stack_table_free(stack_table *table);

/* The words of a list, and how many they are. */
const uint64_t *list_at(const list_set *set, uint32_t number, uint32_t *size);
