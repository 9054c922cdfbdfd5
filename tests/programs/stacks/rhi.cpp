#include "rhi.h"

namespace rhi {
static VkDevice device;
static VkQueue queue;
static VkDeviceMemory memory;
static VkCommandBuffer commands;

bool start() {
    VkInstance instance;
    VkPhysicalDevice gpu;
    VkCommandPool pool;
    uint32_t count = 1;
    float priority = 1;
    VkInstanceCreateInfo instance_info{VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO};
    VkDeviceQueueCreateInfo queue_info{VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, nullptr, 0, 0, 1, &priority};
    VkDeviceCreateInfo device_info{VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, nullptr, 0, 1, &queue_info};
    VkMemoryAllocateInfo memory_info{VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, nullptr, 65536};
    VkCommandPoolCreateInfo pool_info{VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO};
    if (vkCreateInstance(&instance_info, nullptr, &instance)) return false;
    if (vkEnumeratePhysicalDevices(instance, &count, &gpu) < 0) return false;
    if (vkCreateDevice(gpu, &device_info, nullptr, &device)) return false;
    if (vkAllocateMemory(device, &memory_info, nullptr, &memory)) return false;
    if (vkCreateCommandPool(device, &pool_info, nullptr, &pool)) return false;
    vkGetDeviceQueue(device, 0, 0, &queue);
    VkCommandBufferAllocateInfo info{VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, nullptr, pool, {}, 1};
    return !vkAllocateCommandBuffers(device, &info, &commands);
}

bool create(VkBuffer *buffer) {
    VkBufferCreateInfo info{VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, nullptr, 0, 256, VK_BUFFER_USAGE_VERTEX_BUFFER_BIT};
    return !vkCreateBuffer(device, &info, nullptr, buffer) && !vkBindBufferMemory(device, *buffer, memory, 0);
}

bool destroy(VkBuffer buffer) {
    vkDestroyBuffer(device, buffer, nullptr);
    return true;
}

bool begin() {
    VkCommandBufferBeginInfo info{VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    return !vkBeginCommandBuffer(commands, &info);
}

bool bind(VkBuffer vertices) {
    VkDeviceSize offset = 0;
    vkCmdBindVertexBuffers(commands, 0, 1, &vertices, &offset);
    return !vkEndCommandBuffer(commands);
}

bool submit() {
    VkSubmitInfo info{VK_STRUCTURE_TYPE_SUBMIT_INFO, nullptr, 0, nullptr, nullptr, 1, &commands};
    return !vkQueueSubmit(queue, 1, &info, VK_NULL_HANDLE);
}
}  // namespace rhi
