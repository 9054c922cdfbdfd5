#include "encoder.h"

#include <stddef.h>

#include "plans.h"

/* Far above what programs pass. A count beyond these is garbage, and reading that far would crash. */
enum { MAX_ARGS_SIZE = 256 << 20, MAX_BLOB_SIZE = 1 << 30 };

/* Positions in `args` are offsets, because the buffer moves as it grows. */
typedef struct {
    stream *out;
    uint64_t blob_size;
    int nesting;
    bool with_outputs, within_output;
    encoding found;
} encoder;

static void put_struct(encoder *e, const site *at, size_t to, const int32_t *selector);

/* Most pieces are a few words, for which a call to memcpy costs more than the copy. */
static inline void copy(uint8_t *to, const uint8_t *from, size_t size) {
    if (size >= 8 && size <= 16) {
        memcpy(to, from, 8);
        memcpy(to + size - 8, from + size - 8, 8);
    } else if (size == 4) {
        memcpy(to, from, 4);
    } else {
        memcpy(to, from, size);
    }
}

/* Appends zeros for `count` elements and gives their offset. */
static inline bool reserve(encoder *e, uint64_t count, uint32_t element_size, size_t *start) {
    enum { SHORT = 64 };
    buffer *args = &e->out->args;
    uint64_t size = padded(count * element_size);
    *start = args->size;
    if (UNLIKELY(count > MAX_ARGS_SIZE || *start + size > MAX_ARGS_SIZE || !buffer_extend(args, size + SHORT))) {
        e->found.failed = true;
        return false;
    }
    args->size -= SHORT;
    if (size <= SHORT) memset(args->data + *start, 0, SHORT);
    else memset(args->data + *start, 0, size);
    return true;
}

static inline void put_slot(encoder *e, size_t to, uint64_t offset, uint64_t count) {
    *(vkt_slot *)(e->out->args.data + to) = (vkt_slot){offset, count};
}

static inline void put_handle(encoder *e, int32_t type, const uint8_t *from, size_t to) {
    uint64_t handle;
    memcpy(&handle, from, sizeof handle);
    if (!handle) return;
    listed_object *listed = buffer_extend(&e->out->objects, sizeof *listed);
    if (UNLIKELY(!listed)) {
        e->found.failed = true;
        return;
    }
    *listed = (listed_object){handle, type};
    *(uint64_t *)(e->out->args.data + to) = e->out->objects.size / sizeof *listed;
}

static const int32_t *selector_of(const site *owner, const vkt_member *member) {
    if (member->selector < 0) return NULL;
    return (const int32_t *)((const uint8_t *)owner->data +
                             plans[owner->type].layout->members[member->selector].offset);
}

/* VkDebugReportObjectTypeEXT agrees with VkObjectType but for these. */
static int32_t object_type_of(int32_t selector) {
    switch (selector) {
    case VK_DEBUG_REPORT_OBJECT_TYPE_SURFACE_KHR_EXT: return VK_OBJECT_TYPE_SURFACE_KHR;
    case VK_DEBUG_REPORT_OBJECT_TYPE_SWAPCHAIN_KHR_EXT: return VK_OBJECT_TYPE_SWAPCHAIN_KHR;
    case VK_DEBUG_REPORT_OBJECT_TYPE_DEBUG_REPORT_CALLBACK_EXT_EXT: return VK_OBJECT_TYPE_DEBUG_REPORT_CALLBACK_EXT;
    case VK_DEBUG_REPORT_OBJECT_TYPE_DISPLAY_KHR_EXT: return VK_OBJECT_TYPE_DISPLAY_KHR;
    case VK_DEBUG_REPORT_OBJECT_TYPE_DISPLAY_MODE_KHR_EXT: return VK_OBJECT_TYPE_DISPLAY_MODE_KHR;
    case VK_DEBUG_REPORT_OBJECT_TYPE_VALIDATION_CACHE_EXT_EXT: return VK_OBJECT_TYPE_VALIDATION_CACHE_EXT;
    default: return selector;
    }
}

static void put_structs(encoder *e, const site *owner, const vkt_member *member, const uint8_t *from, uint64_t count,
                        size_t to) {
    uint64_t stride = member->size;
    if (member->stride >= 0) {
        const vkt_member *given = &plans[owner->type].layout->members[member->stride];
        stride = vkt_read_uint((const uint8_t *)owner->data + given->offset, given->size);
    }
    if (plans[member->type].is_dense && stride == member->size) {
        copy(e->out->args.data + to, from, count * member->size);
        return;
    }
    const int32_t *selector = selector_of(owner, member);
    for (uint64_t i = 0; i < count && !e->found.failed; i++)
        put_struct(e, &(site){member->type, from + i * stride, owner, owner->call}, to + i * member->size, selector);
}

static inline void put_elements(encoder *e, const site *owner, const vkt_member *member, const uint8_t *from,
                                uint64_t count, size_t to) {
    if (member->kind == VKT_STRUCT) {
        put_structs(e, owner, member, from, count, to);
    } else if (member->kind == VKT_HANDLE) {
        int32_t type = member->type ? member->type : object_type_of(*selector_of(owner, member));
        for (uint64_t i = 0; i < count; i++) put_handle(e, type, from + 8 * i, to + 8 * i);
    } else {
        copy(e->out->args.data + to, from, count * member->size);
    }
}

static void put_bulk(encoder *e, const vkt_member *member, const void *from, uint64_t count, size_t to) {
    blob_piece piece = {from, count * member->size};
    if (count > MAX_BLOB_SIZE || e->blob_size + piece.size > MAX_BLOB_SIZE ||
        !buffer_append(&e->out->blob_pieces, &piece, sizeof piece)) {
        e->found.failed = true;
        return;
    }
    put_slot(e, to, e->blob_size | VKT_IN_BLOB, count);
    e->blob_size += padded(piece.size);
    e->found.has_bulk_outputs |= e->within_output;
}

/* A pointer to no elements is ignored, so it stays null. */
static inline void put_array(encoder *e, const site *owner, const vkt_member *member, const void *from, uint64_t count,
                             size_t to) {
    size_t start;
    if (!count) return;
    if (UNLIKELY(member->flags & VKT_BULK)) {
        put_bulk(e, member, from, count, to);
    } else if (reserve(e, count, member->size, &start)) {
        put_slot(e, to, start, count);
        put_elements(e, owner, member, from, count, start);
    }
}

static void put_pointers(encoder *e, const site *owner, const step *s, const void *const *from, size_t to) {
    uint64_t count = vkt_length(plans[owner->type].layout, s->member, owner->data);
    size_t start;
    if (!count || !reserve(e, count, sizeof(vkt_slot), &start)) return;
    put_slot(e, to, start, count);
    for (uint64_t i = 0; i < count && !e->found.failed; i++) {
        if (!from[i]) continue;
        uint64_t length = s->rule && s->rule->length ? s->rule->length(owner, i) : 1;
        if (s->member->kind == VKT_CHAR) length = strlen(from[i]) + 1;
        put_array(e, owner, s->member, from[i], length, start + i * sizeof(vkt_slot));
    }
}

static void put_translated(encoder *e, const site *owner, const step *s, const void *from, size_t to) {
    buffer elements = {0};
    uint64_t count = s->rule->translate(owner, from, &elements);
    put_array(e, owner, s->member, elements.data, count, to);
    buffer_free(&elements);
}

static inline uint64_t length_of(const site *owner, const step *s, const void *target) {
    const vkt_member *member = s->member;
    if (UNLIKELY(s->rule && s->rule->length)) return s->rule->length(owner, 0);
    if (!(member->flags & VKT_ARRAY)) return member->kind == VKT_CHAR ? strlen(target) + 1 : 1;
    const vkt_struct *layout = plans[owner->type].layout;
    if (member->length_member >= 0 && member->length_divide == 1 && !member->length_add) {
        const vkt_member *count = &layout->members[member->length_member];
        if (!count->pointers && count->size == 4) return *(const uint32_t *)((const char *)owner->data + count->offset);
    }
    return vkt_length(layout, member, owner->data);
}

static inline bool is_ignored(const site *owner, const step *s) {
    return s->rule && s->rule->ignored && s->rule->ignored(owner, s->rule);
}

static inline bool is_output(const step *s) { return s->member->flags & VKT_OUTPUT && !(s->rule && s->rule->input); }

static inline void put_pointer(encoder *e, const site *owner, const step *s, const void *target, size_t to) {
    if (!target || is_ignored(owner, s)) return;
    bool was_within_output = e->within_output;
    if (UNLIKELY(is_output(s))) {
        e->found.has_outputs = true;
        if (!e->with_outputs) return;
        e->within_output = true;
    }
    if (UNLIKELY(s->member->pointers > 1)) put_pointers(e, owner, s, target, to);
    else if (UNLIKELY(s->rule && s->rule->translate)) put_translated(e, owner, s, target, to);
    else put_array(e, owner, s->member, target, length_of(owner, s, target), to);
    e->within_output = was_within_output;
}

/* Numbers, handles and structs that are stored in place, and need more than a copy. */
static void put_in_place(encoder *e, const site *owner, const step *s, const uint8_t *from, size_t to) {
    if (is_ignored(owner, s)) return;
    uint64_t count = s->member->elements;
    if (s->rule && s->rule->length) count = smaller(count, s->rule->length(owner, 0));
    if (s->rule && s->rule->lost && !e->with_outputs && *(void *const *)from)
        report_loss(LOST_DETAIL, "%s", s->rule->lost);
    put_elements(e, owner, s->member, from, count, to);
}

static void put_chain(encoder *e, const site *owner, const vkt_chained *link, size_t to);

/* A link of a chain leaves its pNext to the loop in `put_chain`. */
static inline void put_steps(encoder *e, const site *at, const step *s, const step *end, size_t base, bool is_link) {
    for (; s < end; s++) {
        const uint8_t *from = (const uint8_t *)at->data + s->offset;
        size_t to = base + s->offset;
        switch (s->kind) {
        case STEP_COPY: copy(e->out->args.data + to, from, s->size); break;
        case STEP_HANDLE: put_handle(e, s->member->type, from, to); break;
        case STEP_POINTER: put_pointer(e, at, s, *(const void *const *)from, to); break;
        case STEP_TEXT: memcpy(e->out->args.data + to, from, strnlen((const char *)from, s->size)); break;
        case STEP_OTHER: put_in_place(e, at, s, from, to); break;
        case STEP_CHAIN:
            if (!is_link) put_chain(e, at, *(const vkt_chained *const *)from, to);
            break;
        }
    }
}

static bool descend(encoder *e) {
    if (e->nesting < MAX_NESTING) return e->nesting++, true;
    e->found.failed = true;
    return false;
}

static bool is_the_loaders(int32_t stype) {
    return stype == VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO ||
           stype == VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO;
}

static void put_chain(encoder *e, const site *owner, const vkt_chained *link, size_t to) {
    if (!link || !descend(e)) return;
    /* Inputs are encoded a second time with the outputs, and their losses must count once. */
    bool first_visit = e->with_outputs == e->within_output;
    for (int length = 0; link && length < MAX_CHAIN; length++, link = link->pNext) {
        if (is_the_loaders(link->sType)) continue;
        const vkt_struct *layout = vkt_struct_for(link->sType);
        size_t start;
        if (!layout) {
            if (first_visit)
                report_loss(LOST_DETAIL, "structs with sType %d, which Vulkan %s does not have", link->sType,
                            VKT_REGISTRY_VERSION);
        } else if (reserve(e, 1, layout->size, &start)) {
            site at = {(int)(layout - vkt_structs), link, owner, owner->call};
            put_slot(e, to, start, 1);
            put_steps(e, &at, plans[at.type].steps, plans[at.type].end, start, true);
            to = start + offsetof(vkt_chained, pNext);
        }
    }
    if (link && first_visit) report_loss(LOST_DETAIL, "ends of pNext chains with more than %d structs", MAX_CHAIN);
    e->nesting--;
}

static void put_union(encoder *e, const site *at, size_t to, const int32_t *selector) {
    const plan *p = &plans[at->type];
    if (!selector) {
        memcpy(e->out->args.data + to, at->data, p->layout->size);
        return;
    }
    const vkt_member *chosen = vkt_union_member(p->layout, *selector);
    if (!chosen) return;
    const step *s = p->steps + (chosen - p->layout->members);
    put_steps(e, at, s, s + 1, to, false);
}

static void put_struct(encoder *e, const site *at, size_t to, const int32_t *selector) {
    const plan *p = &plans[at->type];
    if (!descend(e)) return;
    if (p->layout->is_union) put_union(e, at, to, selector);
    else put_steps(e, at, p->steps, p->end, to, false);
    e->nesting--;
}

encoding encode_call(const call *c, bool with_outputs) {
    encoder e = {.out = c->stream, .with_outputs = with_outputs};
    site at = {VKT_STRUCT_COUNT + vkt_commands[c->command].canonical, c->args, NULL, c};
    const plan *p = &plans[at.type];
    const step *last = p->end - (p->end > p->steps);
    /* Most commands that have an output have it last. What was encoded at their entry then needs no second pass. */
    bool resumes = with_outputs && e.out->lacks_last_output == c;
    e.out->lacks_last_output = NULL;
    if (!resumes) {
        size_t start;
        buffer_clear(&e.out->args);
        buffer_clear(&e.out->objects);
        e.out->blob_pieces.size = 0;
        if (!reserve(&e, 1, p->layout->size, &start)) return e.found;
        put_steps(&e, &at, p->steps, last, start, false);
    }
    bool has_other_outputs = e.found.has_outputs;
    put_steps(&e, &at, last, p->end, 0, false);
    if (!with_outputs && e.found.has_outputs && !has_other_outputs && is_output(last) && !e.blob_size)
        e.out->lacks_last_output = c;
    return e.found;
}
