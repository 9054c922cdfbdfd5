/* Instances, the validation layer's messages, and what the program learned of its physical devices. */
#pragma once
#include "machine/device.h"

handle create_instance, destroy_instance, enumerate_gpus, learn_gpu;
