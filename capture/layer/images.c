/* How many bytes a copy between memory and an image spans. */
#include "images.h"

#include "rules.h"

static void remember_image(const call *c) {
    const vkCreateImage_args *args = c->args;
    const VkImageCreateInfo *info = args->pCreateInfo;
    const VkImageCreateFlags2CreateInfoKHR *flags = CHAINED(VkImageCreateFlags2CreateInfoKHR, info);
    const VkImageUsageFlags2CreateInfoKHR *usage = CHAINED(VkImageUsageFlags2CreateInfoKHR, info);
    image_facts facts = {info->format, info->tiling, flags ? (uint32_t)flags->flags : info->flags, info->arrayLayers,
                         usage ? usage->usage : info->usage};
    facts_store(KEY(c, IMAGE, *args->pImage), NULL, &facts, sizeof facts);
}

static void forget_image(const call *c) { facts_forget(KEY(c, IMAGE, ((const vkDestroyImage_args *)c->args)->image)); }

static uint64_t block_size(const vkt_format *format, uint32_t aspect) {
    switch (aspect) {
    case VK_IMAGE_ASPECT_DEPTH_BIT: return format->depth_bits == 16 ? 2 : 4;
    case VK_IMAGE_ASPECT_STENCIL_BIT: return 1;
    case VK_IMAGE_ASPECT_PLANE_0_BIT: return format->plane_block_size[0];
    case VK_IMAGE_ASPECT_PLANE_1_BIT: return format->plane_block_size[1];
    case VK_IMAGE_ASPECT_PLANE_2_BIT: return format->plane_block_size[2];
    default: return format->block_size;
    }
}

static uint64_t blocks(uint64_t texels, uint32_t extent) { return (texels + extent - 1) / extent; }

static uint32_t layer_count(const image_facts *image, const VkImageSubresourceLayers *part) {
    return part->layerCount == VK_REMAINING_ARRAY_LAYERS ? image->layers - part->baseArrayLayer : part->layerCount;
}

/* Up to the end of the last block that is copied: the program's rows and slices may be longer than the region's. */
uint64_t image_region_size(const call *c, VkImage handle, image_region region) {
    const vkt_format *format;
    image_facts image;
    if (!read_image(c, handle, &image) || !(format = vkt_format_of(image.format))) return 0;
    const uint8_t *block = format->block_extent;
    VkExtent3D extent = region.extent;
    uint64_t row = blocks(region.row_length ? region.row_length : extent.width, block[0]);
    uint64_t slice = row * blocks(region.image_height ? region.image_height : extent.height, block[1]);
    uint64_t slices = blocks(extent.depth, block[2]) * layer_count(&image, &region.part);
    if (!slices || !extent.height || !extent.width) return 0;
    uint64_t count =
        (slices - 1) * slice + (blocks(extent.height, block[1]) - 1) * row + blocks(extent.width, block[0]);
    return count * block_size(format, region.part.aspectMask);
}

/* With VK_HOST_IMAGE_COPY_MEMCPY_BIT the data is in the driver's own layout. */
static uint64_t drivers_size(const call *c, VkImage image, const VkImageSubresourceLayers *part, uint64_t layers) {
    PFN_vkGetImageSubresourceLayout2 query = NEXT(c->target, vkGetImageSubresourceLayout2EXT);
    if (!query && !(query = NEXT(c->target, vkGetImageSubresourceLayout2))) return 0;
    VkSubresourceHostMemcpySize size = {.sType = VK_STRUCTURE_TYPE_SUBRESOURCE_HOST_MEMCPY_SIZE};
    VkSubresourceLayout2 layout = {.sType = VK_STRUCTURE_TYPE_SUBRESOURCE_LAYOUT_2, .pNext = &size};
    VkImageSubresource2 first = {.sType = VK_STRUCTURE_TYPE_IMAGE_SUBRESOURCE_2,
                                 .imageSubresource = {part->aspectMask, part->mipLevel, part->baseArrayLayer}};
    query(c->handle, image, &first, &layout);
    return size.size * layers;
}

static uint64_t host_data_size(const site *at, uint64_t index UNUSED) {
    const VkMemoryToImageCopy *region = at->data;
    const VkCopyMemoryToImageInfo *info = AROUND(VkCopyMemoryToImageInfo, at);
    image_facts image;
    if (!info || !read_image(at->call, info->dstImage, &image) || !vkt_format_of(image.format)) {
        report_loss(LOST_DETAIL, "host memory that was copied to an unknown image");
        return 0;
    }
    const VkImageSubresourceLayers *part = &region->imageSubresource;
    if (info->flags & VK_HOST_IMAGE_COPY_MEMCPY_BIT)
        return drivers_size(at->call, info->dstImage, part, layer_count(&image, part));
    image_region copied = {region->memoryRowLength, region->memoryImageHeight, *part, region->imageExtent};
    return image_region_size(at->call, info->dstImage, copied);
}

static const rule rules[] = {{STRUCT_VkMemoryToImageCopy, "pHostPointer", .length = host_data_size}};

static const hook hooks[] = {
    {CMD_vkCreateImage, .succeeded = remember_image, .always = true},
    {CMD_vkDestroyImage, .entered = forget_image, .always = true},
};

ADD_RULES_AND_HOOKS(rules, hooks)
