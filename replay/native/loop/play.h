/* Plays all threads' calls on one. A call is played where it was entered, unless it has to wait for others. */
#pragma once
#include "base/batch.h"

void play_batch(const batch *calls);
void play_finish(void);
