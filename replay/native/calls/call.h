/* A call with live arguments. */
#pragma once
#include <stdbool.h>

#include "base/arena.h"
#include "base/batch.h"
#include "base/report.h"
#include "calls/objects.h"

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
    struct dispatch *functions; /* of that handle */
    void *args;
    reference *references;
    uint32_t reference_count, last_found;
    const char *obstacle; /* why the driver cannot be given this call, or NULL */
    const char *missing;  /* a pointer that must not be null and is */
    bool uses_emulated;
    bool is_quiet; /* it has no effect, so it is no loss if it cannot be played */
    bool is_kept;  /* its arguments are still needed after it was played */
    /* What `decode` met in the arguments. */
    bool passes_address, imports_host_memory, may_lack_code, has_other_format;
    struct call *next;
    arena arena;
} call;

#define ARGS(command) command##_args *args = c->args
#define STRUCT(name) .sType = VK_STRUCTURE_TYPE_##name

/* Plays a call. */
typedef VkResult handle(call *c);

/* The object of the handle that `decode` put at `at`; NULL for a null handle. */
object *object_at(call *c, const uint64_t *at);

/* The struct of that type in the chain of `head`, or NULL; and the same, taken out of the chain. */
void *chained(const void *head, int32_t stype);
void *unchain(const void *head, int32_t stype);
void prepend(const void *head, void *link);
