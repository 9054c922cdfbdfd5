/* Look-ups in the generated tables. */
#include "tables.h"

#include <stdlib.h>
#include <string.h>

static int compare_stype(const void *stype, const void *index) {
    int32_t wanted = *(const int32_t *)stype, found = vkt_structs[*(const uint16_t *)index].stype;
    return (wanted > found) - (wanted < found);
}

const vkt_struct *vkt_struct_for(int32_t stype) {
    const uint16_t *index = bsearch(&stype, vkt_structs_by_stype, vkt_stype_count, sizeof *index, compare_stype);
    return index ? &vkt_structs[*index] : NULL;
}

static int compare_name(const void *name, const void *command) {
    return strcmp(name, ((const vkt_command *)command)->params.name);
}

const vkt_command *vkt_command_named(const char *name) {
    return bsearch(name, vkt_commands, VKT_COMMAND_COUNT, sizeof *vkt_commands, compare_name);
}

const vkt_format *vkt_format_of(int32_t format) {
    for (uint32_t i = 0; i < vkt_format_count; i++)
        if (vkt_formats[i].format == format) return &vkt_formats[i];
    return NULL;
}

const vkt_member *vkt_union_member(const vkt_struct *of, int32_t selector) {
    for (const vkt_member *member = of->members; member < of->members + of->member_count; member++)
        for (uint32_t i = 0; i < member->selection_count; i++)
            if (member->selection[i] == selector) return member;
    return NULL;
}

uint64_t vkt_read_uint(const void *at, uint32_t size) {
    uint64_t value = 0;
    memcpy(&value, at, size);
    return value;
}

uint64_t vkt_length(const vkt_struct *owner, const vkt_member *member, const void *base) {
    if (!(member->flags & VKT_ARRAY)) return 1;
    if (member->length_member < 0) return member->length_add ? member->length_add : VKT_LENGTH_BY_CODE;
    const vkt_member *count = &owner->members[member->length_member];
    const char *at = (const char *)base + count->offset;
    if (count->pointers && !(at = *(const char *const *)at)) return 0;
    if (member->length_field >= 0) {
        count = &vkt_structs[count->type].members[member->length_field];
        at += count->offset;
    }
    uint64_t length = (vkt_read_uint(at, count->size) + member->length_add) / member->length_divide;
    return length == VKT_LENGTH_BY_CODE ? length - 1 : length;
}
