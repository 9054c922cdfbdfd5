/* A Vulkan driver that does nothing, so that no misuse can crash it, except on request.
 *
 * vkCmdSetStencilReference with one of the values of `requests.h` stalls, or crashes if NULL_DRIVER_FAULTS is set.
 * That variable also makes it hang, lose the device or fail at the next submit.
 *
 * There are two queue families. Memory type 1 is host-visible, and stands in for a GPU's: it is backed by a file, so
 * userfaultfd refuses to watch it, as it refuses the mappings of Linux's GPU drivers. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <vulkan/vk_icd.h>

#include "requests.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

enum { FAMILIES = 2, HOST_VISIBLE_TYPE = 1 };
static const VkDeviceSize HEAP_SIZE = 1ull << 32;

static atomic_ullong next_handle = 0x1000;
static _Atomic VkResult next_submit;

static void *dispatchable(void) {
    void *object = calloc(1, sizeof(VK_LOADER_DATA));
    set_loader_magic_value(object);
    return object;
}

static VkResult succeed(void) { return VK_SUCCESS; }
static VkResult create(void *device, void *info, void *allocator, uint64_t *out) {
    return *out = next_handle++, VK_SUCCESS;
}
static VkResult create_instance(void *info, void *allocator, void **out) { return *out = dispatchable(), VK_SUCCESS; }
static VkResult create_device(void *gpu, void *info, void *allocator, void **out) {
    return *out = dispatchable(), VK_SUCCESS;
}
static void get_queue(void *device, uint32_t family, uint32_t index, void **out) { *out = dispatchable(); }
static VkResult instance_version(uint32_t *out) { return *out = VK_API_VERSION_1_3, VK_SUCCESS; }
static VkResult instance_extensions(void *layer, uint32_t *count) { return *count = 0, VK_SUCCESS; }
static VkResult device_extensions(void *gpu, void *layer, uint32_t *count) { return *count = 0, VK_SUCCESS; }

static VkResult list_gpus(void *instance, uint32_t *count, void **out) {
    static void *gpu;
    if (out) *out = gpu = gpu ? gpu : dispatchable();
    return *count = 1, VK_SUCCESS;
}

/* The validation layer wants limits above zero. */
static void allow(uint32_t *first, uint32_t *last, uint32_t limit) {
    while (first <= last) *first++ = limit;
}

static void properties(void *gpu, VkPhysicalDeviceProperties *out) {
    *out = (VkPhysicalDeviceProperties){.apiVersion = VK_API_VERSION_1_3, .deviceName = "null driver"};
    VkPhysicalDeviceLimits *limits = &out->limits;
    allow(&limits->maxImageDimension1D, &limits->maxSamplerAllocationCount, 1 << 16);
    allow(&limits->maxBoundDescriptorSets, &limits->maxFragmentCombinedOutputResources, 32);
    allow(&limits->maxFramebufferWidth, &limits->maxFramebufferLayers, 4096);
    limits->maxColorAttachments = 8;
    limits->framebufferColorSampleCounts = limits->framebufferNoAttachmentsSampleCounts = 15;
    limits->minUniformBufferOffsetAlignment = limits->bufferImageGranularity = limits->nonCoherentAtomSize = 1;
}

static void properties2(void *gpu, VkPhysicalDeviceProperties2 *out) {
    properties(gpu, &out->properties);
    for (VkBaseOutStructure *link = out->pNext; link; link = link->pNext) {
        VkPhysicalDeviceVulkan12Properties *core = (void *)link;
        VkPhysicalDeviceDescriptorIndexingProperties *indexing = (void *)link;
        if (link->sType == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_PROPERTIES) {
            core->maxTimelineSemaphoreValueDifference = UINT32_MAX;
            allow(&core->maxPerStageDescriptorUpdateAfterBindSamplers,
                  &core->maxDescriptorSetUpdateAfterBindInputAttachments, 32);
        }
        if (link->sType == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DESCRIPTOR_INDEXING_PROPERTIES)
            allow(&indexing->maxPerStageDescriptorUpdateAfterBindSamplers,
                  &indexing->maxDescriptorSetUpdateAfterBindInputAttachments, 32);
        if (link->sType == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_1_PROPERTIES)
            ((VkPhysicalDeviceVulkan11Properties *)link)->maxMemoryAllocationSize = HEAP_SIZE;
        if (link->sType == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_3_PROPERTIES)
            ((VkPhysicalDeviceVulkan13Properties *)link)->maxBufferSize = HEAP_SIZE;
        if (link->sType == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_TIMELINE_SEMAPHORE_PROPERTIES)
            ((VkPhysicalDeviceTimelineSemaphoreProperties *)link)->maxTimelineSemaphoreValueDifference = UINT32_MAX;
    }
}

static void features(void *gpu, VkPhysicalDeviceFeatures *out) {
    *out = (VkPhysicalDeviceFeatures){.inheritedQueries = 1, .occlusionQueryPrecise = 1, .pipelineStatisticsQuery = 1};
}

static void features2(void *gpu, VkPhysicalDeviceFeatures2 *out) {
    features(gpu, &out->features);
    for (VkBaseOutStructure *link = out->pNext; link; link = link->pNext) {
        VkPhysicalDeviceVulkan12Features *of_1_2 = (void *)link;
        VkPhysicalDeviceVulkan13Features *of_1_3 = (void *)link;
        if (link->sType == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES)
            of_1_2->timelineSemaphore = of_1_2->descriptorBindingUniformBufferUpdateAfterBind = VK_TRUE;
        if (link->sType == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_3_FEATURES)
            of_1_3->dynamicRendering = of_1_3->synchronization2 = VK_TRUE;
    }
}

/* Every format can do everything. */
enum { IMAGE_FEATURES = 0x1fff, BUFFER_FEATURES = 0x7f };

static void format(void *gpu, VkFormat which, VkFormatProperties *out) {
    *out = (VkFormatProperties){IMAGE_FEATURES, IMAGE_FEATURES, BUFFER_FEATURES};
}

static void format2(void *gpu, VkFormat which, VkFormatProperties2 *out) {
    format(gpu, which, &out->formatProperties);
    for (VkFormatProperties3 *link = out->pNext; link; link = link->pNext)
        if (link->sType == VK_STRUCTURE_TYPE_FORMAT_PROPERTIES_3)
            *link = (VkFormatProperties3){link->sType, link->pNext, IMAGE_FEATURES, IMAGE_FEATURES, BUFFER_FEATURES};
}

static VkResult image_format(void *gpu, int which, int type, int tiling, int usage, int flags,
                             VkImageFormatProperties *out) {
    return *out = (VkImageFormatProperties){{4096, 4096, 256}, 12, 256, 15, HEAP_SIZE}, VK_SUCCESS;
}

static VkResult image_format2(void *gpu, void *info, VkImageFormatProperties2 *out) {
    return image_format(gpu, 0, 0, 0, 0, 0, &out->imageFormatProperties);
}

static const VkQueueFamilyProperties family = {7, 3, 64, {1, 1, 1}};

static void families(void *gpu, uint32_t *count, VkQueueFamilyProperties *out) {
    if (!out || *count > FAMILIES) *count = FAMILIES;
    for (uint32_t i = 0; out && i < *count; i++) out[i] = family;
}

static void families2(void *gpu, uint32_t *count, VkQueueFamilyProperties2 *out) {
    if (!out || *count > FAMILIES) *count = FAMILIES;
    for (uint32_t i = 0; out && i < *count; i++) out[i].queueFamilyProperties = family;
}

static void memory_types(void *gpu, VkPhysicalDeviceMemoryProperties *out) {
    *out = (VkPhysicalDeviceMemoryProperties){2, {{1, 0}, {15, 0}}, 1, {{HEAP_SIZE, 1}}};
}

static void memory_types2(void *gpu, VkPhysicalDeviceMemoryProperties2 *out) {
    memory_types(gpu, &out->memoryProperties);
}

static void requirements(void *device, uint64_t object, VkMemoryRequirements *out) {
    *out = (VkMemoryRequirements){256, 16, 3};
}

static void requirements2(void *device, void *info, VkMemoryRequirements2 *out) {
    requirements(device, 0, &out->memoryRequirements);
}

/* The handle is the memory's address. */
static VkResult allocate_memory(void *device, const VkMemoryAllocateInfo *info, void *allocator, void **out) {
    int file = info->memoryTypeIndex == HOST_VISIBLE_TYPE ? open("/var/tmp", O_TMPFILE | O_RDWR, 0600) : -1;
    bool has_file = file >= 0 && !ftruncate(file, (off_t)info->allocationSize);
    int flags = MAP_PRIVATE | MAP_NORESERVE | (has_file ? 0 : MAP_ANONYMOUS);
    *out = mmap(NULL, info->allocationSize, PROT_READ | PROT_WRITE, flags, has_file ? file : -1, 0);
    if (file >= 0) close(file);
    return *out == MAP_FAILED ? VK_ERROR_OUT_OF_DEVICE_MEMORY : VK_SUCCESS;
}

static VkResult map_memory(void *device, char *memory, uint64_t offset, uint64_t size, uint32_t flags, void **out) {
    return *out = memory + offset, VK_SUCCESS;
}

static VkResult allocate_commands(void *device, const VkCommandBufferAllocateInfo *info, void **out) {
    for (uint32_t i = 0; i < info->commandBufferCount; i++) out[i] = dispatchable();
    return VK_SUCCESS;
}

static VkResult create_pipelines(void *device, uint64_t cache, uint32_t count, void *infos, void *allocator,
                                 uint64_t *out) {
    for (uint32_t i = 0; i < count; i++) out[i] = next_handle++;
    return VK_SUCCESS;
}

static VkResult allocate_sets(void *device, const VkDescriptorSetAllocateInfo *info, uint64_t *out) {
    return create_pipelines(device, 0, info->descriptorSetCount, NULL, NULL, out);
}

static VkResult submit(void) { return atomic_exchange(&next_submit, VK_SUCCESS); }

static void obey(void *commands, uint32_t faces, uint32_t request) {
    if (request == REQUEST_STALL) usleep(STALL_MICROSECONDS);
    if (!getenv("NULL_DRIVER_FAULTS")) return;
    if (request == REQUEST_CRASH) raise(SIGSEGV);
    if (request == REQUEST_KILL) raise(SIGKILL);
    if (request == REQUEST_LOSE_DEVICE) next_submit = VK_ERROR_DEVICE_LOST;
    if (request == REQUEST_FAIL) next_submit = VK_ERROR_OUT_OF_DEVICE_MEMORY;
    while (request == REQUEST_HANG) pause();
}

static PFN_vkVoidFunction look_up(void *object, const char *name) {
    static const struct { const char *name; void *function; } special[] = {
        {"vkGetDeviceProcAddr", look_up},
        {"vkCreateInstance", create_instance},
        {"vkCreateDevice", create_device},
        {"vkGetDeviceQueue", get_queue},
        {"vkEnumerateInstanceVersion", instance_version},
        {"vkEnumerateInstanceExtensionProperties", instance_extensions},
        {"vkEnumerateDeviceExtensionProperties", device_extensions},
        {"vkEnumeratePhysicalDevices", list_gpus},
        {"vkGetPhysicalDeviceProperties", properties},
        {"vkGetPhysicalDeviceProperties2", properties2},
        {"vkGetPhysicalDeviceFeatures", features},
        {"vkGetPhysicalDeviceFeatures2", features2},
        {"vkGetPhysicalDeviceFormatProperties", format},
        {"vkGetPhysicalDeviceFormatProperties2", format2},
        {"vkGetPhysicalDeviceImageFormatProperties", image_format},
        {"vkGetPhysicalDeviceImageFormatProperties2", image_format2},
        {"vkGetPhysicalDeviceQueueFamilyProperties", families},
        {"vkGetPhysicalDeviceMemoryProperties", memory_types},
        {"vkGetPhysicalDeviceMemoryProperties2", memory_types2},
        {"vkGetPhysicalDeviceQueueFamilyProperties2", families2},
        {"vkGetBufferMemoryRequirements", requirements},
        {"vkGetImageMemoryRequirements", requirements},
        {"vkGetBufferMemoryRequirements2", requirements2},
        {"vkGetImageMemoryRequirements2", requirements2},
        {"vkAllocateMemory", allocate_memory},
        {"vkMapMemory", map_memory},
        {"vkAllocateCommandBuffers", allocate_commands},
        {"vkAllocateDescriptorSets", allocate_sets},
        {"vkCreateGraphicsPipelines", create_pipelines},
        {"vkCreateComputePipelines", create_pipelines},
        {"vkQueueSubmit", submit},
        {"vkCmdSetStencilReference", obey},
    };
    for (size_t i = 0; i < sizeof special / sizeof *special; i++)
        if (!strcmp(name, special[i].name)) return (PFN_vkVoidFunction)special[i].function;
    /* The loader and the layers call these if they are there. */
    if (strstr(name, "DeviceGroups") || strstr(name, "ToolProperties") || strstr(name, "Debug")) return NULL;
    return (PFN_vkVoidFunction)(strncmp(name, "vkCreate", strlen("vkCreate")) ? (void *)succeed : (void *)create);
}

VkResult vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    return *version = *version < 5 ? *version : 5, VK_SUCCESS;
}
PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance instance, const char *name) { return look_up(instance, name); }
PFN_vkVoidFunction vk_icdGetPhysicalDeviceProcAddr(VkInstance instance, const char *name) { return NULL; }
