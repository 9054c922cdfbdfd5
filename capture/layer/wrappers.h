/* Where a capture that is meant for replay must change a call. With --calls-only no wrapper is used. */
#pragma once
#include "entry_points.h"

typedef struct {
    uint16_t command;
    /* Stands between the program and the recording, so the trace shows what it changes. It calls RECORDED. */
    void *above;
    /* Stands between the recording and the driver, so the trace shows what the program saw. It calls DRIVER. */
    void *below;
} wrapper;

/* A command may have one above and one below, which serve its aliases too. Called by constructors. */
void add_wrappers(const wrapper *added, size_t count);

void set_next_function(dispatch *d, uint16_t command, void *function);
void *function_for_program(const dispatch *d, uint16_t command);

#define RECORDED(name) ((PFN_##name)entry_points[CMD_##name])
#define DRIVER(d, name) ((PFN_##name)(d)->wrapped[CMD_##name])

static inline dispatch *device_dispatch(VkDevice device) { return dispatch_of(VK_OBJECT_TYPE_DEVICE, device); }
