#include "handlers/pipelines.h"

#include "addresses/pins.h"
#include "calls/issue.h"

/* The arguments of any of the commands, whose create infos all start with sType, pNext and flags. */
typedef struct {
    uint32_t *count;
    char **infos;
    size_t info_size;
    VkPipeline **made;
} pipeline_list;

#define LIST_OF(command)                                                                              \
    case CMD_##command: {                                                                             \
        ARGS(command);                                                                                \
        return (pipeline_list){&args->createInfoCount, (char **)&args->pCreateInfos,                  \
                               sizeof *args->pCreateInfos, &args->pPipelines};                        \
    }

static pipeline_list list_of(call *c) {
    switch (c->command->canonical) {
        LIST_OF(vkCreateGraphicsPipelines)
        LIST_OF(vkCreateComputePipelines)
        LIST_OF(vkCreateRayTracingPipelinesKHR)
    default: return (pipeline_list){0};
    }
}

static bool was_denied; /* some pipeline, with VK_PIPELINE_COMPILE_REQUIRED */

static bool program_got(const call *c, const VkPipeline *output) {
    EACH(made, c->references, c->reference_count)
        if (made->at == output) return true;
    return c->span == NEVER_RETURNED;
}

/* Returns the first stage that has no SPIR-V, or NULL. */
static const VkPipelineShaderStageCreateInfo *stage_without_code(const call *c, const void *info) {
    const VkGraphicsPipelineCreateInfo *staged = info; /* a ray tracing pipeline starts alike */
    bool is_compute = c->command->canonical == CMD_vkCreateComputePipelines;
    const VkPipelineShaderStageCreateInfo *stages =
        is_compute ? &((const VkComputePipelineCreateInfo *)info)->stage : staged->pStages;
    EACH(stage, stages, is_compute ? 1 : staged->stageCount)
        if (!stage->module && !chained(stage, VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO)) return stage;
    return NULL;
}

bool lacks_code(call *c) {
    if (!c->may_lack_code) return false;
    pipeline_list all = list_of(c);
    for (uint32_t i = 0; all.count && i < *all.count; i++)
        if (program_got(c, *all.made + i) && stage_without_code(c, *all.infos + i * all.info_size)) return true;
    return false;
}

/* Replay starts with empty caches, so a pipeline that the program found in its own has to be compiled. */
static void allow_compiling(void *info) {
    VkPipelineCreateFlags2CreateInfo *wide = chained(info, VK_STRUCTURE_TYPE_PIPELINE_CREATE_FLAGS_2_CREATE_INFO);
    ((VkComputePipelineCreateInfo *)info)->flags &= ~VK_PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT;
    if (wide) wide->flags &= ~(uint64_t)VK_PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT;
}

/* The driver's own cache may still know an identifier. */
static VkResult create_one(call *c, void *info) {
    const VkPipelineShaderStageCreateInfo *stage = c->may_lack_code ? stage_without_code(c, info) : NULL;
    if (!stage) return allow_compiling(info), issue_pinned(c);
    bool is_identified = chained(stage, VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_MODULE_IDENTIFIER_CREATE_INFO_EXT);
    VkResult result = is_identified ? issue_pinned(c) : VK_PIPELINE_COMPILE_REQUIRED;
    if (result == VK_PIPELINE_COMPILE_REQUIRED) omit(NO_CODE);
    return result;
}

static VkResult create_one_by_one(call *c, pipeline_list all) {
    VkResult result = VK_SUCCESS;
    uint32_t left = *all.count;
    for (*all.count = 1; left && result >= 0; left--, *all.infos += all.info_size, ++*all.made) {
        ((VkComputePipelineCreateInfo *)*all.infos)->flags &= ~VK_PIPELINE_CREATE_DERIVATIVE_BIT; /* of an index */
        if (program_got(c, *all.made)) result = create_one(c, *all.infos);
        else was_denied = true;
    }
    return result;
}

VkResult create_pipelines(call *c) {
    pipeline_list all = list_of(c);
    if (c->may_lack_code || c->recorded == VK_PIPELINE_COMPILE_REQUIRED) return create_one_by_one(c, all);
    for (uint32_t i = 0; i < *all.count; i++) allow_compiling(*all.infos + i * all.info_size);
    return issue_pinned(c);
}

/* Capture denies pipelines that have no code, and counts on the program to ask again with the code. */
VkResult bind_pipeline(call *c) {
    ARGS(vkCmdBindPipeline);
    if (!args->pipeline && was_denied)
        omit("the program binds no pipeline, after it was told to compile one and did not");
    return c->uses_emulated ? VK_SUCCESS : issue(c);
}
