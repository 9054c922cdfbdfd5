#include "handlers/templates.h"

#include <string.h>

#include "calls/decode.h"
#include "calls/issue.h"

typedef struct update_template {
    uint32_t entry_count;
    VkDescriptorUpdateTemplateEntry entries[];
} update_template;

descriptor_array descriptors_of(const VkWriteDescriptorSet *write) {
    switch (write->descriptorType) {
    case VK_DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER:
    case VK_DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER:
        return (descriptor_array){write->pTexelBufferView, sizeof(VkBufferView)};
    case VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER:
    case VK_DESCRIPTOR_TYPE_STORAGE_BUFFER:
    case VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER_DYNAMIC:
    case VK_DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC:
        return (descriptor_array){write->pBufferInfo, sizeof(VkDescriptorBufferInfo)};
#define CHAINED(type, stype, link_type, array, size)                       \
    case VK_DESCRIPTOR_TYPE_##type: {                                      \
        const link_type *link = chained(write, VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_##stype); \
        return (descriptor_array){link ? link->array : NULL, size};        \
    }
    CHAINED(INLINE_UNIFORM_BLOCK, INLINE_UNIFORM_BLOCK, VkWriteDescriptorSetInlineUniformBlock, pData, 1)
    CHAINED(ACCELERATION_STRUCTURE_KHR, ACCELERATION_STRUCTURE_KHR, VkWriteDescriptorSetAccelerationStructureKHR,
            pAccelerationStructures, 8)
    CHAINED(ACCELERATION_STRUCTURE_NV, ACCELERATION_STRUCTURE_NV, VkWriteDescriptorSetAccelerationStructureNV,
            pAccelerationStructures, 8)
    CHAINED(PARTITIONED_ACCELERATION_STRUCTURE_NV, PARTITIONED_ACCELERATION_STRUCTURE_NV,
            VkWriteDescriptorSetPartitionedAccelerationStructureNV, pAccelerationStructures, 8)
    CHAINED(TENSOR_ARM, TENSOR_ARM, VkWriteDescriptorSetTensorARM, pTensorViews, 8)
    default: return (descriptor_array){write->pImageInfo, sizeof(VkDescriptorImageInfo)};
    }
}

/* Replay lays the data out itself, so the program's offsets and strides are never followed. */
VkResult create_update_template(call *c) {
    ARGS(vkCreateDescriptorUpdateTemplate);
    uint32_t count = args->pCreateInfo->descriptorUpdateEntryCount;
    VkDescriptorUpdateTemplateEntry *entries =
        (VkDescriptorUpdateTemplateEntry *)args->pCreateInfo->pDescriptorUpdateEntries;
    uint64_t size = 0;
    EACH(entry, entries, count) {
        entry->offset = size;
        entry->stride = descriptors_of(&(VkWriteDescriptorSet){.descriptorType = entry->descriptorType}).element_size;
        size += (entry->descriptorCount * entry->stride + 7) & ~7ull;
    }
    VkResult result = issue(c);
    object *made = object_at(c, args->pDescriptorUpdateTemplate);
    if (!made) return result;
    made->update_template = allocate(sizeof(update_template) + count * sizeof *entries);
    made->update_template->entry_count = count;
    for (uint32_t i = 0; i < count; i++) made->update_template->entries[i] = entries[i];
    return result;
}

/* The adapter of VkWriteDescriptorSet has made sure that each write holds its descriptors. */
static VkResult issue_packed(call *c, const VkDescriptorUpdateTemplate *handle,
                             const VkWriteDescriptorSet *const *data) {
    object *known = object_at(c, handle);
    const VkWriteDescriptorSet *writes = *data;
    if (!known || !known->update_template || !writes) return skip(c, "its template or its data was not recorded");
    const update_template *layout = known->update_template;
    if (stored_at(writes) != layout->entry_count)
        refuse("its data does not have one write for each entry of its template");
    uint64_t size = 0;
    for (uint32_t i = 0; i < layout->entry_count; i++) {
        const VkDescriptorUpdateTemplateEntry *entry = &layout->entries[i];
        if (writes[i].descriptorType != entry->descriptorType || writes[i].descriptorCount != entry->descriptorCount)
            refuse("write %u of its data does not match its template", i);
        size = entry->offset + entry->descriptorCount * entry->stride;
    }
    char *packed = arena_zeroed(&c->arena, size);
    for (uint32_t i = 0; i < layout->entry_count; i++)
        if (writes[i].descriptorCount)
            memcpy(packed + layout->entries[i].offset, descriptors_of(&writes[i]).data,
                   writes[i].descriptorCount * layout->entries[i].stride);
    *(const void **)data = packed;
    return issue(c);
}

VkResult update_with_template(call *c) {
    if (c->command->canonical == CMD_vkUpdateDescriptorSetWithTemplate) {
        ARGS(vkUpdateDescriptorSetWithTemplate);
        return issue_packed(c, &args->descriptorUpdateTemplate, &args->pData);
    }
    if (c->command->canonical == CMD_vkCmdPushDescriptorSetWithTemplate) {
        ARGS(vkCmdPushDescriptorSetWithTemplate);
        return issue_packed(c, &args->descriptorUpdateTemplate, &args->pData);
    }
    const VkPushDescriptorSetWithTemplateInfo *info =
        ((vkCmdPushDescriptorSetWithTemplate2_args *)c->args)->pPushDescriptorSetWithTemplateInfo;
    return issue_packed(c, &info->descriptorUpdateTemplate, &info->pData);
}
