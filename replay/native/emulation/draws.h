/* Commands for several draws, as a loop over single ones. */
#pragma once
#include "calls/call.h"

handle draw_multi, draw_multi_indexed, draw_indirect_singly;
