/* Fits each struct of a call to this machine as it is decoded, by the marks that the registry gives its members. */
#pragma once
#include "calls/decode.h"

/* Once the losses are known: from now on, values that the device lacks are replaced or reported. */
void start_fitting(void);

/* Whether `fit_struct` has anything to do. */
bool must_fit_structs(void);

/* The hooks of `struct_rules`. */
bool is_left_out(call *c, const vkt_struct *layout, const void *link);
bool fit_struct(call *c, const vkt_struct *layout, void *decoded, bool is_link);
