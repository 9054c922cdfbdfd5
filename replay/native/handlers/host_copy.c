#include "handlers/host_copy.h"

#include "calls/decode.h"
#include "handlers/resources.h"

static uint32_t block_size(const vkt_format *format, uint32_t aspect) {
    switch (aspect) {
    case VK_IMAGE_ASPECT_STENCIL_BIT: return 1;
    case VK_IMAGE_ASPECT_DEPTH_BIT: return format->depth_bits == 16 ? 2 : 4;
    case VK_IMAGE_ASPECT_PLANE_0_BIT: return format->plane_block_size[0] ?: format->block_size;
    case VK_IMAGE_ASPECT_PLANE_1_BIT: return format->plane_block_size[1] ?: format->block_size;
    case VK_IMAGE_ASPECT_PLANE_2_BIT: return format->plane_block_size[2] ?: format->block_size;
    default: return format->block_size;
    }
}

/* In floating point, which is exact for every size that a trace can hold, and cannot wrap round. */
static double blocks(uint32_t texels, uint32_t block_extent) {
    return ((uint64_t)texels + block_extent - 1) / block_extent;
}

static double bytes_read(const resource *image, const vkt_format *format, const VkMemoryToImageCopy *region) {
    const uint8_t *block = format->block_extent;
    const VkExtent3D *extent = &region->imageExtent;
    uint32_t layers = region->imageSubresource.layerCount;
    if (layers == VK_REMAINING_ARRAY_LAYERS) layers = image->layers - region->imageSubresource.baseArrayLayer;
    double width = blocks(extent->width, block[0]), height = blocks(extent->height, block[1]);
    double slices = blocks(extent->depth, block[2]) * layers;
    double row = blocks(region->memoryRowLength ?: extent->width, block[0]);
    double slice = row * blocks(region->memoryImageHeight ?: extent->height, block[1]);
    if (!width || !height || !slices) return 0;
    return ((slices - 1) * slice + (height - 1) * row + width) *
           block_size(format, region->imageSubresource.aspectMask);
}

VkResult copy_memory_to_image(call *c) {
    ARGS(vkCopyMemoryToImage);
    const VkCopyMemoryToImageInfo *info = args->pCopyMemoryToImageInfo;
    object *image = object_at(c, &info->dstImage);
    const vkt_format *format = image && image->resource ? vkt_format_of(image->resource->format) : NULL;
    if (!format) return skip(c, "its image is gone or has an unknown format");
    if (info->flags & VK_HOST_IMAGE_COPY_MEMCPY_BIT)
        return spoil("vkCopyMemoryToImage is left out: its data is in the recording driver's layout"), VK_SUCCESS;
    EACH(region, info->pRegions, info->regionCount) {
        if (!region->pHostPointer) return skip(c, "its data was not recorded");
        if (stored_at(region->pHostPointer) < bytes_read(image->resource, format, region))
            refuse("VkMemoryToImageCopy.pHostPointer holds fewer bytes than its region");
    }
    return issue(c);
}
