/* Push descriptors, as an ordinary set for each push. */
#pragma once
#include "calls/call.h"

handle create_push_set_layout, destroy_push_set_layout, create_push_pipeline_layout, create_push_template;
handle push_descriptors;
