/* Wraps the null driver, and gives out addresses, descriptors and shader group handles. With CAN_PIN it gives those
 * that it is asked for, unless that is TAKEN. It prints the 64-bit words that a device would read. */
#include <stdbool.h>
#include <stdio.h>

#include "wrapped_driver.h"

enum { WORDS_OF_MEMORY = 6 };
static const uint64_t OWN = 0x7777700000000000, TAKEN = 0xBAD0000000;
static uint64_t *first_memory, made;

static const void *chained(const void *head, VkStructureType type) {
    const VkBaseInStructure *link = head;
    while (link && link->sType != type) link = link->pNext;
    return link;
}

static void print(const void *words, size_t count) {
    for (size_t i = 0; i < count; i++)
        printf("%llx%c", ((const unsigned long long *)words)[i], i + 1 < count ? ' ' : '\n');
    fflush(stdout);
}

static VkResult extensions(VkPhysicalDevice gpu, const char *layer, uint32_t *count, VkExtensionProperties *out) {
    if (out) *out = (VkExtensionProperties){VK_EXT_DESCRIPTOR_BUFFER_EXTENSION_NAME, 1};
    return *count = 1, VK_SUCCESS;
}

static void features(VkPhysicalDevice gpu, VkPhysicalDeviceFeatures2 *out) {
    bool can_pin = getenv("CAN_PIN");
    VkPhysicalDeviceVulkan12Features *core =
        (void *)chained(out, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES);
    VkPhysicalDeviceDescriptorBufferFeaturesEXT *descriptors =
        (void *)chained(out, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DESCRIPTOR_BUFFER_FEATURES_EXT);
    if (core) core->bufferDeviceAddress = true, core->bufferDeviceAddressCaptureReplay = can_pin;
    if (descriptors) descriptors->descriptorBuffer = true, descriptors->descriptorBufferCaptureReplay = can_pin;
}

/* A buffer's handle is its address, and a sampler's is its descriptor. */
static VkResult create_buffer(VkDevice device, const VkBufferCreateInfo *info, void *allocator, uint64_t *out) {
    const VkBufferOpaqueCaptureAddressCreateInfo *pin =
        chained(info, VK_STRUCTURE_TYPE_BUFFER_OPAQUE_CAPTURE_ADDRESS_CREATE_INFO);
    bool has_flag = info->flags & VK_BUFFER_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT;
    if ((has_flag && !getenv("CAN_PIN")) || (pin && !has_flag)) abort();
    if (pin && pin->opaqueCaptureAddress == TAKEN) return VK_ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS;
    return *out = pin ? pin->opaqueCaptureAddress : OWN + (++made << 16), VK_SUCCESS;
}

static VkResult create_sampler(VkDevice device, const VkSamplerCreateInfo *info, void *allocator, uint64_t *out) {
    const VkOpaqueCaptureDescriptorDataCreateInfoEXT *pin =
        chained(info, VK_STRUCTURE_TYPE_OPAQUE_CAPTURE_DESCRIPTOR_DATA_CREATE_INFO_EXT);
    return *out = pin ? *(const uint64_t *)pin->opaqueCaptureDescriptorData : OWN + ++made, VK_SUCCESS;
}

static VkResult allocate_memory(VkDevice device, const VkMemoryAllocateInfo *info, void *allocator, void **out) {
    const VkMemoryOpaqueCaptureAddressAllocateInfo *pin =
        chained(info, VK_STRUCTURE_TYPE_MEMORY_OPAQUE_CAPTURE_ADDRESS_ALLOCATE_INFO);
    if (pin) print(&pin->opaqueCaptureAddress, 1);
    *out = memset(malloc(info->allocationSize), 0xA5, info->allocationSize);
    first_memory = first_memory ?: *out;
    return VK_SUCCESS;
}

static VkResult map_memory(VkDevice device, char *memory, uint64_t offset, uint64_t size, uint32_t flags, void **out) {
    return *out = memory + offset, VK_SUCCESS;
}

static VkDeviceAddress address(VkDevice device, const VkBufferDeviceAddressInfo *info) {
    return (uint64_t)info->buffer;
}

static void descriptor(VkDevice device, const VkDescriptorGetInfoEXT *info, size_t size, void *out) {
    memcpy(out, (uint64_t[]){(uint64_t)*info->data.pSampler, 0x5A}, size);
}

static VkResult group_handles(VkDevice device, VkPipeline pipeline, uint32_t first, uint32_t count, size_t size,
                              uint64_t (*out)[4]) {
    for (uint32_t i = 0; i < count; i++) memcpy(out[i], (uint64_t[]){OWN + first + i, 1, 2, 3}, sizeof *out);
    return VK_SUCCESS;
}

static void push(VkCommandBuffer commands, VkPipelineLayout layout, uint32_t stages, uint32_t offset, uint32_t size,
                 const void *values) {
    print(values, size / sizeof(uint64_t));
}

static void bind(VkCommandBuffer commands, uint32_t count, const VkDescriptorBufferBindingInfoEXT *infos) {
    print(&infos->address, 1);
}

static VkResult submit(VkQueue queue, uint32_t count) {
    if (count) print(first_memory, WORDS_OF_MEMORY);
    return VK_SUCCESS;
}

/* It has no cache, and so knows no identifier. */
static VkResult compute(VkDevice device, VkPipelineCache cache, uint32_t count,
                        const VkComputePipelineCreateInfo *infos, void *allocator, uint64_t *out) {
    for (uint32_t i = 0; i < count; i++) {
        if (!infos[i].stage.module) return out[i] = 0, VK_PIPELINE_COMPILE_REQUIRED;
        out[i] = ++made;
    }
    return VK_SUCCESS;
}

static void *replacement(const char *name) {
    REPLACE(vkEnumerateDeviceExtensionProperties, extensions);
    REPLACE(vkGetPhysicalDeviceFeatures2, features);
    REPLACE(vkCreateBuffer, create_buffer);
    REPLACE(vkCreateSampler, create_sampler);
    REPLACE(vkAllocateMemory, allocate_memory);
    REPLACE(vkMapMemory, map_memory);
    REPLACE(vkGetBufferDeviceAddress, address);
    REPLACE(vkGetDescriptorEXT, descriptor);
    REPLACE(vkGetRayTracingShaderGroupHandlesKHR, group_handles);
    REPLACE(vkCmdPushConstants, push);
    REPLACE(vkCmdBindDescriptorBuffersEXT, bind);
    REPLACE(vkQueueSubmit, submit);
    REPLACE(vkCreateComputePipelines, compute);
    return NULL;
}
