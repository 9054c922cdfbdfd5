#include "handlers/swapchain.h"

#include <stdlib.h>
#include <string.h>

#include "addresses/pins.h"
#include "handlers/resources.h"
#include "handlers/screenshot.h"
#include "handlers/sync.h"

enum { MAX_IMAGES = 1024, VULKAN_1_1 = 1 << 22 | 1 << 12 };

typedef struct swapchain {
    VkSwapchainCreateInfoKHR info; /* its pointers lead into this struct */
    uint32_t families[MAX_FAMILIES];
    VkImageFormatListCreateInfo format_list;
    offscreen_image *images;
    uint32_t image_count;
    VkQueue queue; /* of the latest present */
} swapchain;

static void *copy_of(const void *data, size_t size) { return memcpy(allocate(size), data, size); }

static swapchain *new_swapchain(const VkSwapchainCreateInfoKHR *info) {
    swapchain *made = allocate(sizeof *made);
    made->info = *info;
    made->info.pNext = NULL;
    made->info.queueFamilyIndexCount = info->pQueueFamilyIndices ? MIN(info->queueFamilyIndexCount, MAX_FAMILIES) : 0;
    made->info.pQueueFamilyIndices = made->families;
    for (uint32_t i = 0; i < made->info.queueFamilyIndexCount; i++) made->families[i] = info->pQueueFamilyIndices[i];
    const VkImageFormatListCreateInfo *list = chained(info, VK_STRUCTURE_TYPE_IMAGE_FORMAT_LIST_CREATE_INFO);
    if (list && list->viewFormatCount) {
        made->format_list =
            (VkImageFormatListCreateInfo){list->sType, NULL, list->viewFormatCount,
                                          copy_of(list->pViewFormats, list->viewFormatCount * sizeof(int32_t))};
        made->info.pNext = &made->format_list;
    }
    return made;
}

VkResult create_swapchains(call *c) {
    vkCreateSharedSwapchainsKHR_args all;
    if (c->command->canonical == CMD_vkCreateSwapchainKHR) {
        ARGS(vkCreateSwapchainKHR);
        all = (vkCreateSharedSwapchainsKHR_args){1, args->pCreateInfo, NULL, args->pSwapchain};
    } else {
        all = *(vkCreateSharedSwapchainsKHR_args *)c->args;
    }
    publish(c, true);
    for (uint32_t i = 0; i < all.swapchainCount; i++) {
        object *made = object_at(c, &all.pSwapchains[i]);
        if (made) made->swapchain = new_swapchain(&all.pCreateInfos[i]);
    }
    return VK_SUCCESS;
}

static VkResult create_offscreen_image(device *d, const VkSwapchainCreateInfoKHR *from, offscreen_image *image) {
    bool is_mutable = from->flags & VK_SWAPCHAIN_CREATE_MUTABLE_FORMAT_BIT_KHR;
    VkImageCreateInfo info = {
        STRUCT(IMAGE_CREATE_INFO), from->pNext,
        .flags = is_mutable ? VK_IMAGE_CREATE_MUTABLE_FORMAT_BIT | VK_IMAGE_CREATE_EXTENDED_USAGE_BIT : 0,
        .imageType = VK_IMAGE_TYPE_2D, .format = from->imageFormat,
        .extent = {from->imageExtent.width, from->imageExtent.height, 1},
        .mipLevels = 1, .arrayLayers = from->imageArrayLayers, .samples = VK_SAMPLE_COUNT_1_BIT,
        .usage = from->imageUsage | usage_for_screenshots(), .sharingMode = from->imageSharingMode,
        .queueFamilyIndexCount = from->queueFamilyIndexCount, .pQueueFamilyIndices = from->pQueueFamilyIndices};
    VkResult result = ON(d, vkCreateImage, &info, NULL, &image->handle);
    if (result < 0) return result;
    VkMemoryRequirements needs;
    ON(d, vkGetImageMemoryRequirements, image->handle, &needs);
    image->memory = (memory){d, .size = needs.size, .wanted = VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT};
    result = memory_allocate(&image->memory, needs.memoryTypeBits, NULL);
    return result < 0 ? result : ON(d, vkBindImageMemory, image->handle, image->memory.handle, 0);
}

/* Images are made when they are first asked for. NULL if the swapchain is gone. */
offscreen_image *swapchain_image(object *chain, uint32_t index) {
    swapchain *s = chain ? chain->swapchain : NULL;
    if (!s) return NULL;
    if (index >= MAX_IMAGES) refuse("it uses image %u of a swapchain", index);
    while (s->image_count <= index) {
        s->images = reallocate(s->images, (s->image_count + 1) * sizeof *s->images);
        VkResult result = create_offscreen_image(chain->device, &s->info, &s->images[s->image_count]);
        if (result < 0) stop(EVENT_FAILED, &result, sizeof result);
        s->image_count++;
    }
    return &s->images[index];
}

VkResult get_swapchain_images(call *c) {
    ARGS(vkGetSwapchainImagesKHR);
    object *chain = object_at(c, &args->swapchain);
    if (!chain || !chain->swapchain) return skip(c, "its swapchain is gone");
    EACH(image, args->pSwapchainImages, *args->pSwapchainImageCount)
        *image = swapchain_image(chain, image - args->pSwapchainImages)->handle;
    publish(c, false);
    EACH(made, c->references, c->reference_count)
        if (made->is_output && made->object)
            *(made->object->resource = allocate(sizeof(resource))) =
                (resource){.is_image = true, .presentable_usage = chain->swapchain->info.imageUsage};
    return VK_SUCCESS;
}

/* An imageless framebuffer names the exact usage of its views, so the usage that screenshots add must not show. */
VkResult create_image_view(call *c) {
    ARGS(vkCreateImageView);
    object *image = object_at(c, &args->pCreateInfo->image);
    VkImageViewUsageCreateInfo usage = {STRUCT(IMAGE_VIEW_USAGE_CREATE_INFO),
                                        .usage = image && image->resource ? image->resource->presentable_usage : 0};
    if (usage.usage && usage_for_screenshots() && c->device->instance->api_version >= VULKAN_1_1 &&
        !chained(args->pCreateInfo, usage.sType))
        prepend(args->pCreateInfo, &usage);
    return issue_pinned(c);
}

VkResult destroy_swapchain(call *c) {
    ARGS(vkDestroySwapchainKHR);
    object *chain = object_at(c, &args->swapchain);
    swapchain *s = chain ? chain->swapchain : NULL;
    if (!s) return VK_SUCCESS;
    EACH(image, s->images, s->image_count) {
        ON(chain->device, vkDestroyImage, image->handle, NULL);
        memory_free(&image->memory);
    }
    free((void *)s->format_list.pViewFormats);
    free(s->images);
    free(s);
    chain->swapchain = NULL;
    return VK_SUCCESS;
}

/* The signal follows the swapchain's presents on their queue, as that of a real acquire would. */
static VkResult signal_acquired(call *c, const VkSwapchainKHR *handle, const VkSemaphore *semaphore,
                                const VkFence *fence) {
    object *chain = object_at(c, handle);
    if (c->recorded != VK_SUCCESS && c->recorded != VK_SUBOPTIMAL_KHR) return VK_SUCCESS;
    VkQueue queue = chain && chain->swapchain ? chain->swapchain->queue : 0;
    return submit_empty(c->device, queue, 0, NULL, object_at(c, semaphore), object_at(c, fence));
}

VkResult acquire_image(call *c) {
    if (c->command->canonical == CMD_vkAcquireNextImageKHR) {
        ARGS(vkAcquireNextImageKHR);
        return signal_acquired(c, &args->swapchain, &args->semaphore, &args->fence);
    }
    const VkAcquireNextImageInfoKHR *info = ((vkAcquireNextImage2KHR_args *)c->args)->pAcquireInfo;
    return signal_acquired(c, &info->swapchain, &info->semaphore, &info->fence);
}

VkResult present(call *c) {
    const VkPresentInfoKHR *info = ((vkQueuePresentKHR_args *)c->args)->pPresentInfo;
    VkResult result = submit_empty(c->device, c->on->real, info->waitSemaphoreCount, info->pWaitSemaphores, NULL, NULL);
    promise_signals(c);
    for (uint32_t i = 0; i < info->swapchainCount && result >= 0; i++) {
        object *chain = object_at(c, &info->pSwapchains[i]);
        offscreen_image *image = swapchain_image(chain, info->pImageIndices[i]);
        if (!image) continue;
        chain->swapchain->queue = c->on->real;
        if (wants_screenshot(c->frame)) result = take_screenshot(c, &chain->swapchain->info, image->handle, i);
    }
    const VkSwapchainPresentFenceInfoKHR *fences = chained(info, VK_STRUCTURE_TYPE_SWAPCHAIN_PRESENT_FENCE_INFO_KHR);
    for (uint32_t i = 0; fences && i < fences->swapchainCount && result >= 0; i++)
        result = submit_empty(c->device, c->on->real, 0, NULL, NULL, object_at(c, &fences->pFences[i]));
    return result;
}

VkResult wait_for_present(call *c) {
    ARGS(vkWaitForPresentKHR); /* vkWaitForPresent2KHR starts alike */
    object *chain = object_at(c, &args->swapchain);
    if (c->recorded != VK_SUCCESS || !chain || !chain->swapchain || !chain->swapchain->queue || has_blocked_work())
        return VK_SUCCESS;
    return FUNCTION(&c->device->dispatch, vkQueueWaitIdle)(chain->swapchain->queue);
}
