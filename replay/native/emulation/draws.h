/* Newer commands for drawing, in terms of those that every device has. */
#pragma once
#include "calls/call.h"

handle draw_multi, draw_multi_indexed, draw_indirect_singly, bind_whole_index_buffer;
