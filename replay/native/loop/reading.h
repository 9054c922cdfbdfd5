/* Makes a call of a row. */
#pragma once
#include "calls/call.h"

call *new_call(const row *from);
void discard(call *c);
