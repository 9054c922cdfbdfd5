/* How many bytes a copy from host memory to an image reads. */
#include "images.h"

#include "rules.h"

static void remember_image(const call *c) {
    const vkCreateImage_args *args = c->args;
    const VkImageCreateInfo *info = args->pCreateInfo;
    image_facts facts = {info->format, info->tiling, info->flags, info->arrayLayers};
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

/* Up to the end of the last block that is copied: the program's rows and slices may be longer than the region's. */
static uint64_t addressed_size(const VkMemoryToImageCopy *region, const vkt_format *format, uint64_t layers) {
    const uint8_t *block = format->block_extent;
    VkExtent3D extent = region->imageExtent;
    uint64_t row = blocks(region->memoryRowLength ? region->memoryRowLength : extent.width, block[0]);
    uint64_t slice = row * blocks(region->memoryImageHeight ? region->memoryImageHeight : extent.height, block[1]);
    uint64_t slices = blocks(extent.depth, block[2]) * layers;
    if (!slices || !extent.height || !extent.width) return 0;
    uint64_t count =
        (slices - 1) * slice + (blocks(extent.height, block[1]) - 1) * row + blocks(extent.width, block[0]);
    return count * block_size(format, region->imageSubresource.aspectMask);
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
    const vkt_format *format;
    image_facts image;
    if (!info || !read_image(at->call, info->dstImage, &image) || !(format = vkt_format_of(image.format))) {
        report_loss(LOST_DETAIL, "host memory that was copied to an unknown image");
        return 0;
    }
    const VkImageSubresourceLayers *part = &region->imageSubresource;
    uint32_t layers = part->layerCount;
    if (layers == VK_REMAINING_ARRAY_LAYERS) layers = image.layers - part->baseArrayLayer;
    if (info->flags & VK_HOST_IMAGE_COPY_MEMCPY_BIT) return drivers_size(at->call, info->dstImage, part, layers);
    return addressed_size(region, format, layers);
}

static const rule rules[] = {{STRUCT_VkMemoryToImageCopy, "pHostPointer", .length = host_data_size}};

static const hook hooks[] = {
    {CMD_vkCreateImage, .succeeded = remember_image},
    {CMD_vkDestroyImage, .entered = forget_image},
};

ADD_RULES_AND_HOOKS(rules, hooks)
