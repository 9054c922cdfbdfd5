/* The registry as C tables, for the code that walks arguments: the layer, replay and the reader of .gfxr files.
 * The fields mirror `formats/registry.py`; docs/format.md describes the bytes that they lay out. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "vk_api.h"

typedef enum {
    VKT_UINT, VKT_INT, VKT_FLOAT, VKT_BOOL, VKT_CHAR, VKT_BYTE, VKT_ENUM, VKT_FLAGS,
    VKT_HANDLE, VKT_STRUCT, VKT_CHAIN, VKT_OPAQUE
} vkt_kind;

enum {
    VKT_OUTPUT = 1,      /* the driver may write through the pointer */
    VKT_OPTIONAL = 2,
    VKT_CONDITIONAL = 4, /* the specification may say that the value is ignored */
    VKT_BULK = 8,        /* stored in the `blob` column */
    VKT_ARRAY = 16,      /* the length_* fields apply; otherwise one element, or a string */
    VKT_IN_PLACE = 32    /* an array that is stored in place, even if of one element */
};

/* Siblings are named by their index among the members, or -1. */
typedef struct {
    const char *name;
    uint8_t kind, pointers, flags, selection_count;
    uint32_t offset;
    uint32_t size;     /* of one element */
    uint32_t elements; /* stored in place */
    int32_t type;      /* STRUCT_*, or a VkObjectType; 0 for a handle whose type the selector gives */
    /* (member->field + add) / divide. With no member and nothing to add, only special code knows the length. */
    int16_t length_member, length_field;
    uint16_t length_add, length_divide;
    int16_t selector, stride;
    const int32_t *selection;
} vkt_member;

typedef struct {
    const char *name;
    uint32_t size;
    int32_t stype; /* or -1 */
    bool is_union;
    bool plain; /* holds no pointer, address or handle at any depth */
    uint16_t member_count;
    const vkt_member *members;
} vkt_struct;

typedef struct {
    vkt_struct params; /* named after the command; laid out as its `_args` struct */
    uint16_t canonical;
    int32_t dispatch; /* the VkObjectType of the dispatchable handle, or 0 */
    int16_t creates, destroys;
    bool returns_result, on_linux;
} vkt_command;

typedef struct {
    int32_t format;
    uint8_t block_size, block_extent[3], depth_bits, stencil_bits, plane_block_size[3];
} vkt_format;

/* What a pointer becomes in a trace. All zero for NULL. */
typedef struct {
    uint32_t offset; /* from the start of `args`; with VKT_IN_BLOB, of `blob` */
    uint32_t count;  /* of the elements that are stored there */
} vkt_slot;
#define VKT_IN_BLOB 0x80000000u

/* The head of every struct in a pNext chain. */
typedef struct vkt_chained {
    int32_t sType;
    struct vkt_chained *pNext;
} vkt_chained;

extern const vkt_struct vkt_structs[];
extern const vkt_command vkt_commands[]; /* sorted by name */
extern const uint16_t vkt_structs_by_stype[];
extern const vkt_format vkt_formats[];
extern const uint32_t vkt_stype_count, vkt_format_count;

/* Each returns NULL for what the registry lacks. */
const vkt_struct *vkt_struct_for(int32_t stype);
const vkt_command *vkt_command_named(const char *name);
const vkt_format *vkt_format_of(int32_t format);
const vkt_member *vkt_union_member(const vkt_struct *of, int32_t selector);

/* The unsigned integer of `size` bytes at `at`. */
uint64_t vkt_read_uint(const void *at, uint32_t size);

/* The length that the registry gives the pointer `member` of the live struct at `base`, or VKT_LENGTH_BY_CODE. */
uint64_t vkt_length(const vkt_struct *owner, const vkt_member *member, const void *base);
#define VKT_LENGTH_BY_CODE UINT64_MAX
