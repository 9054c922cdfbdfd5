#include "loop/rehearsal.h"

#include "addresses/pins.h"
#include "fitting/structs.h"
#include "handlers/device.h"
#include "handlers/fetching.h"
#include "handlers/instance.h"
#include "handlers/pipelines.h"
#include "loop/reading.h"
#include "loop/substitutes.h"
#include "machine/losses.h"

static bool can_pin;

static void each_call(const batch *calls, bool (*is_wanted)(unsigned command), void (*look_at)(call *c)) {
    for (uint32_t i = 0; i < calls->rows; i++) {
        row current;
        status->call = calls->first_call + i;
        batch_row(calls, i, &current);
        if (current.command < 0 || (is_wanted && !is_wanted(vkt_commands[current.command].canonical))) continue;
        call *c = new_call(&current);
        if (!c->missing) look_at(c);
        discard(c);
    }
}

static bool is_previewed(unsigned command) {
    return command == CMD_vkCreateInstance || command == CMD_vkCreateDevice ||
           command == CMD_vkGetPhysicalDeviceProperties || command == CMD_vkGetPhysicalDeviceProperties2;
}

static void preview(call *c) {
    if (c->recorded < 0) return;
    if (c->command->canonical == CMD_vkCreateInstance) preview_instance(c);
    else if (c->command->canonical == CMD_vkCreateDevice) can_pin |= preview_device(c);
    else preview_driver(c);
}

void preview_batch(const batch *calls) { each_call(calls, is_previewed, preview); }

bool wants_rehearsal(void) { return gpu.is_other || has_losses_that_matter() || can_pin; }

void end_preview(void) {
    start_fitting();
    choose_substitutes();
    is_rehearsing = true;
}

static void rehearse(call *c) {
    rehearse_substitutes(c);
    rehearse_fetching(c);
    collect_pins(c);
    if (gpu.is_other && lacks_code(c)) omit(NO_CODE);
    if (c->passes_address && c->command->on_linux && !c->is_quiet)
        spoil("%s is left out: %s", c->command->params.name, c->obstacle);
    /* The objects are only there to be found, so any handle but null will do. */
    EACH(made, c->references, c->reference_count) {
        if (!made->is_output) continue;
        object *stand_in = object_add(made->type, made->recorded);
        stand_in->real = 1, stand_in->created_at = c->number, stand_in->has_other_format = c->has_other_format;
    }
}

void rehearse_batch(const batch *calls) { each_call(calls, NULL, rehearse); }

void end_rehearsal(void) {
    objects_clear();
    is_rehearsing = false;
}
