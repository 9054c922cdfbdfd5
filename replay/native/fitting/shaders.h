/* What SPIR-V asks of a device. */
#pragma once
#include "calls/call.h"

void check_shader(call *c, const uint32_t *code, size_t size);

/* For a draw that stands for several: replay issues them one by one, and so each has the draw index 0. */
void notice_split_draw(call *c);
