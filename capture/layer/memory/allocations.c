#include "allocations.h"

#include "costs.h"
#include "kernel.h"
#include "memory.h"
#include "resources.h"
#include "settings.h"
#include "submissions.h"

struct device_list followed_devices;
pthread_mutex_t memory_lock = PTHREAD_MUTEX_INITIALIZER;

static object_key key_of(const dispatch *device, VkDeviceMemory memory) {
    return (object_key){device, VK_OBJECT_TYPE_DEVICE_MEMORY, memory};
}

allocation *allocation_of(const dispatch *device, VkDeviceMemory memory) {
    allocation *a;
    return device->followed && facts_read(key_of(device, memory), 0, &a, sizeof a) ? a : NULL;
}

followed_device *lock_for_entry(const call *c) {
    if (followed(c)) lock_memory();
    return followed(c);
}

void unlock_after_entry(const call *c) {
    if (followed(c)) unlock_memory();
}

/* The program's writes */

/* True if a direct mapping was compared whole. */
static bool take_writes(const call *c, allocation *a, bool spares_in_flight) {
    buffer in_flight = {0};
    if (spares_in_flight && !a->shadow.stand_in) submissions_list_in_flight(a, &in_flight);
    uint64_t compared = shadow_take_writes(&a->shadow, c->stream, in_flight.size ? &in_flight : NULL);
    buffer_free(&in_flight);
    bool is_watched = a->shadow.stand_in || a->shadow.watch.way;
    if (is_watched) tell_of_lost_watch(compared);
    return compared && !is_watched;
}

void take_writes_of(const call *c, allocation *a, bool spares_in_flight) {
    watch_begin_round();
    if (take_writes(c, a, spares_in_flight)) tell_of_comparing(a->device);
}

void take_all_writes(const call *c, bool spares_in_flight) {
    bool has_compared = false;
    allocation *a;
    if (LIST_EMPTY(&followed(c)->mapped)) return;
    watch_begin_round();
    if (watch_visits_every_page()) tell_of_reading_page_tables(followed(c));
    LIST_FOREACH(a, &followed(c)->mapped, among_mapped) has_compared |= take_writes(c, a, spares_in_flight);
    if (has_compared) tell_of_comparing(followed(c));
}

/* Allocating */

static const char *reason_for_direct(const VkMemoryAllocateInfo *info, const shadow *s) {
    const VkExportMemoryAllocateInfo *exported = CHAINED(VkExportMemoryAllocateInfo, info);
    const VkExportMemoryAllocateInfoNV *exported_nv = CHAINED(VkExportMemoryAllocateInfoNV, info);
    const VkImportMemoryFdInfoKHR *imported = CHAINED(VkImportMemoryFdInfoKHR, info);
    if (s->is_imported) return "it is imported host memory that the kernel will not watch";
    if ((exported && exported->handleTypes) || (exported_nv && exported_nv->handleTypes) ||
        (imported && imported->handleType))
        return "it is shared with another process or API";
    if (is_set("direct") || is_set("compare")) return "VKTRACE_MEMORY asks for that";
    return s->is_coherent ? NULL : "it is not coherent";
}

static void on_allocate(const call *c) {
    enum { HOSTS_OWN = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT |
                       VK_MEMORY_PROPERTY_HOST_CACHED_BIT };
    const vkAllocateMemory_args *args = c->args;
    const VkMemoryAllocateInfo *info = args->pAllocateInfo;
    const VkImportMemoryHostPointerInfoEXT *import = CHAINED(VkImportMemoryHostPointerInfoEXT, info);
    const void *imported = import && import->handleType ? import->pHostPointer : NULL;
    uint32_t type = info->memoryTypeIndex;
    uint32_t properties = type < VK_MAX_MEMORY_TYPES ? c->target->memory.memoryTypes[type].propertyFlags : 0;
    if (!followed(c) || !(imported || properties & VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT)) return;
    allocation *a = calloc(1, sizeof *a);
    if (!a || !shadow_create(&a->shadow, *args->pMemory, info->allocationSize, imported ? HOSTS_OWN : properties)) {
        free(a);
        return;
    }
    a->device = followed(c);
    a->shadow.is_imported = imported;
    a->shadow.must_be_compared = is_set("compare");
    a->why_direct = reason_for_direct(info, &a->shadow);
    lock_memory();
    LIST_INSERT_HEAD(&a->device->all, a, among_all);
    facts_store(key_of(c->target, *args->pMemory), NULL, &a, sizeof a);
    if (imported && shadow_map_direct(&a->shadow, imported, shadow_whole(&a->shadow)))
        LIST_INSERT_HEAD(&a->device->mapped, a, among_mapped);
    else if (imported) report_loss(LOST_DETAIL, "contents of imported host memory");
    unlock_memory();
}

static void drop(allocation *a) {
    if (shadow_is_mapped(&a->shadow)) LIST_REMOVE(a, among_mapped);
    LIST_REMOVE(a, among_all);
    submissions_forget_allocation(a);
    resources_forget_allocation(a);
    facts_forget(key_of(a->device->dispatch, a->shadow.memory));
    shadow_destroy(&a->shadow);
    free(a);
}

/* No other thread's call may carry writes to it once this one is in the trace. */
static void before_free(const call *c) {
    if (!followed(c)) return;
    lock_memory();
    allocation *a = allocation_of(c->target, ((const vkFreeMemory_args *)c->args)->memory);
    if (a) drop(a);
    unlock_memory();
}

static hook hooks[] = {
    {CMD_vkAllocateMemory, .succeeded = on_allocate},
    {CMD_vkFreeMemory, .before = before_free},
};
ADD_MEMORY_HOOKS(hooks)

/* Devices */

void memory_follow_device(dispatch *device, VkPhysicalDevice gpu, const VkDeviceCreateInfo *info) {
    followed_device *d = calloc(1, sizeof *d);
    if (!d) return report_loss(LOST_DETAIL, "writes to mappings that could not be followed");
    VkPhysicalDeviceProperties properties = {0};
    NEXT(device->instance, vkGetPhysicalDeviceProperties)(gpu, &properties);
    d->dispatch = device;
    d->map_alignment = properties.limits.minMemoryMapAlignment;
    d->makes_descriptors_from_addresses =
        enables(info, "VK_EXT_descriptor_buffer") || enables(info, "VK_EXT_descriptor_heap");
    d->trusts_uncached = is_set("cached-readback");
    d->used_ways = 1 << BY_ANY_WORK;
    TAILQ_INIT(&d->pending);
    lock_memory();
    LIST_INSERT_HEAD(&followed_devices, d, among_all);
    unlock_memory();
    device->followed = d;
}

void memory_forget_device(const dispatch *device) {
    followed_device *d = device->followed;
    if (!d) return;
    lock_memory();
    while (!LIST_EMPTY(&d->all)) drop(LIST_FIRST(&d->all));
    while (!TAILQ_EMPTY(&d->pending)) submission_drop(d, TAILQ_FIRST(&d->pending));
    LIST_REMOVE(d, among_all);
    d->dispatch->followed = NULL;
    unlock_memory();
    buffer_free(&d->shared_objects);
    free(d);
}

static void forget_parent(void) {
    memory_lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    LIST_INIT(&followed_devices);
    kernel_forget();
}

__attribute__((constructor)) static void prepare_for_forks(void) { pthread_atfork(NULL, NULL, forget_parent); }
