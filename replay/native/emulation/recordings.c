#include "emulation/recordings.h"

#include <stdlib.h>
#include <string.h>

#include "handlers/postponed.h"
#include "machine/losses.h"

enum { POOL_DESCRIPTORS = 256 };

static void start_over(recording *r) {
    EACH(pool, r->pools, r->pool_count) {
        if (pool->used) ON(r->owner->device, vkResetDescriptorPool, pool->handle, 0);
        pool->used = 0;
    }
    memset(r->pushed, 0, sizeof r->pushed);
    free(r->baking);
    r->baking = NULL;
}

static bool is_abandoned(const recording *r) {
    const object *buffer = r->owner;
    return buffer->recording != r || buffer->dead || (buffer->pool && buffer->pool->dead);
}

recording *recording_of(call *c) {
    recording *r = c->on->recording;
    if (r && r->owner == c->on) return r;
    for (r = c->device->recordings; r && !is_abandoned(r);) r = r->next;
    if (!r) {
        r = allocate(sizeof *r);
        r->next = c->device->recordings;
        c->device->recordings = r;
    }
    r->owner = c->on;
    start_over(r);
    return c->on->recording = r;
}

VkResult begin_recording(call *c) {
    if (c->on->recording) start_over(recording_of(c));
    return issue(c);
}

/* It has room for `capacity` descriptors, whatever their types. */
static bool add_pool(recording *r, uint32_t capacity) {
    VkDescriptorPoolSize sizes[VK_DESCRIPTOR_TYPE_INPUT_ATTACHMENT + 2];
    uint32_t count = 0;
    for (int32_t type = VK_DESCRIPTOR_TYPE_SAMPLER; type <= VK_DESCRIPTOR_TYPE_INPUT_ATTACHMENT; type++)
        sizes[count++] = (VkDescriptorPoolSize){type, capacity};
    if (is_kept(ABILITY_VK_KHR_acceleration_structure))
        sizes[count++] = (VkDescriptorPoolSize){VK_DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR, capacity};
    VkDescriptorPoolCreateInfo info = {STRUCT(DESCRIPTOR_POOL_CREATE_INFO), NULL, 0, capacity, count, sizes};
    descriptor_pool pool = {.capacity = capacity};
    if (ON(r->owner->device, vkCreateDescriptorPool, &info, NULL, &pool.handle) < 0) return false;
    destroy_later(r->owner->device, CMD_vkDestroyDescriptorPool, pool.handle);
    r->pools = reallocate(r->pools, (r->pool_count + 1) * sizeof *r->pools);
    r->pools[r->pool_count++] = pool;
    return true;
}

VkDescriptorSet recording_new_set(recording *r, VkDescriptorSetLayout layout, uint32_t descriptor_count) {
    uint32_t needed = MAX(descriptor_count, 1), index = 0;
    while (index < r->pool_count && r->pools[index].capacity - r->pools[index].used < needed) index++;
    if (index == r->pool_count && !add_pool(r, MAX(needed, (uint32_t)POOL_DESCRIPTORS << MIN(index, 6)))) return 0;
    r->pools[index].used += needed;
    VkDescriptorSetAllocateInfo info = {STRUCT(DESCRIPTOR_SET_ALLOCATE_INFO), NULL, r->pools[index].handle, 1, &layout};
    VkDescriptorSet set = 0;
    return ON(r->owner->device, vkAllocateDescriptorSets, &info, &set) < 0 ? 0 : set;
}
