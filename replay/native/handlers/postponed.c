#include "handlers/postponed.h"

#include <string.h>

#include "handlers/sync.h"

enum { MAX_POSTPONED_SEMAPHORES = 1024 };

typedef struct postponed {
    unsigned command;
    uint64_t real;
} postponed;

void destroy_later(device *d, unsigned command, uint64_t real) {
    d->postponed = reallocate(d->postponed, (d->postponed_count + 1) * sizeof *d->postponed);
    d->postponed[d->postponed_count++] = (postponed){command, real};
}

VkResult destroy_with_device(call *c) {
    ARGS(vkDestroySemaphore);
    object *ending = object_at(c, &args->semaphore);
    if (!ending || ending->dead || ending->emulated) return VK_SUCCESS;
    destroy_later(c->device, c->command->canonical, ending->real);
    ending->dead = true;
    return VK_SUCCESS;
}

static void destroy_now(device *d, bool only_semaphores) {
    if (d->postponed_semaphores && !has_blocked_work()) settle(d, UINT64_MAX);
    uint32_t kept = 0;
    EACH(each, d->postponed, d->postponed_count) {
        PFN_vkDestroySemaphore destroy = required_function(&d->dispatch, each->command);
        if (only_semaphores && each->command != CMD_vkDestroySemaphore) d->postponed[kept++] = *each;
        else destroy(d->dispatch.handle, each->real, NULL);
    }
    d->postponed_count = kept, d->postponed_semaphores = 0;
}

void destroy_postponed(device *d) { destroy_now(d, false); }

/* Lavapipe's queue thread still touches a submit's timeline semaphores after it has signalled the fence. A program
 * that destroys them right after its wait is valid, and is seldom fast enough to be hit; replay is. The validation
 * layer must see each destroy where it was. */
VkResult destroy_semaphore(call *c) {
    ARGS(vkDestroySemaphore);
    const object *ending = object_at(c, &args->semaphore);
    bool races = !strncmp(gpu.properties.deviceName, "llvmpipe", strlen("llvmpipe")) && !options.validate;
    if (!races || !ending || !ending->is_timeline || ending->dead) return issue(c);
    destroy_with_device(c);
    if (++c->device->postponed_semaphores >= MAX_POSTPONED_SEMAPHORES && !has_blocked_work())
        destroy_now(c->device, true);
    return VK_SUCCESS;
}
