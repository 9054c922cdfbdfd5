/* Asks the recording driver for the addresses, descriptors and handles that it gave the program.
 *
 * A trace holds their opaque forms as queries that follow each create. The rehearsal collects those. */
#pragma once
#include "calls/call.h"

/* Whether the device that this creates can pin anything. If it can, the features for that are turned on. */
bool enable_pinning(const VkDeviceCreateInfo *info);

/* In the rehearsal: keeps the answer, if the call is such a query. */
void collect_pins(call *c);

/* Issues a create with its objects' pins, and without them if the driver turns them down. Sets `is_pinned`. */
handle issue_pinned;
