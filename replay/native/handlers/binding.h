/* Binds buffers and images. One that does not fit where the program bound it moves to an allocation of its own. */
#pragma once
#include "calls/call.h"

/* Stores what the program wrote to mapped memory, also in the resources that have moved out of it. */
void memory_restore(const memory_write *write);

handle bind_memory, bind_memories;
