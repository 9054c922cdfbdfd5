/* Draws rectangles as a modern engine would. Its shader follows addresses from push constants, from specialization
 * constants, from mapped memory and from a copy of that. It uses push descriptors, multi-draw, a 24-bit depth buffer
 * and a dynamic color write mask. All edges lie between pixels, so every driver draws the same. */
#include "window.h"

#include "modern.frag.h"
#include "modern.vert.h"

static const VkFormat depth_format = VK_FORMAT_D24_UNORM_S8_UINT;

typedef struct {
    VkBuffer handle;
    VkDeviceMemory memory;
    VkDeviceAddress address;
    void *mapped;
} buffer;

static void open_modern_device(void) {
    VkPhysicalDeviceExtendedDynamicState3FeaturesEXT dynamic = {
        TYPE(PHYSICAL_DEVICE_EXTENDED_DYNAMIC_STATE_3_FEATURES_EXT), .extendedDynamicState3ColorWriteMask = true};
    VkPhysicalDeviceMultiDrawFeaturesEXT multi = {TYPE(PHYSICAL_DEVICE_MULTI_DRAW_FEATURES_EXT), &dynamic, true};
    VkPhysicalDeviceVulkan12Features features = {TYPE(PHYSICAL_DEVICE_VULKAN_1_2_FEATURES), &multi,
                                                 .bufferDeviceAddress = true};
    const char *extensions[] = {VK_KHR_SWAPCHAIN_EXTENSION_NAME, VK_KHR_PUSH_DESCRIPTOR_EXTENSION_NAME,
                                VK_EXT_MULTI_DRAW_EXTENSION_NAME, VK_EXT_EXTENDED_DYNAMIC_STATE_3_EXTENSION_NAME};
    VkDeviceQueueCreateInfo queues = {TYPE(DEVICE_QUEUE_CREATE_INFO), .queueCount = 1, .pQueuePriorities = &(float){1}};
    VkDeviceCreateInfo info = {TYPE(DEVICE_CREATE_INFO), &features, 0, 1, &queues,
                               .enabledExtensionCount = COUNT(extensions), .ppEnabledExtensionNames = extensions};
    MUST(vkCreateDevice(gpu, &info, NULL, &device));
    vkGetDeviceQueue(device, 0, 0, &queue);
}

static buffer buffer_with(const void *data, size_t size) {
    buffer made;
    VkBufferCreateInfo info = {TYPE(BUFFER_CREATE_INFO), .size = 256,
                               .usage = VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT | VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT |
                                        VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT};
    VkMemoryAllocateFlagsInfo flags = {TYPE(MEMORY_ALLOCATE_FLAGS_INFO),
                                       .flags = VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT};
    MUST(vkCreateBuffer(device, &info, NULL, &made.handle));
    MUST(vkAllocateMemory(device, &(VkMemoryAllocateInfo){TYPE(MEMORY_ALLOCATE_INFO), &flags, 4096}, NULL,
                          &made.memory));
    MUST(vkBindBufferMemory(device, made.handle, made.memory, 0));
    made.address = vkGetBufferDeviceAddress(
        device, &(VkBufferDeviceAddressInfo){TYPE(BUFFER_DEVICE_ADDRESS_INFO), .buffer = made.handle});
    made.mapped = memcpy(map(made.memory), data, size);
    return made;
}
#define VECTORS(...) buffer_with((float[][4]){__VA_ARGS__}, sizeof(float[][4]){__VA_ARGS__})

/* Each is one triangle that is so large that only its two straight edges show. */
#define QUADRANT(x, y, depth) {x, y, depth, 1}, {x + 8, y, depth, 1}, {x, y + 8, depth, 1}

static VkImageView new_view(VkImage image, VkFormat of, VkImageAspectFlags aspects) {
    VkImageViewCreateInfo info = {TYPE(IMAGE_VIEW_CREATE_INFO), .image = image, .viewType = VK_IMAGE_VIEW_TYPE_2D,
                                  .format = of, .subresourceRange = {aspects, 0, 1, 0, 1}};
    VkImageView view;
    MUST(vkCreateImageView(device, &info, NULL, &view));
    return view;
}

static VkImageView new_depth_buffer(void) {
    VkImageCreateInfo info = {TYPE(IMAGE_CREATE_INFO), NULL, 0, VK_IMAGE_TYPE_2D, depth_format, {SIZE, SIZE, 1},
                              1, 1, 1, .usage = VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT};
    VkImage image;
    VkMemoryRequirements needs;
    MUST(vkCreateImage(device, &info, NULL, &image));
    vkGetImageMemoryRequirements(device, image, &needs);
    MUST(vkBindImageMemory(device, image, new_memory(needs.size, needs.memoryTypeBits, 0), 0));
    return new_view(image, depth_format, VK_IMAGE_ASPECT_DEPTH_BIT | VK_IMAGE_ASPECT_STENCIL_BIT);
}

static VkRenderPass new_depth_pass(void) {
    VkAttachmentDescription attachments[] = {
        {0, format, 1, VK_ATTACHMENT_LOAD_OP_CLEAR, .finalLayout = VK_IMAGE_LAYOUT_GENERAL},
        {0, depth_format, 1, VK_ATTACHMENT_LOAD_OP_CLEAR, .stencilLoadOp = VK_ATTACHMENT_LOAD_OP_CLEAR,
         .finalLayout = VK_IMAGE_LAYOUT_GENERAL}};
    VkAttachmentReference color = {0, VK_IMAGE_LAYOUT_GENERAL}, depth = {1, VK_IMAGE_LAYOUT_GENERAL};
    VkSubpassDescription subpass = {.colorAttachmentCount = 1, .pColorAttachments = &color,
                                    .pDepthStencilAttachment = &depth};
    VkRenderPassCreateInfo info = {TYPE(RENDER_PASS_CREATE_INFO), NULL, 0, 2, attachments, 1, &subpass};
    VkRenderPass pass;
    MUST(vkCreateRenderPass(device, &info, NULL, &pass));
    return pass;
}

static VkPipelineLayout new_push_layout(void) {
    VkDescriptorSetLayoutBinding bindings[] = {{0, VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER, 1, VK_SHADER_STAGE_VERTEX_BIT},
                                               {1, VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER, 1, VK_SHADER_STAGE_VERTEX_BIT}};
    VkDescriptorSetLayoutCreateInfo info = {TYPE(DESCRIPTOR_SET_LAYOUT_CREATE_INFO), NULL,
                                            VK_DESCRIPTOR_SET_LAYOUT_CREATE_PUSH_DESCRIPTOR_BIT_KHR, 2, bindings};
    VkDescriptorSetLayout set;
    MUST(vkCreateDescriptorSetLayout(device, &info, NULL, &set));
    VkPipelineLayout layout = new_pipeline_layout(set);
    vkDestroyDescriptorSetLayout(device, set, NULL);
    return layout;
}

static VkPipeline new_modern_pipeline(VkPipelineLayout layout, VkRenderPass pass, VkDeviceAddress palette) {
    VkPipelineShaderStageCreateInfo stages[] = {
        new_stage(VK_SHADER_STAGE_VERTEX_BIT, modern_vert, sizeof modern_vert),
        new_stage(VK_SHADER_STAGE_FRAGMENT_BIT, modern_frag, sizeof modern_frag)};
    VkSpecializationMapEntry halves[] = {{0, 0, 4}, {1, 4, 4}};
    stages[0].pSpecializationInfo = &(VkSpecializationInfo){2, halves, sizeof palette, &palette};
    VkPipelineVertexInputStateCreateInfo no_input = {TYPE(PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO)};
    VkPipelineInputAssemblyStateCreateInfo triangles = {TYPE(PIPELINE_INPUT_ASSEMBLY_STATE_CREATE_INFO),
                                                        .topology = VK_PRIMITIVE_TOPOLOGY_TRIANGLE_LIST};
    VkPipelineViewportStateCreateInfo whole = {TYPE(PIPELINE_VIEWPORT_STATE_CREATE_INFO), NULL, 0, 1,
                                               &(VkViewport){0, 0, SIZE, SIZE, 0, 1}, 1,
                                               &(VkRect2D){{0}, {SIZE, SIZE}}};
    VkPipelineRasterizationStateCreateInfo filled = {TYPE(PIPELINE_RASTERIZATION_STATE_CREATE_INFO), .lineWidth = 1};
    VkPipelineMultisampleStateCreateInfo single = {TYPE(PIPELINE_MULTISAMPLE_STATE_CREATE_INFO), NULL, 0, 1};
    VkPipelineDepthStencilStateCreateInfo nearest = {TYPE(PIPELINE_DEPTH_STENCIL_STATE_CREATE_INFO), NULL, 0,
                                                     true, true, VK_COMPARE_OP_LESS};
    VkPipelineColorBlendStateCreateInfo opaque = {TYPE(PIPELINE_COLOR_BLEND_STATE_CREATE_INFO), .attachmentCount = 1,
                                                  .pAttachments = &(VkPipelineColorBlendAttachmentState){0}};
    VkPipelineDynamicStateCreateInfo dynamic = {TYPE(PIPELINE_DYNAMIC_STATE_CREATE_INFO), NULL, 0, 1,
                                                &(VkDynamicState){VK_DYNAMIC_STATE_COLOR_WRITE_MASK_EXT}};
    VkGraphicsPipelineCreateInfo info = {TYPE(GRAPHICS_PIPELINE_CREATE_INFO), NULL, 0, 2, stages, &no_input, &triangles,
                                         NULL, &whole, &filled, &single, &nearest, &opaque, &dynamic, layout, pass};
    VkPipeline pipeline;
    MUST(vkCreateGraphicsPipelines(device, VK_NULL_HANDLE, 1, &info, NULL, &pipeline));
    for (size_t i = 0; i < COUNT(stages); i++) vkDestroyShaderModule(device, stages[i].module, NULL);
    return pipeline;
}

static void push_uniform(VkCommandBuffer commands, VkPipelineLayout layout, uint32_t binding, buffer values) {
    VkWriteDescriptorSet write = {TYPE(WRITE_DESCRIPTOR_SET), .dstBinding = binding, .descriptorCount = 1,
                                  .descriptorType = VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER,
                                  .pBufferInfo = &(VkDescriptorBufferInfo){values.handle, 0, VK_WHOLE_SIZE}};
    EXTENSION(vkCmdPushDescriptorSetKHR)(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, layout, 0, 1, &write);
}

static void copy_before_drawing(VkCommandBuffer commands, buffer from, buffer to) {
    VkMemoryBarrier copied = {TYPE(MEMORY_BARRIER), NULL, VK_ACCESS_TRANSFER_WRITE_BIT, VK_ACCESS_SHADER_READ_BIT};
    vkCmdCopyBuffer(commands, from.handle, to.handle, 1, &(VkBufferCopy){0, 0, 256});
    vkCmdPipelineBarrier(commands, VK_PIPELINE_STAGE_TRANSFER_BIT, VK_PIPELINE_STAGE_VERTEX_SHADER_BIT, 0, 1, &copied,
                         0, NULL, 0, NULL);
}

static void enter_depth_pass(VkCommandBuffer commands, VkRenderPass pass, VkImage image, VkImageView depth) {
    VkImageView views[] = {new_view(image, format, VK_IMAGE_ASPECT_COLOR_BIT), depth};
    VkFramebufferCreateInfo target = {TYPE(FRAMEBUFFER_CREATE_INFO), NULL, 0, pass, 2, views, SIZE, SIZE, 1};
    VkClearValue clear[] = {{.color.float32 = {0, 0, 0, 1}}, {.depthStencil.depth = 1}};
    VkRenderPassBeginInfo info = {TYPE(RENDER_PASS_BEGIN_INFO), NULL, pass, 0, {{0}, {SIZE, SIZE}}, 2, clear};
    MUST(vkCreateFramebuffer(device, &target, NULL, &info.framebuffer));
    vkCmdBeginRenderPass(commands, &info, VK_SUBPASS_CONTENTS_INLINE);
}

static void draw(VkCommandBuffer commands, VkPipelineLayout layout, buffer scene, VkColorComponentFlags mask,
                 uint32_t first_quadrant, uint32_t count) {
    VkMultiDrawInfoEXT draws[] = {{3 * first_quadrant, 3}, {3 * first_quadrant + 3, 3}};
    vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, sizeof scene.address, &scene.address);
    EXTENSION(vkCmdSetColorWriteMaskEXT)(commands, 0, 1, &mask);
    EXTENSION(vkCmdDrawMultiEXT)(commands, count, draws, 1, 0, sizeof *draws);
}

int main(void) {
    open_instance("modern", 2, (const char *[]){VK_KHR_SURFACE_EXTENSION_NAME, VK_KHR_XCB_SURFACE_EXTENSION_NAME});
    open_modern_device();
    VkImage images[MOST_IMAGES];
    VkSwapchainKHR swapchain = open_window(images);
    VkDeviceMemory pixel_memory = new_host_memory(FRAME_BYTES);
    VkBuffer pixel_buffer = new_buffer(FRAME_BYTES, pixel_memory);
    void *pixels = map(pixel_memory);

    buffer corners = VECTORS(QUADRANT(0, 0, 0.5), QUADRANT(-0.75, -0.75, 0.75), QUADRANT(-0.25, 0.25, 0.25));
    buffer shifts = VECTORS({0}, {0.0625}, {0.125}, {0.1875}, {0.25}, {0.3125});
    buffer palette = VECTORS({1, 0, 0, 1}, {0, 1, 0, 1}, {1, 1, 1, 1});
    buffer white = VECTORS({1, 1, 1, 1}), purple = VECTORS({1, 0, 1, 1});
    buffer scene = buffer_with(&corners.address, sizeof corners.address), copied_scene = VECTORS({0});
    VkImageView depth = new_depth_buffer();
    VkRenderPass pass = new_depth_pass();
    VkPipelineLayout layout = new_push_layout();
    VkPipeline pipeline = new_modern_pipeline(layout, pass, palette.address);
    VkCommandBuffer commands = new_primary(new_pool());
    VkFence fence = new_fence();
    for (int frame = 1; frame <= FRAMES; frame++) {
        uint32_t index;
        MUST(vkAcquireNextImageKHR(device, swapchain, UINT64_MAX, VK_NULL_HANDLE, fence, &index));
        wait_and_reset(fence);
        ((VkDeviceAddress *)scene.mapped)[1] = shifts.address + frame * sizeof(float[4]);
        copy_before_drawing(begin(commands, ONE_TIME, VK_NULL_HANDLE), scene, copied_scene);
        enter_depth_pass(commands, pass, images[index], depth);
        vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, pipeline);
        push_uniform(commands, layout, 0, white);
        push_uniform(commands, layout, 1, white);
        draw(commands, layout, scene, 15, 0, 2);
        push_uniform(commands, layout, 0, purple);
        draw(commands, layout, copied_scene, VK_COLOR_COMPONENT_G_BIT | VK_COLOR_COMPONENT_B_BIT, 2, 1);
        vkCmdEndRenderPass(commands);
        read_back(commands, images[index], pixel_buffer);
        submit(end(commands), fence);
        wait_and_reset(fence);
        save(frame, pixels);
        present(swapchain, index);
    }
    return 0;
}
