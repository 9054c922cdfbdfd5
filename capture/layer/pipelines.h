#pragma once
#include "tables.h"

/* Of any kind of pipeline create info: they all start with sType, pNext and flags. */
uint64_t pipeline_flags(const void *any_info);

/* Otherwise `pStages` is ignored. */
bool has_shader_stages(const VkGraphicsPipelineCreateInfo *info);

typedef struct {
    const VkPipelineShaderStageCreateInfo *first;
    uint32_t count;
} stage_list;

/* Of a graphics, compute, ray tracing or execution graph pipeline's create info. */
static inline stage_list pipeline_stages(const void *any_info) {
    const VkComputePipelineCreateInfo *compute = any_info;
    const VkGraphicsPipelineCreateInfo *other = any_info; /* they agree as far as the stages */
    if (compute->sType == VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO) return (stage_list){&compute->stage, 1};
    bool is_ignored = other->sType == VK_STRUCTURE_TYPE_GRAPHICS_PIPELINE_CREATE_INFO && !has_shader_stages(other);
    return is_ignored || !other->pStages ? (stage_list){0} : (stage_list){other->pStages, other->stageCount};
}
