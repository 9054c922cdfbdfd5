/* The null driver, with what a GPU has and lavapipe lacks. It carries out fills and copies of buffers, at the submit.
 *
 * Memory type 1 is coherent and uncached. Type 2 is not coherent: the host has bytes of its own, which only flushing
 * and invalidating exchange with the device's. Small allocations start with garbage. Mappings can be placed, fences
 * exported, and every object pinned. Opaque data is made of the low byte of the object's handle. Every shader module
 * identifier is known. vkGetEventStatus loses the device. */
#define vk_icdGetInstanceProcAddr null_instance_look_up
#include "null_driver.c"
#undef vk_icdGetInstanceProcAddr

#include <assert.h>
#include <sys/eventfd.h>

#include "newer_vulkan.h"

enum { NON_COHERENT_TYPE = 2, MAP_ALIGNMENT = 1 << 16, OPAQUE_SIZE = 24, LARGEST_GARBAGE = 1 << 20 };

/* Memory */

typedef struct {
    int file;
    size_t size;
    char *device_bytes, *host_bytes, *mapping;
} memory;

typedef struct {
    char *bytes;
    size_t size;
} buffer;

static memory *last_mapped;

static void gpu_memory_types(void *gpu, VkPhysicalDeviceMemoryProperties *out) {
    *out = (VkPhysicalDeviceMemoryProperties){3, {{1, 0}, {7, 0}, {10, 0}}, 1, {{HEAP_SIZE, 1}}};
}

static VkResult allocate(void *device, const VkMemoryAllocateInfo *info, void *allocator, memory **out) {
    memory *m = *out = calloc(1, sizeof *m);
    m->size = info->allocationSize;
    m->file = open("/var/tmp", O_TMPFILE | O_RDWR, 0600);
    assert(!ftruncate(m->file, (off_t)m->size));
    m->device_bytes = m->host_bytes = mmap(NULL, m->size, PROT_READ | PROT_WRITE, MAP_SHARED, m->file, 0);
    if (info->memoryTypeIndex == NON_COHERENT_TYPE) m->device_bytes = calloc(m->size, 1);
    if (m->size <= LARGEST_GARBAGE) memset(m->host_bytes, 0xa5, m->size);
    return VK_SUCCESS;
}

static VkResult map2(void *device, const map_info *info, void **out) {
    memory *m = last_mapped = (memory *)info->memory;
    assert(!m->mapping);
    char *place = info->flags & MAP_PLACED ? info->pNext->pPlacedAddress : NULL;
    if (!place) {
        place = mmap(NULL, m->size + MAP_ALIGNMENT, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        place += -(uintptr_t)place % MAP_ALIGNMENT;
    }
    m->mapping = mmap(place, m->size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, m->file, 0);
    return *out = m->mapping + info->offset, VK_SUCCESS;
}

static VkResult unmap2(void *device, const unmap_info *info) {
    memory *m = (memory *)info->memory;
    if (info->flags & UNMAP_RESERVE)
        mmap(m->mapping, m->size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    else munmap(m->mapping, m->size);
    return m->mapping = NULL, VK_SUCCESS;
}

static VkResult map(void *device, VkDeviceMemory m, uint64_t offset, uint64_t size, uint32_t flags, void **out) {
    return map2(device, &(map_info){.memory = m, .offset = offset}, out);
}

static void unmap(void *device, VkDeviceMemory m) { unmap2(device, &(unmap_info){.memory = m}); }

static VkResult flush(void *device, uint32_t count, const VkMappedMemoryRange *range) {
    const memory *m = (memory *)range->memory;
    return memmove(m->device_bytes + range->offset, m->host_bytes + range->offset, range->size), VK_SUCCESS;
}

static VkResult invalidate(void *device, uint32_t count, const VkMappedMemoryRange *range) {
    const memory *m = (memory *)range->memory;
    return memmove(m->host_bytes + range->offset, m->device_bytes + range->offset, range->size), VK_SUCCESS;
}

static VkResult create_buffer(void *device, const VkBufferCreateInfo *info, void *allocator, buffer **out) {
    return *out = calloc(1, sizeof **out), (*out)->size = info->size, VK_SUCCESS;
}

static VkResult bind_buffer(void *device, buffer *b, memory *m, uint64_t offset) {
    return b->bytes = m->device_bytes + offset, VK_SUCCESS;
}

/* Commands. One command buffer is recorded at a time, and submitted once. */

static struct {
    char *to, *from;
    size_t size;
    uint32_t value;
} steps[64];
static size_t step_count;

static void copy(void *commands, buffer *from, buffer *to, uint32_t count, const VkBufferCopy *region) {
    steps[step_count++] =
        (typeof(*steps)){to->bytes + region->dstOffset, from->bytes + region->srcOffset, region->size};
}

static void fill(void *commands, buffer *to, uint64_t offset, uint64_t size, uint32_t value) {
    steps[step_count++] = (typeof(*steps)){to->bytes + offset, NULL, size, value};
}

static VkResult execute(void) {
    for (size_t i = 0; i < step_count; i++) {
        if (steps[i].from) memcpy(steps[i].to, steps[i].from, steps[i].size);
        for (size_t at = 0; !steps[i].from && at < steps[i].size; at += 4) memcpy(steps[i].to + at, &steps[i].value, 4);
    }
    step_count = 0;
    return submit();
}

static void guard(void *commands, uint32_t faces, uint32_t request) {
    if (request != REQUEST_GUARD) return obey(commands, faces, request);
    mprotect(last_mapped->mapping + UNGUARDED_BYTES, last_mapped->size - UNGUARDED_BYTES, PROT_NONE);
}

static VkResult export_file(void *device, void *info, int *out) { return *out = eventfd(1, 0), VK_SUCCESS; }
static VkResult lose_device(void) { return VK_ERROR_DEVICE_LOST; }

/* Pinning */

static VkResult extensions(void *gpu, void *layer, uint32_t *count, VkExtensionProperties *out) {
    static const VkExtensionProperties all[] = {
        {"VK_KHR_acceleration_structure"}, {"VK_KHR_ray_tracing_pipeline"}, {"VK_EXT_descriptor_buffer"},
        {"VK_EXT_descriptor_heap"},        {"VK_KHR_map_memory2"},          {"VK_KHR_external_fence_fd"}};
    if (out) memcpy(out, all, sizeof all);
    return *count = sizeof all / sizeof *all, VK_SUCCESS;
}

static void *find(void *chain, int32_t type) {
    VkBaseOutStructure *link = chain;
    while (link && (int32_t)link->sType != type) link = link->pNext;
    return link;
}
#define FIND(name) find(out->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_##name)

static void gpu_features(void *gpu, VkPhysicalDeviceFeatures2 *out) {
    VkPhysicalDeviceVulkan12Features *core = FIND(VULKAN_1_2_FEATURES);
    VkPhysicalDeviceAccelerationStructureFeaturesKHR *structures = FIND(ACCELERATION_STRUCTURE_FEATURES_KHR);
    VkPhysicalDeviceRayTracingPipelineFeaturesKHR *rays = FIND(RAY_TRACING_PIPELINE_FEATURES_KHR);
    VkPhysicalDeviceDescriptorBufferFeaturesEXT *buffers = FIND(DESCRIPTOR_BUFFER_FEATURES_EXT);
    heap_features *heaps = find(out->pNext, HEAP_FEATURES);
    features2(gpu, out);
    if (core) core->bufferDeviceAddress = VK_TRUE;
    if (core) core->bufferDeviceAddressCaptureReplay = !getenv("COPYING_DRIVER_CANNOT_PIN");
    if (structures) structures->accelerationStructure = structures->accelerationStructureCaptureReplay = VK_TRUE;
    if (rays) rays->rayTracingPipeline = rays->rayTracingPipelineShaderGroupHandleCaptureReplay = VK_TRUE;
    if (buffers) buffers->descriptorBuffer = buffers->descriptorBufferCaptureReplay = VK_TRUE;
    if (heaps) heaps->descriptorHeap = heaps->descriptorHeapCaptureReplay = VK_TRUE;
}

static void gpu_properties(void *gpu, VkPhysicalDeviceProperties *out) {
    properties(gpu, out);
    out->limits.minMemoryMapAlignment = MAP_ALIGNMENT;
}

static void gpu_properties2(void *gpu, VkPhysicalDeviceProperties2 *out) {
    VkPhysicalDeviceRayTracingPipelinePropertiesKHR *rays = FIND(RAY_TRACING_PIPELINE_PROPERTIES_KHR);
    VkPhysicalDeviceDescriptorBufferPropertiesEXT *sizes = FIND(DESCRIPTOR_BUFFER_PROPERTIES_EXT);
    heap_properties *heaps = find(out->pNext, HEAP_PROPERTIES);
    gpu_properties(gpu, &out->properties);
    if (rays) rays->shaderGroupHandleCaptureReplaySize = OPAQUE_SIZE;
    if (heaps) heaps->imageCaptureReplayOpaqueDataSize = OPAQUE_SIZE;
    if (!sizes) return;
    sizes->bufferCaptureReplayDescriptorDataSize = sizes->samplerCaptureReplayDescriptorDataSize = OPAQUE_SIZE;
    sizes->imageCaptureReplayDescriptorDataSize = sizes->imageViewCaptureReplayDescriptorDataSize = OPAQUE_SIZE;
    sizes->accelerationStructureCaptureReplayDescriptorDataSize = OPAQUE_SIZE;
}

/* All of these queries have a struct like this one. */
static uint64_t address(void *device, const VkBufferDeviceAddressInfo *info) { return (uint64_t)info->buffer + 1; }

static VkResult descriptor_data(void *device, const VkBufferDeviceAddressInfo *info, void *out) {
    assert(!info->pNext);
    return memset(out, (uint8_t)(uint64_t)info->buffer, OPAQUE_SIZE), VK_SUCCESS;
}

static VkResult heap_data(void *device, uint32_t count, const uint64_t *image, const host_range *out) {
    return memset(out->address, (uint8_t)*image, out->size), VK_SUCCESS;
}

static VkResult group_handles(void *device, uint64_t pipeline, uint32_t first, uint32_t count, size_t size, void *out) {
    return memset(out, (uint8_t)pipeline, size), VK_SUCCESS;
}

static VkResult create_ray_tracing(void *device, uint64_t deferred, uint64_t cache, uint32_t count, void *infos,
                                   void *allocator, uint64_t *out) {
    return create_pipelines(device, cache, count, infos, allocator, out);
}

static PFN_vkVoidFunction own_look_up(void *object, const char *name) {
    static const struct { const char *name; void *function; } own[] = {
        {"vkGetDeviceProcAddr", own_look_up},
        {"vkEnumerateDeviceExtensionProperties", extensions},
        {"vkGetPhysicalDeviceFeatures2", gpu_features},
        {"vkGetPhysicalDeviceProperties", gpu_properties},
        {"vkGetPhysicalDeviceProperties2", gpu_properties2},
        {"vkGetPhysicalDeviceMemoryProperties", gpu_memory_types},
        {"vkAllocateMemory", allocate},
        {"vkMapMemory", map},
        {"vkMapMemory2KHR", map2},
        {"vkUnmapMemory", unmap},
        {"vkUnmapMemory2KHR", unmap2},
        {"vkFlushMappedMemoryRanges", flush},
        {"vkInvalidateMappedMemoryRanges", invalidate},
        {"vkCreateBuffer", create_buffer},
        {"vkBindBufferMemory", bind_buffer},
        {"vkCmdCopyBuffer", copy},
        {"vkCmdFillBuffer", fill},
        {"vkCmdSetStencilReference", guard},
        {"vkQueueSubmit", execute},
        {"vkGetFenceFdKHR", export_file},
        {"vkGetEventStatus", lose_device},
        {"vkGetBufferOpaqueCaptureAddress", address},
        {"vkGetDeviceMemoryOpaqueCaptureAddress", address},
        {"vkGetImageOpaqueCaptureDataEXT", heap_data},
        {"vkGetRayTracingCaptureReplayShaderGroupHandlesKHR", group_handles},
        {"vkCreateRayTracingPipelinesKHR", create_ray_tracing},
    };
    for (size_t i = 0; i < sizeof own / sizeof *own; i++)
        if (!strcmp(name, own[i].name)) return (PFN_vkVoidFunction)own[i].function;
    if (strstr(name, "OpaqueCaptureDescriptorData")) return (PFN_vkVoidFunction)(void *)descriptor_data;
    return look_up(object, name);
}

PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance instance, const char *name) {
    return own_look_up(instance, name);
}
