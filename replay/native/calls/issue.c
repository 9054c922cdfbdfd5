#include "calls/issue.h"

#include "calls/trampolines.h"

void *function_of(dispatch *from, unsigned command) {
    void **known = &from->functions[command];
    if (*known || (*known = from->lookup(from->handle, vkt_commands[command].params.name))) return *known;
    EACH(alias, &vkt_commands[0], VKT_COMMAND_COUNT)
        if (alias->canonical == vkt_commands[command].canonical &&
            (*known = from->lookup(from->handle, alias->params.name)))
            break;
    return *known;
}

void *required_function(dispatch *from, unsigned command) {
    void *function = function_of(from, command);
    if (!function) unable("the driver lacks %s", vkt_commands[command].params.name);
    return function;
}

VkResult skip(call *c, const char *reason) {
    if (!c->is_quiet) note("%s is left out: %s", c->command->params.name, reason);
    return VK_SUCCESS;
}

void publish(call *c, bool emulated) {
    EACH(made, c->references, c->reference_count) {
        /* A command that only lists what others make, such as a physical device, must not replace it. */
        if (!made->is_output || (!emulated && !*made->at) || made->type == VK_OBJECT_TYPE_PHYSICAL_DEVICE) continue;
        made->object = object_add(made->type, made->recorded);
        made->object->real = *made->at;
        made->object->emulated = emulated;
        made->object->device = c->device;
    }
}

static void bury(call *c) {
    const vkt_member *member = &c->command->params.members[c->command->destroys];
    EACH(used, c->references, c->reference_count)
        if (used->object && used->type == member->type) used->object->dead = true;
}

VkResult issue(call *c) {
    unsigned command = c->command - vkt_commands;
    void *function = function_of(c->functions, command);
    if (!function) return skip(c, "the device does not have it");
    VkResult result = trampolines[command](function, c->on ? c->on->real : 0, c->args);
    if (c->command->destroys >= 0) bury(c);
    if (result >= 0 && c->command->creates >= 0) publish(c, false);
    return result;
}
