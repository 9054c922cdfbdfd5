/* Hands a call to the driver. */
#pragma once
#include "calls/call.h"

typedef struct dispatch {
    uint64_t handle;
    void *(*lookup)(uint64_t handle, const char *name);
    void *functions[VKT_COMMAND_COUNT];
} dispatch;

/* The command or one of its aliases; NULL if the driver has neither. */
void *function_of(dispatch *from, unsigned command);
void *required_function(dispatch *from, unsigned command);
#define FUNCTION(from, name) ((PFN_##name)required_function(from, CMD_##name))
#define ON(owner, name, ...) FUNCTION(&(owner)->dispatch, name)((owner)->dispatch.handle, ##__VA_ARGS__)

/* Records another command in the call's command buffer. */
#define RECORD(c, name, ...) FUNCTION((c)->functions, name)((c)->on->real, __VA_ARGS__)

/* Hands the call to the driver as it stands, and publishes the handles that come out. */
VkResult issue(call *c);
/* Makes the call's output handles stand for what is now at their places. */
void publish(call *c, bool emulated);
VkResult skip(call *c, const char *reason);
