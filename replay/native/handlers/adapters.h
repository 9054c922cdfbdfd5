/* Structs that need more than the registry says: a length that it does not give, or a change for this device. */
#pragma once
#include "calls/decode.h"

extern const adapter adapters[VKT_STRUCT_COUNT];

handle build_acceleration_structures;
