#include "loop/substitutes.h"

#include <string.h>

#include "emulation/baked_state.h"
#include "emulation/draws.h"
#include "emulation/dynamic_state.h"
#include "emulation/push_descriptors.h"
#include "emulation/recordings.h"
#include "fitting/shaders.h"
#include "fitting/values.h"
#include "handlers/postponed.h"
#include "loop/commands.h"

static handle *draw_handlers[VKT_COMMAND_COUNT];

static const ability *lacking_for(unsigned command) { return lacking(command_parts[command].need); }

/* What it would have made exists only so that the calls which use it are left out too. */
static VkResult do_without(call *c) {
    if (!sets_dynamic_state[c->command->canonical])
        cannot_use(c, lacking_for(c->command->canonical), c->command->params.name);
    publish(c, true);
    return VK_SUCCESS;
}

static VkResult draw_with_variant(call *c) {
    bind_variant(c);
    return draw_handlers[c->command->canonical](c);
}

static void emulate_push_descriptors(void) {
    set_handler(CMD_vkCreateDescriptorSetLayout, create_push_set_layout);
    set_handler(CMD_vkDestroyDescriptorSetLayout, destroy_push_set_layout);
    set_handler(CMD_vkGetDescriptorSetLayoutSupport, do_without);
    set_handler(CMD_vkCreatePipelineLayout, create_push_pipeline_layout);
    set_handler(CMD_vkCreateDescriptorUpdateTemplate, create_push_template);
    set_handler(CMD_vkBeginCommandBuffer, begin_recording);
    set_handler(CMD_vkCmdPushDescriptorSet, push_descriptors);
    set_handler(CMD_vkCmdPushDescriptorSet2, push_descriptors);
    set_handler(CMD_vkCmdPushDescriptorSetWithTemplate, push_descriptors);
    set_handler(CMD_vkCmdPushDescriptorSetWithTemplate2, push_descriptors);
}

static void emulate_dynamic_state(void) {
    set_handler(CMD_vkCreateGraphicsPipelines, create_baked_pipelines);
    set_handler(CMD_vkCmdBindPipeline, bind_baked_pipeline);
    set_handler(CMD_vkBeginCommandBuffer, begin_recording);
    /* Variants are made long after the program has let go of these. */
    set_handler(CMD_vkDestroyPipeline, destroy_baked_pipeline);
    set_handler(CMD_vkDestroyShaderModule, destroy_with_device);
    set_handler(CMD_vkDestroyPipelineLayout, destroy_with_device);
    set_handler(CMD_vkDestroyRenderPass, destroy_with_device);
    for (unsigned command = 0; command < VKT_COMMAND_COUNT; command++) {
        const vkt_command *facts = &vkt_commands[command];
        if (facts->canonical != command) continue;
        if (state_set_by(command) && lacking_for(command)) set_handler(command, set_baked_state);
        if (strncmp(facts->params.name, "vkCmdDraw", strlen("vkCmdDraw"))) continue;
        draw_handlers[command] = handler_for(facts)->play;
        set_handler(command, draw_with_variant);
    }
}

void choose_substitutes(void) {
    for (unsigned command = 0; command < VKT_COMMAND_COUNT; command++) {
        const vkt_command *facts = &vkt_commands[command];
        const ability *lost = facts->canonical == command ? lacking_for(command) : NULL;
        /* The handlers of swapchains and the like never needed the driver's commands. */
        if (lost && (!lost->is_dispensable || handler_for(facts)->play == issue)) set_handler(command, do_without);
    }
    if (lacking_for(CMD_vkCmdPushDescriptorSet)) emulate_push_descriptors();
    if (lacking_for(CMD_vkCmdDrawMultiEXT)) {
        set_handler(CMD_vkCmdDrawMultiEXT, draw_multi);
        set_handler(CMD_vkCmdDrawMultiIndexedEXT, draw_multi_indexed);
    }
    if (lacking_for(CMD_vkCmdBindIndexBuffer2)) set_handler(CMD_vkCmdBindIndexBuffer2, bind_whole_index_buffer);
    if (LOST(multiDrawIndirect)) {
        set_handler(CMD_vkCmdDrawIndirect, draw_indirect_singly);
        set_handler(CMD_vkCmdDrawIndexedIndirect, draw_indirect_singly);
    }
    if (lacks_dynamic_state()) emulate_dynamic_state();
}

static void rehearse_split_draw(call *c, uint32_t draw_count) {
    adapted("commands that hold several draws are issued as single draws");
    if (draw_count > 1) notice_split_draw(c);
}

void rehearse_substitutes(call *c) {
    handle *play = handler_for(c->command)->play;
    if (play == draw_with_variant) play = draw_handlers[c->command->canonical];
    if (play == do_without) do_without(c);
    if (play == create_baked_pipelines) rehearse_dynamic_state(c);
    if (play == push_descriptors) adapted("push descriptors are emulated with ordinary sets");
    if (play == draw_multi || play == draw_multi_indexed)
        rehearse_split_draw(c, ((vkCmdDrawMultiEXT_args *)c->args)->drawCount);
    if (play == draw_indirect_singly) rehearse_split_draw(c, ((vkCmdDrawIndirect_args *)c->args)->drawCount);
}
