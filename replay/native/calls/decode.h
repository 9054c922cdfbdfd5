/* Turns a row's `args`, `objects` and `blob` into live arguments, by the registry's tables. */
#pragma once
#include "calls/call.h"

/* Called for a struct once it is whole. */
typedef void (*adapter)(call *c, void *decoded);

/* What the layers above know of single structs. */
typedef struct {
    const adapter *adapters; /* by STRUCT_*; NULL for most */
    /* Asked of a chained struct before it is decoded. */
    bool (*is_left_out)(call *c, const vkt_struct *layout, const void *link);
    /* Called for every input struct and for the parameters, unless it is NULL. Returns whether a link stays. */
    bool (*fit)(call *c, const vkt_struct *layout, void *decoded, bool is_link);
} struct_rules;

/* Copies the row's arguments into the call's arena, with real pointers and handles. Refuses whatever would let a
 * driver that follows the registry's lengths leave that copy. */
void decode(call *c, const row *from, const struct_rules *rules);

/* How many elements `decode` put at one of its pointers; 0 for NULL. */
uint32_t stored_at(const void *pointer);
