/* Turns a call's parameters from GFXReconstruct's encoding into that of a trace (docs/format.md). */
#pragma once
#include "cursor.h"
#include "forms.h"
#include "notes.h"

/* What later calls need to know of earlier ones. Each table is by the ID of an object. */
typedef struct {
    notes primaries;        /* with their pool as the number */
    notes pools;            /* words: their primaries, or their sets that have a note */
    notes set_layouts;      /* words: the bindings with immutable samplers, sorted; other layouts have no note */
    notes sets;             /* number: their layout, if that has a note */
    notes pipeline_layouts; /* words: their set layouts, if any of those has a note */
    notes templates;        /* words: a `template_entry` for each entry */
    notes mappings;         /* number: the offset at which the memory was last mapped */
    notes in_snapshot;      /* the objects that the snapshot has made so far */
} history;

typedef struct {
    uint64_t binding, element, count, type;
} template_entry;

typedef struct decoder {
    /* The call that was decoded last. */
    const vkt_command *command;
    uint64_t handle;
    int32_t result;
    buffer args, blob, object_types, object_handles;
    bool lacks_data;       /* the capture has only the address of data that a trace holds */
    bool lacks_handle;     /* one that Vulkan requires is null */
    int32_t unknown_stype; /* if that is why it could not be decoded; otherwise -1 */

    history history;
    bool is_in_snapshot, is_out_of_memory;

    cursor in;
    size_t budget; /* for `args` */
    unsigned depth;
    bool is_older, is_in_output;
} decoder;

/* A struct that is being decoded, and the way that led to it. */
typedef struct site {
    const vkt_struct *layout;
    size_t at; /* in `args`, which moves as it grows */
    const struct site *parent;
} site;

/* False if the bytes are no call of this command. */
bool decode_call(decoder *d, const vkt_command *command, cursor parameters);
void decoder_free(decoder *d);

/* For the parts of the decoder. Places are offsets in `args`. */

/* Makes room for zeroed elements and points the slot at them. Returns their place, or 0 after a failure. */
size_t add_elements(decoder *d, size_t slot, uint64_t count, size_t element_size);
void store_handle(decoder *d, size_t at, int32_t type, uint64_t id);
void decode_elements(decoder *d, const site *owner, const vkt_member *member, size_t at, uint32_t count);
void decode_template_data(decoder *d, const site *owner, size_t slot);

/* Reading what has been decoded. */

static inline void *data_of(const decoder *d, const site *s) { return d->args.data + s->at; }

static inline vkt_slot slot_at(const void *pointer_member) { return *(const vkt_slot *)pointer_member; }

/* What a member that is a pointer leads to, given that member's address. */
static inline const void *follow(const decoder *d, const void *pointer_member) {
    uint32_t offset = slot_at(pointer_member).offset;
    return offset ? d->args.data + offset : NULL;
}

/* The ID that the value of a handle member stands for. */
static inline uint64_t id_of(const decoder *d, uint64_t position) {
    return position ? ((const uint64_t *)d->object_handles.data)[position - 1] : 0;
}

/* The struct's first member that is one handle of this type, or NULL. */
const vkt_member *handle_member(const vkt_struct *layout, int32_t type);
/* The ID in that member, or 0. */
uint64_t id_in(const decoder *d, const site *s, int32_t type);
