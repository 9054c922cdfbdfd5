/* Compute pipelines of mapped.comp. */
#pragma once
#include "mapped.h"

#include "by_address.h"
#include "by_descriptor.h"
#include "by_stored_address.h"
#include "only_reads.h"

enum { COUNTED = 64 * sizeof(uint32_t) };
enum { STORAGE = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT | VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT };

typedef struct {
    VkDescriptorType type;
    VkDescriptorSetLayout set_layout;
    VkDescriptorSet set;
    VkPipelineLayout layout;
    VkPipeline pipeline;
} counter;

static inline counter new_counter(const uint32_t *code, size_t size, VkDescriptorType type) {
    counter c = {type};
    VkDescriptorSetLayoutBinding binding = {0, type, 1, VK_SHADER_STAGE_COMPUTE_BIT};
    VkDescriptorSetLayoutCreateInfo bindings = {TYPE(DESCRIPTOR_SET_LAYOUT_CREATE_INFO), NULL, 0, 1, &binding};
    MUST(vkCreateDescriptorSetLayout(device, &bindings, NULL, &c.set_layout));
    VkDescriptorPoolCreateInfo pool = {TYPE(DESCRIPTOR_POOL_CREATE_INFO), NULL, 0, 1, 1,
                                       &(VkDescriptorPoolSize){type, 1}};
    VkDescriptorSetAllocateInfo set = {TYPE(DESCRIPTOR_SET_ALLOCATE_INFO), NULL, VK_NULL_HANDLE, 1, &c.set_layout};
    MUST(vkCreateDescriptorPool(device, &pool, NULL, &set.descriptorPool));
    MUST(vkAllocateDescriptorSets(device, &set, &c.set));
    VkPushConstantRange address = {VK_SHADER_STAGE_COMPUTE_BIT, 0, sizeof(VkDeviceAddress)};
    VkPipelineLayoutCreateInfo layout = {TYPE(PIPELINE_LAYOUT_CREATE_INFO), NULL, 0, 1, &c.set_layout, 1, &address};
    MUST(vkCreatePipelineLayout(device, &layout, NULL, &c.layout));
    VkComputePipelineCreateInfo info = {TYPE(COMPUTE_PIPELINE_CREATE_INFO), .layout = c.layout,
                                        .stage = new_stage(VK_SHADER_STAGE_COMPUTE_BIT, code, size)};
    MUST(vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, &info, NULL, &c.pipeline));
    return c;
}
#define NEW_COUNTER(shader, type) new_counter(shader, sizeof shader, VK_DESCRIPTOR_TYPE_##type)

static inline void point_at(const counter *c, VkDescriptorBufferInfo target) {
    VkWriteDescriptorSet write = {TYPE(WRITE_DESCRIPTOR_SET), NULL, c->set, 0, 0, 1, c->type, .pBufferInfo = &target};
    vkUpdateDescriptorSets(device, 1, &write, 0, NULL);
}

static inline VkDeviceAddress address_of(const block *b) {
    return vkGetBufferDeviceAddress(device,
                                    &(VkBufferDeviceAddressInfo){TYPE(BUFFER_DEVICE_ADDRESS_INFO), NULL, b->buffer});
}

/* With an `address`, the set is not bound. */
static inline VkCommandBuffer counting(const counter *c, uint32_t dynamic_offset, VkDeviceAddress address) {
    VkCommandBuffer commands = recording();
    bool is_dynamic = c->type == VK_DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC;
    vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_COMPUTE, c->pipeline);
    if (address) vkCmdPushConstants(commands, c->layout, VK_SHADER_STAGE_COMPUTE_BIT, 0, sizeof address, &address);
    else
        vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, c->layout, 0, 1, &c->set, is_dynamic,
                                &dynamic_offset);
    vkCmdDispatch(commands, 1, 1, 1);
    barrier(commands);
    return commands;
}
