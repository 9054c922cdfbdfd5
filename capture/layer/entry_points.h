#pragma once
#include "call.h"

/* The generated function that records each command; NULL for those that `loader.c` has, and for other platforms'. */
extern void *const entry_points[VKT_COMMAND_COUNT];

/* Stands in for a command that is newer than the registry, and counts its calls as lost. */
void *count_calls_of(const char *name, void *function);
