/* Structs and commands whose demands on a device the registry does not state: limits, formats and some features. */
#pragma once
#include "calls/decode.h"

extern const adapter struct_checks[VKT_STRUCT_COUNT], command_checks[VKT_COMMAND_COUNT];
