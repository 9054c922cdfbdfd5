/* Dynamic state that the device lacks, as values that can be written into a pipeline's create info. */
#pragma once
#include "calls/call.h"

enum { MAX_BAKED_ATTACHMENTS = 8 };

typedef struct {
    uint32_t depth_clamp, polygon_mode, samples, sample_mask[2], alpha_to_coverage, alpha_to_one;
    uint32_t logic_op_enable, logic_op, patch_control_points;
    uint32_t depth_clip, negative_one_to_one, provoking_vertex, line_mode, line_stipple;
    uint32_t blend_enables[MAX_BAKED_ATTACHMENTS], write_masks[MAX_BAKED_ATTACHMENTS];
    uint32_t write_enables[MAX_BAKED_ATTACHMENTS];
    VkColorBlendEquationEXT equations[MAX_BAKED_ATTACHMENTS];
} baked_state;

/* A set of dynamic states. */
typedef uint32_t state_set;

/* The set that holds only this VkDynamicState, or the state that this command sets. Empty if it cannot be baked. */
state_set bakeable_state(int32_t dynamic_state);
state_set state_set_by(unsigned command);

/* For a call whose command sets a state that can be baked. */
void remember_state(baked_state *into, const call *c);

/* Only the values of these states, and zeros for the rest. */
baked_state part_of_state(const baked_state *all, state_set states);

/* Adds the structs that `bake_state` writes to, where the create info lacks them. They live as long as the call. */
void make_room_for_state(call *c, VkGraphicsPipelineCreateInfo *info, state_set states);
void bake_state(const VkGraphicsPipelineCreateInfo *info, state_set states, const baked_state *values);
