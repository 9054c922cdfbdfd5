/* Buffers and images, and what the program learned of them. */
#pragma once
#include "handlers/memory.h"

typedef struct {
    VkSubresourceLayout recorded, real;
} relayout;

typedef struct resource {
    VkMemoryRequirements recorded; /* of size 0 if the program never asked */
    VkDeviceSize buffer_size;
    VkDeviceAddress address; /* as recorded; 0 if the program never asked */
    int32_t format;
    uint32_t layers;
    bool is_image, is_linear, is_disjoint;
    uint32_t presentable_usage; /* of a swapchain image, as the program asked */
    relayout *layouts;
    uint32_t layout_count;
    memory *home, own; /* where it was bound in the trace, and the memory that it got instead */
    VkDeviceSize offset, size;
    struct resource *next;
} resource;

handle create_buffer, create_image, destroy_resource, free_memory;
handle learn_requirements, learn_layout;
