/* The data of a descriptor update template is stored as the writes that it stands for. */
#include "descriptors.h"
#include "facts.h"
#include "memory/memory.h"
#include "rules.h"

typedef VkDescriptorUpdateTemplateEntry template_entry;

/* Each of the structs that carry descriptors in a write's chain has this layout. */
typedef VkWriteDescriptorSetInlineUniformBlock chained_descriptors;

static void remember_template(const call *c) {
    const vkCreateDescriptorUpdateTemplate_args *args = c->args;
    const VkDescriptorUpdateTemplateCreateInfo *info = args->pCreateInfo;
    size_t count = info->pDescriptorUpdateEntries ? info->descriptorUpdateEntryCount : 0;
    facts_store(KEY(c, DESCRIPTOR_UPDATE_TEMPLATE, *args->pDescriptorUpdateTemplate), NULL,
                info->pDescriptorUpdateEntries, count * sizeof(template_entry));
}

static void forget_template(const call *c) {
    const vkDestroyDescriptorUpdateTemplate_args *args = c->args;
    facts_forget(KEY(c, DESCRIPTOR_UPDATE_TEMPLATE, args->descriptorUpdateTemplate));
}

static size_t descriptor_size(int32_t type) {
    if (home_of(type) == IN_IMAGE_INFO) return sizeof(VkDescriptorImageInfo);
    if (home_of(type) == IN_BUFFER_INFO) return sizeof(VkDescriptorBufferInfo);
    return type == VK_DESCRIPTOR_TYPE_INLINE_UNIFORM_BLOCK ? 1 : sizeof(uint64_t);
}

static int32_t chained_stype(int32_t type) {
    switch (type) {
    case VK_DESCRIPTOR_TYPE_INLINE_UNIFORM_BLOCK: return VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_INLINE_UNIFORM_BLOCK;
    case VK_DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR:
        return VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_ACCELERATION_STRUCTURE_KHR;
    case VK_DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_NV:
        return VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_ACCELERATION_STRUCTURE_NV;
    case VK_DESCRIPTOR_TYPE_PARTITIONED_ACCELERATION_STRUCTURE_NV:
        return VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_PARTITIONED_ACCELERATION_STRUCTURE_NV;
    case VK_DESCRIPTOR_TYPE_TENSOR_ARM: return VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_TENSOR_ARM;
    default: return 0;
    }
}

static size_t space_for(const template_entry *entry) {
    return sizeof(chained_descriptors) + padded(entry->descriptorCount * descriptor_size(entry->descriptorType));
}

/* Packs the entry's descriptors into `space`, and returns the write that points to them. */
static VkWriteDescriptorSet write_for(const template_entry *entry, const uint8_t *data, uint8_t *space) {
    int32_t type = entry->descriptorType;
    VkWriteDescriptorSet write = {.sType = VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET,
                                  .dstBinding = entry->dstBinding,
                                  .dstArrayElement = entry->dstArrayElement,
                                  .descriptorCount = entry->descriptorCount,
                                  .descriptorType = type};
    if (home_of(type) == IN_CHAIN && !chained_stype(type)) {
        report_loss(LOST_EVIDENCE, "descriptors of type %d in update templates", type);
        return write;
    }
    uint8_t *packed = space + sizeof(chained_descriptors);
    size_t size = descriptor_size(type), stride = type == VK_DESCRIPTOR_TYPE_INLINE_UNIFORM_BLOCK ? 1 : entry->stride;
    for (size_t i = 0; i < entry->descriptorCount; i++)
        memcpy(packed + i * size, data + entry->offset + i * stride, size);
    if (home_of(type) == IN_CHAIN) {
        *(chained_descriptors *)space =
            (chained_descriptors){chained_stype(type), NULL, entry->descriptorCount, packed};
        write.pNext = space;
    } else {
        /* The rules for writes keep the one of these that the type calls for. */
        write.pImageInfo = (const VkDescriptorImageInfo *)packed;
        write.pBufferInfo = (const VkDescriptorBufferInfo *)packed;
        write.pTexelBufferView = (const VkBufferView *)packed;
    }
    return write;
}

static uint64_t expand(const buffer *template, VkDescriptorSet set, const void *data, buffer *out) {
    const template_entry *entries = (const template_entry *)template->data;
    size_t count = template->size / sizeof *entries, size = count * sizeof(VkWriteDescriptorSet);
    for (size_t i = 0; i < count; i++) size += space_for(&entries[i]);
    VkWriteDescriptorSet *writes = buffer_extend(out, size);
    if (!writes) {
        report_loss(LOST_EVIDENCE, "data of update templates, for want of memory");
        return 0;
    }
    uint8_t *space = (uint8_t *)(writes + count);
    for (size_t i = 0; i < count; space += space_for(&entries[i++])) {
        writes[i] = write_for(&entries[i], data, space);
        writes[i].dstSet = set;
    }
    return count;
}

/* A dead template gives no writes. */
static uint64_t writes_of(const call *c, VkDescriptorUpdateTemplate handle, VkDescriptorSet set, const void *data,
                          buffer *out) {
    buffer template = {0};
    bool known = facts_read_all(KEY(c, DESCRIPTOR_UPDATE_TEMPLATE, handle), &template);
    uint64_t count = known ? expand(&template, set, data, out) : 0;
    buffer_free(&template);
    return count;
}

static uint64_t updated_writes(const site *at, const void *data, buffer *out) {
    const vkUpdateDescriptorSetWithTemplate_args *args = at->data;
    return writes_of(at->call, args->descriptorUpdateTemplate, args->descriptorSet, data, out);
}

static uint64_t pushed_writes(const site *at, const void *data, buffer *out) {
    const vkCmdPushDescriptorSetWithTemplate_args *args = at->data;
    return writes_of(at->call, args->descriptorUpdateTemplate, 0, data, out);
}

static uint64_t pushed_writes2(const site *at, const void *data, buffer *out) {
    const VkPushDescriptorSetWithTemplateInfo *info = at->data;
    return writes_of(at->call, info->descriptorUpdateTemplate, 0, data, out);
}

/* Storage descriptors let shaders write to mapped memory. */

static void note_writes(const call *c, VkDescriptorUpdateTemplate handle, const void *data) {
    if (!data || !memory_wants_descriptors(c)) return;
    buffer writes = {0};
    uint64_t count = writes_of(c, handle, 0, data, &writes);
    memory_note_descriptors(c, (const VkWriteDescriptorSet *)writes.data, count);
    buffer_free(&writes);
}

static void on_update(const call *c) {
    const vkUpdateDescriptorSetWithTemplate_args *args = c->args;
    note_writes(c, args->descriptorUpdateTemplate, args->pData);
}

static void on_push(const call *c) {
    const vkCmdPushDescriptorSetWithTemplate_args *args = c->args;
    note_writes(c, args->descriptorUpdateTemplate, args->pData);
}

static void on_push2(const call *c) {
    const vkCmdPushDescriptorSetWithTemplate2_args *args = c->args;
    const VkPushDescriptorSetWithTemplateInfo *info = args->pPushDescriptorSetWithTemplateInfo;
    if (info) note_writes(c, info->descriptorUpdateTemplate, info->pData);
}

static const rule rules[] = {
    {PARAMS(vkUpdateDescriptorSetWithTemplate), "pData", .translate = updated_writes},
    {PARAMS(vkCmdPushDescriptorSetWithTemplate), "pData", .translate = pushed_writes},
    {STRUCT_VkPushDescriptorSetWithTemplateInfo, "pData", .translate = pushed_writes2},
};

static const hook hooks[] = {
    {CMD_vkCreateDescriptorUpdateTemplate, .succeeded = remember_template, .always = true},
    {CMD_vkDestroyDescriptorUpdateTemplate, .entered = forget_template, .always = true},
    {CMD_vkUpdateDescriptorSetWithTemplate, .entered = on_update, .always = true},
    {CMD_vkCmdPushDescriptorSetWithTemplate, .entered = on_push, .always = true},
    {CMD_vkCmdPushDescriptorSetWithTemplate2, .entered = on_push2, .always = true},
};

ADD_RULES_AND_HOOKS(rules, hooks)
