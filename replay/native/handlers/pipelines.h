/* Pipelines that the program got from a cache, by their identifiers or binaries, or not at all. */
#pragma once
#include "calls/call.h"

#define NO_CODE "the trace holds no code for pipelines that were made from identifiers or binaries; capture it again"

/* Whether a pipeline that the program got has a stage with no SPIR-V. */
bool lacks_code(call *c);

handle create_pipelines, bind_pipeline;
