/* Creates a device with as much of the program's extensions and features as the driver has. */
#pragma once
#include "machine/device.h"

/* Learns what the program asked for. Returns whether the device can pin addresses. */
bool preview_device(call *c);
handle create_device, destroy_device;
