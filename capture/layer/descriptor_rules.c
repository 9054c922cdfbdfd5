/* Which parts of a descriptor write are ignored: it depends on the type, and on immutable samplers. */
#include "descriptors.h"
#include "facts.h"
#include "rules.h"

/* Of a set layout, a set and a pipeline layout, the layer remembers the bindings that have immutable samplers, each as
 * `set << 32 | binding`. Most programs have none, and pay nothing. */
static _Atomic bool any_immutable_samplers;

static bool takes_sampler(int32_t type) {
    return type == VK_DESCRIPTOR_TYPE_SAMPLER || type == VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER;
}

static void remember_bindings(object_key object, const object_key *pool, buffer *bindings) {
    if (bindings->size) any_immutable_samplers = true;
    if (bindings->size) facts_store(object, pool, bindings->data, bindings->size);
    else if (any_immutable_samplers) facts_forget(object);
    buffer_free(bindings);
}

static void remember_set_layout(const call *c) {
    const vkCreateDescriptorSetLayout_args *args = c->args;
    buffer bindings = {0};
    for (uint32_t i = 0; args->pCreateInfo->pBindings && i < args->pCreateInfo->bindingCount; i++) {
        const VkDescriptorSetLayoutBinding *b = &args->pCreateInfo->pBindings[i];
        if (takes_sampler(b->descriptorType) && b->descriptorCount && b->pImmutableSamplers)
            buffer_append(&bindings, &(uint64_t){b->binding}, sizeof(uint64_t));
    }
    remember_bindings(KEY(c, DESCRIPTOR_SET_LAYOUT, *args->pSetLayout), NULL, &bindings);
}

static void remember_pipeline_layout(const call *c) {
    const vkCreatePipelineLayout_args *args = c->args;
    buffer bindings = {0};
    for (uint64_t set = 0; args->pCreateInfo->pSetLayouts && set < args->pCreateInfo->setLayoutCount; set++) {
        size_t from = bindings.size;
        facts_read_all(KEY(c, DESCRIPTOR_SET_LAYOUT, args->pCreateInfo->pSetLayouts[set]), &bindings);
        for (; from < bindings.size; from += sizeof(uint64_t)) *(uint64_t *)(bindings.data + from) |= set << 32;
    }
    remember_bindings(KEY(c, PIPELINE_LAYOUT, *args->pPipelineLayout), NULL, &bindings);
}

static void remember_sets(const call *c) {
    const vkAllocateDescriptorSets_args *args = c->args;
    object_key pool = KEY(c, DESCRIPTOR_POOL, args->pAllocateInfo->descriptorPool);
    for (uint32_t i = 0; any_immutable_samplers && i < args->pAllocateInfo->descriptorSetCount; i++) {
        buffer bindings = {0};
        facts_read_all(KEY(c, DESCRIPTOR_SET_LAYOUT, args->pAllocateInfo->pSetLayouts[i]), &bindings);
        remember_bindings(KEY(c, DESCRIPTOR_SET, args->pDescriptorSets[i]), &pool, &bindings);
    }
}

static void forget_sets(const call *c) {
    const vkFreeDescriptorSets_args *args = c->args;
    for (uint32_t i = 0; any_immutable_samplers && args->pDescriptorSets && i < args->descriptorSetCount; i++)
        facts_forget(KEY(c, DESCRIPTOR_SET, args->pDescriptorSets[i]));
}

/* For the commands whose first parameter after the device is the object that ends, or the pool that is emptied. */
static void forget_first_parameter(const call *c) {
    int32_t type = vkt_commands[c->command].params.members[0].type;
    if (any_immutable_samplers) facts_forget((object_key){c->target, type, *(const uint64_t *)c->args});
}

typedef struct {
    bool found;
    VkPipelineLayout layout;
    uint64_t set;
} push_target;

static push_target push_target_of(const site *at) {
#define RETURN_IF_PUSHED(found) \
    if (found) return (push_target){true, (found)->layout, (found)->set}
    RETURN_IF_PUSHED(ARGS_OF(vkCmdPushDescriptorSet, at));
    RETURN_IF_PUSHED(ARGS_OF(vkCmdPushDescriptorSetWithTemplate, at));
    RETURN_IF_PUSHED(AROUND(VkPushDescriptorSetInfo, at));
    RETURN_IF_PUSHED(AROUND(VkPushDescriptorSetWithTemplateInfo, at));
    return (push_target){0};
}

/* All the bindings that one write covers agree in this, so the first decides. */
static bool has_immutable_sampler(const site *at, const VkWriteDescriptorSet *write) {
    if (!any_immutable_samplers) return false;
    push_target push = push_target_of(at);
    if (push.found)
        return facts_include(KEY(at->call, PIPELINE_LAYOUT, push.layout), push.set << 32 | write->dstBinding);
    return facts_include(KEY(at->call, DESCRIPTOR_SET, write->dstSet), write->dstBinding);
}

static bool if_pushed(const site *at, const rule *r UNUSED) { return push_target_of(at).found; }

static bool unless_at_home(const site *at, const rule *r) {
    const VkWriteDescriptorSet *write = at->data;
    if (home_of(write->descriptorType) != r->detail) return true;
    return write->descriptorType == VK_DESCRIPTOR_TYPE_SAMPLER && has_immutable_sampler(at, write);
}

static bool without_sampler(const site *at, const rule *r UNUSED) {
    const VkWriteDescriptorSet *write = AROUND(VkWriteDescriptorSet, at);
    if (write) return !takes_sampler(write->descriptorType) || has_immutable_sampler(at, write);
    const VkDescriptorGetInfoEXT *wanted = AROUND(VkDescriptorGetInfoEXT, at);
    return wanted && !takes_sampler(wanted->type);
}

static bool without_image(const site *at, const rule *r UNUSED) {
    const VkWriteDescriptorSet *write = AROUND(VkWriteDescriptorSet, at);
    return write && write->descriptorType == VK_DESCRIPTOR_TYPE_SAMPLER;
}

static bool unless_binding_takes_sampler(const site *at, const rule *r UNUSED) {
    return !takes_sampler(((const VkDescriptorSetLayoutBinding *)at->data)->descriptorType);
}

static const rule rules[] = {
    {STRUCT_VkWriteDescriptorSet, "dstSet", .ignored = if_pushed},
    {STRUCT_VkWriteDescriptorSet, "pImageInfo", .ignored = unless_at_home, .detail = IN_IMAGE_INFO},
    {STRUCT_VkWriteDescriptorSet, "pBufferInfo", .ignored = unless_at_home, .detail = IN_BUFFER_INFO},
    {STRUCT_VkWriteDescriptorSet, "pTexelBufferView", .ignored = unless_at_home, .detail = IN_TEXEL_VIEW},
    {STRUCT_VkDescriptorImageInfo, "sampler", .ignored = without_sampler},
    {STRUCT_VkDescriptorImageInfo, "imageView", .ignored = without_image},
    {STRUCT_VkDescriptorSetLayoutBinding, "pImmutableSamplers", .ignored = unless_binding_takes_sampler},
};

static const hook hooks[] = {
    {CMD_vkCreateDescriptorSetLayout, .succeeded = remember_set_layout},
    {CMD_vkCreatePipelineLayout, .succeeded = remember_pipeline_layout},
    {CMD_vkAllocateDescriptorSets, .succeeded = remember_sets},
    {CMD_vkFreeDescriptorSets, .entered = forget_sets},
    {CMD_vkResetDescriptorPool, .entered = forget_first_parameter},
    {CMD_vkDestroyDescriptorPool, .entered = forget_first_parameter},
    {CMD_vkDestroyDescriptorSetLayout, .entered = forget_first_parameter},
    {CMD_vkDestroyPipelineLayout, .entered = forget_first_parameter},
};

ADD_RULES_AND_HOOKS(rules, hooks)
