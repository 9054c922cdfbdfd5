#include "ignored.h"

#include "history.h"

/* The nearest struct of this type at or around a site, or NULL. */
static const void *around(const decoder *d, const site *s, int type) {
    while (s && s->layout != &vkt_structs[type]) s = s->parent;
    return s ? data_of(d, s) : NULL;
}

bool in_primary(const decoder *d, const site *s UNUSED) { return notes_find(&d->history.primaries, d->handle) != NULL; }

bool outside_render_pass(const decoder *d, const site *s) {
    const VkCommandBufferBeginInfo *begin = around(d, s, STRUCT_VkCommandBufferBeginInfo);
    return begin && !(begin->flags & VK_COMMAND_BUFFER_USAGE_RENDER_PASS_CONTINUE_BIT);
}

bool without_resolve(const decoder *d, const site *s) {
    const VkRenderingAttachmentInfo *attachment = data_of(d, s);
    if (attachment->resolveMode == VK_RESOLVE_MODE_EXTERNAL_FORMAT_DOWNSAMPLE_BIT_ANDROID) return false;
    return !attachment->imageView || attachment->resolveMode == VK_RESOLVE_MODE_NONE;
}

bool if_imageless(const decoder *d, const site *s) {
    return ((const VkFramebufferCreateInfo *)data_of(d, s))->flags & VK_FRAMEBUFFER_CREATE_IMAGELESS_BIT;
}

bool in_size_query(const decoder *d, const site *s UNUSED) {
    return d->command->canonical == CMD_vkGetAccelerationStructureBuildSizesKHR;
}

bool unless_updated(const decoder *d, const site *s) {
    const VkAccelerationStructureBuildGeometryInfoKHR *info = data_of(d, s);
    return in_size_query(d, s) || info->mode != VK_BUILD_ACCELERATION_STRUCTURE_MODE_UPDATE_KHR;
}

/* Every kind of pipeline create info starts with sType, pNext and flags. */
bool unless_derivative(const decoder *d, const site *s) {
    const VkComputePipelineCreateInfo *info = data_of(d, s);
    uint64_t flags = info->flags;
    for (const vkt_chained *link = follow(d, &info->pNext); link; link = follow(d, &link->pNext))
        if (link->sType == VK_STRUCTURE_TYPE_PIPELINE_CREATE_FLAGS_2_CREATE_INFO)
            flags = ((const VkPipelineCreateFlags2CreateInfo *)link)->flags;
    return !(flags & VK_PIPELINE_CREATE_DERIVATIVE_BIT);
}

bool in_set_template(const decoder *d, const site *s) {
    const VkDescriptorUpdateTemplateCreateInfo *info = data_of(d, s);
    return info->templateType == VK_DESCRIPTOR_UPDATE_TEMPLATE_TYPE_DESCRIPTOR_SET;
}

bool in_push_template(const decoder *d, const site *s) { return !in_set_template(d, s); }

bool unless_binding_takes_sampler(const decoder *d, const site *s) {
    return !takes_sampler(((const VkDescriptorSetLayoutBinding *)data_of(d, s))->descriptorType);
}

bool if_pushed(const decoder *d, const site *s UNUSED) { return d->command->dispatch == VK_OBJECT_TYPE_COMMAND_BUFFER; }

/* Wherever descriptors are pushed, the set's number follows the pipeline layout. */
static uint64_t pushed_set_layout(const decoder *d, const site *s) {
    for (; s; s = s->parent) {
        const vkt_member *member = handle_member(s->layout, VK_OBJECT_TYPE_PIPELINE_LAYOUT);
        if (!member || member + 1 == s->layout->members + s->layout->member_count) continue;
        const note *layout = notes_find(&d->history.pipeline_layouts, id_in(d, s, VK_OBJECT_TYPE_PIPELINE_LAYOUT));
        uint64_t set = vkt_read_uint(d->args.data + s->at + member[1].offset, sizeof(uint32_t));
        return set < word_count(layout) ? words_of(layout)[set] : 0;
    }
    return 0;
}

static uint64_t set_layout_of(const decoder *d, const site *s, const VkWriteDescriptorSet *write) {
    if (if_pushed(d, s)) return pushed_set_layout(d, s);
    const note *set = notes_find(&d->history.sets, id_of(d, write->dstSet));
    return set ? set->number : 0;
}

/* All the bindings that one write covers agree on immutable samplers, so the first decides. */
bool without_sampler(const decoder *d, const site *s) {
    const VkWriteDescriptorSet *write = around(d, s, STRUCT_VkWriteDescriptorSet);
    if (!write) {
        const VkDescriptorGetInfoEXT *wanted = around(d, s, STRUCT_VkDescriptorGetInfoEXT);
        return wanted && !takes_sampler(wanted->type);
    }
    if (!takes_sampler(write->descriptorType)) return true;
    return d->history.set_layouts.count &&
           has_immutable_sampler(&d->history, set_layout_of(d, s, write), write->dstBinding);
}

bool without_image(const decoder *d, const site *s) {
    const VkWriteDescriptorSet *write = around(d, s, STRUCT_VkWriteDescriptorSet);
    return write && write->descriptorType == VK_DESCRIPTOR_TYPE_SAMPLER;
}
