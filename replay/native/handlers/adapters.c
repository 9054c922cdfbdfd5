#include "handlers/adapters.h"

#include "handlers/families.h"
#include "handlers/templates.h"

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
const adapter adapters[VKT_STRUCT_COUNT] = {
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
    [STRUCT_VkSpecializationInfo] = check_specialization,
    [STRUCT_VkWriteDescriptorSet] = check_write,
    [STRUCT_StdVideoH265HrdParameters] = check_hrd_parameters,
};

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
