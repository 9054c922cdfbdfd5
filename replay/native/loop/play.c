#include "loop/play.h"

#include <string.h>

#include "handlers/binding.h"
#include "handlers/sync.h"
#include "loop/commands.h"
#include "loop/reading.h"

static call *returning; /* calls that take effect at their return, the earliest first */
static call *held;      /* operations of folded queues that would block the queue that signals them */

static dispatch *dispatch_of(const call *c) {
    return !c->on ? &gpu.loader : c->on->instance ? &c->on->instance->dispatch : &c->on->device->dispatch;
}

/* Errors matter, unless the program got one too or only asked a question. */
static void judge(const call *c, VkResult result) {
    if (result >= 0) return;
    if (result == VK_ERROR_DEVICE_LOST) stop(EVENT_FAILED, &result, sizeof result);
    if (c->recorded < 0 || c->is_quiet) return;
    if (c->command->creates >= 0) stop(EVENT_FAILED, &result, sizeof result);
    report(EVENT_DIFFERS, &result, sizeof result);
}

static void run(call *c) {
    status->call = c->number;
    c->functions = dispatch_of(c);
    judge(c, c->missing ? issue(c) : handler_for(c->command)->play(c));
    /* A lost device ends all its work, so the program was free to destroy what that used. */
    if (c->recorded == VK_ERROR_DEVICE_LOST && c->device && !c->device->dead && !has_blocked_work())
        judge(c, settle(c->device, UINT64_MAX));
    discard(c);
}

static bool follows_held(const call *c) {
    for (const call *earlier = held; earlier && earlier != c; earlier = earlier->next)
        if (earlier->on == c->on) return true;
    return false;
}

static void release_held(void) {
    for (call **link = &held; *link;) {
        call *c = *link;
        if (follows_held(c) || waits_for_later_signal(c)) {
            link = &c->next;
            continue;
        }
        *link = c->next;
        run(c);
        link = &held;
    }
}

static void hold(call *c) {
    call **link = &held;
    while (*link) link = &(*link)->next;
    *link = c;
}

static uint64_t returns_after(const call *c) { return (uint64_t)c->number + c->span; }

static void await_return(call *c) {
    call **link = &returning;
    while (*link && returns_after(*link) <= returns_after(c)) link = &(*link)->next;
    c->next = *link;
    *link = c;
}

static void run_returned(uint64_t entered) {
    for (call *c; (c = returning) && returns_after(c) <= entered; run(c)) returning = c->next;
}

/* What failed for want of room would succeed here, and take room that the program still had. */
static bool failed_for_program(const call *c) {
    if (c->recorded >= 0 || c->command->creates < 0) return false;
    return !c->device || c->recorded == VK_ERROR_OUT_OF_HOST_MEMORY || c->recorded == VK_ERROR_OUT_OF_DEVICE_MEMORY ||
           c->recorded == VK_ERROR_OUT_OF_POOL_MEMORY || c->recorded == VK_ERROR_FRAGMENTED_POOL;
}

static bool can_play(call *c, const row *from, const handler *how) {
    bool as_it_stands = how->play == issue, never_returned = c->span == NEVER_RETURNED;
    /* A null pointer may be what killed the program. In a call that returned, it is damage. */
    if (c->missing && !(how->traits & PLAIN && never_returned)) refuse("%s is null", c->missing);
    if (failed_for_program(c) || (as_it_stands && c->uses_emulated)) return false;
    if (c->command->dispatch && !c->on) {
        if (!from->handle && c->command->destroys < 0 &&
            strncmp(c->command->params.name, "vkDestroy", strlen("vkDestroy")))
            c->obstacle = "its first parameter is null";
        else if (from->handle) c->obstacle = "it uses an object that was never created";
        else return false;
    }
    if (!c->command->on_linux && c->device) return false; /* those serve windows, and sharing with other programs */
    if (c->passes_address && !c->is_quiet)
        return spoil("%s is left out: %s", c->command->params.name, c->obstacle), false;
    if (never_returned && how->traits & RETURNS_LATE) c->obstacle = "the program ended while it waited";
    if (c->obstacle && (c->device || !c->on || !(how->traits & QUIET))) return skip(c, c->obstacle), false;
    return true;
}

static void enter(const row *from) {
    if (from->command < 0) return note("a command that this vktrace does not know is left out");
    call *c = new_call(from);
    const handler *how = handler_for(c->command);
    bool overlaps = c->span && c->span != NEVER_RETURNED;
    if (!can_play(c, from, how)) discard(c);
    /* Until a create returns, another thread may still be using the handle value that it will get. */
    else if (overlaps && (how->traits & RETURNS_LATE || c->command->creates >= 0)) await_return(c);
    else if (how->traits & ON_QUEUE && c->device->folded) hold(c);
    else run(c);
}

void play_batch(const batch *calls) {
    for (uint32_t i = 0; i < calls->rows; i++) {
        row current;
        status->call = calls->first_call + i;
        batch_row(calls, i, &current);
        for (uint32_t write = 0; write < current.write_count; write++) {
            memory_write contents = batch_write(calls, current.first_write + write);
            memory_restore(&contents);
        }
        enter(&current);
        if (held && current.command >= 0 && vkt_commands[current.command].dispatch != VK_OBJECT_TYPE_COMMAND_BUFFER)
            release_held();
        if (returning) run_returned(current.number);
    }
}

/* Work that is still running may yet crash the driver or lose the device. */
void play_finish(void) {
    uint32_t last = status->call;
    for (call *c; (c = returning);) {
        returning = c->next;
        if (handler_for(c->command)->traits & RETURNS_LATE) discard(c); /* what it waits for is beyond the end */
        else run(c);
    }
    status->call = last;
    if (held || has_blocked_work()) return note("the replay ends with work that still waits for a semaphore");
    for (device *d = devices; d; d = d->next) {
        VkResult result = d->dead ? VK_SUCCESS : settle(d, UINT64_MAX);
        if (result < 0) stop(EVENT_FAILED, &result, sizeof result);
    }
}
