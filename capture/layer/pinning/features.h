/* A program stores device addresses, descriptors and shader group handles where replay cannot find them. Drivers with
 * the *CaptureReplay features can give out the same ones again, if they were asked to at capture. So a capture that is
 * meant for replay turns those features on, and adds the calls that ask for each object's opaque data. */
#pragma once
#include "call.h"

/* The features that were turned on, and the sizes of their opaque data. */
typedef struct pinning {
    VkDeviceCreateInfo *device_info; /* the program's, with those features */
    bool addresses, structures, shader_groups, descriptor_buffers, descriptor_heaps;
    bool uses_extension_names; /* the program may be for Vulkan 1.1 */
    VkPhysicalDeviceDescriptorBufferPropertiesEXT descriptor_sizes;
    uint64_t heap_image_size, shader_group_size;
} pinning;

/* NULL if there is nothing to turn on. */
pinning *pinning_new(const dispatch *instance, VkPhysicalDevice gpu, const VkDeviceCreateInfo *info);
void pinning_free(pinning *p);
