/* Where descriptors and addresses let the device write. An opening lasts as long as its resource. */
#include "memory.h"
#include "resources.h"
#include "submissions.h"

/* An opening matters only once the program has something that can write in its way. */
static bool is_in_use(const allocation *a, const opening *o) {
    bool is_for_shaders = o->way != BY_ANY_WORK;
    if (is_for_shaders && a->device->trusts_uncached && !a->shadow.is_cached) return false;
    return a->device->used_ways & 1 << o->way;
}

#define FOR_OPENINGS_IN_USE(o, r) FOR_EACH(o, &(r)->openings[0], (r)->opening_count) if (is_in_use((r)->home, o))

static bool has_worked_since(const followed_device *d, uint64_t activity) {
    return d->pending_count || d->activity != activity;
}

static uint64_t gap_between(byte_range a, byte_range b) {
    byte_range both = overlap(a, b);
    return both.start > both.end ? both.start - both.end : 0;
}

/* The opening that should take in this range: a new one, unless there is one that touches it, or no room. */
static opening *opening_for(resource *r, write_way way, byte_range range) {
    opening *nearest = NULL;
    FOR_EACH(o, &r->openings[0], r->opening_count)
        if (o->way == way && (!nearest || gap_between(o->range, range) < gap_between(nearest->range, range)))
            nearest = o;
    if (nearest && (r->opening_count >= MOST_OPENINGS || !gap_between(nearest->range, range))) return nearest;
    if (!r->opening_count) {
        r->opened_at = r->home->device->activity;
        LIST_INSERT_HEAD(&r->home->opened, r, among_opened);
    }
    r->openings[r->opening_count] = (opening){.way = way};
    return &r->openings[r->opening_count++];
}

void resource_open(resource *r, write_way way, byte_range range) {
    FOR_EACH(o, &r->openings[0], r->opening_count)
        if (o->way == way && contains(o->range, range)) return;
    if (is_empty(range)) return;
    opening *o = opening_for(r, way, range);
    byte_range before = is_empty(o->range) ? (byte_range){range.start, range.start} : o->range;
    o->range = hull(o->range, range);
    r->home->device->usable_ways |= 1 << way;
    if (!shadow_is_mapped(&r->home->shadow) || !is_in_use(r->home, o)) return;
    shadow_expect_writes(&r->home->shadow, (byte_range){o->range.start, before.start}, WRITES_SOME);
    shadow_expect_writes(&r->home->shadow, (byte_range){before.end, o->range.end}, WRITES_SOME);
    if (r->home->device->pending_count) courier_wake(r->home->device);
}

void resources_open(object_key object, write_way way, uint64_t offset, uint64_t size) {
    if (!placement_of(object, &(placement){0})) return;
    lock_memory();
    resource *r = resource_of(object);
    if (r) resource_open(r, way, part_of(r->range, offset, size));
    unlock_memory();
}

static void expect_writes(const resource *r) {
    FOR_OPENINGS_IN_USE(o, r) shadow_expect_writes(&r->home->shadow, o->range, WRITES_SOME);
}

void resources_use_way(const call *c, write_way way) {
    followed_device *d = followed(c);
    if (!d || d->used_ways & 1 << way) return;
    allocation *a;
    const resource *r;
    lock_memory();
    d->used_ways |= 1 << way;
    LIST_FOREACH(a, &d->mapped, among_mapped) LIST_FOREACH(r, &a->opened, among_opened) expect_writes(r);
    unlock_memory();
}

/* Unmapped memory is not looked at after each wait. What the device may have written there meanwhile is noted late. */
static void note_unread(const resource *r) {
    if (!has_worked_since(r->home->device, larger(r->opened_at, r->home->idle_since))) return;
    FOR_OPENINGS_IN_USE(o, r) shadow_note_unread(&r->home->shadow, o->range);
}

/* The first loop must end before any page is given the copy's bytes, since resources may share a page. */
void resources_catch_up(allocation *a) {
    const resource *r;
    LIST_FOREACH(r, &a->opened, among_opened) note_unread(r);
    LIST_FOREACH(r, &a->opened, among_opened) expect_writes(r);
}

void resource_close(resource *r) {
    if (!shadow_is_mapped(&r->home->shadow)) note_unread(r);
}

uint64_t resources_fetch(allocation *a, byte_range within, buffer *held_back) {
    uint64_t read = 0;
    const resource *r;
    LIST_FOREACH(r, &a->opened, among_opened) {
        byte_range fetched = {0}; /* a buffer is often opened whole in several ways */
        FOR_OPENINGS_IN_USE(o, r) {
            if (contains(fetched, o->range)) continue;
            read += shadow_fetch(&a->shadow, overlap(o->range, within), WRITES_SOME, held_back);
            if (size_of(o->range) > size_of(fetched)) fetched = o->range;
        }
    }
    return read;
}

bool resources_are_open(const allocation *a) {
    const resource *r;
    LIST_FOREACH(r, &a->opened, among_opened) FOR_OPENINGS_IN_USE(o, r) return true;
    return false;
}

/* Descriptors */

bool memory_wants_descriptors(const call *c) { return followed(c) && followed(c)->usable_ways & 1 << BY_DESCRIPTOR; }

void memory_note_descriptors(const call *c, const VkWriteDescriptorSet *writes, uint64_t count) {
    if (!memory_wants_descriptors(c)) return;
    FOR_EACH(write, writes, count) {
        bool is_dynamic = write->descriptorType == VK_DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC;
        if (!is_dynamic && write->descriptorType != VK_DESCRIPTOR_TYPE_STORAGE_BUFFER) continue;
        FOR_EACH(info, write->pBufferInfo, write->descriptorCount)
            resources_open(KEY(c, BUFFER, info->buffer), BY_DESCRIPTOR, info->offset,
                           is_dynamic ? VK_WHOLE_SIZE : info->range);
    }
}

static void on_update(const call *c) {
    const vkUpdateDescriptorSets_args *args = c->args;
    memory_note_descriptors(c, args->pDescriptorWrites, args->descriptorWriteCount);
}

static void on_push(const call *c) {
    const vkCmdPushDescriptorSet_args *args = c->args;
    memory_note_descriptors(c, args->pDescriptorWrites, args->descriptorWriteCount);
}

static void on_push2(const call *c) {
    const VkPushDescriptorSetInfo *info = ((const vkCmdPushDescriptorSet2_args *)c->args)->pPushDescriptorSetInfo;
    if (info) memory_note_descriptors(c, info->pDescriptorWrites, info->descriptorWriteCount);
}

static void on_create_view(const call *c) {
    const VkBufferViewCreateInfo *info = ((const vkCreateBufferView_args *)c->args)->pCreateInfo;
    const VkBufferUsageFlags2CreateInfo *own = CHAINED(VkBufferUsageFlags2CreateInfo, info);
    object_key key = KEY(c, BUFFER, info->buffer);
    placement where;
    if (placement_of(key, &where) && (own ? own->usage : where.usage) & VK_BUFFER_USAGE_STORAGE_TEXEL_BUFFER_BIT)
        resources_open(key, BY_DESCRIPTOR, info->offset, info->range);
}

/* Addresses. In descriptor buffers and heaps, storage descriptors are made from them. */

static void on_get_address(const call *c) {
    enum { STORAGE = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT | VK_BUFFER_USAGE_STORAGE_TEXEL_BUFFER_BIT };
    object_key key = KEY(c, BUFFER, ((const vkGetBufferDeviceAddress_args *)c->args)->pInfo->buffer);
    placement where;
    if (!placement_of(key, &where)) return;
    resources_open(key, BY_ADDRESS, 0, VK_WHOLE_SIZE);
    if (followed(c)->makes_descriptors_from_addresses && where.usage & STORAGE)
        resources_open(key, BY_DESCRIPTOR, 0, VK_WHOLE_SIZE);
}

static hook hooks[] = {
    {CMD_vkUpdateDescriptorSets, .entered = on_update},
    {CMD_vkCmdPushDescriptorSet, .entered = on_push},
    {CMD_vkCmdPushDescriptorSet2, .entered = on_push2},
    {CMD_vkCreateBufferView, .succeeded = on_create_view},
    {CMD_vkGetBufferDeviceAddress, .succeeded = on_get_address},
};
ADD_MEMORY_HOOKS(hooks)
