#pragma once
#include "facts.h"

/* What the layer remembers of an image. */
typedef struct {
    int32_t format, tiling;
    uint32_t flags, layers;
} image_facts;

static inline bool read_image(const call *c, VkImage image, image_facts *into) {
    return facts_read(KEY(c, IMAGE, image), 0, into, sizeof *into);
}
