#include "plans.h"

#include <assert.h>

#include "layer_constants.h"

enum { MAX_RULES = 256 };

plan plans[VKT_STRUCT_COUNT + VKT_COMMAND_COUNT];
static step all_steps[MEMBER_COUNT];
static const rule *rules[MAX_RULES];
static size_t rule_count, steps_taken, rules_placed;

void add_rules(const rule *added, size_t count) {
    assert(rule_count + count <= MAX_RULES);
    for (size_t i = 0; i < count; i++) rules[rule_count++] = &added[i];
}

static const rule *rule_for(int owner, const vkt_member *member) {
    if (!member->pointers && member->kind != VKT_HANDLE && member->kind != VKT_OPAQUE && member->elements == 1)
        return NULL;
    for (size_t i = 0; i < rule_count; i++)
        if (rules[i]->owner == owner && !strcmp(rules[i]->member, member->name)) return rules_placed++, rules[i];
    return NULL;
}

static const plan *make_plan(int type);

static step_kind kind_of(const vkt_member *member, const rule *special) {
    if (member->kind == VKT_CHAIN) return STEP_CHAIN;
    if (member->pointers) return STEP_POINTER;
    if (member->kind == VKT_CHAR) return STEP_TEXT;
    if (special) return STEP_OTHER;
    if (member->kind == VKT_HANDLE) return member->type && member->elements == 1 ? STEP_HANDLE : STEP_OTHER;
    if (member->kind == VKT_STRUCT && (member->selector >= 0 || !make_plan(member->type)->is_dense)) return STEP_OTHER;
    return STEP_COPY;
}

static const plan *make_plan(int type) {
    plan *p = &plans[type];
    if (p->layout) return p;
    const vkt_struct *layout = p->layout =
        type < VKT_STRUCT_COUNT ? &vkt_structs[type] : &vkt_commands[type - VKT_STRUCT_COUNT].params;
    step *first = all_steps + steps_taken, *end = first;
    steps_taken += layout->member_count;
    for (const vkt_member *member = layout->members; member < layout->members + layout->member_count; member++) {
        const rule *special = rule_for(type, member);
        step next = {kind_of(member, special), member->offset, member->size * member->elements, member, special};
        bool continues = end > first && end[-1].kind == STEP_COPY && end[-1].offset + end[-1].size == next.offset;
        if (next.kind == STEP_COPY && continues) end[-1].size += next.size;
        else *end++ = next;
    }
    p->steps = first;
    p->end = end;
    p->is_dense = end == first + 1 && first->kind == STEP_COPY && first->size == layout->size;
    return p;
}

/* After the constructors that add rules. */
__attribute__((constructor(200))) static void make_plans(void) {
    for (size_t type = 0; type < COUNT_OF(plans); type++) make_plan((int)type);
    if (rules_placed != rule_count) abort(); /* a rule names a member that the registry lacks */
}
