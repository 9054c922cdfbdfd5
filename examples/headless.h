/* A Vulkan device with no window, and short ways to make what the examples, the tests and the benchmarks need. */
#pragma once
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define TYPE(name) .sType = VK_STRUCTURE_TYPE_##name
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define MUST(call) must(call, #call)

enum {
    ONE_TIME = VK_COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT,
    CONTINUE = VK_COMMAND_BUFFER_USAGE_RENDER_PASS_CONTINUE_BIT,
    SIZE = 64, /* of every image */
};

static VkInstance instance;
static VkPhysicalDevice gpu;
static VkDevice device;
static VkQueue queue;

static inline void must(VkResult result, const char *call) {
    if (result >= 0) return;
    fprintf(stderr, "%s gave %d\n", call, result);
    exit(70);
}

static inline void open_instance(const char *application, uint32_t extension_count, const char *const *extensions) {
    VkApplicationInfo about = {TYPE(APPLICATION_INFO), .pApplicationName = application,
                               .apiVersion = VK_API_VERSION_1_2};
    VkInstanceCreateInfo info = {TYPE(INSTANCE_CREATE_INFO), .pApplicationInfo = &about,
                                 .enabledExtensionCount = extension_count, .ppEnabledExtensionNames = extensions};
    MUST(vkCreateInstance(&info, NULL, &instance));
    MUST(vkEnumeratePhysicalDevices(instance, &(uint32_t){1}, &gpu));
    vkGetPhysicalDeviceQueueFamilyProperties(gpu, &(uint32_t){1}, &(VkQueueFamilyProperties){0});
}

/* `extension` may be NULL. */
static inline void open_device(const char *extension) {
    VkPhysicalDeviceVulkan12Features features = {TYPE(PHYSICAL_DEVICE_VULKAN_1_2_FEATURES), .timelineSemaphore = true};
    VkDeviceQueueCreateInfo queues = {TYPE(DEVICE_QUEUE_CREATE_INFO), .queueCount = 1, .pQueuePriorities = &(float){1}};
    VkDeviceCreateInfo info = {TYPE(DEVICE_CREATE_INFO),
                               &features,
                               .queueCreateInfoCount = 1,
                               .pQueueCreateInfos = &queues,
                               .enabledExtensionCount = !!extension,
                               .ppEnabledExtensionNames = &extension};
    MUST(vkCreateDevice(gpu, &info, NULL, &device));
    vkGetDeviceQueue(device, 0, 0, &queue);
}

static inline void start(const char *application) {
    open_instance(application, 1, (const char *[]){VK_EXT_DEBUG_UTILS_EXTENSION_NAME});
    open_device(NULL);
}

#define EXTENSION(name) ((PFN_##name)vkGetInstanceProcAddr(instance, #name))

static inline void name_object(VkObjectType type, void *handle, const char *name) {
    VkDebugUtilsObjectNameInfoEXT info = {TYPE(DEBUG_UTILS_OBJECT_NAME_INFO_EXT), NULL, type, (uint64_t)handle, name};
    EXTENSION(vkSetDebugUtilsObjectNameEXT)(device, &info);
}

/* Command buffers */

static inline VkCommandPool new_pool(void) {
    VkCommandPoolCreateInfo info = {TYPE(COMMAND_POOL_CREATE_INFO),
                                    .flags = VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT};
    VkCommandPool pool;
    MUST(vkCreateCommandPool(device, &info, NULL, &pool));
    return pool;
}

static inline VkCommandBuffer new_commands(VkCommandPool pool, VkCommandBufferLevel level) {
    VkCommandBufferAllocateInfo info = {TYPE(COMMAND_BUFFER_ALLOCATE_INFO), NULL, pool, level, 1};
    VkCommandBuffer commands;
    MUST(vkAllocateCommandBuffers(device, &info, &commands));
    return commands;
}

static inline VkCommandBuffer new_primary(VkCommandPool pool) {
    return new_commands(pool, VK_COMMAND_BUFFER_LEVEL_PRIMARY);
}
static inline VkCommandBuffer new_secondary(VkCommandPool pool) {
    return new_commands(pool, VK_COMMAND_BUFFER_LEVEL_SECONDARY);
}

/* A secondary continues `pass`, unless that is null. */
static inline VkCommandBuffer begin(VkCommandBuffer commands, VkCommandBufferUsageFlags flags, VkRenderPass pass) {
    VkCommandBufferInheritanceInfo inherited = {TYPE(COMMAND_BUFFER_INHERITANCE_INFO), .renderPass = pass};
    VkCommandBufferBeginInfo info = {TYPE(COMMAND_BUFFER_BEGIN_INFO), NULL, flags | (pass ? CONTINUE : 0), &inherited};
    MUST(vkBeginCommandBuffer(commands, &info));
    return commands;
}

static inline VkCommandBuffer end(VkCommandBuffer commands) {
    MUST(vkEndCommandBuffer(commands));
    return commands;
}

static inline VkFence new_fence(void) {
    VkFence fence;
    MUST(vkCreateFence(device, &(VkFenceCreateInfo){TYPE(FENCE_CREATE_INFO)}, NULL, &fence));
    return fence;
}

static inline void submit(VkCommandBuffer commands, VkFence fence) {
    VkSubmitInfo info = {TYPE(SUBMIT_INFO), .commandBufferCount = 1, .pCommandBuffers = &commands};
    MUST(vkQueueSubmit(queue, 1, &info, fence));
}

static inline void wait_and_reset(VkFence fence) {
    MUST(vkWaitForFences(device, 1, &fence, true, UINT64_MAX));
    MUST(vkResetFences(device, 1, &fence));
}

/* Resources */

static inline VkDeviceMemory new_memory(VkDeviceSize size, uint32_t allowed_types, VkMemoryPropertyFlags needed) {
    VkPhysicalDeviceMemoryProperties offered;
    vkGetPhysicalDeviceMemoryProperties(gpu, &offered);
    VkMemoryAllocateInfo info = {TYPE(MEMORY_ALLOCATE_INFO), .allocationSize = size};
    while (!(allowed_types >> info.memoryTypeIndex & 1) ||
           needed & ~offered.memoryTypes[info.memoryTypeIndex].propertyFlags)
        info.memoryTypeIndex++;
    VkDeviceMemory memory;
    MUST(vkAllocateMemory(device, &info, NULL, &memory));
    return memory;
}

static inline VkDeviceMemory new_host_memory(VkDeviceSize size) {
    return new_memory(size, UINT32_MAX, VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT);
}

static inline void *map(VkDeviceMemory memory) {
    void *mapped;
    MUST(vkMapMemory(device, memory, 0, VK_WHOLE_SIZE, 0, &mapped));
    return mapped;
}

static inline VkBuffer new_buffer(VkDeviceSize size, VkDeviceMemory memory) {
    VkBufferUsageFlags usage =
        VK_BUFFER_USAGE_TRANSFER_DST_BIT | VK_BUFFER_USAGE_VERTEX_BUFFER_BIT | VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT;
    VkBuffer buffer;
    MUST(vkCreateBuffer(device, &(VkBufferCreateInfo){TYPE(BUFFER_CREATE_INFO), .size = size, .usage = usage}, NULL,
                        &buffer));
    MUST(vkBindBufferMemory(device, buffer, memory, 0));
    return buffer;
}

static inline VkImage new_image(VkFormat format) {
    VkImageCreateInfo info = {TYPE(IMAGE_CREATE_INFO),
                              .imageType = VK_IMAGE_TYPE_2D,
                              .format = format,
                              .extent = {SIZE, SIZE, 1},
                              .mipLevels = 1,
                              .arrayLayers = 1,
                              .samples = 1,
                              .usage = VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT};
    VkImage image;
    VkMemoryRequirements needs;
    MUST(vkCreateImage(device, &info, NULL, &image));
    vkGetImageMemoryRequirements(device, image, &needs);
    MUST(vkBindImageMemory(device, image, new_memory(needs.size, needs.memoryTypeBits, 0), 0));
    return image;
}

/* Render passes */

static inline VkRenderPass new_pass(VkFormat format, VkImageLayout final_layout) {
    VkAttachmentDescription color = {
        .format = format, .samples = 1, .loadOp = VK_ATTACHMENT_LOAD_OP_CLEAR, .finalLayout = final_layout};
    VkAttachmentReference first = {0, VK_IMAGE_LAYOUT_COLOR_ATTACHMENT_OPTIMAL};
    VkSubpassDescription subpass = {.colorAttachmentCount = 1, .pColorAttachments = &first};
    VkRenderPassCreateInfo info = {TYPE(RENDER_PASS_CREATE_INFO), .attachmentCount = 1, .pAttachments = &color,
                                   .subpassCount = 1, .pSubpasses = &subpass};
    VkRenderPass pass;
    MUST(vkCreateRenderPass(device, &info, NULL, &pass));
    return pass;
}

static inline VkFramebuffer new_framebuffer(VkRenderPass pass, VkImage image, VkFormat format) {
    VkImageViewCreateInfo whole = {TYPE(IMAGE_VIEW_CREATE_INFO), .image = image, .viewType = VK_IMAGE_VIEW_TYPE_2D,
                                   .format = format, .subresourceRange = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1}};
    VkImageView view;
    MUST(vkCreateImageView(device, &whole, NULL, &view));
    VkFramebufferCreateInfo info = {TYPE(FRAMEBUFFER_CREATE_INFO), NULL, 0, pass, 1, &view, SIZE, SIZE, 1};
    VkFramebuffer framebuffer;
    MUST(vkCreateFramebuffer(device, &info, NULL, &framebuffer));
    return framebuffer;
}

static inline void enter_pass(VkCommandBuffer primary, VkRenderPass pass, VkFramebuffer framebuffer) {
    VkClearValue night = {.color.float32 = {0, 0, 0.2f, 1}};
    VkRenderPassBeginInfo info = {
        TYPE(RENDER_PASS_BEGIN_INFO), NULL, pass, framebuffer, {{0, 0}, {SIZE, SIZE}}, 1, &night};
    vkCmdBeginRenderPass(primary, &info, VK_SUBPASS_CONTENTS_SECONDARY_COMMAND_BUFFERS);
}

/* Descriptors and pipelines: one set of uniform buffers, and 16 bytes of push constants. */

static inline VkDescriptorSetLayout new_set_layout(uint32_t descriptors) {
    VkDescriptorSetLayoutBinding binding = {0, VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER, descriptors,
                                            VK_SHADER_STAGE_VERTEX_BIT, NULL};
    VkDescriptorSetLayoutCreateInfo info = {TYPE(DESCRIPTOR_SET_LAYOUT_CREATE_INFO), .bindingCount = 1,
                                            .pBindings = &binding};
    VkDescriptorSetLayout layout;
    MUST(vkCreateDescriptorSetLayout(device, &info, NULL, &layout));
    return layout;
}

static inline VkPipelineLayout new_pipeline_layout(VkDescriptorSetLayout set) {
    VkPushConstantRange constants = {VK_SHADER_STAGE_VERTEX_BIT, 0, 16};
    VkPipelineLayout layout;
    VkPipelineLayoutCreateInfo info = {TYPE(PIPELINE_LAYOUT_CREATE_INFO), NULL, 0, 1, &set, 1, &constants};
    MUST(vkCreatePipelineLayout(device, &info, NULL, &layout));
    return layout;
}

static inline VkDescriptorSet new_set(VkDescriptorSetLayout layout, uint32_t descriptors) {
    VkDescriptorPoolSize size = {VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER, descriptors};
    VkDescriptorSetAllocateInfo info = {TYPE(DESCRIPTOR_SET_ALLOCATE_INFO), .descriptorSetCount = 1,
                                        .pSetLayouts = &layout};
    VkDescriptorPoolCreateInfo pool = {TYPE(DESCRIPTOR_POOL_CREATE_INFO), NULL, 0, 1, 1, &size};
    VkDescriptorSet set;
    MUST(vkCreateDescriptorPool(device, &pool, NULL, &info.descriptorPool));
    MUST(vkAllocateDescriptorSets(device, &info, &set));
    return set;
}

static inline void write_descriptor(VkDescriptorSet set, uint32_t element, VkBuffer buffer) {
    VkWriteDescriptorSet write = {TYPE(WRITE_DESCRIPTOR_SET),
                                  .dstSet = set,
                                  .dstArrayElement = element,
                                  .descriptorCount = 1,
                                  .descriptorType = VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER,
                                  .pBufferInfo = &(VkDescriptorBufferInfo){buffer, 0, VK_WHOLE_SIZE}};
    vkUpdateDescriptorSets(device, 1, &write, 0, NULL);
}

static inline VkPipelineShaderStageCreateInfo new_stage(VkShaderStageFlagBits stage, const uint32_t *code,
                                                        size_t size) {
    VkPipelineShaderStageCreateInfo made = {TYPE(PIPELINE_SHADER_STAGE_CREATE_INFO), .stage = stage, .pName = "main"};
    MUST(vkCreateShaderModule(device, &(VkShaderModuleCreateInfo){TYPE(SHADER_MODULE_CREATE_INFO), NULL, 0, size, code},
                              NULL, &made.module));
    return made;
}

/* With one stage, the rasterizer discards everything. */
static inline VkPipeline new_pipeline(VkPipelineLayout layout, VkRenderPass pass, uint32_t stage_count,
                                      const VkPipelineShaderStageCreateInfo *stages) {
    VkGraphicsPipelineCreateInfo info = {
        TYPE(GRAPHICS_PIPELINE_CREATE_INFO),
        .stageCount = stage_count,
        .pStages = stages,
        .layout = layout,
        .renderPass = pass,
        .pVertexInputState = &(VkPipelineVertexInputStateCreateInfo){TYPE(PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO)},
        .pInputAssemblyState =
            &(VkPipelineInputAssemblyStateCreateInfo){TYPE(PIPELINE_INPUT_ASSEMBLY_STATE_CREATE_INFO),
                                                      .topology = VK_PRIMITIVE_TOPOLOGY_TRIANGLE_LIST},
        .pViewportState = &(VkPipelineViewportStateCreateInfo){TYPE(PIPELINE_VIEWPORT_STATE_CREATE_INFO), NULL, 0, 1,
                                                               &(VkViewport){0, 0, SIZE, SIZE, 0, 1}, 1,
                                                               &(VkRect2D){{0, 0}, {SIZE, SIZE}}},
        .pRasterizationState =
            &(VkPipelineRasterizationStateCreateInfo){TYPE(PIPELINE_RASTERIZATION_STATE_CREATE_INFO),
                                                      .rasterizerDiscardEnable = stage_count == 1, .lineWidth = 1},
        .pMultisampleState = &(VkPipelineMultisampleStateCreateInfo){TYPE(PIPELINE_MULTISAMPLE_STATE_CREATE_INFO),
                                                                     .rasterizationSamples = 1},
        .pColorBlendState = &(VkPipelineColorBlendStateCreateInfo){
            TYPE(PIPELINE_COLOR_BLEND_STATE_CREATE_INFO), .attachmentCount = 1,
            .pAttachments = &(VkPipelineColorBlendAttachmentState){.colorWriteMask = 15}}};
    VkPipeline pipeline;
    MUST(vkCreateGraphicsPipelines(device, VK_NULL_HANDLE, 1, &info, NULL, &pipeline));
    return pipeline;
}
