/* Objects that are destroyed later than the program destroyed them. */
#pragma once
#include "machine/device.h"

/* For any command with the parameters of vkDestroySemaphore. The object lasts as long as its device. */
handle destroy_with_device;
void destroy_later(device *d, unsigned command, uint64_t real);
void destroy_postponed(device *d);

handle destroy_semaphore;
