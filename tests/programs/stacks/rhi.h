// An engine's wrappers around Vulkan, in a shared library. Each returns whether it went well.
#pragma once
#include <vulkan/vulkan.h>

namespace rhi {
bool start();
bool create(VkBuffer *buffer);
bool destroy(VkBuffer buffer);
bool begin();
bool bind(VkBuffer vertices);
bool submit();
}  // namespace rhi
