/* Enumerants, flags and switches that need what this device lacks. */
#pragma once
#include "calls/call.h"
#include "machine/losses.h"

/* Says that the call cannot be reproduced. A question, or a call that failed for the program, is only left out. */
__attribute__((format(printf, 2, 3))) void cannot(call *c, const char *format, ...);
/* The same, where `lost` is what `user` needs. Returns at once if that is NULL or dispensable. */
void cannot_use(call *c, const ability *lost, const char *user);
#define CANNOT_USE(c, name, user) cannot_use(c, LOST(name) ? &abilities[ABILITY_##name] : NULL, user)

/* NULL if the list lacks the value. */
const named_value *value_in(const value_list *list, uint64_t value);

/* Each returns what to use in the value's place. */
uint64_t fit_enum(call *c, value_list *list, uint64_t value);
uint64_t fit_flags(call *c, value_list *list, uint64_t flags);
