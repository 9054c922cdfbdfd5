/* Draws triangles in a window through secondaries, from mapped memory that a descriptor template points at.
 * Saves each frame that it drew as frame_N.bgra. */
#include "window.h"

#include "picture.frag.h"
#include "picture.vert.h"

enum { LAYERS = 2 };

static void update_with_template(VkDescriptorSet set, VkDescriptorSetLayout layout, VkBuffer buffer) {
    struct { char unrelated[40]; VkDescriptorBufferInfo scene; } data = {.scene = {buffer, 0, VK_WHOLE_SIZE}};
    VkDescriptorUpdateTemplateEntry entry = {0,          0, 1, VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER, sizeof data.unrelated,
                                             sizeof data};
    VkDescriptorUpdateTemplateCreateInfo info = {TYPE(DESCRIPTOR_UPDATE_TEMPLATE_CREATE_INFO),
                                                 .descriptorUpdateEntryCount = 1, .pDescriptorUpdateEntries = &entry,
                                                 .descriptorSetLayout = layout};
    VkDescriptorUpdateTemplate made;
    MUST(vkCreateDescriptorUpdateTemplate(device, &info, NULL, &made));
    vkUpdateDescriptorSetWithTemplate(device, set, made, &data);
}

int main(void) {
    open_instance("picture", 2, (const char *[]){VK_KHR_SURFACE_EXTENSION_NAME, VK_KHR_XCB_SURFACE_EXTENSION_NAME});
    open_device(VK_KHR_SWAPCHAIN_EXTENSION_NAME);
    VkImage images[MOST_IMAGES];
    VkSwapchainKHR swapchain = open_window(images);

    VkDeviceMemory scene_memory = new_host_memory(4096), pixel_memory = new_host_memory(FRAME_BYTES);
    VkBuffer pixel_buffer = new_buffer(FRAME_BYTES, pixel_memory);
    void *scene = map(scene_memory), *pixels = map(pixel_memory);
    VkDescriptorSetLayout set_layout = new_set_layout(1);
    VkDescriptorSet set = new_set(set_layout, 1);
    update_with_template(set, set_layout, new_buffer(256, scene_memory));
    VkRenderPass pass = new_pass(format, VK_IMAGE_LAYOUT_GENERAL);
    VkPipelineLayout layout = new_pipeline_layout(set_layout);
    VkPipelineShaderStageCreateInfo stages[] = {
        new_stage(VK_SHADER_STAGE_VERTEX_BIT, picture_vert, sizeof picture_vert),
        new_stage(VK_SHADER_STAGE_FRAGMENT_BIT, picture_frag, sizeof picture_frag)};
    VkPipeline pipeline = new_pipeline(layout, pass, 2, stages);
    VkCommandPool pool = new_pool();
    VkCommandBuffer primary = new_primary(pool), secondaries[LAYERS];
    for (int32_t layer = 0; layer < LAYERS; layer++) {
        VkCommandBuffer commands = secondaries[layer] = begin(new_secondary(pool), 0, pass);
        vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, pipeline);
        vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, layout, 0, 1, &set, 0, NULL);
        vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, sizeof layer, &layer);
        vkCmdDraw(commands, 3, 1, 0, 0);
        end(commands);
    }

    VkFence fence = new_fence();
    for (int frame = 1; frame <= FRAMES; frame++) {
        uint32_t index;
        MUST(vkAcquireNextImageKHR(device, swapchain, UINT64_MAX, VK_NULL_HANDLE, fence, &index));
        wait_and_reset(fence);
        float shift = frame * 0.15f,
              data[][4] = {{-0.9f + shift, -0.9f}, {0.9f, shift}, {-0.5f, 0.9f}, {1, shift, 0, 1}, {0, 1, shift, 1}};
        memcpy(scene, data, sizeof data);
        enter_pass(begin(primary, ONE_TIME, VK_NULL_HANDLE), pass, new_framebuffer(pass, images[index], format));
        vkCmdExecuteCommands(primary, LAYERS, secondaries);
        vkCmdEndRenderPass(primary);
        read_back(primary, images[index], pixel_buffer);
        submit(end(primary), fence);
        wait_and_reset(fence);
        save(frame, pixels);
        present(swapchain, index);
    }
    return 0;
}
