/* Each pointer gets a copy of its own, so that no later step can change what an earlier one has checked. */
#include "calls/decode.h"

#include <inttypes.h>
#include <string.h>

enum {
    MAX_NESTING = 16, /* these two as in formats/limits.py */
    MAX_CHAIN = 256,
    MAX_OUTPUT_BYTES = 256 << 20,
    NO_STRUCT = INT32_MAX
};

typedef struct {
    call *call;
    const row *row;
    const struct_rules *rules;
    uint64_t budget; /* no byte belongs to two pointers, which rules out cycles and blow-ups */
    unsigned depth;
    bool in_output;
} decoder;

/* A member of a struct that has been copied to `base`. */
typedef struct {
    const vkt_struct *owner;
    const vkt_member *member;
    char *base;
} place;

#define REFUSE(place, format, ...) refuse("%s.%s " format, (place)->owner->name, (place)->member->name, ##__VA_ARGS__)

static bool decode_struct(decoder *d, const vkt_struct *layout, char *base, bool is_link);
static void decode_member(decoder *d, const place *p);

static const char *source(decoder *d, const place *p, uint32_t offset, uint64_t size) {
    const bytes *column = offset & VKT_IN_BLOB ? &d->row->blob : &d->row->args;
    offset &= ~VKT_IN_BLOB;
    if (offset + size > column->size) REFUSE(p, "points past the end of the call's data");
    return column->data + offset;
}

/* Each piece is preceded by its number of elements. */
static char *new_piece(decoder *d, uint32_t count, uint64_t size) {
    uint64_t *header = arena_take(&d->call->arena, sizeof *header + size);
    *header = count;
    return (char *)(header + 1);
}

uint32_t stored_at(const void *pointer) { return pointer ? ((const uint64_t *)pointer)[-1] : 0; }

static char *claim(decoder *d, const place *p, vkt_slot slot, uint32_t element_size) {
    uint64_t size = (uint64_t)slot.count * element_size;
    const char *from = source(d, p, slot.offset, size);
    if (size > d->budget) REFUSE(p, "points at data that is already in use");
    d->budget -= size;
    return memcpy(new_piece(d, slot.count, size), from, size);
}

/* Leaves NULL in the slot's place. */
static vkt_slot take_slot(void **at) {
    vkt_slot slot;
    memcpy(&slot, at, sizeof slot);
    *at = NULL;
    return slot;
}

static int32_t selector_of(const place *p) {
    const vkt_member *selector = &p->owner->members[p->member->selector];
    return (int32_t)vkt_read_uint(p->base + selector->offset, selector->size);
}

/* A handle that the trace never made would be a wild pointer to the driver. */
static void meet_stranger(call *c, const place *p) {
    if (!p->member->type) c->uses_emulated = true; /* a name or tag with no bearer */
    else if (p->member->flags & VKT_CONDITIONAL && !p->member->pointers)
        note("%s.%s was never created, and is replayed as null", p->owner->name, p->member->name);
    else c->obstacle = "it uses an object that was never created";
}

static void decode_handle(decoder *d, const place *p, uint64_t *at) {
    call *c = d->call;
    if (!*at) return;
    if (*at > d->row->object_count) REFUSE(p, "names an object that the call does not list");
    reference *used = &c->references[c->reference_count++];
    *used = (reference){at, NULL, d->row->objects[*at - 1], p->member->type, d->in_output};
    if (!used->type && p->member->selector >= 0) used->type = selector_of(p);
    if (!d->in_output) used->object = object_find(used->type, used->recorded);
    *at = used->object ? used->object->real : 0;
    if (used->object) c->uses_emulated |= used->object->emulated;
    else if (!d->in_output) meet_stranger(c, p);
}

/* An address in the program never goes to the driver. Most calls cannot do without theirs. */
static void decode_address(decoder *d, const place *p, uint64_t *at) {
    const char *name = p->member->name;
    bool dispensable = !strcmp(name, "pAllocator") || !strcmp(name, "pUserData") || !strcmp(name, "pCheckpointMarker");
    if (*at && !dispensable && !d->in_output) {
        d->call->obstacle = "it passes an address in the program";
        d->call->passes_address = true;
    }
    *at = 0;
}

static bool may_be_host_address(const vkt_struct *layout) {
    EACH(member, layout->members, layout->member_count)
        if (member->kind == VKT_OPAQUE) return true;
    return false;
}

static void decode_union(decoder *d, const place *p, const vkt_struct *layout, char *at) {
    if (p->member->selector < 0) {
        /* Recorded commands read such a union as a device address, and all others as a host address. */
        bool is_recorded = d->call->command->dispatch == VK_OBJECT_TYPE_COMMAND_BUFFER;
        if (!is_recorded && may_be_host_address(layout)) decode_address(d, p, (uint64_t *)at);
        return;
    }
    const vkt_member *chosen = vkt_union_member(layout, selector_of(p));
    if (chosen) decode_member(d, &(place){layout, chosen, at});
    else memset(at, 0, layout->size);
}

static void decode_elements(decoder *d, const place *p, char *at, uint64_t count) {
    const vkt_member *member = p->member;
    if (member->kind == VKT_HANDLE) {
        for (uint64_t i = 0; i < count; i++) decode_handle(d, p, (uint64_t *)at + i);
    } else if (member->kind == VKT_OPAQUE) {
        for (uint64_t i = 0; i < count; i++) decode_address(d, p, (uint64_t *)at + i);
    } else if (member->kind == VKT_STRUCT) {
        const vkt_struct *layout = &vkt_structs[member->type];
        if (layout->plain && !d->rules->adapters[member->type] && !d->rules->fit) return;
        for (; count--; at += layout->size)
            if (layout->is_union) decode_union(d, p, layout, at);
            else decode_struct(d, layout, at, false);
    }
}

static void decode_pointer(decoder *d, const place *p, void **at, unsigned indirections) {
    vkt_slot slot = take_slot(at);
    if (!slot.offset) return;
    char *data = *at = claim(d, p, slot, indirections > 1 ? sizeof(void *) : p->member->size);
    if (!slot.count && !(p->member->flags & VKT_ARRAY)) REFUSE(p, "leads to nothing");
    if (indirections > 1) {
        for (uint32_t i = 0; i < slot.count; i++) decode_pointer(d, p, (void **)data + i, 1);
    } else if (p->member->kind == VKT_CHAR) {
        if (!slot.count || data[slot.count - 1]) REFUSE(p, "is a string with no end");
    } else {
        decode_elements(d, p, data, slot.count);
    }
}

static void decode_chain(decoder *d, const place *p, void **tail) {
    vkt_slot next = take_slot(tail);
    for (unsigned length = 0; next.offset; length++) {
        if (length == MAX_CHAIN) REFUSE(p, "has more than %d structs", MAX_CHAIN);
        int32_t stype = (int32_t)vkt_read_uint(source(d, p, next.offset, sizeof(vkt_chained)), sizeof stype);
        const vkt_struct *layout = vkt_struct_for(stype);
        vkt_chained *link =
            (vkt_chained *)claim(d, p, (vkt_slot){next.offset, 1}, layout ? layout->size : sizeof *link);
        next = take_slot((void **)&link->pNext);
        if (!layout) note("a chained struct of the unknown type %d is left out", stype);
        if (!layout || d->rules->is_left_out(d->call, layout, link)) continue;
        if (!decode_struct(d, layout, (char *)link, true)) continue;
        *tail = link;
        tail = (void **)&link->pNext;
    }
}

static void decode_member(decoder *d, const place *p) {
    const vkt_member *member = p->member;
    char *at = p->base + member->offset;
    if (member->kind == VKT_CHAIN) decode_chain(d, p, (void **)at);
    else if (member->pointers) decode_pointer(d, p, (void **)at, member->pointers);
    else if (member->kind == VKT_CHAR) at[member->elements - 1] = 0;
    else decode_elements(d, p, at, member->elements);
}

/* The outputs of a call that failed or never returned are not in the trace, but the driver needs room for them. */
static void *new_output(decoder *d, const place *p, uint64_t length) {
    const vkt_member *member = p->member;
    if (length > MAX_OUTPUT_BYTES / member->size) REFUSE(p, "would hold %" PRIu64 " elements", length);
    char *data = memset(new_piece(d, length, length * member->size), 0, length * member->size);
    if (member->kind == VKT_STRUCT && vkt_structs[member->type].stype >= 0)
        for (uint64_t i = 0; i < length; i++) *(int32_t *)(data + i * member->size) = vkt_structs[member->type].stype;
    return data;
}

static void check_inner_pointers(decoder *d, const place *p, void *const *pointers) {
    EACH(inner, pointers, stored_at(pointers))
        if (!*inner) d->call->missing = p->member->name;
        else if (!stored_at(*inner) && p->owner != &d->call->command->params) REFUSE(p, "leads to nothing");
}

/* Nearly every length is 1, or a 32-bit member beside the pointer. */
static uint64_t length_of(const place *p) {
    const vkt_member *member = p->member;
    if (!(member->flags & VKT_ARRAY)) return 1;
    const vkt_member *count = member->length_member < 0 ? NULL : &p->owner->members[member->length_member];
    if (count && !count->pointers && count->size == sizeof(uint32_t) && member->length_divide == 1 &&
        !member->length_add)
        return *(const uint32_t *)(p->base + count->offset);
    return vkt_length(p->owner, member, p->base);
}

static void check_length(decoder *d, const place *p) {
    const vkt_member *member = p->member;
    void **at = (void **)(p->base + member->offset);
    uint64_t length = length_of(p);
    if (member->stride >= 0)
        memcpy(p->base + p->owner->members[member->stride].offset, &member->size, sizeof member->size);
    if (length == VKT_LENGTH_BY_CODE) return; /* the struct's adapter or the command's handler checks it */
    if (*at && stored_at(*at) < length)
        REFUSE(p, "holds %u elements where the driver would use %" PRIu64, stored_at(*at), length);
    if (member->pointers > 1) check_inner_pointers(d, p, *at);
    if (*at || !length || member->flags & (VKT_OPTIONAL | VKT_CONDITIONAL)) return;
    if (member->flags & VKT_OUTPUT && p->owner == &d->call->command->params) *at = new_output(d, p, length);
    else if (!d->in_output && strcmp(member->name, "pQueuePriorities")) d->call->missing = member->name;
}

/* Returns whether a link stays in its chain. */
static bool decode_struct(decoder *d, const vkt_struct *layout, char *base, bool is_link) {
    bool is_params = !d->depth, has_pointers = false;
    if (d->depth++ > MAX_NESTING) refuse("its structs are nested more than %d deep", MAX_NESTING);
    /* A wrong sType stays wrong, but must not make a driver read the struct as a larger one. */
    if (layout->stype >= 0 && *(int32_t *)base != layout->stype) *(int32_t *)base = NO_STRUCT;
    EACH(member, layout->members, layout->member_count) {
        if (!member->pointers && member->kind < VKT_HANDLE && member->kind != VKT_CHAR) continue;
        if (member->kind == VKT_CHAIN && is_link) continue;
        if (is_params) d->in_output = member->flags & VKT_OUTPUT;
        has_pointers |= member->pointers && member->kind != VKT_CHAIN;
        decode_member(d, &(place){layout, member, base});
    }
    if (is_params) d->in_output = false;
    EACH(member, layout->members, has_pointers ? layout->member_count : 0)
        if (member->pointers && member->kind != VKT_CHAIN) check_length(d, &(place){layout, member, base});
    d->depth--;
    if (d->in_output || d->call->missing) return true;
    adapter adapt = is_params ? NULL : d->rules->adapters[layout - vkt_structs];
    if (adapt) adapt(d->call, base);
    return !d->rules->fit || d->rules->fit(d->call, layout, base, is_link);
}

void decode(call *c, const row *from, const struct_rules *rules) {
    const vkt_struct *params = &c->command->params;
    if (from->args.size < params->size) refuse("its arguments are cut short");
    decoder d = {c, from, rules, .budget = from->args.size + from->blob.size - params->size};
    /* Every handle takes eight bytes of the budget or of the parameters. */
    size_t most_handles = from->object_count ? (from->args.size + from->blob.size) / sizeof(uint64_t) : 0;
    c->references = arena_take(&c->arena, most_handles * sizeof *c->references);
    c->args = memcpy(arena_take(&c->arena, params->size), from->args.data, params->size);
    decode_struct(&d, params, c->args, false);
}
