/* Instances, the validation layer's messages, and what the program learned of its physical devices. */
#pragma once
#include "machine/device.h"

/* These learn what the program asked for, and whether it had this version of the driver. */
void preview_instance(call *c);
void preview_driver(call *c);

handle create_instance, destroy_instance, enumerate_gpus, learn_gpu;
