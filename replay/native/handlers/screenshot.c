#include "handlers/screenshot.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "handlers/memory.h"

typedef struct {
    int32_t format;
    uint8_t size, shifts[3], bits[3]; /* 16-bit channels are linear floats */
} pixel_layout;

static const pixel_layout layouts[] = {
    {VK_FORMAT_B8G8R8A8_UNORM, 4, {16, 8, 0}, {8, 8, 8}},
    {VK_FORMAT_B8G8R8A8_SRGB, 4, {16, 8, 0}, {8, 8, 8}},
    {VK_FORMAT_R8G8B8A8_UNORM, 4, {0, 8, 16}, {8, 8, 8}},
    {VK_FORMAT_R8G8B8A8_SRGB, 4, {0, 8, 16}, {8, 8, 8}},
    {VK_FORMAT_A8B8G8R8_UNORM_PACK32, 4, {0, 8, 16}, {8, 8, 8}},
    {VK_FORMAT_A8B8G8R8_SRGB_PACK32, 4, {0, 8, 16}, {8, 8, 8}},
    {VK_FORMAT_A2R10G10B10_UNORM_PACK32, 4, {20, 10, 0}, {10, 10, 10}},
    {VK_FORMAT_A2B10G10R10_UNORM_PACK32, 4, {0, 10, 20}, {10, 10, 10}},
    {VK_FORMAT_R5G6B5_UNORM_PACK16, 2, {11, 5, 0}, {5, 6, 5}},
    {VK_FORMAT_B5G6R5_UNORM_PACK16, 2, {0, 5, 11}, {5, 6, 5}},
    {VK_FORMAT_R16G16B16A16_UNORM, 8, {8, 24, 40}, {8, 8, 8}},
    {VK_FORMAT_R16G16B16A16_SFLOAT, 8, {0, 16, 32}, {16, 16, 16}},
};

typedef struct {
    device *device;
    VkBuffer buffer;
    memory memory;
    VkCommandPool pool;
    VkFence fence;
} readback;

#define TRY(call)                      \
    do {                               \
        VkResult result = (call);      \
        if (result < 0) return result; \
    } while (0)

uint32_t usage_for_screenshots(void) { return *options.screenshots ? VK_IMAGE_USAGE_TRANSFER_SRC_BIT : 0; }

bool wants_screenshot(uint32_t frame) {
    for (char *at = (char *)options.screenshots; *at; at += *at == ',') {
        unsigned long first = strtoul(at, &at, 10), last = strtoul(at + 1, &at, 10);
        if (first <= frame && frame <= last) return true;
    }
    return false;
}

static uint8_t srgb_of_half(uint16_t half) {
    int exponent = half >> 10 & 31, fraction = half & 1023;
    float linear = half >> 15 ? 0 : MIN(ldexpf(exponent ? 1024 + fraction : 2 * fraction, exponent - 25), 1);
    return 255 * (linear <= 0.0031308f ? 12.92f * linear : 1.055f * powf(linear, 1 / 2.4f) - 0.055f) + 0.5f;
}

static void send_pixels(const call *c, uint32_t ordinal, VkExtent2D extent, const pixel_layout *layout,
                        const char *pixels) {
    uint32_t header[] = {c->frame, ordinal, extent.width, extent.height};
    size_t count = (size_t)extent.width * extent.height;
    uint8_t *event = memcpy(allocate(sizeof header + 3 * count), header, sizeof header), *out = event + sizeof header;
    for (size_t i = 0; i < count; i++) {
        uint64_t pixel = vkt_read_uint(pixels + i * layout->size, layout->size);
        for (int channel = 0; channel < 3; channel++) {
            uint32_t most = (1u << layout->bits[channel]) - 1, value = pixel >> layout->shifts[channel] & most;
            *out++ = layout->bits[channel] == 16 ? srgb_of_half(value) : (value * 255 + most / 2) / most;
        }
    }
    report(EVENT_SCREENSHOT, event, out - event);
    free(event);
}

static VkResult readback_open(readback *r, VkDeviceSize size, uint32_t family) {
    device *d = r->device;
    VkBufferCreateInfo buffer = {STRUCT(BUFFER_CREATE_INFO), .size = size, .usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT};
    r->memory = (memory){d, .wanted = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT |
                                      VK_MEMORY_PROPERTY_HOST_CACHED_BIT};
    TRY(memory_new_buffer(&r->memory, &buffer, &r->buffer));
    TRY(ON(d, vkCreateFence, &(VkFenceCreateInfo){STRUCT(FENCE_CREATE_INFO)}, NULL, &r->fence));
    VkCommandPoolCreateInfo pool = {STRUCT(COMMAND_POOL_CREATE_INFO), .queueFamilyIndex = family};
    TRY(ON(d, vkCreateCommandPool, &pool, NULL, &r->pool));
    return memory_mapping(&r->memory) ? VK_SUCCESS : VK_ERROR_MEMORY_MAP_FAILED;
}

static void readback_close(readback *r) {
    ON(r->device, vkDestroyCommandPool, r->pool, NULL);
    ON(r->device, vkDestroyFence, r->fence, NULL);
    ON(r->device, vkDestroyBuffer, r->buffer, NULL);
    memory_free(&r->memory);
}

static void transition(dispatch *functions, VkCommandBuffer commands, VkImage image, int32_t from, int32_t to) {
    VkMemoryBarrier to_host = {STRUCT(MEMORY_BARRIER), NULL, VK_ACCESS_TRANSFER_WRITE_BIT, VK_ACCESS_HOST_READ_BIT};
    VkImageMemoryBarrier barrier = {STRUCT(IMAGE_MEMORY_BARRIER),
                                    NULL,
                                    VK_ACCESS_MEMORY_WRITE_BIT,
                                    VK_ACCESS_MEMORY_READ_BIT,
                                    from,
                                    to,
                                    VK_QUEUE_FAMILY_IGNORED,
                                    VK_QUEUE_FAMILY_IGNORED,
                                    image,
                                    {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1}};
    FUNCTION(functions, vkCmdPipelineBarrier)(commands, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT,
        VK_PIPELINE_STAGE_ALL_COMMANDS_BIT | VK_PIPELINE_STAGE_HOST_BIT, 0, 1, &to_host, 0, NULL, 1, &barrier);
}

static VkResult copy_image(readback *r, VkQueue queue, VkImage image, VkExtent2D extent) {
    dispatch *functions = &r->device->dispatch;
    int32_t presented = r->device->has_swapchains ? VK_IMAGE_LAYOUT_PRESENT_SRC_KHR : VK_IMAGE_LAYOUT_GENERAL;
    VkCommandBuffer commands;
    VkCommandBufferAllocateInfo one = {STRUCT(COMMAND_BUFFER_ALLOCATE_INFO), .commandPool = r->pool,
                                       .commandBufferCount = 1};
    TRY(ON(r->device, vkAllocateCommandBuffers, &one, &commands));
    TRY(FUNCTION(functions, vkBeginCommandBuffer)(commands,
                                                  &(VkCommandBufferBeginInfo){STRUCT(COMMAND_BUFFER_BEGIN_INFO)}));
    transition(functions, commands, image, presented, VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL);
    VkBufferImageCopy all = {.imageSubresource = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1},
                             .imageExtent = {extent.width, extent.height, 1}};
    FUNCTION(functions, vkCmdCopyImageToBuffer)(commands, image, VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL, r->buffer, 1,
                                                &all);
    transition(functions, commands, image, VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL, presented);
    TRY(FUNCTION(functions, vkEndCommandBuffer)(commands));
    VkSubmitInfo work = {STRUCT(SUBMIT_INFO), .commandBufferCount = 1, .pCommandBuffers = &commands};
    TRY(FUNCTION(functions, vkQueueSubmit)(queue, 1, &work, r->fence));
    return ON(r->device, vkWaitForFences, 1, &r->fence, VK_TRUE, UINT64_MAX);
}

VkResult take_screenshot(call *c, const VkSwapchainCreateInfoKHR *chain, VkImage image, uint32_t ordinal) {
    VkExtent2D extent = chain->imageExtent;
    EACH(layout, &layouts[0], COUNT(layouts)) {
        if (layout->format != chain->imageFormat) continue;
        readback r = {.device = c->device};
        VkResult result = readback_open(&r, (VkDeviceSize)extent.width * extent.height * layout->size, c->on->family);
        if (result >= 0) result = copy_image(&r, c->on->real, image, extent);
        if (result >= 0) send_pixels(c, ordinal, extent, layout, r.memory.mapping);
        readback_close(&r);
        return result;
    }
    note("screenshots of the swapchain format %d are not supported", chain->imageFormat);
    return VK_SUCCESS;
}
