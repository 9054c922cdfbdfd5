/* One call on its way through the layer. */
#pragma once
#include "dispatch.h"
#include "stream.h"
#include "tables.h"

typedef struct {
    uint16_t command;
    uint64_t handle;
    const void *args;       /* the command's `_args` struct */
    const dispatch *target; /* the device or instance that the call goes to */
    stream *stream;         /* NULL if the call is not being recorded */
    uint8_t depth;
    bool has_outputs;
    VkResult result;
} call;

/* Records the entry, and returns the next layer's function. */
void *call_enter(call *c, uint16_t command, uint64_t handle, const void *args);

/* Records the return, with the outputs. */
void call_leave(call *c, VkResult result);

/* What the layer itself must do about a command and its aliases. Binds and draws (`quick.h`) can have no hook. */
typedef struct {
    uint16_t command;
    /* Runs before the entry is recorded. It may send memory parts. */
    void (*before)(const call *);
    /* Runs once the entry is in the ring, before the driver gets the call. */
    void (*entered)(const call *);
    /* Runs if the call succeeded, before the program sees the result. */
    void (*succeeded)(const call *);
    /* Runs after that, whatever the result. */
    void (*returned)(const call *);
    /* The hook runs for calls that are not recorded too. Their `stream` is NULL. */
    bool always;
} hook;

/* A command's hooks run in the order in which they were added. They must outlive this call. Called by constructors. */
void add_hooks(const hook *hooks, size_t count);

/* The first struct of this type in a pNext chain, or NULL. */
const void *find_chained(const void *chain, int32_t stype);
#define CHAINED(type, owner) ((const type *)find_chained((owner)->pNext, vkt_structs[STRUCT_##type].stype))
