#include "wrappers.h"

static wrapper wrappers[VKT_COMMAND_COUNT];

void add_wrappers(const wrapper *added, size_t count) {
    for (const wrapper *w = added; w < added + count; w++) {
        if (w->above) wrappers[w->command].above = w->above;
        if (w->below) wrappers[w->command].below = w->below;
    }
}

void set_next_function(dispatch *d, uint16_t command, void *function) {
    uint16_t canonical = vkt_commands[command].canonical;
    void *below = d->is_for_replay && d->instance && function ? wrappers[canonical].below : NULL;
    if (below) d->wrapped[canonical] = function;
    d->functions[command] = below ? below : function;
}

void *function_for_program(const dispatch *d, uint16_t command) {
    void *above = d->is_for_replay ? wrappers[vkt_commands[command].canonical].above : NULL;
    return above ? above : entry_points[command];
}
