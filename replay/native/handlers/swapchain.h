/* Swapchains as offscreen images, which are acquired in the recorded order. */
#pragma once
#include "handlers/memory.h"

typedef struct {
    VkImage handle;
    memory memory;
} offscreen_image;

offscreen_image *swapchain_image(object *chain, uint32_t index);

handle create_swapchains, destroy_swapchain, get_swapchain_images, create_image_view;
handle acquire_image, present, wait_for_present;
