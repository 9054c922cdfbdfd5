/* The host-visible allocations of each device. All of this is guarded by one lock.
 *
 * The program may be writing to stand-ins, so the hooks of this folder go on working after the recording has stopped.
 */
#pragma once
#include <sys/queue.h>

#include "arrays.h"
#include "facts.h"
#include "shadow.h"

/* The ways in which the device may write to memory without a command that names the range. */
typedef enum {
    BY_DESCRIPTOR, /* once there is a shader that stores to a buffer or an image */
    BY_ADDRESS,    /* once there is a shader or a command that stores through a device address */
    BY_FEEDBACK,   /* once transform feedback has been begun */
    BY_ANY_WORK,
    WAY_COUNT
} write_way;

typedef struct allocation {
    shadow shadow;
    struct followed_device *device;
    const char *why_direct; /* it may have no stand-in, for this reason */
    uint64_t idle_since;    /* the device's `activity` when it was unmapped */
    LIST_HEAD(resource_list, resource) data, images;
    LIST_HEAD(, resource) opened;
    LIST_ENTRY(allocation) among_all, among_mapped;
} allocation;

typedef struct followed_device {
    dispatch *dispatch;
    uint64_t map_alignment;
    bool makes_descriptors_from_addresses, trusts_uncached;
    _Atomic uint32_t used_ways;   /* a bit for each write_way that the program has the means for */
    _Atomic uint32_t usable_ways; /* and for each that a resource in host-visible memory allows */
    LIST_HEAD(, allocation) all, mapped;

    /* Of submissions.h */
    TAILQ_HEAD(submission_list, submission) pending;
    _Atomic uint32_t pending_count;
    uint64_t activity; /* grows when a submission that may write is made, and when it is finished */
    VkQueue first_queue;
    bool has_hidden_order; /* a fence or semaphore may tell of work that it does not follow on the same queue */
    buffer shared_objects; /* the fences and semaphores that something outside Vulkan can wait for */

    LIST_ENTRY(followed_device) among_all;
} followed_device;

extern LIST_HEAD(device_list, followed_device) followed_devices;
extern pthread_mutex_t memory_lock;

static inline void lock_memory(void) { pthread_mutex_lock(&memory_lock); }
static inline void unlock_memory(void) { pthread_mutex_unlock(&memory_lock); }

static inline followed_device *followed(const call *c) { return c->target->followed; }

/* NULL unless it is host-visible. It stays valid while the lock is held. */
allocation *allocation_of(const dispatch *device, VkDeviceMemory memory);

/* For the `before` and the `entered` of a hook. The lock is held until that call's entry is stamped. Otherwise another
 * thread's submit, which found nothing new because this call had taken it, could come first in the trace. */
followed_device *lock_for_entry(const call *c);
void unlock_after_entry(const call *c);

/* Gives the driver and the trace what the program has written, to one allocation or to all. */
void take_writes_of(const call *c, allocation *a, bool spares_in_flight);
void take_all_writes(const call *c, bool spares_in_flight);

#define ADD_MEMORY_HOOKS(hooks)                                              \
    __attribute__((constructor)) static void add_memory_hooks(void) {        \
        for (size_t i = 0; i < COUNT_OF(hooks); i++) hooks[i].always = true; \
        add_hooks(hooks, COUNT_OF(hooks));                                   \
    }
