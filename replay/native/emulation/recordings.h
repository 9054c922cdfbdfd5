/* What emulation keeps for a command buffer, from one vkBeginCommandBuffer to the next. */
#pragma once
#include "machine/device.h"

enum { BIND_POINTS = 3 }; /* graphics, compute and ray tracing */

typedef struct {
    VkDescriptorPool handle;
    uint32_t capacity, used; /* in descriptors */
} descriptor_pool;

typedef struct recording {
    object *owner;
    descriptor_pool *pools;
    uint32_t pool_count;
    struct {
        VkDescriptorSet set;
        const struct push_layout *layout;
    } pushed[BIND_POINTS];
    struct baking *baking; /* for `dynamic_state.c` */
    struct recording *next;
} recording;

/* Of the call's command buffer. */
recording *recording_of(call *c);

/* Returns 0 if there is no memory for it. */
VkDescriptorSet recording_new_set(recording *r, VkDescriptorSetLayout layout, uint32_t descriptor_count);

handle begin_recording;
