/* Follows host-visible allocations, and attaches the writes to them to the calls that let the device see them. */
#include "memory.h"

#include <sys/queue.h>

#include "images.h"
#include "shadow.h"

typedef struct allocation {
    shadow shadow;
    const dispatch *device;
    LIST_ENTRY(allocation) among_all, among_mapped;
} allocation;

/* It is held from a scan until that call's entry is stamped. Otherwise another thread's submit, which found nothing new
 * because this scan had taken it, could come first in the trace. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static LIST_HEAD(, allocation) all_allocations, mapped_allocations;

static void begin_work(void) { pthread_mutex_lock(&lock); }
static void end_work(const call *c UNUSED) { pthread_mutex_unlock(&lock); }
static bool is_wanted(const call *c) { return c->stream->channel->record_memory; }
static void report_unrecorded(void) { report_loss(LOST_DETAIL, "writes to mappings that could not be followed"); }

static allocation *allocation_of(const call *c, VkDeviceMemory memory) {
    allocation *a;
    return facts_read(KEY(c, DEVICE_MEMORY, memory), 0, &a, sizeof a) ? a : NULL;
}

static void unmap(allocation *a) {
    if (!a || !a->shadow.mapped) return;
    LIST_REMOVE(a, among_mapped);
    shadow_unmap(&a->shadow);
}

static void drop(allocation *a) {
    if (!a) return;
    unmap(a);
    LIST_REMOVE(a, among_all);
    facts_forget((object_key){a->device, VK_OBJECT_TYPE_DEVICE_MEMORY, a->shadow.memory});
    shadow_destroy(&a->shadow);
    free(a);
}

void memory_forget_device(const dispatch *device) {
    begin_work();
    for (allocation *a = LIST_FIRST(&all_allocations), *next; a; a = next) {
        next = LIST_NEXT(a, among_all);
        if (a->device == device) drop(a);
    }
    end_work(NULL);
}

static void on_allocate(const call *c) {
    const vkAllocateMemory_args *args = c->args;
    uint32_t type = args->pAllocateInfo->memoryTypeIndex;
    uint32_t flags = type < VK_MAX_MEMORY_TYPES ? c->target->memory.memoryTypes[type].propertyFlags : 0;
    if (!is_wanted(c) || !(flags & VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT)) return;
    allocation *a = calloc(1, sizeof *a);
    bool is_cached = flags & VK_MEMORY_PROPERTY_HOST_CACHED_BIT;
    if (!a || !shadow_create(&a->shadow, *args->pMemory, args->pAllocateInfo->allocationSize, is_cached)) {
        free(a);
        return;
    }
    a->device = c->target;
    begin_work();
    LIST_INSERT_HEAD(&all_allocations, a, among_all);
    facts_store(KEY(c, DEVICE_MEMORY, *args->pMemory), NULL, &a, sizeof a);
    end_work(c);
}

static void before_free(const call *c) {
    begin_work();
    drop(allocation_of(c, ((const vkFreeMemory_args *)c->args)->memory));
}

/* Mapping */

static void map(const call *c, VkDeviceMemory memory, uint64_t offset, uint64_t size, const void *address) {
    if (!is_wanted(c) || !address) return;
    begin_work();
    allocation *a = allocation_of(c, memory);
    unmap(a);
    if (a && shadow_map(&a->shadow, address, offset, size)) LIST_INSERT_HEAD(&mapped_allocations, a, among_mapped);
    else report_unrecorded();
    end_work(c);
}

static void on_map(const call *c) {
    const vkMapMemory_args *args = c->args;
    map(c, args->memory, args->offset, args->size, *args->ppData);
}

static void on_map2(const call *c) {
    const vkMapMemory2_args *args = c->args;
    map(c, args->pMemoryMapInfo->memory, args->pMemoryMapInfo->offset, args->pMemoryMapInfo->size, *args->ppData);
}

static void send_and_unmap(const call *c, VkDeviceMemory memory) {
    begin_work();
    allocation *a = allocation_of(c, memory);
    if (a && a->shadow.mapped) shadow_send_changes(&a->shadow, c->stream);
    unmap(a);
}

static void before_unmap(const call *c) { send_and_unmap(c, ((const vkUnmapMemory_args *)c->args)->memory); }

static void before_unmap2(const call *c) {
    const VkMemoryUnmapInfo *info = ((const vkUnmapMemory2_args *)c->args)->pMemoryUnmapInfo;
    send_and_unmap(c, info ? info->memory : 0);
}

static void before_flush(const call *c) {
    const vkFlushMappedMemoryRanges_args *args = c->args;
    begin_work();
    for (uint32_t i = 0; args->pMemoryRanges && i < args->memoryRangeCount; i++) {
        const VkMappedMemoryRange *range = &args->pMemoryRanges[i];
        allocation *a = allocation_of(c, range->memory);
        if (a && a->shadow.mapped) shadow_send_range(&a->shadow, c->stream, range->offset, range->size);
    }
}

static void before_device_reads(const call *c) {
    allocation *a;
    begin_work();
    LIST_FOREACH(a, &mapped_allocations, among_mapped)
        if (a->device == c->target) shadow_send_changes(&a->shadow, c->stream);
}

static void after_device_wrote(const call *c) {
    if (c->result != VK_SUCCESS && c->result != VK_EVENT_SET) return;
    allocation *a;
    begin_work();
    LIST_FOREACH(a, &mapped_allocations, among_mapped)
        if (a->device == c->target) shadow_note_device_writes(&a->shadow);
    end_work(c);
}

/* Binding */

typedef struct {
    uint64_t size;
    binding_kind kind;
} buffer_facts;

static void remember_buffer(const call *c) {
    enum {
        ONLY_READ = VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_UNIFORM_TEXEL_BUFFER_BIT |
                    VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT | VK_BUFFER_USAGE_INDEX_BUFFER_BIT |
                    VK_BUFFER_USAGE_VERTEX_BUFFER_BIT | VK_BUFFER_USAGE_INDIRECT_BUFFER_BIT
    };
    const vkCreateBuffer_args *args = c->args;
    const VkBufferUsageFlags2CreateInfo *wide = CHAINED(VkBufferUsageFlags2CreateInfo, args->pCreateInfo);
    uint64_t usage = wide ? wide->usage : args->pCreateInfo->usage;
    buffer_facts facts = {args->pCreateInfo->size, usage & ~(uint64_t)ONLY_READ ? BOUND_WRITABLE : BOUND_READ_ONLY};
    if (is_wanted(c)) facts_store(KEY(c, BUFFER, *args->pBuffer), NULL, &facts, sizeof facts);
}

static void forget_buffer(const call *c) {
    facts_forget(KEY(c, BUFFER, ((const vkDestroyBuffer_args *)c->args)->buffer));
}

static void bind(const call *c, VkDeviceMemory memory, uint64_t offset, uint64_t size, binding_kind kind) {
    begin_work();
    allocation *a = allocation_of(c, memory);
    if (a) shadow_bind(&a->shadow, offset, size, kind);
    end_work(c);
}

static void bind_buffer(const call *c, VkBuffer handle, VkDeviceMemory memory, uint64_t offset) {
    buffer_facts facts;
    if (facts_read(KEY(c, BUFFER, handle), 0, &facts, sizeof facts)) bind(c, memory, offset, facts.size, facts.kind);
}

static void bind_image(const call *c, VkImage handle, VkDeviceMemory memory, uint64_t offset) {
    image_facts image;
    if (!allocation_of(c, memory) || !read_image(c, handle, &image)) return;
    bool is_disjoint = image.flags & VK_IMAGE_CREATE_DISJOINT_BIT;
    VkMemoryRequirements needs = {.size = VK_WHOLE_SIZE};
    if (!is_disjoint) NEXT(c->target, vkGetImageMemoryRequirements)(c->handle, handle, &needs);
    bool is_opaque = image.tiling == VK_IMAGE_TILING_OPTIMAL && !is_disjoint;
    bind(c, memory, offset, needs.size, is_opaque ? BOUND_OPAQUE : BOUND_WRITABLE);
}

static void on_bind_buffer(const call *c) {
    const vkBindBufferMemory_args *args = c->args;
    bind_buffer(c, args->buffer, args->memory, args->memoryOffset);
}

static void on_bind_image(const call *c) {
    const vkBindImageMemory_args *args = c->args;
    bind_image(c, args->image, args->memory, args->memoryOffset);
}

static void on_bind_buffers(const call *c) {
    const vkBindBufferMemory2_args *args = c->args;
    for (const VkBindBufferMemoryInfo *b = args->pBindInfos; b < args->pBindInfos + args->bindInfoCount; b++)
        bind_buffer(c, b->buffer, b->memory, b->memoryOffset);
}

static void on_bind_images(const call *c) {
    const vkBindImageMemory2_args *args = c->args;
    for (const VkBindImageMemoryInfo *b = args->pBindInfos; b < args->pBindInfos + args->bindInfoCount; b++)
        bind_image(c, b->image, b->memory, b->memoryOffset);
}

static void on_bind_tensors(const call *c) {
    const vkBindTensorMemoryARM_args *args = c->args;
    for (const VkBindTensorMemoryInfoARM *b = args->pBindInfos; b < args->pBindInfos + args->bindInfoCount; b++)
        bind(c, b->memory, b->memoryOffset, VK_WHOLE_SIZE, BOUND_WRITABLE);
}

static void on_bind_sparse(const call *c) {
    const vkQueueBindSparse_args *args = c->args;
    for (const VkBindSparseInfo *batch = args->pBindInfo; batch < args->pBindInfo + args->bindInfoCount; batch++) {
        for (uint32_t i = 0; i < batch->bufferBindCount; i++) {
            const VkSparseBufferMemoryBindInfo *binds = &batch->pBufferBinds[i];
            for (const VkSparseMemoryBind *b = binds->pBinds; b < binds->pBinds + binds->bindCount; b++)
                bind(c, b->memory, b->memoryOffset, b->size, BOUND_WRITABLE);
        }
    }
}

static const hook hooks[] = {
    {CMD_vkAllocateMemory, .succeeded = on_allocate},
    {CMD_vkFreeMemory, before_free, end_work, NULL},
    {CMD_vkMapMemory, .succeeded = on_map},
    {CMD_vkMapMemory2, .succeeded = on_map2},
    {CMD_vkUnmapMemory, before_unmap, end_work, NULL},
    {CMD_vkUnmapMemory2, before_unmap2, end_work, NULL},
    {CMD_vkFlushMappedMemoryRanges, before_flush, end_work, NULL},
    {CMD_vkQueueSubmit, before_device_reads, end_work, NULL},
    {CMD_vkQueueSubmit2, before_device_reads, end_work, NULL},
    {CMD_vkQueueBindSparse, before_device_reads, end_work, on_bind_sparse},
    {CMD_vkSignalSemaphore, before_device_reads, end_work, NULL},
    {CMD_vkSetEvent, before_device_reads, end_work, NULL},
    {CMD_vkWaitForFences, .succeeded = after_device_wrote},
    {CMD_vkGetFenceStatus, .succeeded = after_device_wrote},
    {CMD_vkGetEventStatus, .succeeded = after_device_wrote},
    {CMD_vkWaitSemaphores, .succeeded = after_device_wrote},
    {CMD_vkQueueWaitIdle, .succeeded = after_device_wrote},
    {CMD_vkDeviceWaitIdle, .succeeded = after_device_wrote},
    {CMD_vkCreateBuffer, .succeeded = remember_buffer},
    {CMD_vkDestroyBuffer, .entered = forget_buffer},
    {CMD_vkBindBufferMemory, .succeeded = on_bind_buffer},
    {CMD_vkBindImageMemory, .succeeded = on_bind_image},
    {CMD_vkBindBufferMemory2, .succeeded = on_bind_buffers},
    {CMD_vkBindImageMemory2, .succeeded = on_bind_images},
    {CMD_vkBindTensorMemoryARM, .succeeded = on_bind_tensors},
};

/* Drivers keep their mappings out of a forked child, so it must not scan them. */
static void forget_parent(void) {
    lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    watch_forget_all();
    while (!LIST_EMPTY(&mapped_allocations)) unmap(LIST_FIRST(&mapped_allocations));
}

__attribute__((constructor)) static void prepare_memory(void) {
    add_hooks(hooks, COUNT_OF(hooks));
    pthread_atfork(NULL, NULL, forget_parent);
}
