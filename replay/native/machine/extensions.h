/* Chooses the version and the extensions that stand for the program's. */
#pragma once
#include "machine/gpu.h"

/* The version to create an instance with. It is above the program's if that makes up for an extension. */
uint32_t fit_version(uint32_t asked);

/* Leaves the names that are offered and whose dependencies are met, and adds those that stand in for others. */
void fit_extensions(arena *room, const char *const **names, uint32_t *count, const extension_list *offered);
