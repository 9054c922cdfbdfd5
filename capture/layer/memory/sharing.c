/* Fences and semaphores that are shared outside Vulkan. The program may wait for them unseen, so the layer waits first.
 */
#include <errno.h>
#include <poll.h>

#include "costs.h"
#include "submissions.h"

enum { LONGEST_WAIT_MS = 1000 }; /* after that, the courier must do */

static bool must_wait(const call *c) {
    if (!has_pending(c)) return false;
    lock_memory();
    bool is_needed = submissions_write_stand_ins(followed(c));
    if (is_needed) tell_of_waiting();
    unlock_memory();
    return is_needed;
}

bool is_shared_outside(const followed_device *d, uint64_t handle) {
    FOR_EACH(shared, (const uint64_t *)d->shared_objects.data, d->shared_objects.size / sizeof handle)
        if (*shared == handle) return true;
    return false;
}

/* A fence whose wait has timed out may not be destroyed, and is left to the device. */
void wait_for_queue(const call *c) {
    const dispatch *d = c->target;
    VkFenceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_FENCE_CREATE_INFO};
    VkFence fence;
    if (!must_wait(c) || NEXT(d, vkCreateFence)(d->handle, &info, NULL, &fence) != VK_SUCCESS) return;
    VkResult result = NEXT(d, vkQueueSubmit)(c->handle, 0, NULL, fence);
    if (result == VK_SUCCESS)
        result = NEXT(d, vkWaitForFences)(d->handle, 1, &fence, true, LONGEST_WAIT_MS * 1000000ull);
    if (result == VK_SUCCESS) learn_of(c, queue_point(c));
    if (result != VK_TIMEOUT) NEXT(d, vkDestroyFence)(d->handle, fence, NULL);
}

static void note_shared(const call *c, uint64_t handle) {
    enum { MOST_SHARED = 1024 };
    buffer *shared = &followed(c)->shared_objects;
    lock_memory();
    if (shared->size == MOST_SHARED * sizeof handle)
        memmove(shared->data, shared->data + sizeof handle, shared->size -= sizeof handle);
    if (!is_shared_outside(followed(c), handle)) buffer_append(shared, &handle, sizeof handle);
    unlock_memory();
}

/* A sync file stands for work that has been submitted already. -1 is one that is signalled. */
static void wait_for_sync_file(const call *c, signal_point point, int file) {
    if (!must_wait(c)) return;
    int saved_errno = errno, ready = file < 0;
    uint64_t deadline = monotonic_ns() + LONGEST_WAIT_MS * 1000000ull;
    while (ready <= 0 && monotonic_ns() < deadline)
        ready = poll(&(struct pollfd){file, POLLIN, 0}, 1, LONGEST_WAIT_MS / 10);
    errno = saved_errno;
    forget_answers(c);
    if (ready > 0) learn_of(c, point);
}

static void on_export(const call *c, signal_point point, bool is_sync_file, int file) {
    if (!followed(c)) return;
    note_hidden_order(c);
    if (is_sync_file) wait_for_sync_file(c, point, file);
    else note_shared(c, point.handle);
    forget_answers(c);
}

static void on_export_fence(const call *c) {
    const vkGetFenceFdKHR_args *args = c->args;
    bool is_sync_file = args->pGetFdInfo->handleType == VK_EXTERNAL_FENCE_HANDLE_TYPE_SYNC_FD_BIT;
    on_export(c, fence_point(args->pGetFdInfo->fence), is_sync_file, *args->pFd);
}

static void on_export_semaphore(const call *c) {
    const vkGetSemaphoreFdKHR_args *args = c->args;
    bool is_sync_file = args->pGetFdInfo->handleType == VK_EXTERNAL_SEMAPHORE_HANDLE_TYPE_SYNC_FD_BIT;
    on_export(c, semaphore_point(args->pGetFdInfo->semaphore, UINT64_MAX), is_sync_file, *args->pFd);
}

static void on_import(const call *c, uint64_t handle, bool is_sync_file) {
    note_hidden_order(c);
    forget_answers(c);
    if (followed(c) && !is_sync_file) note_shared(c, handle);
}

static void on_import_fence(const call *c) {
    const VkImportFenceFdInfoKHR *info = ((const vkImportFenceFdKHR_args *)c->args)->pImportFenceFdInfo;
    on_import(c, info->fence, info->handleType == VK_EXTERNAL_FENCE_HANDLE_TYPE_SYNC_FD_BIT);
}

static void on_import_semaphore(const call *c) {
    const VkImportSemaphoreFdInfoKHR *info = ((const vkImportSemaphoreFdKHR_args *)c->args)->pImportSemaphoreFdInfo;
    on_import(c, info->semaphore, info->handleType == VK_EXTERNAL_SEMAPHORE_HANDLE_TYPE_SYNC_FD_BIT);
}

static hook hooks[] = {
    {CMD_vkGetFenceFdKHR, .succeeded = on_export_fence},
    {CMD_vkGetSemaphoreFdKHR, .succeeded = on_export_semaphore},
    {CMD_vkImportFenceFdKHR, .succeeded = on_import_fence},
    {CMD_vkImportSemaphoreFdKHR, .succeeded = on_import_semaphore},
};
ADD_MEMORY_HOOKS(hooks)
