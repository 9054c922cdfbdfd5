/* Gives other handlers to the commands that this device lacks, and to those that their emulation involves. */
#pragma once
#include "calls/call.h"

/* Once the losses are known. */
void choose_substitutes(void);

/* In the rehearsal: says what will be done about a command that the device lacks. */
void rehearse_substitutes(call *c);
