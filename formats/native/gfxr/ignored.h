/* When the specification says that a member is ignored. formats/generate/gfxr_encodings.py says which member. */
#pragma once
#include "forms.h"

condition in_primary, outside_render_pass, without_resolve, if_imageless;
condition unless_updated, in_size_query, unless_derivative;
condition in_push_template, in_set_template, unless_binding_takes_sampler, if_pushed, without_sampler, without_image;
