#include "handlers/memory.h"

#include <limits.h>
#include <string.h>
#include <sys/mman.h>

#include "addresses/pins.h"

enum {
    PAGE = 4096,
    VISIBLE = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT,
    COHERENT = VK_MEMORY_PROPERTY_HOST_COHERENT_BIT,
    /* Types with other properties cannot be used unless the program is ready for them. */
    HARMLESS = VISIBLE | COHERENT | VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT | VK_MEMORY_PROPERTY_HOST_CACHED_BIT
};

static uint32_t properties_of(uint32_t type) {
    return type < gpu.memory.memoryTypeCount ? gpu.memory.memoryTypes[type].propertyFlags : 0;
}

static uint32_t closest_type(uint32_t wanted, uint32_t allowed) {
    uint32_t best = 0;
    int least = INT_MAX;
    for (uint32_t type = 0; type < gpu.memory.memoryTypeCount; type++) {
        uint32_t has = properties_of(type);
        int cost = !!(has & ~wanted & ~HARMLESS) << 16 | !!(wanted & ~has & VISIBLE) << 12 |
                   !!(wanted & ~has & COHERENT) << 8 | __builtin_popcount(wanted ^ has);
        if (allowed >> type & 1 && cost < least) least = cost, best = type;
    }
    return best;
}

VkResult memory_allocate(memory *m, uint32_t allowed_types, const void *chain) {
    m->type = closest_type(m->wanted, allowed_types);
    VkMemoryAllocateFlagsInfo flags = {STRUCT(MEMORY_ALLOCATE_FLAGS_INFO), chain, m->flags, 0};
    VkMemoryAllocateInfo info = {STRUCT(MEMORY_ALLOCATE_INFO), m->flags ? &flags : chain, m->size, m->type};
    VkResult result = ON(m->device, vkAllocateMemory, &info, NULL, &m->handle);
    if (result < 0) m->handle = 0;
    return result;
}

VkResult memory_new_buffer(memory *m, const VkBufferCreateInfo *info, VkBuffer *buffer) {
    VkResult result = ON(m->device, vkCreateBuffer, info, NULL, buffer);
    if (result < 0) return result;
    VkMemoryRequirements needs;
    ON(m->device, vkGetBufferMemoryRequirements, *buffer, &needs);
    m->size = needs.size;
    result = memory_allocate(m, needs.memoryTypeBits, NULL);
    return result < 0 ? result : ON(m->device, vkBindBufferMemory, *buffer, m->handle, 0);
}

void memory_free(memory *m) {
    if (m->handle && !m->device->dead) ON(m->device, vkFreeMemory, m->handle, NULL);
    m->handle = 0;
}

static void flush(memory *m) {
    VkMappedMemoryRange all = {STRUCT(MAPPED_MEMORY_RANGE), .memory = m->handle, .size = VK_WHOLE_SIZE};
    if (!(properties_of(m->type) & COHERENT)) ON(m->device, vkFlushMappedMemoryRanges, 1, &all);
}

/* A trace does not hold a write of zeros to new memory. Pages that are zero already are better left untouched, but
 * reading memory that is not cached costs more than writing it. */
void memory_fill_with_zeros(memory *m) {
    static const char zeros[PAGE];
    VkDeviceSize heap_size = gpu.memory.memoryHeaps[gpu.memory.memoryTypes[m->type].heapIndex].size;
    if (!(m->wanted & VISIBLE) || m->size > heap_size || !memory_mapping(m)) return;
    bool is_cached = properties_of(m->type) & VK_MEMORY_PROPERTY_HOST_CACHED_BIT;
    for (VkDeviceSize at = 0; at < m->size; at += PAGE) {
        size_t size = MIN(PAGE, m->size - at);
        if (!is_cached || memcmp(m->mapping + at, zeros, size)) memset(m->mapping + at, 0, size);
    }
    flush(m);
}

VkResult allocate_memory(call *c) {
    ARGS(vkAllocateMemory);
    VkMemoryAllocateInfo *info = (VkMemoryAllocateInfo *)args->pAllocateInfo;
    const VkPhysicalDeviceMemoryProperties *recorded = &c->device->recorded.memory;
    uint32_t wanted = properties_of(info->memoryTypeIndex);
    if (c->device->foreign) {
        bool known = info->memoryTypeIndex < recorded->memoryTypeCount;
        wanted = known ? recorded->memoryTypes[info->memoryTypeIndex].propertyFlags : VISIBLE | COHERENT;
        info->memoryTypeIndex = closest_type(wanted, UINT32_MAX);
        unchain(info, VK_STRUCTURE_TYPE_MEMORY_DEDICATED_ALLOCATE_INFO); /* its size is the other driver's */
    }
    if (c->imports_host_memory && !(properties_of(info->memoryTypeIndex) & VISIBLE))
        info->memoryTypeIndex = closest_type(wanted |= VISIBLE | COHERENT, UINT32_MAX);
    if (info->memoryTypeIndex >= gpu.memory.memoryTypeCount)
        refuse("its device has no memory type %u", info->memoryTypeIndex);
    VkMemoryAllocateFlagsInfo *flags = chained(info, VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO);
    VkResult result = issue_pinned(c);
    object *made = object_at(c, args->pMemory);
    if (!made) return result;
    made->memory = allocate(sizeof(memory));
    *made->memory = (memory){c->device, made->real, info->allocationSize, info->memoryTypeIndex, wanted,
                             .flags = flags ? flags->flags & VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT : 0};
    if (options.has_memory) memory_fill_with_zeros(made->memory);
    return result;
}

/* Memory is mapped whole and once, since a write may be restored after the program has unmapped it. */
char *memory_mapping(memory *m) {
    if (m->device->dead || !(properties_of(m->type) & VISIBLE)) return NULL;
    if (!m->mapping && ON(m->device, vkMapMemory, m->handle, 0, VK_WHOLE_SIZE, 0, (void **)&m->mapping) < 0)
        m->mapping = NULL;
    return m->mapping;
}

/* One system call costs far less than a fault for each page. It fails on old kernels and a GPU's memory, to no harm. */
static void fault_in(char *start, size_t size) {
    enum { POPULATE_WRITE = 23, WORTHWHILE_BYTES = 1 << 20 };
    size_t skipped = -(uintptr_t)start % PAGE;
    if (size >= WORTHWHILE_BYTES) madvise(start + skipped, (size - skipped) / PAGE * PAGE, POPULATE_WRITE);
}

void memory_store(memory *m, VkDeviceSize offset, bytes data) {
    if (offset >= m->size) return;
    if (!memory_mapping(m)) return spoil("a write to mapped memory is left out: the memory cannot be mapped here");
    size_t size = MIN(data.size, m->size - offset);
    fault_in(m->mapping + offset, size);
    memcpy(m->mapping + offset, data.data, size);
    flush(m);
}
