/* Where the live buffers and acceleration structures were for the program, and where they are here. */
#pragma once
#include "calls/objects.h"

/* An owner has one range. Ranges overlap where buffers alias. */
void range_add(const object *owner, uint64_t recorded, uint64_t size, uint64_t real);
void range_remove(const object *owner, uint64_t recorded);

/* Returns whether the recorded address lies in a range or at its very end, and then changes it. */
bool range_translate(uint64_t *address);
