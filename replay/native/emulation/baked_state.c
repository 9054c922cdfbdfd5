#include "emulation/baked_state.h"

#include <string.h>

#include "calls/decode.h"

/* Each state, its command, and its field of `baked_state`. */
#define STATES(X)                                                                            \
    X(DEPTH_CLAMP_ENABLE, vkCmdSetDepthClampEnableEXT, depth_clamp)                          \
    X(POLYGON_MODE, vkCmdSetPolygonModeEXT, polygon_mode)                                    \
    X(RASTERIZATION_SAMPLES, vkCmdSetRasterizationSamplesEXT, samples)                       \
    X(SAMPLE_MASK, vkCmdSetSampleMaskEXT, sample_mask)                                       \
    X(ALPHA_TO_COVERAGE_ENABLE, vkCmdSetAlphaToCoverageEnableEXT, alpha_to_coverage)         \
    X(ALPHA_TO_ONE_ENABLE, vkCmdSetAlphaToOneEnableEXT, alpha_to_one)                        \
    X(LOGIC_OP_ENABLE, vkCmdSetLogicOpEnableEXT, logic_op_enable)                            \
    X(LOGIC_OP, vkCmdSetLogicOpEXT, logic_op)                                                \
    X(PATCH_CONTROL_POINTS, vkCmdSetPatchControlPointsEXT, patch_control_points)             \
    X(DEPTH_CLIP_ENABLE, vkCmdSetDepthClipEnableEXT, depth_clip)                             \
    X(DEPTH_CLIP_NEGATIVE_ONE_TO_ONE, vkCmdSetDepthClipNegativeOneToOneEXT, negative_one_to_one) \
    X(PROVOKING_VERTEX_MODE, vkCmdSetProvokingVertexModeEXT, provoking_vertex)               \
    X(LINE_RASTERIZATION_MODE, vkCmdSetLineRasterizationModeEXT, line_mode)                  \
    X(LINE_STIPPLE_ENABLE, vkCmdSetLineStippleEnableEXT, line_stipple)                       \
    X(COLOR_BLEND_ENABLE, vkCmdSetColorBlendEnableEXT, blend_enables)                        \
    X(COLOR_WRITE_MASK, vkCmdSetColorWriteMaskEXT, write_masks)                              \
    X(COLOR_WRITE_ENABLE, vkCmdSetColorWriteEnableEXT, write_enables)                        \
    X(COLOR_BLEND_EQUATION, vkCmdSetColorBlendEquationEXT, equations)

#define INDEX(name, command, field) name,
enum { STATES(INDEX) };

#define ROW(name, command, field) \
    {VK_DYNAMIC_STATE_##name##_EXT, CMD_##command, offsetof(baked_state, field), sizeof((baked_state *)0)->field},
static const struct {
    int32_t state;
    unsigned command;
    size_t offset, size;
} rows[] = {STATES(ROW)};

#define HAS(name) (states >> name & 1)

state_set bakeable_state(int32_t dynamic_state) {
    EACH(row, &rows[0], COUNT(rows))
        if (row->state == dynamic_state) return 1u << (row - rows);
    return 0;
}

state_set state_set_by(unsigned command) {
    EACH(row, &rows[0], COUNT(rows))
        if (row->command == command) return 1u << (row - rows);
    return 0;
}

static void set_elements(void *field, size_t field_size, uint32_t first, const void *values, size_t size) {
    for (uint64_t i = 0; i < stored_at(values) && (first + i + 1) * size <= field_size; i++)
        memcpy((char *)field + (first + i) * size, (const char *)values + i * size, size);
}

void remember_state(baked_state *into, const call *c) {
    int index = __builtin_ctz(state_set_by(c->command->canonical));
    char *field = (char *)into + rows[index].offset;
    size_t size = rows[index].size;
    if (index == SAMPLE_MASK || index == COLOR_WRITE_ENABLE) {
        ARGS(vkCmdSetColorWriteEnableEXT); /* laid out as vkCmdSetSampleMaskEXT */
        set_elements(field, size, 0, args->pColorWriteEnables, sizeof(uint32_t));
    } else if (size > sizeof(uint32_t)) {
        ARGS(vkCmdSetColorBlendEnableEXT); /* laid out as the other commands that set some attachments */
        set_elements(field, size, args->firstAttachment, args->pColorBlendEnables, size / MAX_BAKED_ATTACHMENTS);
    } else {
        memcpy(field, c->args, size);
    }
}

baked_state part_of_state(const baked_state *all, state_set states) {
    baked_state part = {0};
    EACH(row, &rows[0], COUNT(rows))
        if (states >> (row - rows) & 1) memcpy((char *)&part + row->offset, (const char *)all + row->offset, row->size);
    return part;
}

static void *new_struct(call *c, int32_t stype) {
    vkt_chained *made = arena_zeroed(&c->arena, vkt_struct_for(stype)->size);
    made->sType = stype;
    return made;
}

static void add_link(call *c, const void *head, int32_t stype) {
    if (head && !chained(head, stype)) prepend(head, new_struct(c, stype));
}

#define TYPE(name) VK_STRUCTURE_TYPE_PIPELINE_##name
enum {
    CLIP_STATE = TYPE(RASTERIZATION_DEPTH_CLIP_STATE_CREATE_INFO_EXT),
    PROVOKING_STATE = TYPE(RASTERIZATION_PROVOKING_VERTEX_STATE_CREATE_INFO_EXT),
    LINE_STATE = TYPE(RASTERIZATION_LINE_STATE_CREATE_INFO),
    CLIP_CONTROL_STATE = TYPE(VIEWPORT_DEPTH_CLIP_CONTROL_CREATE_INFO_EXT)
};

/* Room for the most attachments, of which the program's own stay in the second half. */
static void make_room_for_blending(call *c, VkGraphicsPipelineCreateInfo *info) {
    const VkPipelineRenderingCreateInfo *rendering = chained(info, TYPE(RENDERING_CREATE_INFO));
    if (!info->pColorBlendState) info->pColorBlendState = new_struct(c, TYPE(COLOR_BLEND_STATE_CREATE_INFO));
    VkPipelineColorBlendStateCreateInfo *blend = (void *)info->pColorBlendState;
    if (!info->renderPass) blend->attachmentCount = rendering ? rendering->colorAttachmentCount : 0;
    blend->attachmentCount = MIN(blend->attachmentCount, MAX_BAKED_ATTACHMENTS);
    VkPipelineColorBlendAttachmentState *all = arena_zeroed(&c->arena, 2 * MAX_BAKED_ATTACHMENTS * sizeof *all);
    for (uint32_t i = 0; i < MIN(blend->attachmentCount, stored_at(blend->pAttachments)); i++)
        all[i] = all[MAX_BAKED_ATTACHMENTS + i] = blend->pAttachments[i];
    blend->pAttachments = all;
}

void make_room_for_state(call *c, VkGraphicsPipelineCreateInfo *info, state_set states) {
    if (!info->pRasterizationState) info->pRasterizationState = new_struct(c, TYPE(RASTERIZATION_STATE_CREATE_INFO));
    if (!info->pMultisampleState) info->pMultisampleState = new_struct(c, TYPE(MULTISAMPLE_STATE_CREATE_INFO));
    if (!info->pTessellationState) info->pTessellationState = new_struct(c, TYPE(TESSELLATION_STATE_CREATE_INFO));
    if (!info->pViewportState) info->pViewportState = new_struct(c, TYPE(VIEWPORT_STATE_CREATE_INFO));
    make_room_for_blending(c, info);
    if (HAS(DEPTH_CLIP_ENABLE)) add_link(c, info->pRasterizationState, CLIP_STATE);
    if (HAS(PROVOKING_VERTEX_MODE)) add_link(c, info->pRasterizationState, PROVOKING_STATE);
    if (HAS(LINE_RASTERIZATION_MODE) || HAS(LINE_STIPPLE_ENABLE)) add_link(c, info->pRasterizationState, LINE_STATE);
    if (HAS(DEPTH_CLIP_NEGATIVE_ONE_TO_ONE)) add_link(c, info->pViewportState, CLIP_CONTROL_STATE);
}

#define BAKE(name, target, field) \
    if (HAS(name)) target = values->field

static void bake_rasterization(const VkGraphicsPipelineCreateInfo *info, state_set states, const baked_state *values) {
    VkPipelineRasterizationStateCreateInfo *raster = (void *)info->pRasterizationState;
    VkPipelineRasterizationDepthClipStateCreateInfoEXT *clip = chained(raster, CLIP_STATE);
    VkPipelineRasterizationProvokingVertexStateCreateInfoEXT *provoking = chained(raster, PROVOKING_STATE);
    VkPipelineRasterizationLineStateCreateInfo *lines = chained(raster, LINE_STATE);
    VkPipelineViewportDepthClipControlCreateInfoEXT *control = chained(info->pViewportState, CLIP_CONTROL_STATE);
    VkPipelineTessellationStateCreateInfo *tessellation = (void *)info->pTessellationState;
    BAKE(DEPTH_CLAMP_ENABLE, raster->depthClampEnable, depth_clamp);
    BAKE(POLYGON_MODE, raster->polygonMode, polygon_mode);
    BAKE(DEPTH_CLIP_ENABLE, clip->depthClipEnable, depth_clip);
    BAKE(PROVOKING_VERTEX_MODE, provoking->provokingVertexMode, provoking_vertex);
    BAKE(LINE_RASTERIZATION_MODE, lines->lineRasterizationMode, line_mode);
    BAKE(LINE_STIPPLE_ENABLE, lines->stippledLineEnable, line_stipple);
    BAKE(DEPTH_CLIP_NEGATIVE_ONE_TO_ONE, control->negativeOneToOne, negative_one_to_one);
    BAKE(PATCH_CONTROL_POINTS, tessellation->patchControlPoints, patch_control_points);
}

static void bake_blending(VkPipelineColorBlendStateCreateInfo *blend, state_set states, const baked_state *values) {
    BAKE(LOGIC_OP_ENABLE, blend->logicOpEnable, logic_op_enable);
    BAKE(LOGIC_OP, blend->logicOp, logic_op);
    for (uint32_t i = 0; i < blend->attachmentCount; i++) {
        VkPipelineColorBlendAttachmentState *attachment = (void *)&blend->pAttachments[i];
        *attachment = blend->pAttachments[MAX_BAKED_ATTACHMENTS + i];
        BAKE(COLOR_BLEND_ENABLE, attachment->blendEnable, blend_enables[i]);
        BAKE(COLOR_WRITE_MASK, attachment->colorWriteMask, write_masks[i]);
        if (HAS(COLOR_WRITE_ENABLE) && !values->write_enables[i]) attachment->colorWriteMask = 0;
        /* An equation has the attachment's six members, in their order. */
        if (HAS(COLOR_BLEND_EQUATION))
            memcpy((char *)attachment + offsetof(VkPipelineColorBlendAttachmentState, srcColorBlendFactor),
                   &values->equations[i], sizeof *values->equations);
    }
}

void bake_state(const VkGraphicsPipelineCreateInfo *info, state_set states, const baked_state *values) {
    VkPipelineMultisampleStateCreateInfo *multisample = (void *)info->pMultisampleState;
    BAKE(RASTERIZATION_SAMPLES, multisample->rasterizationSamples, samples ?: VK_SAMPLE_COUNT_1_BIT);
    BAKE(SAMPLE_MASK, multisample->pSampleMask, sample_mask);
    BAKE(ALPHA_TO_COVERAGE_ENABLE, multisample->alphaToCoverageEnable, alpha_to_coverage);
    BAKE(ALPHA_TO_ONE_ENABLE, multisample->alphaToOneEnable, alpha_to_one);
    bake_rasterization(info, states, values);
    bake_blending((void *)info->pColorBlendState, states, values);
}
