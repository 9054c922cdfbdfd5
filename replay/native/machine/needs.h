/* What each part of Vulkan needs of a device. `replay/generate/needs.py` writes these tables from the registry. */
#pragma once
#include "abilities.h"
#include "tables.h"

/* Lists of ABILITY_*, with OR between them and END after the last. It is met if all abilities of one list are there.
 * NULL needs nothing. */
typedef const int16_t *need;
enum { OR = -1, END = -2 };

/* A version of Vulkan, an extension or a feature. */
typedef struct {
    const char *name;
    uint32_t version;    /* 0 unless it is one */
    int16_t successor;   /* the version or extension that an extension was promoted to, or END */
    bool is_dispensable; /* no picture depends on it */
    need depends;
} ability;

/* A value of an enumeration, or a flag. */
typedef struct {
    const char *name;
    uint64_t value;
    need need;
    uint64_t stand_in; /* what does its work on a device that lacks it */
} named_value;
#define NO_STAND_IN UINT64_MAX

typedef struct {
    const named_value *items;
    uint32_t count;
    bool is_examined, has_lost_values; /* a cache, for `fitting/values.c` */
} value_list;

typedef enum {
    ROLE_ADDRESS,     /* device addresses */
    ROLE_SHADER_DATA, /* bytes that may hold some */
    ROLE_FORMAT,
    ROLE_SAMPLES,
    ROLE_ENUM,
    ROLE_FLAGS,
    ROLE_SWITCH /* needs a feature unless it is zero */
} role;

/* A member whose value may have to differ from the recorded one. */
typedef struct {
    uint16_t member;
    role role;
    value_list *values;
    need need;
} mark;

/* A struct or a command. */
typedef struct {
    need need;
    const mark *marks;
    uint16_t mark_count;
    bool is_of_other_platform;
} part;

extern const ability abilities[]; /* sorted by name */
extern const part struct_parts[], command_parts[];
extern const bool sets_dynamic_state[]; /* by CMD_* */
extern value_list values_VkDynamicState, values_formats, values_capabilities; /* the last are SPIR-V's */
