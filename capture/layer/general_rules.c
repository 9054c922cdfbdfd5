/* The rules that are not about pipelines, descriptors, host image copies or video. */
#include <stddef.h>

#include "facts.h"
#include "rules.h"

/* Command buffers: only a secondary's inheritance info may be read. */

static void remember_level(const call *c) {
    const vkAllocateCommandBuffers_args *args = c->args;
    const VkCommandBufferAllocateInfo *info = args->pAllocateInfo;
    object_key pool = KEY(c, COMMAND_POOL, info->commandPool);
    for (uint32_t i = 0; i < info->commandBufferCount; i++)
        facts_store(KEY(c, COMMAND_BUFFER, args->pCommandBuffers[i]), &pool, &info->level, sizeof info->level);
}

static void forget_command_buffers(const call *c) {
    const vkFreeCommandBuffers_args *args = c->args;
    for (uint32_t i = 0; args->pCommandBuffers && i < args->commandBufferCount; i++)
        facts_forget(KEY(c, COMMAND_BUFFER, args->pCommandBuffers[i]));
}

static void forget_command_pool(const call *c) {
    facts_forget(KEY(c, COMMAND_POOL, ((const vkDestroyCommandPool_args *)c->args)->commandPool));
}

static bool unless_secondary(const site *at, const rule *r UNUSED) {
    int32_t level;
    return !facts_read(KEY(at->call, COMMAND_BUFFER, at->call->handle), 0, &level, sizeof level) ||
           level != VK_COMMAND_BUFFER_LEVEL_SECONDARY;
}

static bool outside_render_pass(const site *at, const rule *r UNUSED) {
    const VkCommandBufferBeginInfo *begin = AROUND(VkCommandBufferBeginInfo, at);
    return begin && !(begin->flags & VK_COMMAND_BUFFER_USAGE_RENDER_PASS_CONTINUE_BIT);
}

/* Conditions on a 32-bit sibling. The detail holds its offset and a value. */

#define SIBLING(type, member, value) ((uint64_t)offsetof(type, member) << 32 | (value))

static uint32_t sibling(const site *at, const rule *r) {
    return *(const uint32_t *)((const uint8_t *)at->data + (r->detail >> 32));
}

static bool unless_equal(const site *at, const rule *r) { return sibling(at, r) != (uint32_t)r->detail; }
static bool if_flagged(const site *at, const rule *r) { return sibling(at, r) & (uint32_t)r->detail; }
static bool always(const site *at UNUSED, const rule *r UNUSED) { return true; }

#define ONLY_IF(type, member, condition, value) \
    STRUCT_##type, #member, .ignored = unless_equal, .detail = SIBLING(type, condition, value)
#define ONLY_IF_SHARED(type, mode) ONLY_IF(type, pQueueFamilyIndices, mode, VK_SHARING_MODE_CONCURRENT)

static bool without_resolve(const site *at, const rule *r UNUSED) {
    const VkRenderingAttachmentInfo *attachment = at->data;
    if (attachment->resolveMode == VK_RESOLVE_MODE_EXTERNAL_FORMAT_DOWNSAMPLE_BIT_ANDROID) return false;
    return !attachment->imageView || attachment->resolveMode == VK_RESOLVE_MODE_NONE;
}

/* Acceleration structures and micromaps */

static bool in_size_query(const site *at, const rule *r UNUSED) {
    return ARGS_OF(vkGetAccelerationStructureBuildSizesKHR, at) || ARGS_OF(vkGetMicromapBuildSizesEXT, at);
}

static bool unless_updated(const site *at, const rule *r) {
    const VkAccelerationStructureBuildGeometryInfoKHR *info = at->data;
    return in_size_query(at, r) || info->mode != VK_BUILD_ACCELERATION_STRUCTURE_MODE_UPDATE_KHR;
}

static uint64_t geometry_count(const site *at, uint64_t index) {
    const vkBuildAccelerationStructuresKHR_args *on_host = ARGS_OF(vkBuildAccelerationStructuresKHR, at);
    /* The indirect command starts with the same parameters. */
    const vkCmdBuildAccelerationStructuresKHR_args *on_device = at->data;
    const VkAccelerationStructureBuildGeometryInfoKHR *infos = on_host ? on_host->pInfos : on_device->pInfos;
    return infos ? infos[index].geometryCount : 0;
}

static void report_host_input(const call *c) {
    report_loss(LOST_DETAIL, "host memory that %s read", vkt_commands[c->command].params.name);
}

/* Lengths */

static uint64_t setting_size(const VkLayerSettingEXT *setting) {
    switch (setting->type) {
    case VK_LAYER_SETTING_TYPE_INT64_EXT:
    case VK_LAYER_SETTING_TYPE_UINT64_EXT:
    case VK_LAYER_SETTING_TYPE_FLOAT64_EXT: return 8ull * setting->valueCount;
    default: return 4ull * setting->valueCount;
    }
}

/* Strings are stored one after the other, each with its terminator. */
static uint64_t setting_values(const site *at, const void *values, buffer *bytes) {
    const VkLayerSettingEXT *setting = at->data;
    if (setting->type != VK_LAYER_SETTING_TYPE_STRING_EXT) {
        buffer_append(bytes, values, setting_size(setting));
        return bytes->size;
    }
    for (const char *const *text = values; text < (const char *const *)values + setting->valueCount; text++)
        buffer_append(bytes, *text ? *text : "", *text ? strlen(*text) + 1 : 1);
    return bytes->size;
}

/* Drivers leave the rest of these fixed arrays as they found it. */

static uint64_t group_size(const site *at, uint64_t index UNUSED) {
    return ((const VkPhysicalDeviceGroupProperties *)at->data)->physicalDeviceCount;
}

static uint64_t memory_type_count(const site *at, uint64_t index UNUSED) {
    return ((const VkPhysicalDeviceMemoryProperties *)at->data)->memoryTypeCount;
}

static uint64_t memory_heap_count(const site *at, uint64_t index UNUSED) {
    return ((const VkPhysicalDeviceMemoryProperties *)at->data)->memoryHeapCount;
}

static const rule rules[] = {
    {STRUCT_VkCommandBufferBeginInfo, "pInheritanceInfo", .ignored = unless_secondary},
    {STRUCT_VkCommandBufferInheritanceInfo, "renderPass", .ignored = outside_render_pass},
    {STRUCT_VkCommandBufferInheritanceInfo, "framebuffer", .ignored = outside_render_pass},
    {ONLY_IF(VkCommandBufferInheritanceViewportScissorInfoNV, pViewportDepths, viewportScissor2D, true)},
    {ONLY_IF_SHARED(VkBufferCreateInfo, sharingMode)},
    {ONLY_IF_SHARED(VkImageCreateInfo, sharingMode)},
    {ONLY_IF_SHARED(VkPhysicalDeviceImageDrmFormatModifierInfoEXT, sharingMode)},
    {ONLY_IF_SHARED(VkSwapchainCreateInfoKHR, imageSharingMode)},
    {ONLY_IF_SHARED(VkTensorCreateInfoARM, sharingMode)},
    {ONLY_IF(VkImageCompressionControlEXT, pFixedRateFlags, flags, VK_IMAGE_COMPRESSION_FIXED_RATE_EXPLICIT_EXT),
     .input = true},
    {ONLY_IF(VkDescriptorUpdateTemplateCreateInfo, descriptorSetLayout, templateType,
             VK_DESCRIPTOR_UPDATE_TEMPLATE_TYPE_DESCRIPTOR_SET)},
    {ONLY_IF(VkDescriptorUpdateTemplateCreateInfo, pipelineLayout, templateType,
             VK_DESCRIPTOR_UPDATE_TEMPLATE_TYPE_PUSH_DESCRIPTORS)},
    {STRUCT_VkFramebufferCreateInfo, "pAttachments", .ignored = if_flagged,
     .detail = SIBLING(VkFramebufferCreateInfo, flags, VK_FRAMEBUFFER_CREATE_IMAGELESS_BIT)},
    {STRUCT_VkRenderingAttachmentInfo, "resolveImageView", .ignored = without_resolve},
    {STRUCT_VkDeviceCreateInfo, "ppEnabledLayerNames", .ignored = always},
    {STRUCT_VkAccelerationStructureBuildGeometryInfoKHR, "srcAccelerationStructure", .ignored = unless_updated},
    {STRUCT_VkAccelerationStructureBuildGeometryInfoKHR, "dstAccelerationStructure", .ignored = in_size_query},
    {STRUCT_VkMicromapBuildInfoEXT, "dstMicromap", .ignored = in_size_query},

    {PARAMS(vkBuildAccelerationStructuresKHR), "ppBuildRangeInfos", .length = geometry_count},
    {PARAMS(vkCmdBuildAccelerationStructuresKHR), "ppBuildRangeInfos", .length = geometry_count},
    {PARAMS(vkCmdBuildAccelerationStructuresIndirectKHR), "ppMaxPrimitiveCounts", .length = geometry_count},
    {STRUCT_VkPhysicalDeviceGroupProperties, "physicalDevices", .length = group_size},
    {STRUCT_VkPhysicalDeviceMemoryProperties, "memoryTypes", .length = memory_type_count},
    {STRUCT_VkPhysicalDeviceMemoryProperties, "memoryHeaps", .length = memory_heap_count},
    {STRUCT_VkLayerSettingEXT, "pValues", .translate = setting_values},

    {STRUCT_VkClusterAccelerationStructureOpInputNV, "pClustersBottomLevel", .input = true},
    {STRUCT_VkClusterAccelerationStructureOpInputNV, "pTriangleClusters", .input = true},
    {STRUCT_VkClusterAccelerationStructureOpInputNV, "pMoveObjects", .input = true},
    {STRUCT_VkDataGraphProcessingEngineCreateInfoARM, "pProcessingEngines", .input = true},
    {STRUCT_VkPipelineBinaryDataKHR, "pData", .input = true},
    {STRUCT_VkRenderPassPerformanceCountersByRegionBeginInfoARM, "pCounterIndices", .input = true},

    {STRUCT_VkCuLaunchInfoNVX, "pParams", .lost = "parameters of CUDA kernels"},
    {STRUCT_VkCuLaunchInfoNVX, "pExtras", .lost = "parameters of CUDA kernels"},
    {STRUCT_VkCudaLaunchInfoNV, "pParams", .lost = "parameters of CUDA kernels"},
    {STRUCT_VkCudaLaunchInfoNV, "pExtras", .lost = "parameters of CUDA kernels"},
    {STRUCT_VkDataGraphPipelineConstantARM, "pConstantData", .lost = "constants of data graphs"},
    {STRUCT_VkOpaqueCaptureDescriptorDataCreateInfoEXT, "opaqueCaptureDescriptorData",
     .lost = "opaque capture data of descriptors"},
    {STRUCT_VkRayTracingShaderGroupCreateInfoKHR, "pShaderGroupCaptureReplayHandle",
     .lost = "opaque capture data of shader groups"},
};

static const hook hooks[] = {
    {CMD_vkAllocateCommandBuffers, .succeeded = remember_level, .always = true},
    {CMD_vkFreeCommandBuffers, .entered = forget_command_buffers, .always = true},
    {CMD_vkDestroyCommandPool, .entered = forget_command_pool, .always = true},
    {CMD_vkBuildAccelerationStructuresKHR, .entered = report_host_input},
    {CMD_vkBuildMicromapsEXT, .entered = report_host_input},
    {CMD_vkCopyMemoryToAccelerationStructureKHR, .entered = report_host_input},
    {CMD_vkCopyMemoryToMicromapEXT, .entered = report_host_input},
    {CMD_vkConvertCooperativeVectorMatrixNV, .entered = report_host_input},
};

ADD_RULES_AND_HOOKS(rules, hooks)
