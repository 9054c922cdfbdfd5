/* Another device: it lacks the extensions that LACKS names, shaderInt64 and a 24-bit depth format. */
#include "wrapped_driver.h"

static VkResult extensions(VkPhysicalDevice gpu, const char *layer, uint32_t *count, VkExtensionProperties *out) {
    static VkExtensionProperties all[512];
    uint32_t total = 512, kept = 0;
    WRAPPED(vkEnumerateDeviceExtensionProperties)(gpu, layer, &total, all);
    for (uint32_t i = 0; i < total; i++) {
        if (strstr(getenv("LACKS"), all[i].extensionName)) continue;
        if (out && kept == *count) return VK_INCOMPLETE;
        if (out) out[kept] = all[i];
        kept++;
    }
    return *count = kept, VK_SUCCESS;
}

static void properties(VkPhysicalDevice gpu, VkPhysicalDeviceProperties *out) {
    WRAPPED(vkGetPhysicalDeviceProperties)(gpu, out);
    strcpy(out->deviceName, "lesser driver");
    out->limits.framebufferColorSampleCounts = out->limits.framebufferNoAttachmentsSampleCounts = 1 | 4;
}

static void features(VkPhysicalDevice gpu, VkPhysicalDeviceFeatures *out) {
    WRAPPED(vkGetPhysicalDeviceFeatures)(gpu, out);
    out->shaderInt64 = out->wideLines = VK_FALSE;
}

static void format_features(VkPhysicalDevice gpu, VkFormat format, VkFormatProperties *out) {
    WRAPPED(vkGetPhysicalDeviceFormatProperties)(gpu, format, out);
    if (format == VK_FORMAT_D24_UNORM_S8_UINT) *out = (VkFormatProperties){0};
}

static VkResult create_image(VkDevice device, const VkImageCreateInfo *info, void *allocator, VkImage *out) {
    if (info->format == VK_FORMAT_D24_UNORM_S8_UINT || info->samples > 4) abort();
    return WRAPPED(vkCreateImage)(device, info, allocator, out);
}

static void *replacement(const char *name) {
    REPLACE(vkEnumerateDeviceExtensionProperties, extensions);
    REPLACE(vkGetPhysicalDeviceProperties, properties);
    REPLACE(vkGetPhysicalDeviceFeatures, features);
    REPLACE(vkGetPhysicalDeviceFormatProperties, format_features);
    REPLACE(vkCreateImage, create_image);
    return NULL;
}
