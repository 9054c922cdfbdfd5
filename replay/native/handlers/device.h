/* Creates a device with as much of the program's extensions and features as the driver has. */
#pragma once
#include "machine/device.h"

void preview_device(call *c);
handle create_device, destroy_device;
