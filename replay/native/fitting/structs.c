#include "fitting/structs.h"

#include <string.h>

#include "addresses/translation.h"
#include "fitting/checks.h"
#include "fitting/formats.h"
#include "fitting/values.h"
#include "machine/gpu.h"

static bool is_fitting;  /* something is lost, if only what no picture depends on */
static bool is_checking; /* the device may be unable to do what the recording one did */

void start_fitting(void) {
    is_checking = gpu.is_other || has_losses_that_matter();
    is_fitting = is_checking || has_losses();
}

bool must_fit_structs(void) { return is_fitting || is_translating; }

static bool imports_memory(const vkt_struct *layout) {
    return !strncmp(layout->name, "VkImport", strlen("VkImport"));
}

bool is_left_out(call *c, const vkt_struct *layout, const void *link) {
    switch (layout - vkt_structs) {
    case STRUCT_VkImportMemoryHostPointerInfoEXT: /* the trace holds its contents as writes to mapped memory */
        return c->imports_host_memory = true;
    case STRUCT_VkPipelineBinaryInfoKHR: /* its driver's machine code */
        c->may_lack_code |= ((const VkPipelineBinaryInfoKHR *)link)->binaryCount > 0;
        return true;
    case STRUCT_VkPipelineShaderStageModuleIdentifierCreateInfoEXT:
        c->may_lack_code = true;
        return gpu.is_other;
    case STRUCT_VkExternalFormatANDROID:
        if (((const VkExternalFormatANDROID *)link)->externalFormat)
            cannot(c, "an image or a sampler has a format that only Android knows");
        return true;
    case STRUCT_VkDebugReportCallbackCreateInfoEXT: /* callbacks into the program */
    case STRUCT_VkDebugUtilsMessengerCreateInfoEXT:
    case STRUCT_VkDeviceDeviceMemoryReportCreateInfoEXT:
    case STRUCT_VkDirectDriverLoadingListLUNARG:
    case STRUCT_VkLayerSettingsCreateInfoEXT:
    case STRUCT_VkMemoryMapPlacedInfoEXT: /* its addresses */
    case STRUCT_VkQueryLowLatencySupportNV:
    case STRUCT_VkDeviceGroupDeviceCreateInfo: /* its other GPUs */
    case STRUCT_VkImageSwapchainCreateInfoKHR: /* its windows */
    case STRUCT_VkShaderModuleValidationCacheCreateInfoEXT:
        return true;
    case STRUCT_VkExportFenceCreateInfo: /* nothing is shared in a replay, and another device may be unable to */
    case STRUCT_VkExportSemaphoreCreateInfo:
    case STRUCT_VkExportMemoryAllocateInfo:
    case STRUCT_VkExternalMemoryBufferCreateInfo:
    case STRUCT_VkExternalMemoryImageCreateInfo:
        return is_checking;
    default:
        if (c->command->canonical != CMD_vkAllocateMemory || !imports_memory(layout))
            return struct_parts[layout - vkt_structs].is_of_other_platform;
        spoil("the program imports memory through %s, and what others wrote to it is absent", layout->name);
        return true;
    }
}

static uint64_t fit_value(call *c, const vkt_member *member, const mark *how, uint64_t value) {
    if (how->role == ROLE_ADDRESS) return is_translating ? translated_address(value) : value;
    if (!is_fitting || !value) return value;
    switch (how->role) {
    case ROLE_FORMAT: return is_checking ? fit_format(c, value) : (int32_t)value;
    case ROLE_SAMPLES: return is_checking ? fit_samples(c, value) : value;
    case ROLE_ENUM: return fit_enum(c, how->values, value);
    case ROLE_FLAGS: return fit_flags(c, how->values, value);
    default:
        cannot_use(c, lacking(how->need), member->name);
        return lacking(how->need) ? 0 : value;
    }
}

static void fit_member(call *c, const vkt_member *member, const mark *how, char *base) {
    char *at = member->pointers ? *(char **)(base + member->offset) : base + member->offset;
    uint32_t count = member->pointers ? stored_at(at) : member->elements;
    if (how->role == ROLE_SHADER_DATA) return translate_bytes(at, count);
    for (; count && member->pointers < 2; count--, at += member->size) {
        uint64_t value = fit_value(c, member, how, vkt_read_uint(at, member->size));
        memcpy(at, &value, member->size);
    }
}

static bool is_zero(const char *data, size_t size) { return !size || (!*data && !memcmp(data, data + 1, size - 1)); }

/* Whether the struct says only what holds without it. */
static bool says_default(const vkt_struct *layout, const void *link) {
    if (layout == &vkt_structs[STRUCT_VkPipelineVertexInputDivisorStateCreateInfo]) {
        const VkPipelineVertexInputDivisorStateCreateInfo *info = link;
        EACH(binding, info->pVertexBindingDivisors, info->vertexBindingDivisorCount)
            if (binding->divisor != 1) return false;
        return true;
    }
    if (layout == &vkt_structs[STRUCT_VkPipelineRasterizationDepthClipStateCreateInfoEXT])
        return ((const VkPipelineRasterizationDepthClipStateCreateInfoEXT *)link)->depthClipEnable;
    return is_zero((const char *)link + sizeof(vkt_chained), layout->size - sizeof(vkt_chained));
}

/* The player's own swapchains read these, and the driver never sees them. */
static bool is_for_replay(const vkt_struct *layout) {
    return layout == &vkt_structs[STRUCT_VkSwapchainPresentFenceInfoKHR] ||
           layout == &vkt_structs[STRUCT_VkBindImageMemorySwapchainInfoKHR];
}

/* The struct whose 64 bits of flags replace a member of this one, or NULL. */
static const vkt_struct *wide_flags_for(const vkt_struct *layout, size_t *member_offset) {
    switch (layout - vkt_structs) {
    case STRUCT_VkBufferCreateInfo:
        *member_offset = offsetof(VkBufferCreateInfo, usage);
        return &vkt_structs[STRUCT_VkBufferUsageFlags2CreateInfo];
    case STRUCT_VkComputePipelineCreateInfo:
    case STRUCT_VkGraphicsPipelineCreateInfo:
    case STRUCT_VkRayTracingPipelineCreateInfoKHR:
        *member_offset = offsetof(VkComputePipelineCreateInfo, flags);
        return &vkt_structs[STRUCT_VkPipelineCreateFlags2CreateInfo];
    default: return NULL;
    }
}

/* Whether `narrow_flags` will take this link out of its chain. */
static bool is_narrowed(const call *c, const vkt_struct *layout) {
    return layout == &vkt_structs[STRUCT_VkPipelineCreateFlags2CreateInfo] ||
           (layout == &vkt_structs[STRUCT_VkBufferUsageFlags2CreateInfo] &&
            c->command->canonical == CMD_vkCreateBuffer);
}

/* The lower 31 bits mean the same in both forms. The next only keeps a pipeline's binaries. */
static void narrow_flags(call *c, const vkt_struct *layout, char *decoded) {
    size_t offset;
    const vkt_struct *wide = wide_flags_for(layout, &offset);
    const ability *lost = wide ? lacking(struct_parts[wide - vkt_structs].need) : NULL;
    const VkPipelineCreateFlags2CreateInfo *link = lost ? unchain(decoded, wide->stype) : NULL; /* as a buffer's */
    if (!link) return;
    if (link->flags >> 32) cannot_use(c, lost, wide->name);
    *(uint32_t *)(decoded + offset) = link->flags & INT32_MAX;
}

bool fit_struct(call *c, const vkt_struct *layout, void *decoded, bool is_link) {
    unsigned command = c->command->canonical;
    if (command == CMD_vkCreateDevice || !c->on || c->on->type == VK_OBJECT_TYPE_PHYSICAL_DEVICE) return true;
    bool is_params = layout == &c->command->params;
    const part *facts = is_params ? &command_parts[command] : &struct_parts[layout - vkt_structs];
    const ability *lost = is_link && is_fitting && !is_for_replay(layout) ? lacking(facts->need) : NULL;
    if (lost && is_narrowed(c, layout)) return true;
    if (lost && !says_default(layout, decoded)) cannot_use(c, lost, layout->name);
    if (lost) return false;
    if (is_checking) narrow_flags(c, layout, decoded);
    EACH(how, facts->marks, facts->mark_count) fit_member(c, &layout->members[how->member], how, decoded);
    adapter check = is_params ? command_checks[command] : struct_checks[layout - vkt_structs];
    if (check && is_checking) check(c, decoded);
    return true;
}
