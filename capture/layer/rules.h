/* What the specification says of a member in prose, so that the registry's tables cannot tell the encoder. */
#pragma once
#include "call.h"

/* Structs and parameter lists are numbered together. */
#define PARAMS(command) (VKT_STRUCT_COUNT + CMD_##command)

/* A live struct that is being encoded, and the way that led to it. */
typedef struct site {
    int type; /* STRUCT_*, or PARAMS() of a command that is no alias */
    const void *data;
    const struct site *parent;
    const call *call;
} site;

/* The nearest struct of this type at or around a site, or NULL. */
static inline const void *enclosing(const site *at, int type) {
    while (at && at->type != type) at = at->parent;
    return at ? at->data : NULL;
}
#define AROUND(type, at) ((const type *)enclosing(at, STRUCT_##type))
#define ARGS_OF(command, at) ((const command##_args *)enclosing(at, PARAMS(command)))

typedef struct rule {
    int owner;
    const char *member;
    /* The pointer or handle may be garbage: it is stored as null. */
    bool (*ignored)(const site *, const struct rule *);
    uint64_t detail; /* for `ignored` */
    /* How many elements there are. For a pointer to pointers, how many are behind the one at `index`. */
    uint64_t (*length)(const site *, uint64_t index);
    /* Appends the elements that are stored in the place of the program's data, and returns how many they are. */
    uint64_t (*translate)(const site *, const void *data, buffer *elements);
    /* The pointer lacks a `const`, and is an input unless it is part of an output. */
    bool input;
    /* The address leads to data of unknown size. This says what is lost. */
    const char *lost;
} rule;

/* Each member may have one rule. Called by constructors. */
void add_rules(const rule *rules, size_t count);

/* A constructor that runs before the plans are made. */
#define RULES_CONSTRUCTOR __attribute__((constructor(150))) static void

#define ADD_RULES_AND_HOOKS(rules, hooks)  \
    RULES_CONSTRUCTOR add_all(void) {      \
        add_rules(rules, COUNT_OF(rules)); \
        add_hooks(hooks, COUNT_OF(hooks)); \
    }
