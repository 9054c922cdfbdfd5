#pragma once
#include "facts.h"

/* What the layer remembers of an image. */
typedef struct {
    int32_t format, tiling;
    uint32_t flags, layers;
    uint64_t usage;
} image_facts;

/* How many bytes of memory a copy between memory and an image spans, or 0 if the image is unknown. */
typedef struct {
    uint32_t row_length, image_height;
    VkImageSubresourceLayers part;
    VkExtent3D extent;
} image_region;
uint64_t image_region_size(const call *c, VkImage image, image_region region);

static inline bool read_image(const call *c, VkImage image, image_facts *into) {
    return facts_read(KEY(c, IMAGE, image), 0, into, sizeof *into);
}
