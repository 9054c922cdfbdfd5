#include "handlers/waits.h"

#include <inttypes.h>
#include <string.h>
#include <time.h>

#include "calls/decode.h"
#include "handlers/sync.h"

enum { POLL_MICROSECONDS = 100, POLLS_BEFORE_DOUBT = 5000, MAX_QUERY_BYTES = 1 << 16, MAX_QUERIES_BYTES = 256 << 20 };

static const char unsignalled[] = "nothing in the trace signals what it waits for";

/* A wait that overlaps other threads' calls is played late, when one of them may have reset or destroyed its object. */
static VkResult skip_wait(call *c) { return c->span ? VK_SUCCESS : skip(c, unsignalled); }

static bool will_reach(call *c, const uint64_t *handle, uint64_t value) {
    object *subject = object_at(c, handle);
    if (!subject) return true; /* invalid, and so replayed as it is */
    return subject->dead ? !c->span : subject->promised >= value;
}

VkResult wait_for_fences(call *c) {
    ARGS(vkWaitForFences);
    if (c->recorded != VK_SUCCESS) return VK_SUCCESS;
    uint32_t kept = 0;
    EACH(fence, args->pFences, args->fenceCount)
        if (will_reach(c, fence, 1)) ((VkFence *)args->pFences)[kept++] = *fence;
    if (!kept || (args->waitAll && kept < args->fenceCount)) skip_wait(c);
    args->fenceCount = kept, args->timeout = UINT64_MAX;
    return kept ? issue(c) : VK_SUCCESS;
}

VkResult get_fence_status(call *c) {
    ARGS(vkGetFenceStatus);
    if (c->recorded != VK_SUCCESS) return VK_SUCCESS;
    if (!will_reach(c, &args->fence, 1)) return skip_wait(c);
    return ON(c->device, vkWaitForFences, 1, &args->fence, VK_TRUE, UINT64_MAX);
}

VkResult wait_semaphores(call *c) {
    ARGS(vkWaitSemaphores);
    VkSemaphoreWaitInfo *info = (VkSemaphoreWaitInfo *)args->pWaitInfo;
    if (c->recorded != VK_SUCCESS) return VK_SUCCESS;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < info->semaphoreCount; i++) {
        if (!will_reach(c, &info->pSemaphores[i], info->pValues[i])) continue;
        ((VkSemaphore *)info->pSemaphores)[kept] = info->pSemaphores[i];
        ((uint64_t *)info->pValues)[kept++] = info->pValues[i];
    }
    if (!kept || (!(info->flags & VK_SEMAPHORE_WAIT_ANY_BIT) && kept < info->semaphoreCount)) skip_wait(c);
    info->semaphoreCount = kept, args->timeout = UINT64_MAX;
    return kept ? issue(c) : VK_SUCCESS;
}

VkResult get_semaphore_value(call *c) {
    ARGS(vkGetSemaphoreCounterValue);
    if (c->recorded != VK_SUCCESS) return VK_SUCCESS;
    if (!will_reach(c, &args->semaphore, *args->pValue)) return skip_wait(c);
    VkSemaphoreWaitInfo info = {STRUCT(SEMAPHORE_WAIT_INFO), NULL, 0, 1, &args->semaphore, args->pValue};
    return ON(c->device, vkWaitSemaphores, &info, UINT64_MAX);
}

/* Issues the call until it no longer gives `not_yet`, or until no work is left that could change that. */
static VkResult poll(call *c, VkResult not_yet) {
    for (unsigned polls = 0;; polls++) {
        VkResult settled =
            polls == POLLS_BEFORE_DOUBT && !has_blocked_work() ? settle(c->device, UINT64_MAX) : VK_NOT_READY;
        VkResult result = settled < 0 ? settled : issue(c);
        if (result != not_yet || settled == VK_SUCCESS) return result == not_yet ? skip(c, unsignalled) : result;
        nanosleep(&(struct timespec){.tv_nsec = 1000 * POLL_MICROSECONDS}, NULL);
    }
}

VkResult get_event_status(call *c) {
    ARGS(vkGetEventStatus);
    if (c->recorded != VK_EVENT_SET) return VK_SUCCESS;
    object *event = object_at(c, &args->event);
    return event && event->dead && c->span ? VK_SUCCESS : poll(c, VK_EVENT_RESET);
}

VkResult create_query_pool(call *c) {
    ARGS(vkCreateQueryPool);
    VkResult result = issue(c);
    object *made = object_at(c, args->pQueryPool);
    if (!made) return result;
    switch (args->pCreateInfo->queryType) {
    case VK_QUERY_TYPE_PIPELINE_STATISTICS:
        made->values_per_query = __builtin_popcount(args->pCreateInfo->pipelineStatistics);
        break;
    case VK_QUERY_TYPE_TRANSFORM_FEEDBACK_STREAM_EXT: made->values_per_query = 2; break;
    case VK_QUERY_TYPE_OCCLUSION:
    case VK_QUERY_TYPE_TIMESTAMP:
    case VK_QUERY_TYPE_PRIMITIVES_GENERATED_EXT: made->values_per_query = 1;
    }
    return result;
}

/* Not all queries were ready, but the program could tell which ones were. */
static VkResult await_available_queries(call *c, const char *recorded, uint32_t values) {
    ARGS(vkGetQueryPoolResults);
    uint32_t first = args->firstQuery, count = args->queryCount, width = args->flags & VK_QUERY_RESULT_64_BIT ? 8 : 4;
    VkResult result = VK_SUCCESS;
    args->queryCount = 1;
    for (uint64_t i = 0, at = values * width; i < count && at + width <= stored_at(recorded) && result >= 0;
         i++, at += args->stride) {
        args->firstQuery = first + i;
        if (vkt_read_uint(recorded + at, width)) result = poll(c, VK_NOT_READY);
    }
    return result;
}

VkResult get_query_results(call *c) {
    ARGS(vkGetQueryPoolResults);
    object *pool = object_at(c, &args->queryPool);
    const char *recorded = args->pData;
    if (args->queryCount < 2 && args->stride > MAX_QUERY_BYTES) args->stride = MAX_QUERY_BYTES;
    if (args->queryCount && args->stride > MAX_QUERIES_BYTES / args->queryCount)
        refuse("it reads %u queries that are %" PRIu64 " bytes apart", args->queryCount, args->stride);
    /* The driver goes by the stride and the type of query, whatever dataSize says. */
    args->pData = arena_take(&c->arena, MAX(args->queryCount * args->stride + MAX_QUERY_BYTES, args->dataSize));
    if (c->recorded == VK_SUCCESS) return poll(c, VK_NOT_READY);
    bool tells_which =
        c->recorded == VK_NOT_READY && args->flags & VK_QUERY_RESULT_WITH_AVAILABILITY_BIT && args->stride;
    return tells_which && pool && pool->values_per_query ? await_available_queries(c, recorded, pool->values_per_query)
                                                         : VK_SUCCESS;
}
