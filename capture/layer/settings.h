#pragma once
#include "tables.h"

/* Whether the user has put this word in VKTRACE_MEMORY; see docs/memory.md. */
bool is_set(const char *word);

bool enables(const VkDeviceCreateInfo *info, const char *extension);
