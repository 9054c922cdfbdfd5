/* Creates objects with the flags that let replay pin them, and records the calls that ask for their opaque data. */
#include "chains.h"
#include "features.h"
#include "wrappers.h"

/* It lives until the end of the wrapper that has made it. */
#define COPY(type, name, original)                                                      \
    __attribute__((cleanup(free_copy))) void *name##_block = copy_with_chain(original); \
    type *name = name##_block

static void free_copy(void **block) { free(*block); }

static const pinning *pinning_of(VkDevice device) {
    static const pinning nothing;
    const pinning *p = device_dispatch(device)->pinning;
    return p ? p : &nothing;
}

/* Descriptor buffers. The registry gives these queries' `pData` no length, so a trace has only its address. The bytes
 * are recorded through a struct in `pInfo`'s chain, which the driver does not see. That is an input, so the driver is
 * asked once beforehand. */

#define DEFINE_DESCRIPTOR_QUERY(name, Object, OBJECT, handle_member, size_member)                                    \
    static void record_##name(VkDevice device, uint64_t handle) {                                                    \
        uint64_t size = pinning_of(device)->descriptor_sizes.size_member;                                            \
        void *data = calloc(size + 1, 1);                                                                            \
        VkOpaqueCaptureDataCreateInfoEXT shown = {VK_STRUCTURE_TYPE_OPAQUE_CAPTURE_DATA_CREATE_INFO_EXT, NULL,       \
                                                  &(VkHostAddressRangeConstEXT){data, size}};                        \
        Vk##Object##CaptureDescriptorDataInfoEXT info = {                                                            \
            VK_STRUCTURE_TYPE_##OBJECT##_CAPTURE_DESCRIPTOR_DATA_INFO_EXT, &shown, .handle_member = handle};         \
        if (data &&                                                                                                  \
            NEXT(device_dispatch(device), vkGet##Object##OpaqueCaptureDescriptorDataEXT)(device, &info, data) >= 0)  \
            RECORDED(vkGet##Object##OpaqueCaptureDescriptorDataEXT)(device, &info, data);                            \
        free(data);                                                                                                  \
    }                                                                                                                \
    static VkResult ask_##name(VkDevice device, const Vk##Object##CaptureDescriptorDataInfoEXT *info, void *data) {  \
        Vk##Object##CaptureDescriptorDataInfoEXT plain = *info;                                                      \
        if (CHAINED(VkOpaqueCaptureDataCreateInfoEXT, info)) plain.pNext = NULL;                                     \
        return DRIVER(device_dispatch(device), vkGet##Object##OpaqueCaptureDescriptorDataEXT)(device, &plain, data); \
    }
DEFINE_DESCRIPTOR_QUERY(buffer_data, Buffer, BUFFER, buffer, bufferCaptureReplayDescriptorDataSize)
DEFINE_DESCRIPTOR_QUERY(image_data, Image, IMAGE, image, imageCaptureReplayDescriptorDataSize)
DEFINE_DESCRIPTOR_QUERY(view_data, ImageView, IMAGE_VIEW, imageView, imageViewCaptureReplayDescriptorDataSize)
DEFINE_DESCRIPTOR_QUERY(sampler_data, Sampler, SAMPLER, sampler, samplerCaptureReplayDescriptorDataSize)
DEFINE_DESCRIPTOR_QUERY(structure_data, AccelerationStructure, ACCELERATION_STRUCTURE, accelerationStructure,
                        accelerationStructureCaptureReplayDescriptorDataSize)

/* Memory. An image whose descriptors are pinned may be bound only to memory whose address is. */

static VkResult allocate_memory(VkDevice device, const VkMemoryAllocateInfo *given, void *allocator,
                                VkDeviceMemory *made) {
    const pinning *p = pinning_of(device);
    const VkMemoryAllocateFlagsInfo *asked = p->addresses ? CHAINED(VkMemoryAllocateFlagsInfo, given) : NULL;
    bool is_pinned =
        p->descriptor_buffers || p->descriptor_heaps || (asked && asked->flags & VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT);
    if (!is_pinned) return RECORDED(vkAllocateMemory)(device, given, allocator, made);
    COPY(VkMemoryAllocateInfo, info, given);
    if (!info) return VK_ERROR_OUT_OF_HOST_MEMORY;
    VkMemoryAllocateFlagsInfo added = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO, .pNext = info->pNext};
    VkMemoryAllocateFlagsInfo *flags = asked ? EDITABLE(VkMemoryAllocateFlagsInfo, info) : &added;
    if (!asked) info->pNext = &added;
    if (flags)
        flags->flags |= VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT | VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT;
    VkResult result = RECORDED(vkAllocateMemory)(device, info, allocator, made);
    if (result != VK_SUCCESS || !flags) return result;
    VkDeviceMemoryOpaqueCaptureAddressInfo query = {VK_STRUCTURE_TYPE_DEVICE_MEMORY_OPAQUE_CAPTURE_ADDRESS_INFO, NULL,
                                                    *made};
    if (p->uses_extension_names) RECORDED(vkGetDeviceMemoryOpaqueCaptureAddressKHR)(device, &query);
    else RECORDED(vkGetDeviceMemoryOpaqueCaptureAddress)(device, &query);
    return result;
}

/* Buffers */

static uint32_t buffer_flags(const pinning *p, const VkBufferCreateInfo *info) {
    if (!p->addresses) return 0;
    const VkBufferUsageFlags2CreateInfo *wide = CHAINED(VkBufferUsageFlags2CreateInfo, info);
    uint64_t usage = wide ? wide->usage : info->usage;
    if (!(usage & VK_BUFFER_USAGE_2_SHADER_DEVICE_ADDRESS_BIT) || usage & VK_BUFFER_USAGE_2_TILE_MEMORY_BIT_QCOM)
        return 0;
    return VK_BUFFER_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT |
           (p->descriptor_buffers ? VK_BUFFER_CREATE_DESCRIPTOR_BUFFER_CAPTURE_REPLAY_BIT_EXT : 0);
}

static VkResult create_buffer(VkDevice device, const VkBufferCreateInfo *given, void *allocator, VkBuffer *made) {
    const pinning *p = pinning_of(device);
    uint32_t flags = buffer_flags(p, given);
    if (!flags) return RECORDED(vkCreateBuffer)(device, given, allocator, made);
    VkBufferCreateInfo info = *given;
    info.flags |= flags;
    VkResult result = RECORDED(vkCreateBuffer)(device, &info, allocator, made);
    if (result != VK_SUCCESS) return result;
    VkBufferDeviceAddressInfo query = {VK_STRUCTURE_TYPE_BUFFER_DEVICE_ADDRESS_INFO, NULL, *made};
    if (p->uses_extension_names) RECORDED(vkGetBufferOpaqueCaptureAddressKHR)(device, &query);
    else RECORDED(vkGetBufferOpaqueCaptureAddress)(device, &query);
    if (p->descriptor_buffers) record_buffer_data(device, *made);
    return result;
}

/* The flags may change what a resource needs, so a program that asks beforehand must be answered with them. */
static void buffer_requirements(VkDevice device, const VkDeviceBufferMemoryRequirements *given,
                                VkMemoryRequirements2 *out) {
    VkDeviceBufferMemoryRequirements question = *given;
    VkBufferCreateInfo info = *given->pCreateInfo;
    info.flags |= buffer_flags(pinning_of(device), &info);
    question.pCreateInfo = &info;
    DRIVER(device_dispatch(device), vkGetDeviceBufferMemoryRequirements)(device, &question, out);
}

/* Images, views and samplers */

/* An image that is shared, or that stands for a swapchain's, must be created just as its counterpart was. */
static bool is_image_pinned(const pinning *p, const VkImageCreateInfo *info) {
    if (!p->descriptor_buffers && !p->descriptor_heaps) return false;
    const VkExternalMemoryImageCreateInfo *external = CHAINED(VkExternalMemoryImageCreateInfo, info);
    const VkImageSwapchainCreateInfoKHR *presented = CHAINED(VkImageSwapchainCreateInfoKHR, info);
    return !(external && external->handleTypes) && !(presented && presented->swapchain);
}

/* Descriptor buffers and heaps have the same flag. False if it could not be set. */
static bool add_image_flag(VkImageCreateInfo *copy) {
    if (!copy) return false;
    VkImageCreateFlags2CreateInfoKHR *wide = EDITABLE(VkImageCreateFlags2CreateInfoKHR, copy);
    if (wide) wide->flags |= VK_IMAGE_CREATE_DESCRIPTOR_HEAP_CAPTURE_REPLAY_BIT_EXT;
    else copy->flags |= VK_IMAGE_CREATE_DESCRIPTOR_HEAP_CAPTURE_REPLAY_BIT_EXT;
    return wide || !CHAINED(VkImageCreateFlags2CreateInfoKHR, copy);
}

static void record_heap_data(VkDevice device, VkImage image) {
    uint64_t size = pinning_of(device)->heap_image_size;
    VkHostAddressRangeEXT data = {calloc(size + 1, 1), size};
    if (data.address) RECORDED(vkGetImageOpaqueCaptureDataEXT)(device, 1, &image, &data);
    free(data.address);
}

static VkResult create_image(VkDevice device, const VkImageCreateInfo *given, void *allocator, VkImage *made) {
    const pinning *p = pinning_of(device);
    COPY(VkImageCreateInfo, info, is_image_pinned(p, given) ? given : NULL);
    if (!add_image_flag(info)) return RECORDED(vkCreateImage)(device, given, allocator, made);
    VkResult result = RECORDED(vkCreateImage)(device, info, allocator, made);
    if (result == VK_SUCCESS && p->descriptor_buffers) record_image_data(device, *made);
    if (result == VK_SUCCESS && p->descriptor_heaps) record_heap_data(device, *made);
    return result;
}

static void image_requirements(VkDevice device, const VkDeviceImageMemoryRequirements *given,
                               VkMemoryRequirements2 *out) {
    VkDeviceImageMemoryRequirements question = *given;
    COPY(VkImageCreateInfo, info, is_image_pinned(pinning_of(device), given->pCreateInfo) ? given->pCreateInfo : NULL);
    if (add_image_flag(info)) question.pCreateInfo = info;
    DRIVER(device_dispatch(device), vkGetDeviceImageMemoryRequirements)(device, &question, out);
}

#define DEFINE_CREATE_DESCRIBED(name, Object, flag, record)                                                       \
    static VkResult name(VkDevice device, const Vk##Object##CreateInfo *given, void *allocator, uint64_t *made) { \
        if (!pinning_of(device)->descriptor_buffers)                                                              \
            return RECORDED(vkCreate##Object)(device, given, allocator, made);                                    \
        Vk##Object##CreateInfo info = *given;                                                                     \
        info.flags |= flag;                                                                                       \
        VkResult result = RECORDED(vkCreate##Object)(device, &info, allocator, made);                             \
        if (result == VK_SUCCESS) record(device, *made);                                                          \
        return result;                                                                                            \
    }
DEFINE_CREATE_DESCRIBED(create_view, ImageView, VK_IMAGE_VIEW_CREATE_DESCRIPTOR_BUFFER_CAPTURE_REPLAY_BIT_EXT,
                        record_view_data)
DEFINE_CREATE_DESCRIBED(create_sampler, Sampler, VK_SAMPLER_CREATE_DESCRIPTOR_BUFFER_CAPTURE_REPLAY_BIT_EXT,
                        record_sampler_data)

/* Acceleration structures. Their opaque address is their device address, which a program that needs it asks for. */

#define DEFINE_CREATE_STRUCTURE(name, command, info_type)                                                              \
    static VkResult name(VkDevice device, const info_type *given, void *allocator, uint64_t *made) {                   \
        const pinning *p = pinning_of(device);                                                                         \
        bool is_described =                                                                                            \
            p->descriptor_buffers && given->type != VK_ACCELERATION_STRUCTURE_TYPE_OPACITY_MICROMAP_KHR;               \
        info_type info = *given;                                                                                       \
        if (p->structures) info.createFlags |= VK_ACCELERATION_STRUCTURE_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT_KHR; \
        if (is_described)                                                                                              \
            info.createFlags |= VK_ACCELERATION_STRUCTURE_CREATE_DESCRIPTOR_BUFFER_CAPTURE_REPLAY_BIT_EXT;             \
        VkResult result = RECORDED(command)(device, &info, allocator, made);                                           \
        if (result == VK_SUCCESS && is_described) record_structure_data(device, *made);                                \
        return result;                                                                                                 \
    }
DEFINE_CREATE_STRUCTURE(create_structure, vkCreateAccelerationStructureKHR, VkAccelerationStructureCreateInfoKHR)
DEFINE_CREATE_STRUCTURE(create_structure2, vkCreateAccelerationStructure2KHR, VkAccelerationStructureCreateInfo2KHR)

static const wrapper wrappers[] = {
    {CMD_vkAllocateMemory, .above = allocate_memory},
    {CMD_vkCreateBuffer, .above = create_buffer},
    {CMD_vkCreateImage, .above = create_image},
    {CMD_vkCreateImageView, .above = create_view},
    {CMD_vkCreateSampler, .above = create_sampler},
    {CMD_vkCreateAccelerationStructureKHR, .above = create_structure},
    {CMD_vkCreateAccelerationStructure2KHR, .above = create_structure2},
    {CMD_vkGetDeviceBufferMemoryRequirements, .below = buffer_requirements},
    {CMD_vkGetDeviceImageMemoryRequirements, .below = image_requirements},
    {CMD_vkGetBufferOpaqueCaptureDescriptorDataEXT, .below = ask_buffer_data},
    {CMD_vkGetImageOpaqueCaptureDescriptorDataEXT, .below = ask_image_data},
    {CMD_vkGetImageViewOpaqueCaptureDescriptorDataEXT, .below = ask_view_data},
    {CMD_vkGetSamplerOpaqueCaptureDescriptorDataEXT, .below = ask_sampler_data},
    {CMD_vkGetAccelerationStructureOpaqueCaptureDescriptorDataEXT, .below = ask_structure_data},
};

__attribute__((constructor)) static void wrap_objects(void) { add_wrappers(wrappers, COUNT_OF(wrappers)); }
