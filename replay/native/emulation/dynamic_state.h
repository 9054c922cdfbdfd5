/* Dynamic state that the device lacks, as one pipeline for each set of values that the program draws with. */
#pragma once
#include "calls/call.h"

bool lacks_dynamic_state(void);

/* Says which of the call's dynamic states can neither be set nor baked. */
void rehearse_dynamic_state(call *c);

handle create_baked_pipelines, destroy_baked_pipeline, bind_baked_pipeline, set_baked_state;

/* Before each draw. */
void bind_variant(call *c);
