/* Mapping, unmapping, flushing and invalidating. */
#include "costs.h"
#include "resources.h"
#include "submissions.h"
#include "wrappers.h"

/* Each takes three of the 65,530 mappings that Linux allows a process by default. */
enum { MOST_STAND_INS = 8192 };

static bool wants_stand_in(allocation *a) {
    if (!a->why_direct && watch_way_of_views() == UNWATCHED)
        a->why_direct = "neither userfaultfd nor /proc/self/pagemap can be used here";
    if (!a->why_direct && !a->shadow.stand_in && shadow_count_stand_ins() >= MOST_STAND_INS)
        a->why_direct = "the program has mapped too many allocations";
    return !a->why_direct;
}

static void note_mapped(allocation *a, bool was_mapped) {
    if (!was_mapped) LIST_INSERT_HEAD(&a->device->mapped, a, among_mapped);
    resources_catch_up(a);
    shadow_fetch_unread(&a->shadow, a->shadow.mapped);
    if (a->shadow.stand_in) submissions_fetch_named(a, a->shadow.mapped);
    if (a->device->pending_count) courier_wake(a->device);
}

/* The driver maps all of the allocation, at an address of its own choice. NULL if that or the stand-in fails. */
static void *map_stand_in(dispatch *d, const VkMemoryMapInfo *info) {
    const VkMemoryMapPlacedInfoEXT *placed = CHAINED(VkMemoryMapPlacedInfoEXT, info);
    void *place = placed && info->flags & VK_MEMORY_MAP_PLACED_BIT_EXT ? placed->pPlacedAddress : NULL;
    void *drivers = NULL, *programs = NULL;
    if (DRIVER(d, vkMapMemory)(d->handle, info->memory, 0, VK_WHOLE_SIZE, 0, &drivers) != VK_SUCCESS) return NULL;
    lock_memory();
    allocation *a = allocation_of(d, info->memory);
    if (a && drivers) {
        bool was_mapped = shadow_is_mapped(&a->shadow);
        byte_range range = part_of(shadow_whole(&a->shadow), info->offset, info->size);
        programs = shadow_map_stand_in(&a->shadow, drivers, range, place, a->device->map_alignment);
        if (programs) note_mapped(a, was_mapped);
    }
    unlock_memory();
    if (!programs) NEXT(d, vkUnmapMemory)(d->handle, info->memory);
    return programs;
}

static void note_direct_map(allocation *a, const VkMemoryMapInfo *info, const void *address) {
    shadow *s = &a->shadow;
    bool was_mapped = shadow_is_mapped(s);
    if (s->is_imported) {
        /* Writes through a second address would escape a watch on the first. */
        s->must_be_compared |= (uint64_t)address - info->offset != s->driver;
        if (s->must_be_compared) watch_stop(&s->watch, false);
    } else if (shadow_map_direct(s, address, part_of(shadow_whole(s), info->offset, info->size))) {
        if (!a->why_direct) a->why_direct = "there was no room for a copy that the kernel can watch";
        note_mapped(a, was_mapped);
    } else {
        report_loss(LOST_DETAIL, "writes to mappings that could not be followed");
    }
    if (s->must_be_compared) tell_of_comparing(a->device);
}

static VkResult map(dispatch *d, const VkMemoryMapInfo *info, bool is_version_2, void **address) {
    lock_memory();
    allocation *a = allocation_of(d, info->memory);
    bool is_followed = a && !is_empty(part_of(shadow_whole(&a->shadow), info->offset, info->size));
    bool has_stand_in = is_followed && wants_stand_in(a);
    unlock_memory();
    if (has_stand_in && (*address = map_stand_in(d, info))) return VK_SUCCESS;
    VkResult result =
        is_version_2 ? DRIVER(d, vkMapMemory2)(d->handle, info, address)
                     : DRIVER(d, vkMapMemory)(d->handle, info->memory, info->offset, info->size, info->flags, address);
    if (result != VK_SUCCESS || !*address || !d->followed) return result;
    lock_memory();
    if (is_followed && (a = allocation_of(d, info->memory))) note_direct_map(a, info, *address);
    else report_loss(LOST_DETAIL, "writes to mappings that could not be followed");
    unlock_memory();
    return result;
}

static VkResult map_memory(VkDevice device, VkDeviceMemory memory, uint64_t offset, uint64_t size, uint32_t flags,
                           void **address) {
    VkMemoryMapInfo info = {VK_STRUCTURE_TYPE_MEMORY_MAP_INFO, NULL, flags, memory, offset, size};
    return map(device_dispatch(device), &info, false, address);
}

static VkResult map_memory2(VkDevice device, const VkMemoryMapInfo *info, void **address) {
    return map(device_dispatch(device), info, true, address);
}

/* Unmapping */

static void unmap(const call *c, VkDeviceMemory memory, uint32_t flags) {
    allocation *a = lock_for_entry(c) ? allocation_of(c->target, memory) : NULL;
    if (!a || !shadow_is_mapped(&a->shadow) || a->shadow.is_imported) return;
    take_writes_of(c, a, true);
    shadow_unmap(&a->shadow, flags & VK_MEMORY_UNMAP_RESERVE_BIT_EXT);
    LIST_REMOVE(a, among_mapped);
    a->idle_since = a->device->activity;
}

static void before_unmap(const call *c) { unmap(c, ((const vkUnmapMemory_args *)c->args)->memory, 0); }

static void before_unmap2(const call *c) {
    const VkMemoryUnmapInfo *info = ((const vkUnmapMemory2_args *)c->args)->pMemoryUnmapInfo;
    unmap(c, info ? info->memory : 0, info ? info->flags : 0);
}

/* It is the stand-in's addresses that the program wants reserved, and not the driver's. */
static VkResult unmap_memory2(VkDevice device, const VkMemoryUnmapInfo *info) {
    dispatch *d = device_dispatch(device);
    VkMemoryUnmapInfo for_driver = *info;
    lock_memory();
    const allocation *a = allocation_of(d, info->memory);
    if (a && a->shadow.stand_in) for_driver.flags &= ~VK_MEMORY_UNMAP_RESERVE_BIT_EXT;
    unlock_memory();
    return DRIVER(d, vkUnmapMemory2)(device, &for_driver);
}

/* Flushing and invalidating */

static void before_flush(const call *c) {
    const vkFlushMappedMemoryRanges_args *args = c->args;
    if (!lock_for_entry(c)) return;
    for (uint32_t i = 0; args->pMemoryRanges && i < args->memoryRangeCount; i++) {
        const VkMappedMemoryRange *flushed = &args->pMemoryRanges[i];
        allocation *a = allocation_of(c->target, flushed->memory);
        if (a) tell_of_flush(shadow_take_flushed(&a->shadow, c->stream, range_at(flushed->offset, flushed->size)));
    }
}

/* A program that invalidates coherent memory believes that the device has written it, however it came to know. */
static void after_invalidate(const call *c) {
    const vkInvalidateMappedMemoryRanges_args *args = c->args;
    if (!followed(c)) return;
    lock_memory();
    for (uint32_t i = 0; args->pMemoryRanges && i < args->memoryRangeCount; i++) {
        const VkMappedMemoryRange *invalidated = &args->pMemoryRanges[i];
        allocation *a = allocation_of(c->target, invalidated->memory);
        byte_range range = range_at(invalidated->offset, invalidated->size);
        if (a) shadow_fetch_invalidated(&a->shadow, range);
        if (!a || !a->shadow.stand_in || !a->device->pending_count) continue;
        submissions_fetch_named(a, range);
        resources_fetch(a, range, NULL);
    }
    unlock_memory();
}

static hook hooks[] = {
    {CMD_vkUnmapMemory, .before = before_unmap, .entered = unlock_after_entry},
    {CMD_vkUnmapMemory2, .before = before_unmap2, .entered = unlock_after_entry},
    {CMD_vkFlushMappedMemoryRanges, .before = before_flush, .entered = unlock_after_entry},
    {CMD_vkInvalidateMappedMemoryRanges, .succeeded = after_invalidate},
};
ADD_MEMORY_HOOKS(hooks)

static const wrapper wrappers[] = {
    {CMD_vkMapMemory, .below = map_memory},
    {CMD_vkMapMemory2, .below = map_memory2},
    {CMD_vkUnmapMemory2, .below = unmap_memory2},
};

__attribute__((constructor)) static void wrap_mapping(void) { add_wrappers(wrappers, COUNT_OF(wrappers)); }
