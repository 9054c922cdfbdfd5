/* Built twice, with names of one length: the two libraries have the same code at the same addresses. */
#include <vulkan/vulkan.h>

__attribute__((noinline)) int NAME(VkDevice device, VkCommandBuffer commands) {
    vkCmdDraw(commands, 0, 0, 0, 0);
    return !vkDeviceWaitIdle(device);
}

int run_plugin(VkDevice device, VkCommandBuffer commands) { return !NAME(device, commands); }
