/* The data of a descriptor update template. A trace holds one VkWriteDescriptorSet for each entry of the template.
 *
 * A capture holds the counts of image infos, buffer infos and texel buffer views, and then those three lists. Each
 * further list has its count and its descriptor type before it. Within a list, descriptors are in the order of the
 * template's entries. */
#include "decoder.h"

typedef enum { IMAGES, BUFFERS, VIEWS, ACCELERATION_STRUCTURES, INLINE_BYTES, LIST_COUNT } list;

/* Where a write holds each list: in itself, or in a chained struct, whose count precedes the array. */
static const struct {
    size_t encoded_size;
    int owner;
    const char *member;
} homes[LIST_COUNT] = {
    {20, STRUCT_VkWriteDescriptorSet, "pImageInfo"},
    {24, STRUCT_VkWriteDescriptorSet, "pBufferInfo"},
    {8, STRUCT_VkWriteDescriptorSet, "pTexelBufferView"},
    {8, STRUCT_VkWriteDescriptorSetAccelerationStructureKHR, "pAccelerationStructures"},
    {1, STRUCT_VkWriteDescriptorSetInlineUniformBlock, "pData"},
};

/* LIST_COUNT for a type that GFXReconstruct leaves out. */
static list list_of(uint64_t descriptor_type) {
    switch (descriptor_type) {
    case VK_DESCRIPTOR_TYPE_SAMPLER:
    case VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER:
    case VK_DESCRIPTOR_TYPE_SAMPLED_IMAGE:
    case VK_DESCRIPTOR_TYPE_STORAGE_IMAGE:
    case VK_DESCRIPTOR_TYPE_INPUT_ATTACHMENT: return IMAGES;
    case VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER:
    case VK_DESCRIPTOR_TYPE_STORAGE_BUFFER:
    case VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER_DYNAMIC:
    case VK_DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC: return BUFFERS;
    case VK_DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER:
    case VK_DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER: return VIEWS;
    case VK_DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR: return ACCELERATION_STRUCTURES;
    case VK_DESCRIPTOR_TYPE_INLINE_UNIFORM_BLOCK: return INLINE_BYTES;
    default: return LIST_COUNT;
    }
}

/* The data is the last thing in its call. */
static void take_lists(cursor *in, cursor lists[LIST_COUNT]) {
    uint64_t counts[VIEWS + 1];
    for (int i = IMAGES; i <= VIEWS; i++) counts[i] = take_u64(in);
    for (int i = IMAGES; i < LIST_COUNT; i++)
        lists[i] = take_part(in, i <= VIEWS ? counts[i] : 0, homes[i].encoded_size);
    while (remaining(in)) {
        uint64_t count = take_u64(in);
        list which = list_of(take_u32(in));
        if (which == LIST_COUNT) fail(in);
        else lists[which] = take_part(in, count, homes[which].encoded_size);
    }
}

static void decode_descriptors(decoder *d, const site *write, uint32_t count, list which, cursor *from) {
    const vkt_struct *layout = &vkt_structs[homes[which].owner];
    const vkt_member *array = layout->members;
    while (strcmp(array->name, homes[which].member)) array++;
    site owner = *write;
    if (layout != write->layout) {
        owner = (site){layout, add_elements(d, write->at + offsetof(vkt_chained, pNext), 1, layout->size), write};
        if (!owner.at) return;
        *(int32_t *)data_of(d, &owner) = layout->stype;
        *(uint32_t *)(d->args.data + owner.at + layout->members[array->length_member].offset) = count;
    }
    size_t at = add_elements(d, owner.at + array->offset, count, array->size);
    if (!at) return;
    /* Older releases leave some lists out. Null descriptors then show that what they replace is gone. */
    if (remaining(from) < count * homes[which].encoded_size) {
        d->lacks_data = true;
        return;
    }
    cursor rest = d->in;
    d->in = *from;
    decode_elements(d, &owner, array, at, count);
    *from = d->in;
    d->in = rest;
    if (from->failed) fail(&d->in);
}

void decode_template_data(decoder *d, const site *owner, size_t slot) {
    const note *known = notes_find(&d->history.templates, id_in(d, owner, VK_OBJECT_TYPE_DESCRIPTOR_UPDATE_TEMPLATE));
    if (!take_pointer_head(&d->in).count) return; /* the program gave no data, or a template that was dead */
    cursor lists[LIST_COUNT];
    take_lists(&d->in, lists);
    d->lacks_data |= !known;
    if (!known) return;

    const template_entry *entry = (const template_entry *)words_of(known);
    size_t count = known->words.size / sizeof *entry;
    uint64_t set = id_in(d, owner, VK_OBJECT_TYPE_DESCRIPTOR_SET);
    site write = {&vkt_structs[STRUCT_VkWriteDescriptorSet], add_elements(d, slot, count, sizeof(VkWriteDescriptorSet)),
                  owner};
    for (; count && !d->in.failed; count--, entry++, write.at += sizeof(VkWriteDescriptorSet)) {
        VkWriteDescriptorSet *filled = data_of(d, &write);
        filled->sType = VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET;
        filled->dstBinding = (uint32_t)entry->binding;
        filled->dstArrayElement = (uint32_t)entry->element;
        filled->descriptorCount = (uint32_t)entry->count;
        filled->descriptorType = (int32_t)entry->type;
        store_handle(d, write.at + offsetof(VkWriteDescriptorSet, dstSet), VK_OBJECT_TYPE_DESCRIPTOR_SET, set);
        list which = list_of(entry->type);
        if (which == LIST_COUNT) d->lacks_data = true;
        else decode_descriptors(d, &write, (uint32_t)entry->count, which, &lists[which]);
    }
}
