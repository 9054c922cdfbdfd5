#include "handlers/families.h"

#include <limits.h>

#include "machine/losses.h"

enum {
    ALSO_TRANSFER = VK_QUEUE_GRAPHICS_BIT | VK_QUEUE_COMPUTE_BIT,
    GENERAL_WORK = ALSO_TRANSFER | VK_QUEUE_TRANSFER_BIT
};

static uint32_t work_of(const VkQueueFamilyProperties *family) {
    return family->queueFlags | (family->queueFlags & ALSO_TRANSFER ? VK_QUEUE_TRANSFER_BIT : 0);
}

/* The family that lacks the least, and then adds the least; of equals, the recorded one. */
static uint32_t closest_family(const device *d, uint32_t recorded) {
    if (!d->foreign && recorded < gpu.family_count) return recorded;
    uint32_t wanted = recorded < d->recorded.family_count ? work_of(&d->recorded.families[recorded]) : GENERAL_WORK;
    uint32_t best = 0;
    int least = INT_MAX;
    for (uint32_t i = 0; i < gpu.family_count; i++) {
        uint32_t has = work_of(&gpu.families[i]), lacks = wanted & ~has;
        int cost = __builtin_popcount(lacks & GENERAL_WORK) << 16 | __builtin_popcount(lacks) << 8 |
                   __builtin_popcount(has & ~wanted) << 1 | (i != recorded);
        if (cost < least) least = cost, best = i;
    }
    return best;
}

static void merge_queue_infos(call *c, device *d, VkDeviceCreateInfo *info) {
    VkDeviceQueueCreateInfo *merged = arena_zeroed(&c->arena, gpu.family_count * sizeof *merged);
    info->pQueueCreateInfos = merged;
    for (uint32_t family = 0; family < gpu.family_count; family++)
        if (d->queue_counts[family])
            *merged++ = (VkDeviceQueueCreateInfo){STRUCT(DEVICE_QUEUE_CREATE_INFO), .queueFamilyIndex = family,
                                                  .queueCount = d->queue_counts[family]};
    info->queueCreateInfoCount = merged - info->pQueueCreateInfos;
}

void route_queues(call *c, device *d, VkDeviceCreateInfo *info) {
    for (uint32_t family = 0; family < MAX_FAMILIES; family++) d->routes[family].real = closest_family(d, family);
    EACH(queues, info->pQueueCreateInfos, info->queueCreateInfoCount) {
        if (queues->queueFamilyIndex >= MAX_FAMILIES)
            refuse("it asks for the queue family %u", queues->queueFamilyIndex);
        family_route *route = &d->routes[queues->queueFamilyIndex];
        uint32_t *taken = &d->queue_counts[route->real], limit = gpu.families[route->real].queueCount;
        route->first_queue = *taken;
        d->folded |= queues->queueCount > limit - *taken;
        d->rerouted |= d->folded || route->real != queues->queueFamilyIndex;
        *taken += MIN(queues->queueCount, limit - *taken);
    }
    if (d->rerouted) merge_queue_infos(c, d, info);
    EACH(queues, (VkDeviceQueueCreateInfo *)info->pQueueCreateInfos, info->queueCreateInfoCount)
        if (!queues->pQueuePriorities)
            queues->pQueuePriorities = arena_zeroed(&c->arena, queues->queueCount * sizeof(float));
}

void collect_queues(device *d, const VkDeviceCreateInfo *info) {
    EACH(queues, info->pQueueCreateInfos, info->queueCreateInfoCount)
        for (uint32_t i = 0; i < queues->queueCount; i++) {
            d->queues = reallocate(d->queues, (d->queue_count + 1) * sizeof *d->queues);
            VkQueue *queue = &d->queues[d->queue_count++];
            VkDeviceQueueInfo2 which = {STRUCT(DEVICE_QUEUE_INFO_2), NULL, queues->flags, queues->queueFamilyIndex, i};
            if (queues->flags) ON(d, vkGetDeviceQueue2, &which, queue);
            else ON(d, vkGetDeviceQueue, queues->queueFamilyIndex, i, queue);
        }
}

uint32_t real_family(const device *d, uint32_t recorded) {
    if (recorded == VK_QUEUE_FAMILY_FOREIGN_EXT && LOST(VK_EXT_queue_family_foreign)) return VK_QUEUE_FAMILY_EXTERNAL;
    return d && d->rerouted && recorded < MAX_FAMILIES ? d->routes[recorded].real : recorded;
}

VkResult get_queue(call *c) {
    device *d = c->device;
    vkGetDeviceQueue_args *first = c->args;
    vkGetDeviceQueue2_args *second = c->args;
    VkDeviceQueueInfo2 *info =
        c->command->canonical == CMD_vkGetDeviceQueue2 ? (VkDeviceQueueInfo2 *)second->pQueueInfo : NULL;
    uint32_t *family = info ? &info->queueFamilyIndex : &first->queueFamilyIndex;
    uint32_t *index = info ? &info->queueIndex : &first->queueIndex;
    if (d->rerouted && *family < MAX_FAMILIES) {
        family_route route = d->routes[*family];
        *family = route.real;
        *index = (route.first_queue + *index) % MAX(d->queue_counts[route.real], 1);
        if (info) info->flags = 0;
    }
    VkResult result = issue(c);
    object *queue = object_at(c, info ? second->pQueue : first->pQueue);
    if (queue) queue->family = *family;
    return result;
}

VkResult create_command_pool(call *c) {
    ARGS(vkCreateCommandPool);
    uint32_t recorded = args->pCreateInfo->queueFamilyIndex;
    ((VkCommandPoolCreateInfo *)args->pCreateInfo)->queueFamilyIndex = real_family(c->device, recorded);
    VkResult result = issue(c);
    object *pool = object_at(c, args->pCommandPool);
    if (pool) pool->family = recorded;
    return result;
}

VkResult allocate_command_buffers(call *c) {
    ARGS(vkAllocateCommandBuffers);
    object *pool = object_at(c, &args->pAllocateInfo->commandPool);
    VkResult result = issue(c);
    EACH(made, c->references, c->reference_count)
        if (made->is_output && made->object && pool) made->object->family = pool->family, made->object->pool = pool;
    return result;
}

void adapt_sharing(call *c, int32_t *mode, uint32_t *count, const uint32_t *families) {
    if (*mode != VK_SHARING_MODE_CONCURRENT || !c->device || !c->device->rerouted) return;
    uint32_t seen = 0, kept = 0;
    EACH(recorded, families, *count) {
        uint32_t real = real_family(c->device, *recorded);
        if (real >= MAX_FAMILIES || seen >> real & 1) continue;
        seen |= 1u << real;
        ((uint32_t *)families)[kept++] = real;
    }
    *count = kept;
    if (kept < 2) *mode = VK_SHARING_MODE_EXCLUSIVE;
}

bool adapt_transfer(call *c, uint32_t *source, uint32_t *destination) {
    bool acquires = *source != *destination && c->on && c->on->type == VK_OBJECT_TYPE_COMMAND_BUFFER &&
                    c->on->family == *destination;
    *source = real_family(c->device, *source);
    *destination = real_family(c->device, *destination);
    return acquires && *source == *destination;
}
