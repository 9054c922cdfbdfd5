/* Which members of a pipeline's create info are ignored: it depends on the subsets of state that the pipeline
 * defines, on rasterizer discard, on dynamic state, and on the attachments of the subpass. */
#include "facts.h"
#include "pipelines.h"
#include "rules.h"

enum {
    VERTEX_INPUT = VK_GRAPHICS_PIPELINE_LIBRARY_VERTEX_INPUT_INTERFACE_BIT_EXT,
    PRE_RASTERIZATION = VK_GRAPHICS_PIPELINE_LIBRARY_PRE_RASTERIZATION_SHADERS_BIT_EXT,
    FRAGMENT_SHADER = VK_GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_SHADER_BIT_EXT,
    FRAGMENT_OUTPUT = VK_GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_OUTPUT_INTERFACE_BIT_EXT,
    SHADERS = PRE_RASTERIZATION | FRAGMENT_SHADER,
    FRAGMENTS = FRAGMENT_SHADER | FRAGMENT_OUTPUT,
    TESSELLATION = VK_SHADER_STAGE_TESSELLATION_CONTROL_BIT | VK_SHADER_STAGE_TESSELLATION_EVALUATION_BIT,
};

/* What is remembered of a render pass: a byte of these for each subpass. */
enum { USES_COLOR = 1, USES_DEPTH = 2 };

typedef VkGraphicsPipelineCreateInfo graphics_info;

/* Both versions of the structs have the same member names. */
#define DEFINE_REMEMBER_SUBPASSES(name, command)                                                            \
    static void name(const call *c) {                                                                       \
        const command##_args *args = c->args;                                                               \
        buffer uses = {0};                                                                                  \
        for (uint32_t i = 0; i < args->pCreateInfo->subpassCount && args->pCreateInfo->pSubpasses; i++) {   \
            __auto_type subpass = &args->pCreateInfo->pSubpasses[i];                                        \
            __auto_type depth = subpass->pDepthStencilAttachment;                                           \
            uint8_t use = depth && depth->attachment != VK_ATTACHMENT_UNUSED ? USES_DEPTH : 0;              \
            for (uint32_t k = 0; k < subpass->colorAttachmentCount && subpass->pColorAttachments; k++)      \
                if (subpass->pColorAttachments[k].attachment != VK_ATTACHMENT_UNUSED) use |= USES_COLOR;    \
            buffer_append(&uses, &use, 1);                                                                  \
        }                                                                                                   \
        facts_store(KEY(c, RENDER_PASS, *args->pRenderPass), NULL, uses.data, uses.size);                   \
        buffer_free(&uses);                                                                                 \
    }
DEFINE_REMEMBER_SUBPASSES(remember_subpasses, vkCreateRenderPass)
DEFINE_REMEMBER_SUBPASSES(remember_subpasses2, vkCreateRenderPass2)

static void forget_render_pass(const call *c) {
    facts_forget(KEY(c, RENDER_PASS, ((const vkDestroyRenderPass_args *)c->args)->renderPass));
}

uint64_t pipeline_flags(const void *any_info) {
    const VkComputePipelineCreateInfo *info = any_info;
    const VkPipelineCreateFlags2CreateInfo *wide = CHAINED(VkPipelineCreateFlags2CreateInfo, info);
    return wide ? wide->flags : info->flags;
}

static bool links_libraries(const graphics_info *info) {
    const VkPipelineLibraryCreateInfoKHR *linked = CHAINED(VkPipelineLibraryCreateInfoKHR, info);
    return linked && linked->libraryCount;
}

static uint32_t declared_subsets(const graphics_info *info) {
    const VkGraphicsPipelineLibraryCreateInfoEXT *library = CHAINED(VkGraphicsPipelineLibraryCreateInfoEXT, info);
    if (library) return library->flags;
    if (pipeline_flags(info) & VK_PIPELINE_CREATE_LIBRARY_BIT_KHR || links_libraries(info)) return 0;
    return VERTEX_INPUT | PRE_RASTERIZATION | FRAGMENTS;
}

bool has_shader_stages(const graphics_info *info) { return declared_subsets(info) & SHADERS; }

static bool is_dynamic(const graphics_info *info, int32_t state) {
    const VkPipelineDynamicStateCreateInfo *dynamic = info ? info->pDynamicState : NULL;
    for (uint32_t i = 0; dynamic && dynamic->pDynamicStates && i < dynamic->dynamicStateCount; i++)
        if (dynamic->pDynamicStates[i] == state) return true;
    return false;
}

static uint32_t stages_in(const VkPipelineShaderStageCreateInfo *stages, uint32_t count) {
    uint32_t found = 0;
    for (uint32_t i = 0; stages && i < count; i++) found |= stages[i].stage;
    return found;
}

static bool discards(const graphics_info *info) {
    return declared_subsets(info) & PRE_RASTERIZATION && info->pRasterizationState &&
           info->pRasterizationState->rasterizerDiscardEnable &&
           !is_dynamic(info, VK_DYNAMIC_STATE_RASTERIZER_DISCARD_ENABLE);
}

static uint32_t required_subsets(const graphics_info *info) {
    uint32_t subsets = declared_subsets(info);
    if (subsets & PRE_RASTERIZATION && !(stages_in(info->pStages, info->stageCount) & VK_SHADER_STAGE_VERTEX_BIT))
        subsets &= ~VERTEX_INPUT;
    return discards(info) ? subsets & ~FRAGMENTS : subsets;
}

static uint8_t attachments_used(const site *at) {
    const graphics_info *info = at->data;
    uint8_t use = 0;
    if (info->renderPass) {
        facts_read(KEY(at->call, RENDER_PASS, info->renderPass), info->subpass, &use, 1);
        return use;
    }
    /* Without the output state the formats are not known yet. */
    if (!(declared_subsets(info) & FRAGMENT_OUTPUT)) return USES_DEPTH;
    const VkPipelineRenderingCreateInfo *rendering = CHAINED(VkPipelineRenderingCreateInfo, info);
    if (rendering && rendering->colorAttachmentCount) use |= USES_COLOR;
    if (rendering && (rendering->depthAttachmentFormat || rendering->stencilAttachmentFormat)) use |= USES_DEPTH;
    return use;
}

static bool unless_required(const site *at, const rule *r) { return !(required_subsets(at->data) & r->detail); }

static bool unless_required_or_linked(const site *at, const rule *r) {
    return !(declared_subsets(at->data) & r->detail) && !links_libraries(at->data);
}

static bool without_vertex_input(const site *at, const rule *r) {
    return unless_required(at, r) || is_dynamic(at->data, VK_DYNAMIC_STATE_VERTEX_INPUT_EXT);
}

static bool without_tessellation(const site *at, const rule *r) {
    const graphics_info *info = at->data;
    return unless_required(at, r) || !(stages_in(info->pStages, info->stageCount) & TESSELLATION);
}

static bool without_rasterization(const site *at, const rule *r) {
    return unless_required(at, r) || discards(at->data);
}

static bool without_depth(const site *at, const rule *r) {
    return unless_required(at, r) || !(attachments_used(at) & USES_DEPTH);
}

static bool without_color(const site *at, const rule *r) {
    return unless_required(at, r) || !(attachments_used(at) & USES_COLOR);
}

static bool without_output_formats(const site *at, const rule *r UNUSED) {
    const graphics_info *info = AROUND(VkGraphicsPipelineCreateInfo, at);
    return info && (info->renderPass || !(declared_subsets(info) & FRAGMENT_OUTPUT));
}

static bool if_dynamic(const site *at, const rule *r) {
    const graphics_info *info = AROUND(VkGraphicsPipelineCreateInfo, at);
    return is_dynamic(info, (int32_t)r->detail) || (r->detail >> 32 && is_dynamic(info, (int32_t)(r->detail >> 32)));
}
#define EITHER(state, other) ((uint64_t)(state) << 32 | (other))

static bool without_modulation_table(const site *at, const rule *r) {
    const VkPipelineCoverageModulationStateCreateInfoNV *state = at->data;
    const graphics_info *info = AROUND(VkGraphicsPipelineCreateInfo, at);
    return if_dynamic(at, r) || !(state->coverageModulationTableEnable ||
                                  is_dynamic(info, VK_DYNAMIC_STATE_COVERAGE_MODULATION_TABLE_ENABLE_NV));
}

static bool unless_group_has(const site *at, const rule *r) {
    const VkGraphicsShaderGroupCreateInfoNV *group = at->data;
    return !(stages_in(group->pStages, group->stageCount) & r->detail);
}

static bool unless_derivative(const site *at, const rule *r UNUSED) {
    return !(pipeline_flags(at->data) & VK_PIPELINE_CREATE_DERIVATIVE_BIT);
}

#define GRAPHICS(member, condition, subsets) \
    {STRUCT_VkGraphicsPipelineCreateInfo, #member, .ignored = condition, .detail = subsets}
#define IF_DYNAMIC(type, member, state) {STRUCT_##type, #member, .ignored = if_dynamic, .detail = state}
#define BASE_PIPELINE(type) {STRUCT_##type, "basePipelineHandle", .ignored = unless_derivative}

static const rule rules[] = {
    GRAPHICS(pStages, unless_required, SHADERS),
    GRAPHICS(pVertexInputState, without_vertex_input, VERTEX_INPUT),
    GRAPHICS(pInputAssemblyState, unless_required, VERTEX_INPUT),
    GRAPHICS(pTessellationState, without_tessellation, PRE_RASTERIZATION),
    GRAPHICS(pViewportState, without_rasterization, PRE_RASTERIZATION),
    GRAPHICS(pRasterizationState, unless_required, PRE_RASTERIZATION),
    GRAPHICS(pMultisampleState, unless_required, FRAGMENTS),
    GRAPHICS(pDepthStencilState, without_depth, FRAGMENT_SHADER),
    GRAPHICS(pColorBlendState, without_color, FRAGMENT_OUTPUT),
    GRAPHICS(layout, unless_required_or_linked, SHADERS),
    GRAPHICS(renderPass, unless_required_or_linked, SHADERS | FRAGMENT_OUTPUT),
    {STRUCT_VkPipelineRenderingCreateInfo, "pColorAttachmentFormats", .ignored = without_output_formats},
    {STRUCT_VkCustomResolveCreateInfoEXT, "pColorAttachmentFormats", .ignored = without_output_formats},
    {STRUCT_VkAttachmentSampleCountInfoAMD, "pColorAttachmentSamples", .ignored = without_output_formats},
    {STRUCT_VkRenderingAttachmentLocationInfo, "pColorAttachmentLocations", .ignored = without_output_formats},
    IF_DYNAMIC(VkPipelineViewportStateCreateInfo, pViewports,
               EITHER(VK_DYNAMIC_STATE_VIEWPORT_WITH_COUNT, VK_DYNAMIC_STATE_VIEWPORT)),
    IF_DYNAMIC(VkPipelineViewportStateCreateInfo, pScissors,
               EITHER(VK_DYNAMIC_STATE_SCISSOR_WITH_COUNT, VK_DYNAMIC_STATE_SCISSOR)),
    IF_DYNAMIC(VkPipelineMultisampleStateCreateInfo, pSampleMask, VK_DYNAMIC_STATE_SAMPLE_MASK_EXT),
    IF_DYNAMIC(VkPipelineDiscardRectangleStateCreateInfoEXT, pDiscardRectangles,
               VK_DYNAMIC_STATE_DISCARD_RECTANGLE_EXT),
    IF_DYNAMIC(VkPipelineViewportExclusiveScissorStateCreateInfoNV, pExclusiveScissors,
               VK_DYNAMIC_STATE_EXCLUSIVE_SCISSOR_NV),
    IF_DYNAMIC(VkPipelineViewportShadingRateImageStateCreateInfoNV, pShadingRatePalettes,
               VK_DYNAMIC_STATE_VIEWPORT_SHADING_RATE_PALETTE_NV),
    IF_DYNAMIC(VkPipelineViewportWScalingStateCreateInfoNV, pViewportWScalings, VK_DYNAMIC_STATE_VIEWPORT_W_SCALING_NV),
    {STRUCT_VkPipelineCoverageModulationStateCreateInfoNV, "pCoverageModulationTable",
     .ignored = without_modulation_table, .detail = VK_DYNAMIC_STATE_COVERAGE_MODULATION_TABLE_NV},
    {STRUCT_VkGraphicsShaderGroupCreateInfoNV, "pVertexInputState", .ignored = unless_group_has,
     .detail = VK_SHADER_STAGE_VERTEX_BIT},
    {STRUCT_VkGraphicsShaderGroupCreateInfoNV, "pTessellationState", .ignored = unless_group_has,
     .detail = TESSELLATION},
    BASE_PIPELINE(VkGraphicsPipelineCreateInfo),
    BASE_PIPELINE(VkComputePipelineCreateInfo),
    BASE_PIPELINE(VkRayTracingPipelineCreateInfoKHR),
    BASE_PIPELINE(VkRayTracingPipelineCreateInfoNV),
    BASE_PIPELINE(VkExecutionGraphPipelineCreateInfoAMDX),
};

static const hook hooks[] = {
    {CMD_vkCreateRenderPass, .succeeded = remember_subpasses},
    {CMD_vkCreateRenderPass2, .succeeded = remember_subpasses2},
    {CMD_vkDestroyRenderPass, .entered = forget_render_pass},
};

ADD_RULES_AND_HOOKS(rules, hooks)
