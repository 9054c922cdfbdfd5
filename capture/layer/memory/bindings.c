/* What is bound to host-visible memory, and where. */
#include "images.h"
#include "resources.h"

/* With these, the device only reads a buffer, or writes it by commands that name it. */
static const uint64_t HARMLESS_BUFFER_USAGE =
    VK_BUFFER_USAGE_2_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_2_TRANSFER_DST_BIT | VK_BUFFER_USAGE_2_UNIFORM_BUFFER_BIT |
    VK_BUFFER_USAGE_2_UNIFORM_TEXEL_BUFFER_BIT | VK_BUFFER_USAGE_2_INDEX_BUFFER_BIT |
    VK_BUFFER_USAGE_2_VERTEX_BUFFER_BIT | VK_BUFFER_USAGE_2_INDIRECT_BUFFER_BIT |
    VK_BUFFER_USAGE_2_CONDITIONAL_RENDERING_BIT_EXT | VK_BUFFER_USAGE_2_SHADER_BINDING_TABLE_BIT_KHR |
    VK_BUFFER_USAGE_2_ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_BIT_KHR |
    VK_BUFFER_USAGE_2_MICROMAP_BUILD_INPUT_READ_ONLY_BIT_EXT | VK_BUFFER_USAGE_2_VIDEO_DECODE_SRC_BIT_KHR |
    VK_BUFFER_USAGE_2_SAMPLER_DESCRIPTOR_BUFFER_BIT_EXT | VK_BUFFER_USAGE_2_RESOURCE_DESCRIPTOR_BUFFER_BIT_EXT;
/* The driver keeps data of its own in these, which the program never reads. */
static const uint64_t DRIVERS_USAGE =
    VK_BUFFER_USAGE_2_PUSH_DESCRIPTORS_DESCRIPTOR_BUFFER_BIT_EXT | VK_BUFFER_USAGE_2_DESCRIPTOR_HEAP_BIT_EXT;
static const uint64_t STORAGE_USAGE = VK_BUFFER_USAGE_2_STORAGE_BUFFER_BIT | VK_BUFFER_USAGE_2_STORAGE_TEXEL_BUFFER_BIT;
static const uint64_t FEEDBACK_USAGE =
    VK_BUFFER_USAGE_2_TRANSFORM_FEEDBACK_BUFFER_BIT_EXT | VK_BUFFER_USAGE_2_TRANSFORM_FEEDBACK_COUNTER_BUFFER_BIT_EXT;
/* The commands that write these count as storing through an address. */
static const uint64_t BUILT_USAGE =
    VK_BUFFER_USAGE_2_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR | VK_BUFFER_USAGE_2_MICROMAP_STORAGE_BIT_EXT |
    VK_BUFFER_USAGE_2_MEMORY_DECOMPRESSION_BIT_EXT | VK_BUFFER_USAGE_2_PREPROCESS_BUFFER_BIT_EXT;
static const uint64_t HARMLESS_IMAGE_USAGE = VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT |
                                             VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_HOST_TRANSFER_BIT;

/* Other facts are kept under the object's own key. */
static object_key placement_key(object_key object) { return (object_key){object.device, -object.type, object.handle}; }

bool placement_of(object_key object, placement *out) {
    return object.device->followed && facts_read(placement_key(object), 0, out, sizeof *out);
}

resource *resource_of(object_key object) {
    placement where;
    return placement_of(object, &where) ? where.resource : NULL;
}

/* Adding and removing */

static bool overlaps_any(const resource *r, const struct resource_list *others) {
    const resource *other;
    LIST_FOREACH(other, others, in_home)
        if (other != r && !is_empty(overlap(r->range, other->range))) return true;
    return false;
}

/* Where data shares memory with an optimally tiled image, whatever the device does to the image writes the data. */
static void note_aliases(resource *added) {
    resource *other;
    LIST_FOREACH(other, added->is_opaque ? &added->home->data : &added->home->images, in_home) {
        byte_range shared = overlap(added->range, other->range);
        if (is_empty(shared)) continue;
        shadow_add_data(&added->home->shadow, shared);
        resource_open(added->is_opaque ? other : added, BY_ANY_WORK, shared);
    }
}

/* The program may have written zeros to the data already, which must not give way to what the driver has there. */
static void settle_data_under(const resource *image) {
    const resource *data;
    LIST_FOREACH(data, &image->home->data, in_home)
        shadow_expect_writes(&image->home->shadow, overlap(image->range, data->range), WRITES_SOME);
}

/* The lock must be held. NULL unless the memory is host-visible. A resource without a key lasts as long as its home. */
static resource *add(const call *c, object_key key, VkDeviceMemory memory, byte_range range, bool is_opaque) {
    allocation *a = allocation_of(c->target, memory);
    resource *r = a ? malloc(sizeof *r) : NULL;
    if (!r) return NULL;
    *r = (resource){.home = a, .key = key, .range = overlap(range, shadow_whole(&a->shadow)), .is_opaque = is_opaque};
    LIST_INSERT_HEAD(is_opaque ? &a->images : &a->data, r, in_home);
    if (is_opaque) settle_data_under(r);
    (is_opaque ? shadow_add_image : shadow_add_data)(&a->shadow, r->range);
    note_aliases(r);
    return r;
}

static void remember(resource *r, uint64_t usage) {
    placement where = {r->home->shadow.memory, r->range, usage, r};
    facts_store(placement_key(r->key), NULL, &where, sizeof where);
}

static void release(resource *r) {
    if (r->opening_count) LIST_REMOVE(r, among_opened);
    LIST_REMOVE(r, in_home);
    if (r->key.handle) facts_forget(placement_key(r->key));
    free(r);
}

void resources_forget_allocation(allocation *a) {
    while (!LIST_EMPTY(&a->data)) release(LIST_FIRST(&a->data));
    while (!LIST_EMPTY(&a->images)) release(LIST_FIRST(&a->images));
}

static void remove_object(object_key object) {
    if (!placement_of(object, &(placement){0})) return;
    lock_memory();
    resource *r = resource_of(object);
    if (r) {
        bool is_alone = r->is_opaque && !overlaps_any(r, &r->home->images) && !overlaps_any(r, &r->home->data);
        if (is_alone && !r->may_be_reborn) shadow_remove_image(&r->home->shadow, r->range);
        resource_close(r);
        release(r);
    }
    unlock_memory();
}

/* Buffers */

typedef struct {
    uint64_t size, usage;
} buffer_facts;

static void remember_buffer(const call *c) {
    const vkCreateBuffer_args *args = c->args;
    if (!followed(c)) return;
    const VkBufferUsageFlags2CreateInfo *wide = CHAINED(VkBufferUsageFlags2CreateInfo, args->pCreateInfo);
    buffer_facts facts = {args->pCreateInfo->size, wide ? wide->usage : args->pCreateInfo->usage};
    facts_store(KEY(c, BUFFER, *args->pBuffer), NULL, &facts, sizeof facts);
    /* Work may be submitted before such a buffer has its memory. */
    if (args->pCreateInfo->flags & VK_BUFFER_CREATE_SPARSE_BINDING_BIT) followed(c)->usable_ways |= 1 << BY_ANY_WORK;
}

static void forget_buffer(const call *c) {
    object_key key = KEY(c, BUFFER, ((const vkDestroyBuffer_args *)c->args)->buffer);
    remove_object(key);
    if (followed(c)) facts_forget(key);
}

static void open_by_usage(resource *r, uint64_t usage) {
    uint64_t by_address = VK_BUFFER_USAGE_2_SHADER_DEVICE_ADDRESS_BIT;
    if (usage & STORAGE_USAGE) r->home->device->usable_ways |= 1 << BY_DESCRIPTOR;
    if (usage & by_address) r->home->device->usable_ways |= 1 << BY_ADDRESS;
    if (usage & FEEDBACK_USAGE) resource_open(r, BY_FEEDBACK, r->range);
    if (usage & BUILT_USAGE) resource_open(r, BY_ADDRESS, r->range);
    if (usage & DRIVERS_USAGE) shadow_expect_writes(&r->home->shadow, r->range, WRITES_SOME);
    if (usage & ~(HARMLESS_BUFFER_USAGE | DRIVERS_USAGE | STORAGE_USAGE | by_address | FEEDBACK_USAGE | BUILT_USAGE))
        resource_open(r, BY_ANY_WORK, r->range);
}

static void bind_buffer(const call *c, VkBuffer handle, VkDeviceMemory memory, uint64_t offset) {
    object_key key = KEY(c, BUFFER, handle);
    buffer_facts facts;
    if (!allocation_of(c->target, memory) || !facts_read(key, 0, &facts, sizeof facts)) return;
    remove_object(key);
    lock_memory();
    resource *r = add(c, key, memory, range_at(offset, facts.size), false);
    if (r) open_by_usage(r, facts.usage);
    if (r) remember(r, facts.usage);
    unlock_memory();
}

/* Whatever else can be bound: the device may write all of it, for as long as the allocation lasts. */
static void bind_other(const call *c, VkDeviceMemory memory, uint64_t offset, uint64_t size) {
    if (!allocation_of(c->target, memory)) return;
    lock_memory();
    allocation *a = allocation_of(c->target, memory);
    resource *r = NULL;
    if (a) {
        byte_range range = part_of(shadow_whole(&a->shadow), offset, size);
        LIST_FOREACH(r, &a->opened, among_opened)
            if (!r->key.handle && contains(r->range, range)) break;
        if (!r && (r = add(c, (object_key){0}, memory, range, false))) resource_open(r, BY_ANY_WORK, range);
    }
    unlock_memory();
}

/* Images */

static void forget_image(const call *c) { remove_object(KEY(c, IMAGE, ((const vkDestroyImage_args *)c->args)->image)); }

static uint64_t plane_size(const call *c, VkImage image, const VkBindImagePlaneMemoryInfo *plane) {
    PFN_vkGetImageMemoryRequirements2 query = NEXT(c->target, vkGetImageMemoryRequirements2KHR);
    if (!query) query = NEXT(c->target, vkGetImageMemoryRequirements2);
    VkImagePlaneMemoryRequirementsInfo which = {VK_STRUCTURE_TYPE_IMAGE_PLANE_MEMORY_REQUIREMENTS_INFO, NULL,
                                                plane->planeAspect};
    VkImageMemoryRequirementsInfo2 info = {VK_STRUCTURE_TYPE_IMAGE_MEMORY_REQUIREMENTS_INFO_2, &which, image};
    VkMemoryRequirements2 needs = {VK_STRUCTURE_TYPE_MEMORY_REQUIREMENTS_2, NULL, {.size = VK_WHOLE_SIZE}};
    if (query) query(c->handle, &info, &needs);
    return needs.memoryRequirements.size;
}

static void bind_image(const call *c, const VkBindImageMemoryInfo *bind) {
    object_key key = KEY(c, IMAGE, bind->image);
    image_facts image;
    if (!allocation_of(c->target, bind->memory) || !read_image(c, bind->image, &image)) return;
    const VkBindImagePlaneMemoryInfo *plane = CHAINED(VkBindImagePlaneMemoryInfo, bind);
    if (image.flags & VK_IMAGE_CREATE_DISJOINT_BIT)
        return bind_other(c, bind->memory, bind->memoryOffset,
                          plane ? plane_size(c, bind->image, plane) : VK_WHOLE_SIZE);
    VkMemoryRequirements needs = {0};
    NEXT(c->target, vkGetImageMemoryRequirements)(c->handle, bind->image, &needs);
    remove_object(key);
    lock_memory();
    bool is_opaque = image.tiling == VK_IMAGE_TILING_OPTIMAL;
    resource *r = add(c, key, bind->memory, range_at(bind->memoryOffset, needs.size), is_opaque);
    if (r) {
        r->may_be_reborn = image.flags & VK_IMAGE_CREATE_ALIAS_BIT;
        bool may_have_metadata = image.tiling == VK_IMAGE_TILING_DRM_FORMAT_MODIFIER_EXT;
        if (may_have_metadata) shadow_expect_writes(&r->home->shadow, r->range, WRITES_SOME);
        uint64_t writing = is_opaque ? 0 : image.usage & ~HARMLESS_IMAGE_USAGE;
        if (writing) resource_open(r, writing == VK_IMAGE_USAGE_STORAGE_BIT ? BY_DESCRIPTOR : BY_ANY_WORK, r->range);
        remember(r, is_opaque ? 0 : image.usage);
    }
    unlock_memory();
}

/* The commands */

static void on_bind_buffer(const call *c) {
    const vkBindBufferMemory_args *args = c->args;
    bind_buffer(c, args->buffer, args->memory, args->memoryOffset);
}

static void on_bind_image(const call *c) {
    const vkBindImageMemory_args *args = c->args;
    bind_image(c, &(VkBindImageMemoryInfo){0, NULL, args->image, args->memory, args->memoryOffset});
}

static void on_bind_buffers(const call *c) {
    const vkBindBufferMemory2_args *args = c->args;
    FOR_EACH(b, args->pBindInfos, args->bindInfoCount) bind_buffer(c, b->buffer, b->memory, b->memoryOffset);
}

static void on_bind_images(const call *c) {
    const vkBindImageMemory2_args *args = c->args;
    FOR_EACH(b, args->pBindInfos, args->bindInfoCount) bind_image(c, b);
}

#define DEFINE_BIND_TO_THE_END(name, command)                                                                        \
    static void name(const call *c) {                                                                                \
        const command##_args *args = c->args;                                                                        \
        FOR_EACH(b, args->pBindInfos, args->bindInfoCount) bind_other(c, b->memory, b->memoryOffset, VK_WHOLE_SIZE); \
    }
DEFINE_BIND_TO_THE_END(on_bind_tensors, vkBindTensorMemoryARM)
DEFINE_BIND_TO_THE_END(on_bind_structures, vkBindAccelerationStructureMemoryNV)
DEFINE_BIND_TO_THE_END(on_bind_graph_sessions, vkBindDataGraphPipelineSessionMemoryARM)

static void on_bind_video_session(const call *c) {
    const vkBindVideoSessionMemoryKHR_args *args = c->args;
    FOR_EACH(b, args->pBindSessionMemoryInfos, args->bindSessionMemoryInfoCount)
        bind_other(c, b->memory, b->memoryOffset, b->memorySize);
}

void resources_bind_sparse(const call *c) {
    const vkQueueBindSparse_args *args = c->args;
    FOR_EACH(batch, args->pBindInfo, args->bindInfoCount) {
        FOR_EACH(binds, batch->pBufferBinds, batch->bufferBindCount)
            FOR_EACH(b, binds->pBinds, binds->bindCount) bind_other(c, b->memory, b->memoryOffset, b->size);
        FOR_EACH(binds, batch->pImageOpaqueBinds, batch->imageOpaqueBindCount)
            FOR_EACH(b, binds->pBinds, binds->bindCount) bind_other(c, b->memory, b->memoryOffset, b->size);
        FOR_EACH(binds, batch->pImageBinds, batch->imageBindCount)
            FOR_EACH(b, binds->pBinds, binds->bindCount) bind_other(c, b->memory, b->memoryOffset, VK_WHOLE_SIZE);
    }
}

static hook hooks[] = {
    {CMD_vkCreateBuffer, .succeeded = remember_buffer},
    {CMD_vkDestroyBuffer, .entered = forget_buffer},
    {CMD_vkDestroyImage, .entered = forget_image},
    {CMD_vkBindBufferMemory, .succeeded = on_bind_buffer},
    {CMD_vkBindImageMemory, .succeeded = on_bind_image},
    {CMD_vkBindBufferMemory2, .succeeded = on_bind_buffers},
    {CMD_vkBindImageMemory2, .succeeded = on_bind_images},
    {CMD_vkBindTensorMemoryARM, .succeeded = on_bind_tensors},
    {CMD_vkBindAccelerationStructureMemoryNV, .succeeded = on_bind_structures},
    {CMD_vkBindDataGraphPipelineSessionMemoryARM, .succeeded = on_bind_graph_sessions},
    {CMD_vkBindVideoSessionMemoryKHR, .succeeded = on_bind_video_session},
};
ADD_MEMORY_HOOKS(hooks)
