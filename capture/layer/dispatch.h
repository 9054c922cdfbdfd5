/* The instances and devices that pass through the layer, each with the next layer's functions. */
#pragma once
#include <stdatomic.h>

#include "tables.h"

typedef void *(*look_up_function)(uint64_t handle, const char *name);

/* Never freed, so that a call on a dead handle still finds one; a later instance or device takes it over. */
typedef struct dispatch {
    _Atomic uint64_t key; /* the loader's table, to which the first word of each dispatchable object points */
    _Atomic bool alive;
    uint64_t handle;
    uint32_t api_version;                    /* of an instance */
    struct dispatch *instance;               /* of a device */
    VkPhysicalDeviceMemoryProperties memory; /* of a device */
    bool is_for_replay;                      /* the capture records memory, and may change calls to that end */
    struct followed_device *followed;        /* of such a device: see memory/allocations.h */
    struct pinning *pinning;                 /* likewise: see pinning/features.h */
    look_up_function look_up, look_up_physical;
    struct dispatch *older;
    void *_Atomic functions[VKT_COMMAND_COUNT];
    void *_Atomic wrapped[VKT_COMMAND_COUNT]; /* the next layer's, where `functions` has one of wrappers.h */
} dispatch;

/* A new entry for an instance, or for a device of `instance`. NULL if memory has run out. */
dispatch *dispatch_add(uint64_t handle, dispatch *instance);
void dispatch_remove(const dispatch *ended);

/* The entry for a dispatchable handle of a VkObjectType. A dead handle gets the likeliest one. */
dispatch *dispatch_of(int32_t object_type, uint64_t handle);

static inline bool is_instance_level(int32_t object_type) {
    return object_type == VK_OBJECT_TYPE_INSTANCE || object_type == VK_OBJECT_TYPE_PHYSICAL_DEVICE;
}

static inline void *dispatch_function(const dispatch *d, uint16_t command) {
    if (!d) return NULL;
    void *function = atomic_load_explicit(&d->functions[command], memory_order_relaxed);
    /* Loaders look up the device commands of instance extensions through the instance. */
    return function || !d->instance ? function : d->instance->functions[command];
}

/* The next layer's function, for the layer's own queries. These are not recorded. */
#define NEXT(d, name) ((PFN_##name)dispatch_function(d, CMD_##name))
