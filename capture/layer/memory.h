#pragma once
#include "dispatch.h"

/* Drops the allocations that a device still has when it is destroyed. */
void memory_forget_device(const dispatch *device);
