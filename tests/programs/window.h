/* A window whose frames are also saved as frame_N.bgra, so that a replay can be compared with them. */
#pragma once
#define VK_USE_PLATFORM_XCB_KHR
#include "../../examples/headless.h"

enum { FRAMES = 5, MOST_IMAGES = 8, FRAME_BYTES = SIZE * SIZE * 4 };
static const VkFormat format = VK_FORMAT_B8G8R8A8_UNORM;

static VkSwapchainKHR open_window(VkImage images[MOST_IMAGES]) {
    xcb_connection_t *connection = xcb_connect(NULL, NULL);
    xcb_screen_t *screen = xcb_setup_roots_iterator(xcb_get_setup(connection)).data;
    xcb_window_t window = xcb_generate_id(connection);
    xcb_create_window(connection, 0, window, screen->root, 0, 0, SIZE, SIZE, 0, XCB_WINDOW_CLASS_INPUT_OUTPUT,
                      screen->root_visual, 0, NULL);
    VkSwapchainCreateInfoKHR info = {TYPE(SWAPCHAIN_CREATE_INFO_KHR),
                                     .minImageCount = 3,
                                     .imageFormat = format,
                                     .imageExtent = {SIZE, SIZE},
                                     .imageArrayLayers = 1,
                                     .imageUsage =
                                         VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK_IMAGE_USAGE_TRANSFER_SRC_BIT,
                                     .presentMode = VK_PRESENT_MODE_FIFO_KHR,
                                     .preTransform = VK_SURFACE_TRANSFORM_IDENTITY_BIT_KHR,
                                     .compositeAlpha = VK_COMPOSITE_ALPHA_OPAQUE_BIT_KHR};
    VkXcbSurfaceCreateInfoKHR surface = {TYPE(XCB_SURFACE_CREATE_INFO_KHR), .connection = connection, .window = window};
    VkSwapchainKHR swapchain;
    MUST(vkCreateXcbSurfaceKHR(instance, &surface, NULL, &info.surface));
    MUST(vkCreateSwapchainKHR(device, &info, NULL, &swapchain));
    MUST(vkGetSwapchainImagesKHR(device, swapchain, &(uint32_t){MOST_IMAGES}, images));
    return swapchain;
}

static void present(VkSwapchainKHR swapchain, uint32_t index) {
    VkPresentInfoKHR info = {TYPE(PRESENT_INFO_KHR), .swapchainCount = 1, .pSwapchains = &swapchain,
                             .pImageIndices = &index};
    MUST(vkQueuePresentKHR(queue, &info));
}

static void read_back(VkCommandBuffer commands, VkImage image, VkBuffer buffer) {
    VkImageMemoryBarrier barrier = {TYPE(IMAGE_MEMORY_BARRIER),
                                    NULL,
                                    VK_ACCESS_MEMORY_WRITE_BIT,
                                    VK_ACCESS_MEMORY_READ_BIT,
                                    VK_IMAGE_LAYOUT_GENERAL,
                                    VK_IMAGE_LAYOUT_GENERAL,
                                    0,
                                    0,
                                    image,
                                    {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1}};
    VkBufferImageCopy all = {.imageSubresource = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1}, .imageExtent = {SIZE, SIZE, 1}};
    VkPipelineStageFlags every = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    vkCmdPipelineBarrier(commands, every, every, 0, 0, NULL, 0, NULL, 1, &barrier);
    vkCmdCopyImageToBuffer(commands, image, VK_IMAGE_LAYOUT_GENERAL, buffer, 1, &all);
    barrier.newLayout = VK_IMAGE_LAYOUT_PRESENT_SRC_KHR;
    vkCmdPipelineBarrier(commands, every, every, 0, 0, NULL, 0, NULL, 1, &barrier);
}

static void save(int frame, const void *pixels) {
    char name[32];
    snprintf(name, sizeof name, "frame_%d.bgra", frame);
    FILE *file = fopen(name, "wb");
    fwrite(pixels, 1, FRAME_BYTES, file);
    fclose(file);
}
