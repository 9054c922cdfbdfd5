/* Every call from which a program may learn that the device has finished something. */
#include "submissions.h"

/* News. A poll that gives the same answer again tells nothing, even of work that was submitted since. */

typedef struct {
    const dispatch *device;
    signal_point point;
    uint64_t epoch;
} observation;

static observation recent[64];
static _Atomic uint64_t epoch = 1; /* grows when an object may come to give an old answer for a new reason */

void forget_answers(const call *c) {
    if (followed(c)) epoch++;
}

static bool is_news(const call *c, signal_point point) {
    observation *last = &recent[(point.handle * 0x9E3779B97F4A7C15 >> 32) % COUNT_OF(recent)];
    bool is_same = last->device == c->target && last->point.type == point.type && last->point.handle == point.handle &&
                   last->point.value == point.value && last->epoch == epoch;
    *last = (observation){c->target, point, epoch};
    return !is_same;
}

/* What one call has shown. */
typedef struct {
    const call *call;
    bool is_news;
} lesson;

static lesson begin_lesson(const call *c) {
    lock_memory();
    return (lesson){c, false};
}

static void add_point(lesson *l, signal_point point) {
    submission *s;
    l->is_news |= point.type == VK_OBJECT_TYPE_QUEUE || is_news(l->call, point);
    TAILQ_FOREACH(s, &followed(l->call)->pending, among_pending)
        if (submission_has_witness(s, point)) s->is_finished = l->is_news = true;
}

static void end_lesson(const lesson *l, bool is_orderly) {
    followed_device *d = followed(l->call);
    if (l->is_news) submissions_fetch(d, is_orderly && !d->has_hidden_order ? FOR_ORDERLY : FOR_ANY);
    unlock_memory();
}

void learn_of(const call *c, signal_point point) {
    if (!has_pending(c)) return;
    lesson l = begin_lesson(c);
    add_point(&l, point);
    end_lesson(&l, true);
}

/* For news that proves no submission finished. */
static void learn_something(const call *c) {
    if (!has_pending(c)) return;
    lock_memory();
    submissions_fetch(followed(c), FOR_ANY);
    unlock_memory();
}

/* Fences, semaphores and queues */

static void on_fence_status(const call *c) {
    if (c->result == VK_SUCCESS) learn_of(c, fence_point(((const vkGetFenceStatus_args *)c->args)->fence));
}

static void on_wait_for_fences(const call *c) {
    const vkWaitForFences_args *args = c->args;
    if (c->result != VK_SUCCESS || !has_pending(c)) return;
    lesson l = begin_lesson(c);
    FOR_EACH(fence, args->pFences, args->fenceCount)
        if (args->waitAll || args->fenceCount == 1 ||
            NEXT(c->target, vkGetFenceStatus)(c->handle, *fence) == VK_SUCCESS)
            add_point(&l, fence_point(*fence));
    end_lesson(&l, true);
}

static void on_counter_value(const call *c) {
    const vkGetSemaphoreCounterValue_args *args = c->args;
    learn_of(c, semaphore_point(args->semaphore, *args->pValue));
}

static uint64_t counter_value(const call *c, VkSemaphore semaphore) {
    bool is_extension = c->command == CMD_vkWaitSemaphoresKHR;
    uint64_t value = 0;
    (is_extension ? NEXT(c->target, vkGetSemaphoreCounterValueKHR) : NEXT(c->target, vkGetSemaphoreCounterValue))(
        c->handle, semaphore, &value);
    return value;
}

static void on_wait_semaphores(const call *c) {
    const VkSemaphoreWaitInfo *info = ((const vkWaitSemaphores_args *)c->args)->pWaitInfo;
    if (c->result != VK_SUCCESS || !has_pending(c)) return;
    bool is_any = info->flags & VK_SEMAPHORE_WAIT_ANY_BIT && info->semaphoreCount > 1;
    lesson l = begin_lesson(c);
    for (uint32_t i = 0; i < info->semaphoreCount; i++) {
        VkSemaphore semaphore = info->pSemaphores[i];
        add_point(&l, semaphore_point(semaphore, is_any ? counter_value(c, semaphore) : info->pValues[i]));
    }
    end_lesson(&l, true);
}

static void on_queue_idle(const call *c) { learn_of(c, queue_point(c)); }

static void on_device_idle(const call *c) {
    submission *s;
    if (!has_pending(c)) return;
    lesson l = begin_lesson(c);
    TAILQ_FOREACH(s, &followed(c)->pending, among_pending) s->is_finished = l.is_news = true;
    end_lesson(&l, true);
}

/* Events, queries, presentation and lost devices */

/* The device may reset an event and set it again between two polls, so a set event is always news. */
static void on_event_status(const call *c) {
    signal_point point = {VK_OBJECT_TYPE_EVENT, ((const vkGetEventStatus_args *)c->args)->event, (uint64_t)c->result};
    if (!has_pending(c)) return;
    lesson l = begin_lesson(c);
    l.is_news = is_news(c, point) || c->result == VK_EVENT_SET;
    end_lesson(&l, false);
}

static void on_query_results(const call *c) {
    enum { TELLS_OF_EACH = VK_QUERY_RESULT_WITH_AVAILABILITY_BIT | VK_QUERY_RESULT_WITH_STATUS_BIT_KHR };
    const vkGetQueryPoolResults_args *args = c->args;
    if (c->result == VK_SUCCESS || (args->queryCount > 1 && args->flags & TELLS_OF_EACH)) learn_something(c);
}

static void on_success(const call *c) {
    if (c->result != VK_TIMEOUT && c->result != VK_NOT_READY) learn_something(c);
}

/* A program looks for the last marker that a lost device wrote. */
static void on_return(const call *c) {
    if (c->result == VK_ERROR_DEVICE_LOST) learn_something(c);
}

void note_hidden_order(const call *c) {
    if (!followed(c)) return;
    lock_memory();
    followed(c)->has_hidden_order = true;
    unlock_memory();
}

/* The fence of an acquire tells that the work which was last presented from that image is finished. */
static void on_acquire(const call *c) {
    if (((const vkAcquireNextImageKHR_args *)c->args)->fence) note_hidden_order(c);
}

static void on_acquire2(const call *c) {
    if (((const vkAcquireNextImage2KHR_args *)c->args)->pAcquireInfo->fence) note_hidden_order(c);
}

static hook hooks[] = {
    {CMD_vkGetFenceStatus, .succeeded = on_fence_status, .returned = on_return},
    {CMD_vkWaitForFences, .succeeded = on_wait_for_fences, .returned = on_return},
    {CMD_vkGetSemaphoreCounterValue, .succeeded = on_counter_value, .returned = on_return},
    {CMD_vkWaitSemaphores, .succeeded = on_wait_semaphores, .returned = on_return},
    {CMD_vkQueueWaitIdle, .succeeded = on_queue_idle, .returned = on_return},
    {CMD_vkDeviceWaitIdle, .succeeded = on_device_idle, .returned = on_return},
    {CMD_vkGetEventStatus, .succeeded = on_event_status, .returned = on_return},
    {CMD_vkGetQueryPoolResults, .succeeded = on_query_results, .returned = on_return},
    {CMD_vkWaitForPresentKHR, .succeeded = on_success, .returned = on_return},
    {CMD_vkWaitForPresent2KHR, .succeeded = on_success, .returned = on_return},
    {CMD_vkGetPastPresentationTimingGOOGLE, .succeeded = on_success},
    {CMD_vkGetPastPresentationTimingEXT, .succeeded = on_success},
    {CMD_vkGetGpaSessionStatusAMD, .succeeded = on_success},
    {CMD_vkGetQueueCheckpointDataNV, .succeeded = on_success},
    {CMD_vkGetQueueCheckpointData2NV, .succeeded = on_success},
    {CMD_vkAcquireNextImageKHR, .succeeded = on_acquire, .returned = on_return},
    {CMD_vkAcquireNextImage2KHR, .succeeded = on_acquire2, .returned = on_return},
    {CMD_vkQueueSubmit, .returned = on_return},
    {CMD_vkQueueSubmit2, .returned = on_return},
    {CMD_vkQueueBindSparse, .returned = on_return},
    {CMD_vkQueuePresentKHR, .returned = on_return},
    {CMD_vkResetFences, .entered = forget_answers},
    {CMD_vkCreateFence, .entered = forget_answers},
    {CMD_vkCreateSemaphore, .entered = forget_answers},
    {CMD_vkCreateEvent, .entered = forget_answers},
    {CMD_vkSetEvent, .entered = forget_answers},
};
ADD_MEMORY_HOOKS(hooks)
