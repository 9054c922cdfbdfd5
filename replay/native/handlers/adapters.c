#include "handlers/adapters.h"

#include "handlers/families.h"
#include "handlers/templates.h"

static bool is_left_out(const vkt_struct *layout) {
    switch (layout - vkt_structs) {
    case STRUCT_VkDebugReportCallbackCreateInfoEXT: /* callbacks into the program */
    case STRUCT_VkDebugUtilsMessengerCreateInfoEXT:
    case STRUCT_VkDeviceDeviceMemoryReportCreateInfoEXT:
    case STRUCT_VkDirectDriverLoadingListLUNARG:
    case STRUCT_VkLayerSettingsCreateInfoEXT:
    case STRUCT_VkMemoryMapPlacedInfoEXT: /* its addresses and file descriptors */
    case STRUCT_VkQueryLowLatencySupportNV:
    case STRUCT_VkImportMemoryHostPointerInfoEXT:
    case STRUCT_VkImportMemoryFdInfoKHR:
    case STRUCT_VkDeviceGroupDeviceCreateInfo: /* its other GPUs */
    case STRUCT_VkImageSwapchainCreateInfoKHR: /* its windows */
    case STRUCT_VkSurfaceFullScreenExclusiveWin32InfoEXT:
    case STRUCT_VkPipelineBinaryInfoKHR: /* its driver's machine code */
    case STRUCT_VkShaderModuleValidationCacheCreateInfoEXT:
        return true;
    default:
        return false;
    }
}

static void adapt_layout(const call *c, int32_t *layout) {
    if (*layout == VK_IMAGE_LAYOUT_PRESENT_SRC_KHR && c->device && !c->device->has_swapchains)
        *layout = VK_IMAGE_LAYOUT_GENERAL;
}

#define ADAPTER(type, ...)                              \
    static void adapt_##type(call *c, void *decoded) {  \
        type *it = decoded;                             \
        (void)c;                                        \
        __VA_ARGS__;                                    \
    }

#define IMAGE_BARRIER                                                                           \
    adapt_layout(c, &it->oldLayout), adapt_layout(c, &it->newLayout);                           \
    /* Both halves of a transfer name the transition, which must happen once. */                \
    if (adapt_transfer(c, &it->srcQueueFamilyIndex, &it->dstQueueFamilyIndex)) it->oldLayout = it->newLayout
#define BUFFER_BARRIER adapt_transfer(c, &it->srcQueueFamilyIndex, &it->dstQueueFamilyIndex)
#define ATTACHMENT adapt_layout(c, &it->initialLayout), adapt_layout(c, &it->finalLayout)
#define SHARING(mode) adapt_sharing(c, &it->mode, &it->queueFamilyIndexCount, it->pQueueFamilyIndices)

/* Replay starts with empty caches, so a pipeline that the program found in its own has to be compiled. */
#define MAY_COMPILE                                                                                                    \
    if (c->recorded == VK_SUCCESS) it->flags &= ~VK_PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT

ADAPTER(VkImageMemoryBarrier, IMAGE_BARRIER)
ADAPTER(VkImageMemoryBarrier2, IMAGE_BARRIER)
ADAPTER(VkBufferMemoryBarrier, BUFFER_BARRIER)
ADAPTER(VkBufferMemoryBarrier2, BUFFER_BARRIER)
ADAPTER(VkMemoryRangeBarrierKHR, BUFFER_BARRIER)
ADAPTER(VkAttachmentDescription, ATTACHMENT)
ADAPTER(VkAttachmentDescription2, ATTACHMENT)
ADAPTER(VkBufferCreateInfo, SHARING(sharingMode))
ADAPTER(VkImageCreateInfo, SHARING(sharingMode))
ADAPTER(VkSwapchainCreateInfoKHR, SHARING(imageSharingMode))
ADAPTER(VkQueryPoolPerformanceCreateInfoKHR, it->queueFamilyIndex = real_family(c->device, it->queueFamilyIndex))
ADAPTER(VkVideoSessionCreateInfoKHR, it->queueFamilyIndex = real_family(c->device, it->queueFamilyIndex))
ADAPTER(VkPipelineCacheCreateInfo, it->initialDataSize = 0, it->pInitialData = NULL)
ADAPTER(VkGraphicsPipelineCreateInfo, MAY_COMPILE)
ADAPTER(VkComputePipelineCreateInfo, MAY_COMPILE)
ADAPTER(VkRayTracingPipelineCreateInfoKHR, MAY_COMPILE)
ADAPTER(VkPipelineCreateFlags2CreateInfo, MAY_COMPILE)

static void check_specialization(call *c, void *decoded) {
    const VkSpecializationInfo *info = decoded;
    (void)c;
    EACH(entry, info->pMapEntries, info->mapEntryCount)
        if (entry->size > info->dataSize || entry->offset > info->dataSize - entry->size)
            refuse("VkSpecializationInfo.pMapEntries points past the end of pData");
}

static void check_write(call *c, void *decoded) {
    const VkWriteDescriptorSet *write = decoded;
    (void)c;
    uint32_t stored = stored_at(descriptors_of(write).data);
    if (stored < write->descriptorCount)
        refuse("VkWriteDescriptorSet holds %u descriptors where the driver would use %u", stored,
               write->descriptorCount);
}

static void check_hrd_parameters(call *c, void *decoded) {
    const StdVideoH265HrdParameters *parameters = decoded;
    if (parameters->pSubLayerHrdParametersNal || parameters->pSubLayerHrdParametersVcl)
        c->obstacle = "the length of its H.265 parameters cannot be checked";
}

#define ADAPTED(type) [STRUCT_##type] = adapt_##type
static const adapter adapters[VKT_STRUCT_COUNT] = {
    ADAPTED(VkImageMemoryBarrier),
    ADAPTED(VkImageMemoryBarrier2),
    ADAPTED(VkBufferMemoryBarrier),
    ADAPTED(VkBufferMemoryBarrier2),
    ADAPTED(VkMemoryRangeBarrierKHR),
    ADAPTED(VkAttachmentDescription),
    ADAPTED(VkAttachmentDescription2),
    ADAPTED(VkBufferCreateInfo),
    ADAPTED(VkImageCreateInfo),
    ADAPTED(VkSwapchainCreateInfoKHR),
    ADAPTED(VkQueryPoolPerformanceCreateInfoKHR),
    ADAPTED(VkVideoSessionCreateInfoKHR),
    ADAPTED(VkPipelineCacheCreateInfo),
    ADAPTED(VkGraphicsPipelineCreateInfo),
    ADAPTED(VkComputePipelineCreateInfo),
    ADAPTED(VkRayTracingPipelineCreateInfoKHR),
    ADAPTED(VkPipelineCreateFlags2CreateInfo),
    [STRUCT_VkSpecializationInfo] = check_specialization,
    [STRUCT_VkWriteDescriptorSet] = check_write,
    [STRUCT_StdVideoH265HrdParameters] = check_hrd_parameters,
};

const struct_rules rules_for_structs = {adapters, is_left_out};

/* Each build has one range, or one count, for each of its geometries. */
VkResult build_acceleration_structures(call *c) {
    ARGS(vkCmdBuildAccelerationStructuresKHR);
    const void *const *lists = (const void *const *)args->ppBuildRangeInfos;
    if (c->command->canonical == CMD_vkCmdBuildAccelerationStructuresIndirectKHR)
        lists =
            (const void *const *)((vkCmdBuildAccelerationStructuresIndirectKHR_args *)c->args)->ppMaxPrimitiveCounts;
    for (uint32_t i = 0; i < args->infoCount; i++)
        if (stored_at(lists[i]) < args->pInfos[i].geometryCount) refuse("build %u has fewer ranges than geometries", i);
    return issue(c);
}
