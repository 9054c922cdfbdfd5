/* Follows what issued work will signal, so that replay never waits for something that cannot come. */
#pragma once
#include "machine/device.h"

/* Whether some semaphore that this queue operation waits on has no signal issued yet. */
bool waits_for_later_signal(call *c);
/* Takes note of what a queue operation that went to the driver will signal. */
void promise_signals(call *c);
/* Submits nothing but waits and signals. */
VkResult submit_empty(device *d, VkQueue queue, uint32_t wait_count, const VkSemaphore *waits, object *semaphore,
                      object *fence);
/* Waits for all work issued so far, for at most `timeout` nanoseconds on each queue. */
VkResult settle(device *d, uint64_t timeout);
/* Whether issued work waits for a timeline value that nothing has promised. */
bool has_blocked_work(void);

handle create_fence, create_semaphore, reset_fences, submit, signal_semaphore, import_fd, export_fd;
