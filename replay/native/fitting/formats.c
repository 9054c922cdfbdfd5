#include "fitting/formats.h"

#include "fitting/values.h"
#include "machine/gpu.h"

/* Each has the aspects of the format that it replaces, and no fewer bits. The first that the device has is taken. */
static const struct { int32_t format, substitute; } depth_formats[] = {
    {VK_FORMAT_X8_D24_UNORM_PACK32, VK_FORMAT_D32_SFLOAT},
    {VK_FORMAT_D16_UNORM_S8_UINT, VK_FORMAT_D24_UNORM_S8_UINT},
    {VK_FORMAT_D16_UNORM_S8_UINT, VK_FORMAT_D32_SFLOAT_S8_UINT},
    {VK_FORMAT_D24_UNORM_S8_UINT, VK_FORMAT_D32_SFLOAT_S8_UINT},
};

static bool has_other_samples, shaders_read_samples;

static const char *name_of(int32_t format) {
    const named_value *known = value_in(&values_formats, format);
    return known ? known->name : "an unknown format";
}

/* A driver that does not answer, as one for tests, is taken to support everything. */
static VkFormatProperties features_of(int32_t format) {
    VkFormatProperties features = {UINT32_MAX, UINT32_MAX, UINT32_MAX};
    FUNCTION(&gpu.instance, vkGetPhysicalDeviceFormatProperties)(gpu.handle, format, &features);
    return features;
}

static bool is_depth_attachment(int32_t format) {
    return features_of(format).optimalTilingFeatures & VK_FORMAT_FEATURE_DEPTH_STENCIL_ATTACHMENT_BIT;
}

int32_t fit_format(call *c, int32_t format) {
    EACH(pair, &depth_formats[0], COUNT(depth_formats)) {
        if (pair->format != format || is_depth_attachment(format) || !is_depth_attachment(pair->substitute)) continue;
        adapted("%s stands in for %s", name_of(pair->substitute), name_of(format));
        c->has_other_format = true;
        return pair->substitute;
    }
    return format;
}

void check_copy(call *c, const VkImageSubresourceLayers *part) {
    EACH(used, c->references, is_rehearsing && part->aspectMask & VK_IMAGE_ASPECT_DEPTH_BIT ? c->reference_count : 0)
        if (used->type == VK_OBJECT_TYPE_IMAGE && used->object && used->object->has_other_format)
            cannot(c, "the device lacks the format of a depth image whose bytes the program copies");
}

static void check_samples(call *c) {
    if (has_other_samples && shaders_read_samples)
        cannot(c, "the device lacks a sample count of the trace, whose shaders read single samples");
}

void notice_shader_reading_samples(call *c) {
    shaders_read_samples = true;
    check_samples(c);
}

uint32_t fit_samples(call *c, uint32_t samples) {
    const VkPhysicalDeviceLimits *limits = &gpu.properties.limits;
    /* One sample is no substitute, since it cannot be resolved; nor are 64, which need a longer mask. */
    uint32_t offered = limits->framebufferColorSampleCounts & limits->framebufferDepthSampleCounts &
                       ~(VK_SAMPLE_COUNT_1_BIT | VK_SAMPLE_COUNT_64_BIT);
    uint32_t any = limits->framebufferColorSampleCounts | limits->framebufferNoAttachmentsSampleCounts;
    if (samples < 2 || samples & (samples - 1) || samples & any || !offered) return samples;
    uint32_t fewer = offered & (samples - 1);
    uint32_t chosen = fewer ? 1u << (31 - __builtin_clz(fewer)) : offered & -offered;
    adapted("%u samples stand in for %u, so edges will differ", chosen, samples);
    has_other_samples = true;
    check_samples(c);
    return chosen;
}

void check_image(call *c, const VkImageCreateInfo *info) {
    /* These are invalid anywhere, or have a format that only their platform knows. */
    if (!vkt_format_of(info->format) || !info->usage || info->imageType > VK_IMAGE_TYPE_3D) return;
    if (info->tiling != VK_IMAGE_TILING_OPTIMAL && info->tiling != VK_IMAGE_TILING_LINEAR) return;
    VkImageFormatProperties most = {{UINT32_MAX, UINT32_MAX, UINT32_MAX}, UINT32_MAX, UINT32_MAX, UINT32_MAX, 0};
    VkResult result = FUNCTION(&gpu.instance, vkGetPhysicalDeviceImageFormatProperties)(
        gpu.handle, info->format, info->imageType, info->tiling, info->usage, info->flags, &most);
    const char *name = name_of(info->format), *tiling = info->tiling == VK_IMAGE_TILING_LINEAR ? "linear " : "";
    VkExtent3D size = info->extent, limit = most.maxExtent;
    /* With extended usage the answer may be no, although the usage is meant for views of other formats. */
    if (result < 0 && info->flags & VK_IMAGE_CREATE_EXTENDED_USAGE_BIT &&
        features_of(info->format).optimalTilingFeatures)
        return;
    if (result < 0) cannot(c, "the device lacks %simages of %s with the usage %#x", tiling, name, info->usage);
    else if (info->samples & ~most.sampleCounts)
        cannot(c, "the device lacks images of %s with %u samples", name, info->samples);
    else if (size.width > limit.width || size.height > limit.height || size.depth > limit.depth ||
             info->mipLevels > most.maxMipLevels || info->arrayLayers > most.maxArrayLayers)
        cannot(c, "the device lacks %simages of %s as large as %ux%ux%u, with %u levels and %u layers", tiling, name,
               size.width, size.height, size.depth, info->mipLevels, info->arrayLayers);
}

static void check_buffer_format(call *c, int32_t format, uint32_t any_of, const char *use) {
    if (is_rehearsing && vkt_format_of(format) && !(features_of(format).bufferFeatures & any_of))
        cannot(c, "the device lacks %s of %s", use, name_of(format));
}

void check_vertex_format(call *c, int32_t format) {
    check_buffer_format(c, format, VK_FORMAT_FEATURE_VERTEX_BUFFER_BIT, "vertex attributes");
}

void check_texel_format(call *c, int32_t format) {
    uint32_t texels = VK_FORMAT_FEATURE_UNIFORM_TEXEL_BUFFER_BIT | VK_FORMAT_FEATURE_STORAGE_TEXEL_BUFFER_BIT;
    check_buffer_format(c, format, texels, "texel buffers");
}
