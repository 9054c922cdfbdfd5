#include "machine/device.h"

device *devices;
