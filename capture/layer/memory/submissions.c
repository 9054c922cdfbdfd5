#include "submissions.h"

#include "commands.h"
#include "resources.h"

/* Beyond these, the oldest is folded into a later one, or forgotten. That only keeps ranges pending for longer. */
enum { MOST_PENDING = 64, MOST_WITNESSES = 128 };

#define FOR_WITNESSES(w, s) FOR_EACH(w, (signal_point *)(s)->witnesses.data, (s)->witnesses.size / sizeof(signal_point))

bool submission_has_witness(const submission *s, signal_point point) {
    FOR_WITNESSES(w, s)
        if (w->type == point.type && w->handle == point.handle) return w->value <= point.value;
    return false;
}

/* A witness stays true when its fence or semaphore is used again, since it must have been signalled by then. */
static void add_witness(submission *s, signal_point point) {
    if (submission_has_witness(s, (signal_point){point.type, point.handle, UINT64_MAX})) return;
    if (s->witnesses.size == MOST_WITNESSES * sizeof point) {
        s->witnesses.size -= sizeof point; /* the first is the submission's own queue, and stays */
        memmove(s->witnesses.data + sizeof point, s->witnesses.data + 2 * sizeof point,
                s->witnesses.size - sizeof point);
    }
    buffer_append(&s->witnesses, &point, sizeof point);
}

void submission_drop(followed_device *d, submission *s) {
    TAILQ_REMOVE(&d->pending, s, among_pending);
    buffer_free(&s->writes);
    buffer_free(&s->witnesses);
    free(s);
    d->activity++;
    d->pending_count--;
}

void submissions_forget_allocation(allocation *a) {
    submission *s;
    TAILQ_FOREACH(s, &a->device->pending, among_pending) {
        pending_write *kept = (pending_write *)s->writes.data;
        size_t count = 0;
        FOR_WRITES(w, s)
            if (w->home != a) kept[count++] = *w;
        s->writes.size = count * sizeof *kept;
    }
}

void submissions_list_in_flight(const allocation *a, buffer *ranges) {
    const submission *s;
    TAILQ_FOREACH(s, &a->device->pending, among_pending) {
        FOR_WRITES(w, s)
            if (w->home == a && w->how == WRITES_ALL && !s->may_be_known)
                buffer_append(ranges, &w->range, sizeof w->range);
    }
}

bool submissions_write_stand_ins(const followed_device *d) {
    const submission *s;
    const allocation *a;
    bool writes_openings = false;
    TAILQ_FOREACH(s, &d->pending, among_pending) {
        writes_openings |= s->writes_openings;
        FOR_WRITES(w, s)
            if (w->home->shadow.stand_in && shadow_is_mapped(&w->home->shadow)) return true;
    }
    if (!writes_openings) return false;
    LIST_FOREACH(a, &d->mapped, among_mapped)
        if (a->shadow.stand_in && resources_are_open(a)) return true;
    return false;
}

/* Keeping the list short, for a program that never proves its work finished */

static int compare_writes(const void *one, const void *other) {
    const pending_write *a = one, *b = other;
    if (a->home != b->home) return a->home < b->home ? -1 : 1;
    return (a->range.start > b->range.start) - (a->range.start < b->range.start);
}

static void join_writes(submission *s) {
    pending_write *writes = (pending_write *)s->writes.data;
    size_t count = s->writes.size / sizeof *writes, kept = 0;
    if (count) qsort(writes, count, sizeof *writes, compare_writes);
    for (size_t i = 0; i < count; i++) {
        pending_write *last = kept ? &writes[kept - 1] : NULL;
        if (last && last->home == writes[i].home && last->range.end >= writes[i].range.start) {
            last->range = hull(last->range, writes[i].range);
            if (writes[i].how == WRITES_SOME) last->how = WRITES_SOME;
        } else {
            writes[kept++] = writes[i];
        }
    }
    s->writes.size = kept * sizeof *writes;
}

static void fold_oldest(followed_device *d) {
    submission *older, *later;
    TAILQ_FOREACH(older, &d->pending, among_pending) {
        for (later = TAILQ_NEXT(older, among_pending); later; later = TAILQ_NEXT(later, among_pending)) {
            if (later->queue != older->queue || !buffer_append(&later->writes, older->writes.data, older->writes.size))
                continue;
            join_writes(later);
            later->writes_openings |= older->writes_openings;
            later->may_be_known = true;
            submission_drop(d, older);
            return;
        }
    }
}

/* The parts of a submit */

static _Thread_local bool signals_outside;

/* What a queue signals after a wait comes after all that the semaphore stood for. */
static void note_wait(const call *c, VkSemaphore semaphore, uint64_t value) {
    submission *s;
    TAILQ_FOREACH(s, &followed(c)->pending, among_pending)
        if (submission_has_witness(s, semaphore_point(semaphore, value))) add_witness(s, queue_point(c));
}

static void note_signal(const call *c, signal_point point, uint64_t stages) {
    enum { ALL_STAGES = VK_PIPELINE_STAGE_2_ALL_COMMANDS_BIT | VK_PIPELINE_STAGE_2_BOTTOM_OF_PIPE_BIT };
    followed_device *d = followed(c);
    submission *s;
    if (!point.handle) return;
    signals_outside |= is_shared_outside(d, point.handle);
    TAILQ_FOREACH(s, &d->pending, among_pending) {
        /* This queue may have waited for another's work at a stage that does not hold up its transfers. */
        bool is_own_transfer = !s->writes_openings && s->queue == c->handle;
        bool covers_writes = stages & ALL_STAGES || (stages & VK_PIPELINE_STAGE_2_ALL_TRANSFER_BIT && is_own_transfer);
        if (!covers_writes) d->has_hidden_order = true;
        else if (submission_has_witness(s, queue_point(c))) add_witness(s, point);
    }
}

static void note_work(const call *c, buffer *recorded) {
    followed_device *d = followed(c);
    /* Work that is still waiting can be given the address of a buffer that does not exist yet. */
    bool writes_openings = d->used_ways & (d->usable_ways | 1 << BY_ADDRESS);
    submission *s = recorded->size || writes_openings ? calloc(1, sizeof *s) : NULL;
    if (s) {
        *s = (submission){.queue = c->handle, .writes_openings = writes_openings};
        add_witness(s, queue_point(c));
        FOR_EACH(w, (const recorded_write *)recorded->data, recorded->size / sizeof *w) {
            pending_write write = {allocation_of(c->target, w->memory), w->range, w->how};
            if (!write.home) continue;
            shadow_expect_writes(&write.home->shadow, write.range, write.how);
            buffer_append(&s->writes, &write, sizeof write);
        }
        TAILQ_INSERT_TAIL(&d->pending, s, among_pending);
        d->activity++;
        if (++d->pending_count > MOST_PENDING) fold_oldest(d);
        courier_wake(d);
    }
    buffer_free(recorded);
}

/* This all happens before the driver gets the call: another thread may see the work finish before the call returns. */
static bool begin_submit(const call *c) {
    followed_device *d = lock_for_entry(c);
    signals_outside = false;
    if (!d) return false;
    if (!d->first_queue) d->first_queue = c->handle;
    d->has_hidden_order |= d->first_queue != c->handle;
    take_all_writes(c, true);
    return true;
}

static void note_fence(const call *c, VkFence fence) {
    note_signal(c, fence_point(fence), VK_PIPELINE_STAGE_2_ALL_COMMANDS_BIT);
}

static uint64_t value_at(const uint64_t *values, uint32_t count, uint32_t i) {
    return values && i < count ? values[i] : 0;
}

static void before_submit(const call *c) {
    static const VkTimelineSemaphoreSubmitInfo no_values;
    const vkQueueSubmit_args *args = c->args;
    if (!begin_submit(c)) return;
    FOR_EACH(batch, args->pSubmits, args->submitCount) {
        const VkTimelineSemaphoreSubmitInfo *values = CHAINED(VkTimelineSemaphoreSubmitInfo, batch);
        buffer recorded = {0};
        if (!values) values = &no_values;
        for (uint32_t i = 0; batch->pWaitSemaphores && i < batch->waitSemaphoreCount; i++)
            note_wait(c, batch->pWaitSemaphores[i],
                      value_at(values->pWaitSemaphoreValues, values->waitSemaphoreValueCount, i));
        FOR_EACH(commands, batch->pCommandBuffers, batch->commandBufferCount)
            commands_list_writes(c, *commands, &recorded);
        if (batch->commandBufferCount) note_work(c, &recorded);
        for (uint32_t i = 0; batch->pSignalSemaphores && i < batch->signalSemaphoreCount; i++) {
            uint64_t value = value_at(values->pSignalSemaphoreValues, values->signalSemaphoreValueCount, i);
            note_signal(c, semaphore_point(batch->pSignalSemaphores[i], value),
                        VK_PIPELINE_STAGE_2_ALL_COMMANDS_BIT);
        }
    }
    note_fence(c, args->fence);
}

static void before_submit2(const call *c) {
    const vkQueueSubmit2_args *args = c->args;
    if (!begin_submit(c)) return;
    FOR_EACH(batch, args->pSubmits, args->submitCount) {
        buffer recorded = {0};
        FOR_EACH(wait, batch->pWaitSemaphoreInfos, batch->waitSemaphoreInfoCount)
            note_wait(c, wait->semaphore, wait->value);
        FOR_EACH(info, batch->pCommandBufferInfos, batch->commandBufferInfoCount)
            commands_list_writes(c, info->commandBuffer, &recorded);
        if (batch->commandBufferInfoCount) note_work(c, &recorded);
        FOR_EACH(info, batch->pSignalSemaphoreInfos, batch->signalSemaphoreInfoCount)
            note_signal(c, semaphore_point(info->semaphore, info->value), info->stageMask);
    }
    note_fence(c, args->fence);
}

static void after_submit(const call *c) {
    if (signals_outside) wait_for_queue(c);
}

/* Work that waits for these binds may begin to write before the call returns. */
static void before_bind_sparse(const call *c) {
    resources_bind_sparse(c);
    if (begin_submit(c)) followed(c)->has_hidden_order = true;
}

/* Work that waits for the host has yet to write, so what has changed in its ranges may be the program's. */
static void before_host_signal(const call *c) {
    if (lock_for_entry(c)) take_all_writes(c, false);
}

static hook hooks[] = {
    {CMD_vkQueueSubmit, .before = before_submit, .entered = unlock_after_entry, .succeeded = after_submit},
    {CMD_vkQueueSubmit2, .before = before_submit2, .entered = unlock_after_entry, .succeeded = after_submit},
    {CMD_vkQueueBindSparse, .before = before_bind_sparse, .entered = unlock_after_entry},
    {CMD_vkSignalSemaphore, .before = before_host_signal, .entered = unlock_after_entry},
    {CMD_vkSetEvent, .before = before_host_signal, .entered = unlock_after_entry},
};
ADD_MEMORY_HOOKS(hooks)
