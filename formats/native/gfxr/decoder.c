#include "decoder.h"

#include "history.h"

enum {
    MAX_DEPTH = 16 + 256, /* structs within structs, and then in a chain */
    /* A struct may be far larger than its encoding, since arrays of characters are stored as strings. */
    FREE_ARGS = 256 << 10,
    MAX_GROWTH = 32,
    MAX_ARGS = 1 << 30
};

static void decode_struct(decoder *d, const site *s, const member_form *forms);

/* Appends zeros, up to a multiple of 8 bytes. */
static bool add_zeros(decoder *d, buffer *column, uint64_t size) {
    if (d->in.failed) return false;
    void *added = buffer_extend(column, (size_t)padded(size));
    if (added) return memset(added, 0, (size_t)padded(size)) != NULL;
    d->is_out_of_memory = true;
    fail(&d->in);
    return false;
}

static void store_slot(decoder *d, size_t at, uint64_t offset, uint64_t count) {
    *(vkt_slot *)(d->args.data + at) = (vkt_slot){(uint32_t)offset, (uint32_t)count};
}

size_t add_elements(decoder *d, size_t slot, uint64_t count, size_t element_size) {
    size_t start = d->args.size;
    if (count > d->budget || start + count * element_size > d->budget) fail(&d->in);
    if (!add_zeros(d, &d->args, count * element_size)) return 0;
    store_slot(d, slot, start, count);
    return start;
}

void store_handle(decoder *d, size_t at, int32_t type, uint64_t id) {
    if (!id) return;
    if (!buffer_append(&d->object_types, &type, sizeof type) || !buffer_append(&d->object_handles, &id, sizeof id)) {
        d->is_out_of_memory = true;
        fail(&d->in);
        return;
    }
    *(uint64_t *)(d->args.data + at) = d->object_handles.size / sizeof id;
}

const vkt_member *handle_member(const vkt_struct *layout, int32_t type) {
    for (const vkt_member *member = layout->members; member < layout->members + layout->member_count; member++)
        if (member->kind == VKT_HANDLE && member->type == type && !member->pointers) return member;
    return NULL;
}

uint64_t id_in(const decoder *d, const site *s, int32_t type) {
    const vkt_member *member = handle_member(s->layout, type);
    return member ? id_of(d, *(const uint64_t *)(d->args.data + s->at + member->offset)) : 0;
}

static int32_t selector_of(const decoder *d, const site *owner, const vkt_member *member) {
    return *(const int32_t *)(d->args.data + owner->at + owner->layout->members[member->selector].offset);
}

/* A snapshot repeats the calls that made objects. Those may name a cache or a swapchain that is long gone. */
static uint64_t unless_gone(decoder *d, const vkt_member *member, uint64_t id) {
    if (d->is_in_output) notes_add(&d->history.in_snapshot, id);
    bool is_optional = member->flags & VKT_OPTIONAL && !member->pointers && member->type;
    return is_optional && !notes_find(&d->history.in_snapshot, id) ? 0 : id;
}

/* The tables do not say which arrays may hold null handles. Those that commands wait for, signal or execute may not. */
static bool is_required(const decoder *d, const site *owner, const vkt_member *member) {
    if (d->is_in_output || member->flags & VKT_CONDITIONAL) return false;
    if (!member->pointers) return !(member->flags & VKT_OPTIONAL);
    return (member->type == VK_OBJECT_TYPE_COMMAND_BUFFER || member->type == VK_OBJECT_TYPE_SEMAPHORE ||
            member->type == VK_OBJECT_TYPE_FENCE || member->type == VK_OBJECT_TYPE_EVENT) &&
           owner->layout != &vkt_structs[STRUCT_VkSwapchainPresentFenceInfoKHR];
}

static void decode_handle(decoder *d, const site *owner, const vkt_member *member, size_t at) {
    uint64_t id = take_u64(&d->in);
    int32_t type = member->selector < 0 ? member->type : selector_of(d, owner, member);
    d->lacks_handle |= !id && member->type && is_required(d, owner, member);
    store_handle(d, at, type, d->is_in_snapshot ? unless_gone(d, member, id) : id);
}

static void decode_chain(decoder *d, const site *owner, size_t slot) {
    pointer_head head = take_pointer_head(&d->in);
    if (!head.has_data) return;
    cursor ahead = d->in;
    int32_t stype = (int32_t)take_u32(&ahead);
    const vkt_struct *layout = vkt_struct_for(stype);
    if (!layout) { /* nothing says how long it is, so the rest of the call cannot be found */
        d->unknown_stype = stype;
        fail(&d->in);
        return;
    }
    site link = {layout, add_elements(d, slot, 1, layout->size), owner};
    if (link.at) decode_struct(d, &link, struct_forms[layout - vkt_structs]);
}

static void decode_pointer(decoder *d, const site *owner, const vkt_member *member, size_t slot, unsigned pointers) {
    pointer_head head = take_pointer_head(&d->in);
    if (!head.has_data || (member->kind == VKT_BYTE && !head.count)) return;
    if (pointers > 1) {
        size_t rows = add_elements(d, slot, head.count, sizeof(vkt_slot));
        for (uint32_t i = 0; i < head.count && !d->in.failed; i++)
            decode_pointer(d, owner, member, rows + i * sizeof(vkt_slot), 1);
    } else if (member->flags & VKT_BULK) {
        size_t start = d->blob.size;
        cursor data = take_part(&d->in, head.count, member->size);
        if (!head.count || !add_zeros(d, &d->blob, remaining(&data))) return;
        memcpy(d->blob.data + start, data.at, remaining(&data));
        store_slot(d, slot, start | VKT_IN_BLOB, head.count);
    } else {
        bool is_string = member->kind == VKT_CHAR;
        if (!is_string && !(member->flags & VKT_ARRAY) && head.count != 1) fail(&d->in);
        size_t at = add_elements(d, slot, (uint64_t)head.count + is_string, member->size);
        if (at) decode_elements(d, owner, member, at, head.count);
    }
}

static void decode_array_in_place(decoder *d, const site *owner, const vkt_member *member, size_t at) {
    pointer_head head = take_pointer_head(&d->in);
    uint32_t count = (uint32_t)smaller(head.count, member->elements);
    decode_elements(d, owner, member, at, count);
    /* Where a driver leaves text without a terminator, GFXReconstruct reads on. */
    if (member->kind == VKT_CHAR) take(&d->in, head.count - count);
    else if (head.count > count) fail(&d->in);
}

static void decode_regular(decoder *d, const site *owner, const vkt_member *member, size_t at) {
    if (member->kind == VKT_CHAIN) {
        decode_chain(d, owner, at);
    } else if (member->pointers) {
        bool was_in_output = d->is_in_output;
        d->is_in_output |= member->flags & VKT_OUTPUT;
        decode_pointer(d, owner, member, at, member->pointers);
        d->is_in_output = was_in_output;
    } else if (member->flags & VKT_IN_PLACE) {
        decode_array_in_place(d, owner, member, at);
    } else {
        decode_elements(d, owner, member, at, 1);
    }
}

static const char *after_parentheses(const char *shape) {
    for (int open = 1; open; shape++) open += (*shape == '(') - (*shape == ')');
    return shape;
}

/* Passes over data of this shape, which ends at a closing parenthesis or with the string. */
static void skip_shape(cursor *in, const char *shape) {
    while (*shape && *shape != ')') {
        if (*shape != '(') {
            take(in, (uint64_t)(*shape++ - '0'));
            continue;
        }
        for (uint32_t left = take_pointer_head(in).count; left && !in->failed; left--) skip_shape(in, shape + 1);
        shape = after_parentheses(shape + 1);
    }
}

static void decode_foreign(decoder *d, const vkt_member *member, size_t at, const char *shape) {
    cursor ahead = d->in;
    uint64_t address = *shape == '(' ? take_pointer_head(&ahead).address : take_u64(&ahead);
    skip_shape(&d->in, shape);
    if (member->pointers) d->lacks_data |= address != 0;
    else *(uint64_t *)(d->args.data + at) = address;
}

static void decode_bitfields(decoder *d, size_t at, const char *widths) {
    uint64_t word = 0;
    for (int shift = 0; *widths; shift += *widths++) word |= (take_u32(&d->in) & ((1ull << *widths) - 1)) << shift;
    *(uint32_t *)(d->args.data + at) = (uint32_t)word;
}

static void decode_reported_handle(decoder *d, int32_t selector, size_t at) {
    int32_t type = VK_OBJECT_TYPE_UNKNOWN;
    for (uint32_t i = 0; i < reported_type_count; i++)
        if (reported_types[i].reported == selector) type = reported_types[i].object_type;
    store_handle(d, at, type, take_u64(&d->in));
}

/* A trace holds strings one after the other, each with its terminator. */
static void decode_setting_values(decoder *d, const site *owner, size_t slot) {
    int32_t type = ((const VkLayerSettingEXT *)data_of(d, owner))->type;
    bool is_text = type == VK_LAYER_SETTING_TYPE_STRING_EXT;
    bool is_wide = type == VK_LAYER_SETTING_TYPE_INT64_EXT || type == VK_LAYER_SETTING_TYPE_UINT64_EXT ||
                   type == VK_LAYER_SETTING_TYPE_FLOAT64_EXT;
    uint32_t count = take_pointer_head(&d->in).count;
    cursor ahead = d->in;
    uint64_t size = is_text ? count : (uint64_t)count * (is_wide ? 8 : 4);
    for (uint32_t i = 0; is_text && i < count && !ahead.failed; i++) {
        uint32_t length = take_pointer_head(&ahead).count;
        take(&ahead, length);
        size += length;
    }
    if (ahead.failed) fail(&d->in);
    size_t at = count ? add_elements(d, slot, size, 1) : 0;
    if (at && !is_text) take_into(&d->in, d->args.data + at, (size_t)size);
    for (uint32_t i = 0; at && is_text && i < count; i++) {
        uint32_t length = take_pointer_head(&d->in).count;
        take_into(&d->in, d->args.data + at, length);
        at += length + 1;
    }
}

typedef struct {
    size_t args, blob, object_types, object_handles;
} extent;

static extent extent_of(const decoder *d) {
    return (extent){d->args.size, d->blob.size, d->object_types.size, d->object_handles.size};
}

/* Takes back all that was decoded since then. */
static void shrink_to(decoder *d, extent before) {
    d->args.size = before.args;
    d->blob.size = before.blob;
    d->object_types.size = before.object_types;
    d->object_handles.size = before.object_handles;
}

static void decode_foreign_chain(decoder *d, const site *owner, size_t at) {
    cursor ahead = d->in;
    extent before = extent_of(d);
    decode_chain(d, owner, at);
    shrink_to(d, before);
    *(uint64_t *)(d->args.data + at) = take_pointer_head(&ahead).address;
}

static void decode_in_form(decoder *d, const site *owner, const vkt_member *member, size_t at, form how) {
    switch (how.encoding) {
    case AS_REGULAR: decode_regular(d, owner, member, at); break;
    case AS_ABSENT: d->lacks_data |= member->pointers != 0; break;
    case AS_WIDENED: *(uint32_t *)(d->args.data + at) = (uint32_t)take_u64(&d->in); break;
    case AS_BITFIELDS: decode_bitfields(d, at, how.detail); break;
    case AS_FOREIGN: decode_foreign(d, member, at, how.detail); break;
    case AS_FOREIGN_CHAIN: decode_foreign_chain(d, owner, at); break;
    case AS_REPORTED_HANDLE: decode_reported_handle(d, selector_of(d, owner, member), at); break;
    case AS_SETTING_VALUES: decode_setting_values(d, owner, at); break;
    case AS_TEMPLATE_DATA: decode_template_data(d, owner, at); break;
    }
}

static void decode_member(decoder *d, const site *owner, const member_form *forms, size_t index) {
    const vkt_member *member = &owner->layout->members[index];
    size_t at = owner->at + member->offset;
    if (!forms) {
        decode_regular(d, owner, member, at);
        return;
    }
    extent before = extent_of(d);
    decode_in_form(d, owner, member, at, d->is_older ? forms[index].older : forms[index].today);
    if (forms[index].is_ignored && !d->in.failed && forms[index].is_ignored(d, owner)) {
        shrink_to(d, before);
        memset(d->args.data + at, 0, member->pointers ? sizeof(vkt_slot) : member->size);
    }
}

static void decode_struct(decoder *d, const site *s, const member_form *forms) {
    if (++d->depth > MAX_DEPTH) fail(&d->in);
    for (size_t i = 0; i < s->layout->member_count && !d->in.failed; i++) decode_member(d, s, forms, i);
    d->depth--;
}

static void decode_union(decoder *d, const site *s, const vkt_member *member) {
    const vkt_member *chosen = s->layout->members;
    if (member->selector >= 0) chosen = vkt_union_member(s->layout, selector_of(d, s->parent, member));
    if (chosen) decode_member(d, s, struct_forms[member->type], (size_t)(chosen - s->layout->members));
}

void decode_elements(decoder *d, const site *owner, const vkt_member *member, size_t at, uint32_t count) {
    if (member->kind == VKT_STRUCT) {
        site element = {&vkt_structs[member->type], at, owner};
        for (; count && !d->in.failed; count--, element.at += member->size)
            if (element.layout->is_union) decode_union(d, &element, member);
            else decode_struct(d, &element, struct_forms[member->type]);
    } else if (member->kind == VKT_HANDLE) {
        for (; count && !d->in.failed; count--, at += member->size) decode_handle(d, owner, member, at);
    } else if (count == 1 && member->size == 4) { /* most members, and much quicker with a constant size */
        take_into(&d->in, d->args.data + at, 4);
    } else {
        take_into(&d->in, d->args.data + at, (size_t)count * member->size);
    }
}

static void for_columns(decoder *d, void (*action)(buffer *)) {
    action(&d->args);
    action(&d->blob);
    action(&d->object_types);
    action(&d->object_handles);
}

static bool attempt(decoder *d, cursor parameters, bool is_older) {
    const vkt_command *command = d->command;
    for_columns(d, buffer_clear);
    d->in = parameters;
    d->is_older = is_older;
    d->lacks_data = false;
    d->handle = command->dispatch ? take_u64(&d->in) : 0;
    d->lacks_handle = command->dispatch && !d->handle && command->destroys < 0;
    site params = {&command->params, 0, NULL};
    if (add_zeros(d, &d->args, command->params.size)) decode_struct(d, &params, command_forms[command - vkt_commands]);
    d->result = command->returns_result ? (int32_t)take_u32(&d->in) : VK_SUCCESS;
    return !d->in.failed && !remaining(&d->in);
}

bool decode_call(decoder *d, const vkt_command *command, cursor parameters) {
    d->command = command;
    d->unknown_stype = -1;
    d->budget = (size_t)smaller(FREE_ARGS + (uint64_t)MAX_GROWTH * remaining(&parameters), MAX_ARGS);
    if (!attempt(d, parameters, false) && !attempt(d, parameters, true)) return false;
    if (d->result >= 0) history_follow(d);
    return true;
}

void decoder_free(decoder *d) {
    for_columns(d, buffer_free);
    history_free(&d->history);
}
