#pragma once
#include "tables.h"

/* Calls `function` with the dispatchable handle and the members of the command's `_args` struct. */
typedef VkResult (*trampoline)(void *function, uint64_t handle, void *args);
extern const trampoline trampolines[];
