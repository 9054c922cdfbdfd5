#include "loop/reading.h"

#include <stdlib.h>
#include <string.h>

#include "fitting/structs.h"
#include "handlers/adapters.h"
#include "loop/commands.h"

static call *spare;

call *new_call(const row *from) {
    call *c = spare ? spare : allocate(sizeof *c);
    spare = NULL;
    memset(c, 0, offsetof(call, arena));
    c->number = from->number, c->frame = from->frame, c->span = from->span, c->recorded = from->result;
    c->command = &vkt_commands[from->command];
    c->on = c->command->dispatch ? object_find(c->command->dispatch, from->handle) : NULL;
    c->device = c->on ? c->on->device : NULL;
    c->is_quiet = handler_for(c->command)->traits & QUIET;
    decode(c, from, &(struct_rules){adapters, is_left_out, must_fit_structs() ? fit_struct : NULL});
    return c;
}

void discard(call *c) {
    if (c->is_kept) return;
    arena_clear(&c->arena);
    if (spare) free(c);
    else spare = c;
}
