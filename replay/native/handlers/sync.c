#include "handlers/sync.h"

#include <stdlib.h>

#include "addresses/patches.h"
#include "calls/decode.h"

typedef struct {
    object *semaphore;
    uint64_t value;
    bool signals;
} semaphore_use;
typedef void visitor(const semaphore_use *use, void *context);

/* The timeline values that issued work waits for, and that nothing has promised yet. */
static semaphore_use *awaited;
static size_t awaited_count;

static void visit_list(call *c, const VkSemaphore *handles, uint32_t count, const void *batch, bool signals,
                       visitor *visit, void *context) {
    const VkTimelineSemaphoreSubmitInfo *timeline = chained(batch, VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO);
    const uint64_t *values = !timeline ? NULL
                             : signals ? timeline->pSignalSemaphoreValues
                                       : timeline->pWaitSemaphoreValues;
    for (uint32_t i = 0; i < count; i++) {
        object *semaphore = object_at(c, &handles[i]);
        if (!semaphore) continue;
        if (semaphore->is_timeline && values && i >= stored_at(values)) refuse("a timeline semaphore has no value");
        visit(&(semaphore_use){semaphore, semaphore->is_timeline && values ? values[i] : 1, signals}, context);
    }
}

static void visit_infos(call *c, const VkSemaphoreSubmitInfo *infos, uint32_t count, bool signals, visitor *visit,
                        void *context) {
    EACH(info, infos, count) {
        object *semaphore = object_at(c, &info->semaphore);
        if (semaphore) visit(&(semaphore_use){semaphore, semaphore->is_timeline ? info->value : 1, signals}, context);
    }
}

#define VISIT_LISTS(batches, count)                                                                      \
    EACH(batch, batches, count) {                                                                        \
        visit_list(c, batch->pWaitSemaphores, batch->waitSemaphoreCount, batch, false, visit, context);  \
        visit_list(c, batch->pSignalSemaphores, batch->signalSemaphoreCount, batch, true, visit, context); \
    }

static void visit_semaphores(call *c, visitor *visit, void *context) {
    if (c->command->canonical == CMD_vkQueueSubmit) {
        ARGS(vkQueueSubmit);
        VISIT_LISTS(args->pSubmits, args->submitCount)
    } else if (c->command->canonical == CMD_vkQueueBindSparse) {
        ARGS(vkQueueBindSparse);
        VISIT_LISTS(args->pBindInfo, args->bindInfoCount)
    } else if (c->command->canonical == CMD_vkQueueSubmit2) {
        ARGS(vkQueueSubmit2);
        EACH(batch, args->pSubmits, args->submitCount) {
            visit_infos(c, batch->pWaitSemaphoreInfos, batch->waitSemaphoreInfoCount, false, visit, context);
            visit_infos(c, batch->pSignalSemaphoreInfos, batch->signalSemaphoreInfoCount, true, visit, context);
        }
    } else if (c->command->canonical == CMD_vkQueuePresentKHR) {
        const VkPresentInfoKHR *info = ((vkQueuePresentKHR_args *)c->args)->pPresentInfo;
        visit_list(c, info->pWaitSemaphores, info->waitSemaphoreCount, info, false, visit, context);
    }
}

/* A signal of the same call counts, so `planned` follows the call's own batches. */
static void reset_plan(const semaphore_use *use, void *unused) {
    (void)unused;
    use->semaphore->planned = use->semaphore->promised;
}

static void follow_plan(const semaphore_use *use, void *blocked) {
    if (use->signals) use->semaphore->planned = MAX(use->semaphore->planned, use->value);
    else *(bool *)blocked |= use->semaphore->planned < use->value;
}

bool waits_for_later_signal(call *c) {
    bool blocked = false;
    visit_semaphores(c, reset_plan, NULL);
    visit_semaphores(c, follow_plan, &blocked);
    return blocked;
}

bool has_blocked_work(void) {
    size_t kept = 0;
    EACH(use, awaited, awaited_count)
        if (use->semaphore->promised < use->value && !use->semaphore->dead) awaited[kept++] = *use;
    return (awaited_count = kept);
}

static void take_note(const semaphore_use *use, void *unused) {
    (void)unused;
    object *semaphore = use->semaphore;
    if (use->signals) {
        semaphore->promised = MAX(semaphore->promised, use->value);
    } else if (!semaphore->is_timeline) {
        semaphore->promised = 0;
    } else if (semaphore->promised < use->value) {
        has_blocked_work();
        awaited = reallocate(awaited, (awaited_count + 1) * sizeof *awaited);
        awaited[awaited_count++] = *use;
    }
}

void promise_signals(call *c) { visit_semaphores(c, take_note, NULL); }

VkResult submit(call *c) {
    ARGS(vkQueueSubmit); /* laid out as vkQueueSubmit2 and vkQueueBindSparse */
    object *fence = object_at(c, &args->fence);
    if (fence) fence->promised = 1;
    promise_signals(c);
    patches_refresh();
    status->last_submit = c->number;
    return issue(c);
}

VkResult submit_empty(device *d, VkQueue queue, uint32_t wait_count, const VkSemaphore *waits, object *semaphore,
                      object *fence) {
    if ((!wait_count && !semaphore && !fence) || !d->queue_count) return VK_SUCCESS;
    uint32_t *stages = allocate(wait_count * sizeof *stages);
    EACH(stage, stages, wait_count) *stage = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    VkSubmitInfo info = {STRUCT(SUBMIT_INFO), NULL, wait_count, waits, stages, .signalSemaphoreCount = !!semaphore,
                         .pSignalSemaphores = semaphore ? &semaphore->real : NULL};
    VkResult result = FUNCTION(&d->dispatch, vkQueueSubmit)(queue ?: d->queues[0], 1, &info, fence ? fence->real : 0);
    if (semaphore) semaphore->promised = 1;
    if (fence) fence->promised = 1;
    free(stages);
    return result;
}

VkResult settle(device *d, uint64_t timeout) {
    VkResult result = VK_SUCCESS;
    for (uint32_t i = 0; i < d->queue_count && result == VK_SUCCESS; i++) {
        VkFence fence;
        if ((result = ON(d, vkCreateFence, &(VkFenceCreateInfo){STRUCT(FENCE_CREATE_INFO)}, NULL, &fence)) < 0) break;
        result = FUNCTION(&d->dispatch, vkQueueSubmit)(d->queues[i], 0, NULL, fence);
        if (result == VK_SUCCESS) result = ON(d, vkWaitForFences, 1, &fence, VK_TRUE, timeout);
        if (result == VK_SUCCESS) ON(d, vkDestroyFence, fence, NULL);
    }
    return result;
}

VkResult create_fence(call *c) {
    ARGS(vkCreateFence);
    VkResult result = issue(c);
    object *made = object_at(c, args->pFence);
    if (made) made->promised = !!(args->pCreateInfo->flags & VK_FENCE_CREATE_SIGNALED_BIT);
    return result;
}

VkResult reset_fences(call *c) {
    EACH(fence, c->references, c->reference_count)
        if (fence->object) fence->object->promised = 0;
    return issue(c);
}

VkResult create_semaphore(call *c) {
    ARGS(vkCreateSemaphore);
    const VkSemaphoreTypeCreateInfo *type = chained(args->pCreateInfo, VK_STRUCTURE_TYPE_SEMAPHORE_TYPE_CREATE_INFO);
    VkResult result = issue(c);
    object *made = object_at(c, args->pSemaphore);
    if (made && type && (made->is_timeline = type->semaphoreType == VK_SEMAPHORE_TYPE_TIMELINE))
        made->promised = type->initialValue;
    return result;
}

VkResult signal_semaphore(call *c) {
    const VkSemaphoreSignalInfo *info = ((vkSignalSemaphore_args *)c->args)->pSignalInfo;
    object *semaphore = object_at(c, &info->semaphore);
    if (semaphore) semaphore->promised = MAX(semaphore->promised, info->value);
    return issue(c);
}

static bool is_sync_file(uint32_t semaphore_or_fence_type, const object *subject) {
    return semaphore_or_fence_type == (subject->type == VK_OBJECT_TYPE_FENCE
                                           ? VK_EXTERNAL_FENCE_HANDLE_TYPE_SYNC_FD_BIT
                                           : VK_EXTERNAL_SEMAPHORE_HANDLE_TYPE_SYNC_FD_BIT);
}

/* The file descriptor belonged to the program. What would have come through it is taken to have come already. */
VkResult import_fd(call *c) {
    const VkImportSemaphoreFdInfoKHR *info =
        ((vkImportSemaphoreFdKHR_args *)c->args)->pImportSemaphoreFdInfo; /* as a fence's */
    object *subject = object_at(c, &info->semaphore);
    if (!subject || subject->is_timeline || subject->promised || !is_sync_file(info->handleType, subject))
        return VK_SUCCESS;
    bool is_fence = subject->type == VK_OBJECT_TYPE_FENCE;
    return submit_empty(c->device, 0, 0, NULL, is_fence ? NULL : subject, is_fence ? subject : NULL);
}

/* Nobody reads the file descriptor, but exporting a sync file unsignals a semaphore. */
VkResult export_fd(call *c) {
    const VkSemaphoreGetFdInfoKHR *info = ((vkGetSemaphoreFdKHR_args *)c->args)->pGetFdInfo; /* as a fence's */
    object *subject = object_at(c, &info->semaphore);
    if (!subject || !subject->promised || !is_sync_file(info->handleType, subject)) return VK_SUCCESS;
    subject->promised = 0;
    if (subject->type != VK_OBJECT_TYPE_FENCE) return submit_empty(c->device, 0, 1, &subject->real, NULL, NULL);
    VkResult result = ON(c->device, vkWaitForFences, 1, &subject->real, VK_TRUE, UINT64_MAX);
    return result < 0 ? result : ON(c->device, vkResetFences, 1, &subject->real);
}
