#include "history.h"

enum { TABLE_COUNT = sizeof(history) / sizeof(notes) };

static notes *tables_of(history *h) { return (notes *)h; }

void history_start(history *h, uint64_t seed) {
    for (size_t i = 0; i < TABLE_COUNT; i++) tables_of(h)[i].seed = seed;
}

void history_free(history *h) {
    for (size_t i = 0; i < TABLE_COUNT; i++) notes_clear(&tables_of(h)[i]);
}

bool history_failed(history *h) {
    bool failed = false;
    for (size_t i = 0; i < TABLE_COUNT; i++) failed |= tables_of(h)[i].failed;
    return failed;
}

/* One of the IDs that a pointer to handles leads to. 0 past their end. */
static uint64_t id_at(const decoder *d, const void *pointer_member, uint32_t index) {
    if (index >= slot_at(pointer_member).count) return 0;
    return id_of(d, ((const uint64_t *)follow(d, pointer_member))[index]);
}

static void note_number(notes *table, uint64_t id, uint64_t number) {
    note *added = notes_add(table, id);
    if (added) added->number = number;
}

/* Pools. A pool's number is the length at which its list is next cleared of children that were freed one by one. */

static void add_child(history *h, uint64_t pool_id, notes *children, uint64_t child, uint64_t number) {
    note *pool = notes_add(&h->pools, pool_id);
    if (!pool) return;
    if (word_count(pool) > pool->number) {
        size_t kept = 0;
        for (size_t i = 0; i < word_count(pool); i++)
            if (notes_find(children, words_of(pool)[i])) words_of(pool)[kept++] = words_of(pool)[i];
        pool->words.size = kept * sizeof(uint64_t);
        pool->number = 2 * kept + 64;
    }
    note_append(&h->pools, pool, child);
    note_number(children, child, number);
}

static void forget_children(history *h, uint64_t pool_id, notes *children) {
    const note *pool = notes_find(&h->pools, pool_id);
    for (size_t i = 0; i < word_count(pool); i++) notes_forget(children, words_of(pool)[i]);
    notes_forget(&h->pools, pool_id);
}

static void forget_each(const decoder *d, notes *table, const void *pointer_member) {
    for (uint32_t i = 0; i < slot_at(pointer_member).count; i++) notes_forget(table, id_at(d, pointer_member, i));
}

static void note_primaries(decoder *d, const vkAllocateCommandBuffers_args *args) {
    const VkCommandBufferAllocateInfo *info = follow(d, &args->pAllocateInfo);
    if (!info || info->level != VK_COMMAND_BUFFER_LEVEL_PRIMARY) return;
    uint64_t pool = id_of(d, info->commandPool);
    for (uint32_t i = 0; i < slot_at(&args->pCommandBuffers).count; i++)
        add_child(&d->history, pool, &d->history.primaries, id_at(d, &args->pCommandBuffers, i), pool);
}

/* Immutable samplers. Most programs have none, and then there are no notes. */

bool takes_sampler(int32_t descriptor_type) {
    return descriptor_type == VK_DESCRIPTOR_TYPE_SAMPLER ||
           descriptor_type == VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER;
}

static int compare_words(const void *left, const void *right) {
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

bool has_immutable_sampler(const history *h, uint64_t set_layout, uint64_t binding) {
    const note *layout = notes_find(&h->set_layouts, set_layout);
    return word_count(layout) && bsearch(&binding, words_of(layout), word_count(layout), sizeof binding, compare_words);
}

static void note_set_layout(decoder *d, const vkCreateDescriptorSetLayout_args *args) {
    const VkDescriptorSetLayoutCreateInfo *info = follow(d, &args->pCreateInfo);
    if (!info) return;
    const VkDescriptorSetLayoutBinding *bindings = follow(d, &info->pBindings);
    notes *table = &d->history.set_layouts;
    uint64_t id = id_at(d, &args->pSetLayout, 0);
    notes_forget(table, id); /* a snapshot may make it more than once */
    for (uint32_t i = 0; i < slot_at(&info->pBindings).count; i++)
        if (slot_at(&bindings[i].pImmutableSamplers).count)
            note_append(table, notes_add(table, id), bindings[i].binding);
    const note *layout = notes_find(table, id);
    if (word_count(layout)) qsort(words_of(layout), word_count(layout), sizeof(uint64_t), compare_words);
}

static void note_pipeline_layout(decoder *d, const vkCreatePipelineLayout_args *args) {
    const VkPipelineLayoutCreateInfo *info = follow(d, &args->pCreateInfo);
    notes *table = &d->history.pipeline_layouts;
    uint64_t id = id_at(d, &args->pPipelineLayout, 0);
    uint32_t count = info ? slot_at(&info->pSetLayouts).count : 0;
    bool any = false;
    for (uint32_t i = 0; i < count; i++) any |= !!notes_find(&d->history.set_layouts, id_at(d, &info->pSetLayouts, i));
    notes_forget(table, id);
    for (uint32_t i = 0; any && i < count; i++)
        note_append(table, notes_add(table, id), id_at(d, &info->pSetLayouts, i));
}

static void note_sets(decoder *d, const vkAllocateDescriptorSets_args *args) {
    const VkDescriptorSetAllocateInfo *info = follow(d, &args->pAllocateInfo);
    history *h = &d->history;
    for (uint32_t i = 0; info && i < slot_at(&args->pDescriptorSets).count; i++) {
        uint64_t layout = id_at(d, &info->pSetLayouts, i);
        if (notes_find(&h->set_layouts, layout))
            add_child(h, id_of(d, info->descriptorPool), &h->sets, id_at(d, &args->pDescriptorSets, i), layout);
    }
}

static void note_template(decoder *d, const vkCreateDescriptorUpdateTemplate_args *args) {
    const VkDescriptorUpdateTemplateCreateInfo *info = follow(d, &args->pCreateInfo);
    if (!info) return;
    const VkDescriptorUpdateTemplateEntry *entries = follow(d, &info->pDescriptorUpdateEntries);
    notes *table = &d->history.templates;
    uint64_t id = id_at(d, &args->pDescriptorUpdateTemplate, 0);
    notes_forget(table, id);
    note *added = notes_add(table, id);
    for (uint32_t i = 0; added && i < slot_at(&info->pDescriptorUpdateEntries).count; i++) {
        template_entry entry = {entries[i].dstBinding, entries[i].dstArrayElement, entries[i].descriptorCount,
                                (uint32_t)entries[i].descriptorType};
        table->failed |= !buffer_append(&added->words, &entry, sizeof entry);
    }
}

static void note_mapping(decoder *d, const vkMapMemory_args *args) {
    note_number(&d->history.mappings, id_of(d, args->memory), args->offset);
}

static void note_mapping2(decoder *d, const vkMapMemory2_args *args) {
    const VkMemoryMapInfo *info = follow(d, &args->pMemoryMapInfo);
    if (info) note_number(&d->history.mappings, id_of(d, info->memory), info->offset);
}

static void forget_primaries(decoder *d, const vkFreeCommandBuffers_args *args) {
    forget_each(d, &d->history.primaries, &args->pCommandBuffers);
}

static void forget_sets(decoder *d, const vkFreeDescriptorSets_args *args) {
    forget_each(d, &d->history.sets, &args->pDescriptorSets);
}

/* For the commands that take the object which ends, or the pool which is emptied, right after the device. */
static uint64_t subject_of(const decoder *d) { return id_of(d, *(const uint64_t *)d->args.data); }

void history_follow(decoder *d) {
    history *h = &d->history;
    const void *args = d->args.data;
    switch (d->command->canonical) {
    case CMD_vkAllocateCommandBuffers: note_primaries(d, args); break;
    case CMD_vkFreeCommandBuffers: forget_primaries(d, args); break;
    case CMD_vkDestroyCommandPool: forget_children(h, subject_of(d), &h->primaries); break;
    case CMD_vkCreateDescriptorSetLayout: note_set_layout(d, args); break;
    case CMD_vkCreatePipelineLayout: note_pipeline_layout(d, args); break;
    case CMD_vkDestroyPipelineLayout: notes_forget(&h->pipeline_layouts, subject_of(d)); break;
    case CMD_vkAllocateDescriptorSets: note_sets(d, args); break;
    case CMD_vkFreeDescriptorSets: forget_sets(d, args); break;
    case CMD_vkResetDescriptorPool:
    case CMD_vkDestroyDescriptorPool: forget_children(h, subject_of(d), &h->sets); break;
    case CMD_vkCreateDescriptorUpdateTemplate: note_template(d, args); break;
    case CMD_vkDestroyDescriptorUpdateTemplate: notes_forget(&h->templates, subject_of(d)); break;
    case CMD_vkMapMemory: note_mapping(d, args); break;
    case CMD_vkMapMemory2: note_mapping2(d, args); break;
    case CMD_vkFreeMemory: notes_forget(&h->mappings, subject_of(d)); break;
    default: break;
    }
}
