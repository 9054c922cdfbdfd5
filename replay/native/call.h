/* A call with live arguments. */
#pragma once
#include <stdbool.h>

#include "arena.h"
#include "batch.h"
#include "objects.h"
#include "report.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define EACH(item, array, count) for (__auto_type item = (array); item && item < (array) + (count); item++)

/* A handle in the arguments. */
typedef struct {
    uint64_t *at;
    object *object;    /* of an output, once it is published */
    uint64_t recorded;
    int32_t type;
    bool is_output;
} reference;

typedef struct call {
    uint32_t number, frame, span;
    VkResult recorded;
    const vkt_command *command;
    object *on; /* the dispatchable handle */
    device *device;
    void *args;
    reference *references;
    uint32_t reference_count, last_found;
    const char *obstacle; /* why the driver cannot be given this call, or NULL */
    const char *missing;  /* a pointer that must not be null and is */
    bool uses_emulated;
    struct call *next;
    arena arena;
} call;

#define ARGS(command) command##_args *args = c->args

/* Copies the row's arguments into the call's arena, with real pointers and handles. Refuses whatever would let a
 * driver that follows the registry's lengths leave that copy. */
void decode(call *c, const row *from);

/* How many elements `decode` put at one of its pointers; 0 for NULL. */
uint32_t stored_at(const void *pointer);

/* The object of the handle that `decode` put at `at`; NULL for a null handle. */
object *object_at(call *c, const uint64_t *at);

/* The struct of that type in the chain of `head`, or NULL; and the same, taken out of the chain. */
void *chained(const void *head, int32_t stype);
void *unchain(const void *head, int32_t stype);
void prepend(const void *head, void *link);

/* Called by `decode` for each struct once it is whole, where there is an entry. */
typedef void (*adapter)(call *c, void *decoded);
extern const adapter adapters[VKT_STRUCT_COUNT];

/* Whether a chained struct is left out. */
bool is_left_out(const vkt_struct *layout);
