/* Where the program saw work complete, replay waits for it. Where it saw none complete, replay does not ask:
 * the answer might now be yes, and the validation layer would take that as the program's knowledge. */
#pragma once
#include "calls/call.h"

handle wait_for_fences, get_fence_status, wait_semaphores, get_semaphore_value, get_event_status;
handle create_query_pool, get_query_results;
