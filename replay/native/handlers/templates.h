/* Descriptor update templates. The trace holds their data as writes, which are packed again here. */
#pragma once
#include "calls/call.h"

typedef struct {
    const void *data;
    uint32_t element_size;
} descriptor_array;
descriptor_array descriptors_of(const VkWriteDescriptorSet *write);

handle create_update_template, update_with_template;
