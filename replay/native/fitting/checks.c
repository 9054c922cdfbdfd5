#include "fitting/checks.h"

#include <inttypes.h>

#include "fitting/formats.h"
#include "fitting/shaders.h"
#include "fitting/values.h"
#include "machine/device.h"

static void check_limit(call *c, const char *name, uint64_t limit, uint64_t used) {
    if (limit && used > limit)
        cannot(c, "the device's %s is %" PRIu64 ", and the trace needs %" PRIu64, name, limit, used);
}
#define LIMIT(name, used) check_limit(c, #name, gpu.properties.limits.name, used)

/* A driver that runs on the CPU has no reason for such a limit, and is seen to cope. */
static void exceed_hardware_limit(call *c, const char *name) {
    int32_t type = gpu.properties.deviceType;
    if (type != VK_PHYSICAL_DEVICE_TYPE_CPU && type != VK_PHYSICAL_DEVICE_TYPE_OTHER)
        cannot(c, "the trace does not keep to the device's %s", name);
    else guess("the trace does not keep to the device's %s, which is ignored", name);
}

static void check_alignment(call *c, const char *name, uint64_t alignment, uint64_t offset) {
    if (alignment && offset % alignment) exceed_hardware_limit(c, name);
}
#define ALIGNMENT(name, offset) check_alignment(c, #name, gpu.properties.limits.name, offset)

static void replace_null_buffer(call *c, const VkBuffer *buffer) {
    if (*buffer || !LOST(nullDescriptor)) return;
    adapted("a buffer of zeros stands in for null uniform and vertex buffers");
    if (c->device) *(VkBuffer *)buffer = c->device->zeros;
}

static void check_buffer_descriptor(call *c, int32_t type, const VkDescriptorBufferInfo *info) {
    uint64_t range = info->range == VK_WHOLE_SIZE ? 0 : info->range;
    bool is_uniform = type == VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER || type == VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER_DYNAMIC;
    if (!info->buffer && is_uniform) replace_null_buffer(c, &info->buffer);
    else if (!info->buffer) CANNOT_USE(c, nullDescriptor, "descriptors of no storage buffer");
    else if (is_uniform) ALIGNMENT(minUniformBufferOffsetAlignment, info->offset), LIMIT(maxUniformBufferRange, range);
    else ALIGNMENT(minStorageBufferOffsetAlignment, info->offset), LIMIT(maxStorageBufferRange, range);
}

static void check_descriptors(call *c, const VkWriteDescriptorSet *write) {
    EACH(info, write->pBufferInfo, stored_at(write->pBufferInfo))
        check_buffer_descriptor(c, write->descriptorType, info);
    EACH(info, write->pImageInfo, stored_at(write->pImageInfo))
        if (!info->imageView && write->descriptorType != VK_DESCRIPTOR_TYPE_SAMPLER)
            CANNOT_USE(c, nullDescriptor, "descriptors of no image");
    EACH(view, write->pTexelBufferView, stored_at(write->pTexelBufferView))
        if (!*view) CANNOT_USE(c, nullDescriptor, "descriptors of no texel buffer");
}

/* An offset does not say whether its buffer is a uniform or a storage buffer, so it gets the milder limit. */
static void check_dynamic_offsets(call *c, const uint32_t *offsets, uint32_t count) {
    const VkPhysicalDeviceLimits *limits = &gpu.properties.limits;
    uint64_t alignment = MIN(limits->minUniformBufferOffsetAlignment, limits->minStorageBufferOffsetAlignment);
    EACH(offset, offsets, count) check_alignment(c, "alignment of dynamic offsets", alignment, *offset);
}

static void check_vertex_buffers(call *c, const VkBuffer *buffers, uint32_t count) {
    EACH(buffer, buffers, count) replace_null_buffer(c, buffer);
}

static bool has_cube_views, has_seams;

static void check_seams(call *c) {
    if (has_cube_views && has_seams) CANNOT_USE(c, VK_EXT_non_seamless_cube_map, "cube maps with seams");
}

static void fit_sampler(call *c, VkSamplerCreateInfo *info) {
    if (info->flags & VK_SAMPLER_CREATE_NON_SEAMLESS_CUBE_MAP_BIT_EXT && LOST(VK_EXT_non_seamless_cube_map)) {
        info->flags &= ~VK_SAMPLER_CREATE_NON_SEAMLESS_CUBE_MAP_BIT_EXT;
        has_seams = true;
        check_seams(c);
    }
    float most = gpu.properties.limits.maxSamplerAnisotropy;
    if (info->anisotropyEnable && LOST(samplerAnisotropy)) {
        adapted("anisotropic filtering is off, since the device lacks it");
        info->anisotropyEnable = VK_FALSE;
    } else if (most >= 1) {
        info->maxAnisotropy = MIN(info->maxAnisotropy, most);
    }
}

static void check_view(call *c, const VkImageViewCreateInfo *info) {
    has_cube_views |= info->viewType == VK_IMAGE_VIEW_TYPE_CUBE || info->viewType == VK_IMAGE_VIEW_TYPE_CUBE_ARRAY;
    check_seams(c);
}

/* Without the feature no shader can choose a viewport, so only the first is ever used. */
static void keep_first_viewport(call *c, const uint32_t *first, uint32_t *count) {
    if (!LOST(multiViewport)) return;
    *count = MIN(*count, 1);
    if (first && *first) c->is_quiet = true, c->obstacle = "the device has one viewport";
}

static void check_buffer_view(call *c, const VkBufferViewCreateInfo *info) {
    const vkt_format *format = vkt_format_of(info->format);
    uint32_t most = gpu.properties.limits.maxTexelBufferElements;
    check_texel_format(c, info->format);
    if (format && most && info->range != VK_WHOLE_SIZE && info->range > (uint64_t)most * format->block_size)
        exceed_hardware_limit(c, "maxTexelBufferElements");
}

static void check_line_width(call *c, float width) {
    if (width > 1) CANNOT_USE(c, wideLines, "lines wider than 1");
}

static void check_swapchain(call *c, const VkSwapchainCreateInfoKHR *info) {
    uint32_t flags = info->flags & VK_SWAPCHAIN_CREATE_MUTABLE_FORMAT_BIT_KHR ? VK_IMAGE_CREATE_EXTENDED_USAGE_BIT : 0;
    check_image(c, &(VkImageCreateInfo){.flags = flags, .imageType = VK_IMAGE_TYPE_2D, .format = info->imageFormat,
                                        .extent = {info->imageExtent.width, info->imageExtent.height, 1},
                                        .usage = info->imageUsage});
}

static void check_stage(call *c, const VkPipelineShaderStageCreateInfo *stage) {
    bool is_allowed = is_kept(ABILITY_maintenance5) || is_kept(ABILITY_graphicsPipelineLibrary);
    if (is_allowed || !chained(stage, VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO)) return;
    CANNOT_USE(c, maintenance5, "shaders that have no module");
    CANNOT_USE(c, graphicsPipelineLibrary, "shaders that have no module");
}

static void check_shader_object(call *c, const VkShaderCreateInfoEXT *info) {
    if (info->codeType != VK_SHADER_CODE_TYPE_BINARY_EXT) check_shader(c, info->pCode, info->codeSize);
    else if (gpu.is_other) cannot(c, "a shader object is made from machine code of the recording driver");
}

#define STRUCT_CHECKS(X)                                                                               \
    X(VkImageCreateInfo, check_image(c, it))                                                           \
    X(VkSwapchainCreateInfoKHR, check_swapchain(c, it))                                                \
    X(VkImageViewCreateInfo, check_view(c, it))                                                        \
    X(VkSamplerCreateInfo, fit_sampler(c, it))                                                         \
    X(VkBufferViewCreateInfo, check_buffer_view(c, it))                                                \
    X(VkBufferImageCopy, check_copy(c, &it->imageSubresource))                                         \
    X(VkBufferImageCopy2, check_copy(c, &it->imageSubresource))                                        \
    X(VkMemoryToImageCopy, check_copy(c, &it->imageSubresource))                                       \
    X(VkVertexInputAttributeDescription, check_vertex_format(c, it->format))                           \
    X(VkVertexInputAttributeDescription2EXT, check_vertex_format(c, it->format))                       \
    X(VkPipelineVertexInputStateCreateInfo, LIMIT(maxVertexInputAttributes, it->vertexAttributeDescriptionCount)) \
    X(VkShaderModuleCreateInfo, check_shader(c, it->pCode, it->codeSize))                              \
    X(VkPipelineShaderStageCreateInfo, check_stage(c, it))                                             \
    X(VkShaderCreateInfoEXT, check_shader_object(c, it))                                               \
    X(VkPipelineLayoutCreateInfo, LIMIT(maxBoundDescriptorSets, it->setLayoutCount))                   \
    X(VkPushConstantRange, LIMIT(maxPushConstantsSize, (uint64_t)it->offset + it->size))               \
    X(VkSubpassDescription, LIMIT(maxColorAttachments, it->colorAttachmentCount))                      \
    X(VkSubpassDescription2, LIMIT(maxColorAttachments, it->colorAttachmentCount))                     \
    X(VkRenderingInfo, LIMIT(maxColorAttachments, it->colorAttachmentCount))                           \
    X(VkWriteDescriptorSet, check_descriptors(c, it))                                                  \
    X(VkBindDescriptorSetsInfo, check_dynamic_offsets(c, it->pDynamicOffsets, it->dynamicOffsetCount)) \
    X(VkPipelineRasterizationStateCreateInfo, check_line_width(c, it->lineWidth))                      \
    X(VkPipelineViewportStateCreateInfo, keep_first_viewport(c, NULL, &it->viewportCount),             \
      keep_first_viewport(c, NULL, &it->scissorCount))

#define COMMAND_CHECKS(X)                                                                              \
    X(vkCmdBindDescriptorSets, check_dynamic_offsets(c, it->pDynamicOffsets, it->dynamicOffsetCount))  \
    X(vkCmdBindVertexBuffers, check_vertex_buffers(c, it->pBuffers, it->bindingCount))                 \
    X(vkCmdBindVertexBuffers2, check_vertex_buffers(c, it->pBuffers, it->bindingCount))                \
    X(vkCmdSetLineWidth, check_line_width(c, it->lineWidth))                                           \
    X(vkCmdSetViewport, keep_first_viewport(c, &it->firstViewport, &it->viewportCount))                \
    X(vkCmdSetScissor, keep_first_viewport(c, &it->firstScissor, &it->scissorCount))                   \
    X(vkCmdSetViewportWithCount, keep_first_viewport(c, NULL, &it->viewportCount))                     \
    X(vkCmdSetScissorWithCount, keep_first_viewport(c, NULL, &it->scissorCount))

#define DEFINE(type, ...)                              \
    static void check_##type(call *c, void *decoded) { \
        type *it = decoded;                            \
        __VA_ARGS__;                                   \
    }
#define DEFINE_FOR_COMMAND(command, ...) DEFINE(command##_args, __VA_ARGS__)
#define STRUCT_ROW(type, ...) [STRUCT_##type] = check_##type,
#define COMMAND_ROW(command, ...) [CMD_##command] = check_##command##_args,

STRUCT_CHECKS(DEFINE)
COMMAND_CHECKS(DEFINE_FOR_COMMAND)
const adapter struct_checks[VKT_STRUCT_COUNT] = {STRUCT_CHECKS(STRUCT_ROW)};
const adapter command_checks[VKT_COMMAND_COUNT] = {COMMAND_CHECKS(COMMAND_ROW)};
