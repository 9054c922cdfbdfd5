#include "features.h"

#include <stddef.h>

#include "chains.h"
#include "settings.h"

enum { API_1_1 = 1 << 22 | 1 << 12 };

/* If the program has turned on `base` in a struct of features, and the driver has `wanted`, turns that on too. */
#define TURN_ON(type, base, wanted) \
    turn_on(instance, gpu, EDITABLE(type, p->device_info), offsetof(type, base), offsetof(type, wanted), &(type){0})

static bool turn_on(const dispatch *instance, VkPhysicalDevice gpu, void *asked, size_t base, size_t wanted,
                    void *offered) {
    if (!asked || !*(VkBool32 *)((uint8_t *)asked + base)) return false;
    ((vkt_chained *)offered)->sType = ((const vkt_chained *)asked)->sType;
    VkPhysicalDeviceFeatures2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2, .pNext = offered};
    NEXT(instance, vkGetPhysicalDeviceFeatures2)(gpu, &all);
    if (!*(VkBool32 *)((uint8_t *)offered + wanted)) return false;
    *(VkBool32 *)((uint8_t *)asked + wanted) = VK_TRUE;
    return true;
}

static void read_properties(const dispatch *instance, VkPhysicalDevice gpu, void *wanted, int32_t stype) {
    ((vkt_chained *)wanted)->sType = stype;
    VkPhysicalDeviceProperties2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2, .pNext = wanted};
    NEXT(instance, vkGetPhysicalDeviceProperties2)(gpu, &all);
}

static void read_sizes(const dispatch *instance, VkPhysicalDevice gpu, pinning *p) {
    VkPhysicalDeviceRayTracingPipelinePropertiesKHR ray_tracing = {0};
    VkPhysicalDeviceDescriptorHeapPropertiesEXT heaps = {0};
    if (p->shader_groups)
        read_properties(instance, gpu, &ray_tracing,
                        VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_RAY_TRACING_PIPELINE_PROPERTIES_KHR);
    if (p->descriptor_heaps)
        read_properties(instance, gpu, &heaps, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DESCRIPTOR_HEAP_PROPERTIES_EXT);
    if (p->descriptor_buffers)
        read_properties(instance, gpu, &p->descriptor_sizes,
                        VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DESCRIPTOR_BUFFER_PROPERTIES_EXT);
    p->shader_group_size = ray_tracing.shaderGroupHandleCaptureReplaySize;
    p->heap_image_size = heaps.imageCaptureReplayOpaqueDataSize;
}

/* A device of several GPUs would need further features. */
static bool may_pin(const dispatch *instance, const VkDeviceCreateInfo *info) {
    const VkDeviceGroupDeviceCreateInfo *group = CHAINED(VkDeviceGroupDeviceCreateInfo, info);
    return instance->is_for_replay && instance->api_version >= API_1_1 && !is_set("unpinned") &&
           !(group && group->physicalDeviceCount > 1);
}

/* All the others rest on the addresses of buffers and memory. */
pinning *pinning_new(const dispatch *instance, VkPhysicalDevice gpu, const VkDeviceCreateInfo *info) {
    pinning *p = may_pin(instance, info) ? calloc(1, sizeof *p) : NULL;
    if (p && (p->device_info = copy_with_chain(info)))
        p->addresses =
            TURN_ON(VkPhysicalDeviceVulkan12Features, bufferDeviceAddress, bufferDeviceAddressCaptureReplay) ||
            TURN_ON(VkPhysicalDeviceBufferDeviceAddressFeatures, bufferDeviceAddress, bufferDeviceAddressCaptureReplay);
    if (!p || !p->addresses) return pinning_free(p), NULL;
    p->uses_extension_names = enables(info, "VK_KHR_buffer_device_address");
    p->structures = enables(info, "VK_KHR_acceleration_structure") &&
                    TURN_ON(VkPhysicalDeviceAccelerationStructureFeaturesKHR, accelerationStructure,
                            accelerationStructureCaptureReplay);
    p->shader_groups = enables(info, "VK_KHR_ray_tracing_pipeline") &&
                       TURN_ON(VkPhysicalDeviceRayTracingPipelineFeaturesKHR, rayTracingPipeline,
                               rayTracingPipelineShaderGroupHandleCaptureReplay);
    p->descriptor_buffers = enables(info, "VK_EXT_descriptor_buffer") &&
        TURN_ON(VkPhysicalDeviceDescriptorBufferFeaturesEXT, descriptorBuffer, descriptorBufferCaptureReplay);
    p->descriptor_heaps = enables(info, "VK_EXT_descriptor_heap") &&
        TURN_ON(VkPhysicalDeviceDescriptorHeapFeaturesEXT, descriptorHeap, descriptorHeapCaptureReplay);
    read_sizes(instance, gpu, p);
    return p;
}

void pinning_free(pinning *p) {
    if (p) free(p->device_info);
    free(p);
}
