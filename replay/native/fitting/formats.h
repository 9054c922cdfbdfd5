/* Formats and sample counts. A substitute is used in every call, so that attachments and pipelines match. */
#pragma once
#include "calls/call.h"

int32_t fit_format(call *c, int32_t format);
uint32_t fit_samples(call *c, uint32_t samples);
void notice_shader_reading_samples(call *c);

/* These see the substitutes, and say what the device cannot do even so. */
void check_image(call *c, const VkImageCreateInfo *info);
void check_vertex_format(call *c, int32_t format);
void check_texel_format(call *c, int32_t format);
/* For a copy between memory and an image that the call has already named. */
void check_copy(call *c, const VkImageSubresourceLayers *part);
