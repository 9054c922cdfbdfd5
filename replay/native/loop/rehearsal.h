/* Looks through the trace before any call is played, so that the user hears at once what cannot be reproduced.
 *
 * The preview reads the calls that create instances and devices, and learns what this machine lacks. Unless this is the
 * recording driver and there is nothing to pin, the rehearsal then decodes every call, and issues none. */
#pragma once
#include "base/batch.h"

void preview_batch(const batch *calls);
bool wants_rehearsal(void);
void end_preview(void);

void rehearse_batch(const batch *calls);
void end_rehearsal(void);
