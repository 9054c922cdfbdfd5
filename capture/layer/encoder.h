/* Turns a call's live arguments into the `args`, `objects` and `blob` of docs/format.md. */
#pragma once
#include "call.h"

enum { MAX_CHAIN = 256, MAX_NESTING = 16 }; /* as in formats/limits.py */

/* Bulk data stays where the program has it until it is sent. */
typedef struct {
    const void *bytes;
    uint64_t size;
} blob_piece;

typedef struct {
    bool failed;
    bool has_outputs;
    bool has_bulk_outputs;
} encoding;

/* Fills the scratch space of the call's stream. Without `with_outputs`, output pointers are stored as null. */
encoding encode_call(const call *c, bool with_outputs);
