/* For each struct and parameter list, the steps that encode it: the registry's members with their rules, and with
 * neighbouring numbers merged into one copy. */
#pragma once
#include "rules.h"

typedef enum { STEP_COPY, STEP_HANDLE, STEP_POINTER, STEP_CHAIN, STEP_TEXT, STEP_OTHER } step_kind;

typedef struct {
    step_kind kind;
    uint32_t offset, size;
    const vkt_member *member;
    const rule *rule;
} step;

typedef struct {
    const vkt_struct *layout;
    const step *steps, *end; /* of a union: one for each member */
    bool is_dense;           /* numbers only, and no padding */
} plan;

extern plan plans[VKT_STRUCT_COUNT + VKT_COMMAND_COUNT];
