#include "emulation/dynamic_state.h"

#include <stdlib.h>
#include <string.h>

#include "emulation/baked_state.h"
#include "emulation/recordings.h"
#include "fitting/values.h"
#include "handlers/pipelines.h"
#include "handlers/postponed.h"

typedef struct variant {
    baked_state values;
    VkPipeline handle;
    struct variant *next;
} variant;

/* What a pipeline's variants are made from. It is kept as long as the replay runs. */
typedef struct recipe {
    VkGraphicsPipelineCreateInfo *info;
    state_set states;
    variant *variants;
} recipe;

typedef struct baking {
    baked_state values;
    recipe *wanted; /* of the pipeline that the program bound */
    const variant *bound;
} baking;

bool lacks_dynamic_state(void) {
    EACH(state, values_VkDynamicState.items, values_VkDynamicState.count)
        if (lacking(state->need)) return true;
    return false;
}

static bool is_library(const VkGraphicsPipelineCreateInfo *info) {
    const VkPipelineCreateFlags2CreateInfo *wide = chained(info, VK_STRUCTURE_TYPE_PIPELINE_CREATE_FLAGS_2_CREATE_INFO);
    return (wide ? wide->flags : info->flags) & VK_PIPELINE_CREATE_LIBRARY_BIT_KHR;
}

/* Some states have no effect unless another is on. */
static bool has_effect(const VkGraphicsPipelineCreateInfo *info, int32_t state) {
    const VkPipelineDynamicStateCreateInfo *dynamic = info->pDynamicState;
    if (state == VK_DYNAMIC_STATE_LOGIC_OP_EXT) {
        EACH(other, dynamic->pDynamicStates, dynamic->dynamicStateCount)
            if (*other == VK_DYNAMIC_STATE_LOGIC_OP_ENABLE_EXT) return true;
        return info->pColorBlendState && info->pColorBlendState->logicOpEnable;
    }
    if (state == VK_DYNAMIC_STATE_LINE_STIPPLE) return false; /* turning stipple on is refused in its own right */
    if (state != VK_DYNAMIC_STATE_PATCH_CONTROL_POINTS_EXT) return true;
    EACH(stage, info->pStages, info->stageCount)
        if (stage->stage == VK_SHADER_STAGE_TESSELLATION_CONTROL_BIT) return true;
    return false;
}

/* The extension that has the struct which a state is baked into; NULL for most. */
static const ability *lacking_for_baking(int32_t state) {
    switch (state) {
#define THROUGH(name, type) \
    case VK_DYNAMIC_STATE_##name##_EXT: return lacking(struct_parts[STRUCT_##type].need);
        THROUGH(DEPTH_CLIP_ENABLE, VkPipelineRasterizationDepthClipStateCreateInfoEXT)
        THROUGH(DEPTH_CLIP_NEGATIVE_ONE_TO_ONE, VkPipelineViewportDepthClipControlCreateInfoEXT)
        THROUGH(PROVOKING_VERTEX_MODE, VkPipelineRasterizationProvokingVertexStateCreateInfoEXT)
        THROUGH(LINE_RASTERIZATION_MODE, VkPipelineRasterizationLineStateCreateInfo)
        THROUGH(LINE_STIPPLE_ENABLE, VkPipelineRasterizationLineStateCreateInfo)
    default: return NULL;
    }
}

/* Takes the states that the device lacks out of the create info, and returns those of them that are to be baked. */
static state_set take_lost_states(call *c, const VkGraphicsPipelineCreateInfo *info) {
    VkPipelineDynamicStateCreateInfo *dynamic = (void *)info->pDynamicState;
    if (!dynamic) return 0;
    int32_t *kept = arena_take(&c->arena, dynamic->dynamicStateCount * sizeof *kept);
    uint32_t kept_count = 0;
    state_set baked = 0;
    EACH(state, dynamic->pDynamicStates, dynamic->dynamicStateCount) {
        const named_value *known = value_in(&values_VkDynamicState, *state);
        const ability *lost = known ? lacking(known->need) : NULL;
        if (!lost) kept[kept_count++] = *state;
        else if (!has_effect(info, *state)) continue;
        else if (!bakeable_state(*state) || is_library(info)) cannot_use(c, lost, known->name);
        else if (lacking_for_baking(*state)) cannot_use(c, lacking_for_baking(*state), known->name);
        else baked |= bakeable_state(*state);
    }
    dynamic->pDynamicStates = kept, dynamic->dynamicStateCount = kept_count;
    if (baked) adapted("dynamic state that the device lacks is baked into pipelines");
    return baked;
}

void rehearse_dynamic_state(call *c) {
    ARGS(vkCreateGraphicsPipelines);
    EACH(info, args->pCreateInfos, args->createInfoCount) take_lost_states(c, info);
}

VkResult create_baked_pipelines(call *c) {
    ARGS(vkCreateGraphicsPipelines);
    static const baked_state defaults = {.sample_mask = {UINT32_MAX, UINT32_MAX}, .patch_control_points = 1};
    VkGraphicsPipelineCreateInfo *infos = (void *)args->pCreateInfos;
    VkPipeline *outputs = args->pPipelines;
    uint32_t count = args->createInfoCount;
    state_set *states = arena_take(&c->arena, count * sizeof *states);
    for (uint32_t i = 0; i < count; i++) {
        if (!(states[i] = take_lost_states(c, &infos[i]))) continue;
        make_room_for_state(c, &infos[i], states[i]);
        bake_state(&infos[i], states[i], &defaults);
    }
    VkResult result = create_pipelines(c);
    for (uint32_t i = 0; i < count; i++) {
        object *made = states[i] ? object_at(c, &outputs[i]) : NULL;
        if (!made) continue;
        infos[i].flags &= ~VK_PIPELINE_CREATE_DERIVATIVE_BIT;
        *(made->recipe = allocate(sizeof(recipe))) = (recipe){&infos[i], states[i], NULL};
        c->is_kept = true;
    }
    return result;
}

/* A variant may yet be made from a library. */
VkResult destroy_baked_pipeline(call *c) {
    ARGS(vkDestroyPipeline);
    const object *ending = object_at(c, &args->pipeline);
    return ending && !ending->recipe ? destroy_with_device(c) : issue(c);
}

static baking *baking_of(call *c) {
    recording *r = recording_of(c);
    return r->baking ?: (r->baking = allocate(sizeof(baking)));
}

VkResult bind_baked_pipeline(call *c) {
    ARGS(vkCmdBindPipeline);
    const object *pipeline = object_at(c, &args->pipeline);
    if (args->pipelineBindPoint == VK_PIPELINE_BIND_POINT_GRAPHICS) {
        baking *b = baking_of(c);
        b->wanted = pipeline ? pipeline->recipe : NULL, b->bound = NULL;
    }
    return bind_pipeline(c);
}

VkResult set_baked_state(call *c) {
    remember_state(&baking_of(c)->values, c);
    return VK_SUCCESS;
}

static const variant *variant_for(device *d, recipe *from, const baked_state *values) {
    for (const variant *known = from->variants; known; known = known->next)
        if (!memcmp(&known->values, values, sizeof *values)) return known;
    variant *made = allocate(sizeof *made);
    *made = (variant){*values, 0, from->variants};
    bake_state(from->info, from->states, &made->values);
    if (ON(d, vkCreateGraphicsPipelines, 0, 1, from->info, NULL, &made->handle) != VK_SUCCESS)
        unable("the driver did not make a pipeline with the dynamic state that it lacks");
    destroy_later(d, CMD_vkDestroyPipeline, made->handle);
    return from->variants = made;
}

void bind_variant(call *c) {
    baking *b = baking_of(c);
    if (!b->wanted) return;
    baked_state values = part_of_state(&b->values, b->wanted->states);
    const variant *needed = variant_for(c->device, b->wanted, &values);
    if (needed != b->bound) RECORD(c, vkCmdBindPipeline, VK_PIPELINE_BIND_POINT_GRAPHICS, needed->handle);
    b->bound = needed;
}
