#include "fitting/values.h"

#include <stdarg.h>
#include <stdio.h>

void cannot(call *c, const char *format, ...) {
    if (c->is_quiet || c->recorded < 0) {
        c->is_quiet = true, c->obstacle = "the device lacks what it needs";
        return;
    }
    char text[512];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    omit("%s", text);
}

void cannot_use(call *c, const ability *lost, const char *user) {
    if (lost && !lost->is_dispensable) cannot(c, "the device lacks %s, for %s", lost->name, user);
}

const named_value *value_in(const value_list *list, uint64_t value) {
    EACH(item, list->items, list->count)
        if (item->value == value) return item;
    return NULL;
}

static bool has_lost_values(value_list *list) {
    EACH(item, list->items, list->is_examined ? 0 : list->count) list->has_lost_values |= !!lacking(item->need);
    list->is_examined = true;
    return list->has_lost_values;
}

uint64_t fit_enum(call *c, value_list *list, uint64_t value) {
    const named_value *known = has_lost_values(list) ? value_in(list, value) : NULL;
    const ability *lost = known ? lacking(known->need) : NULL;
    if (lost && known->stand_in != NO_STAND_IN) return known->stand_in;
    if (lost) cannot_use(c, lost, known->name);
    return value;
}

uint64_t fit_flags(call *c, value_list *list, uint64_t flags) {
    EACH(flag, list->items, has_lost_values(list) ? list->count : 0) {
        const ability *lost = flag->value && (flags & flag->value) == flag->value ? lacking(flag->need) : NULL;
        if (!lost) continue;
        flags &= ~flag->value;
        if (flag->stand_in != NO_STAND_IN) flags |= flag->stand_in;
        else cannot_use(c, lost, flag->name);
    }
    return flags;
}
