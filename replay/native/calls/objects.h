/* The trace's handles, and what stands for them here. */
#pragma once
#include "tables.h"

typedef struct instance instance;
typedef struct device device;

/* An object is never freed, so that a dead handle replays as recorded. A new one with its handle takes its place. */
typedef struct object {
    uint64_t recorded, real;
    int32_t type;
    bool dead;
    bool emulated; /* the driver does not know it */
    bool is_pinned; /* its driver gave it the addresses or descriptors that it had for the program */
    instance *instance;
    device *device;
    union {
        struct recorded_gpu *gpu;
        struct memory *memory;
        struct resource *resource; /* a buffer or an image */
        struct swapchain *swapchain;
        struct update_template *update_template;
        struct recipe *recipe;                 /* of a pipeline with baked state */
        const struct push_layout *push_layout; /* of a set or pipeline layout with emulated push descriptors */
        int32_t bind_point;                    /* of a template for those */
        uint64_t address;                      /* of an acceleration structure, as recorded */
        uint32_t values_per_query; /* of a query pool; 0 if unknown */
        struct {
            uint32_t family; /* of a command pool or buffer, as recorded; of a queue, as it is here */
            const struct object *pool;
            struct recording *recording;
        };
        struct { /* in the rehearsal */
            uint32_t created_at;
            bool has_other_format;
        };
        struct {
            uint64_t promised; /* the highest value that work already issued will signal; 1 or 0 unless a timeline */
            uint64_t planned;
            bool is_timeline;
        };
    };
} object;

object *object_find(int32_t type, uint64_t recorded);
object *object_add(int32_t type, uint64_t recorded);
/* Forgets them all, after the rehearsal. */
void objects_clear(void);
