/* Commands whose answers the program hands back to the device: addresses, descriptors and shader group handles. */
#pragma once
#include "calls/call.h"

handle get_device_address, destroy_acceleration_structure;
handle get_descriptor, write_heap_descriptors, get_group_handles, get_descriptor_layout;

/* In the rehearsal: says if the call fetches what another device cannot stand in for. */
void rehearse_fetching(call *c);
