/* A tiny game. Each frame, two threads record a secondary each, and a primary executes both in a render pass.
 *
 *   game [clean | rerecorded | pending | wrong-pass]      which mistake to make in the third frame
 */
#include "headless.h"

enum { FRAMES = 4, BAD_FRAME = 2, FORMAT = VK_FORMAT_R8G8B8A8_UNORM };

typedef struct {
    const char *name;
    int32_t top;
    VkCommandBuffer commands;
    VkRenderPass pass;
} layer;

static void *record_layer(void *given) {
    const layer *it = given;
    VkClearAttachment colour = {VK_IMAGE_ASPECT_COLOR_BIT, 0, {.color.float32 = {0, it->top ? 1 : 0.5f, 0, 1}}};
    VkClearRect half = {{{0, it->top}, {SIZE, SIZE / 2}}, 0, 1};
    vkCmdClearAttachments(begin(it->commands, 0, it->pass), 1, &colour, 1, &half);
    return end(it->commands);
}

static void record_in_parallel(layer *layers, size_t count) {
    pthread_t threads[count];
    for (size_t i = 0; i < count; i++) pthread_create(&threads[i], NULL, record_layer, &layers[i]);
    for (size_t i = 0; i < count; i++) pthread_join(threads[i], NULL);
}

static void record_frame(VkCommandBuffer frame, VkRenderPass pass, VkFramebuffer target, const layer *layers) {
    begin(frame, ONE_TIME, VK_NULL_HANDLE);
    EXTENSION(vkCmdBeginDebugUtilsLabelEXT)(
        frame, &(VkDebugUtilsLabelEXT){TYPE(DEBUG_UTILS_LABEL_EXT), .pLabelName = "main pass"});
    enter_pass(frame, pass, target);
    vkCmdExecuteCommands(frame, 2, (VkCommandBuffer[]){layers[0].commands, layers[1].commands});
    vkCmdEndRenderPass(frame);
    EXTENSION(vkCmdEndDebugUtilsLabelEXT)(frame);
    end(frame);
}

int main(int argc, char **argv) {
    const char *mistake = argc > 1 ? argv[1] : "clean";
    start("game");
    VkRenderPass pass = new_pass((VkFormat)FORMAT, VK_IMAGE_LAYOUT_GENERAL);
    VkFramebuffer target = new_framebuffer(pass, new_image((VkFormat)FORMAT), (VkFormat)FORMAT);
    VkCommandPool pool = new_pool();
    VkCommandBuffer frame = new_primary(pool), extra = new_primary(pool);
    VkFence done = new_fence();
    layer layers[] = {{"terrain", 0, new_secondary(new_pool()), pass},
                      {"hud", SIZE / 2, new_secondary(new_pool()), pass}};
    name_object(VK_OBJECT_TYPE_RENDER_PASS, pass, "main");
    name_object(VK_OBJECT_TYPE_COMMAND_BUFFER, frame, "frame");
    name_object(VK_OBJECT_TYPE_COMMAND_BUFFER, extra, "screenshot");
    for (size_t i = 0; i < COUNT(layers); i++)
        name_object(VK_OBJECT_TYPE_COMMAND_BUFFER, layers[i].commands, layers[i].name);

    for (int number = 0; number < FRAMES; number++) {
        const char *now = number == BAD_FRAME ? mistake : "";
        layers[1].pass = pass;
        if (!strcmp(now, "wrong-pass")) {
            layers[1].pass = new_pass(VK_FORMAT_B8G8R8A8_UNORM, VK_IMAGE_LAYOUT_GENERAL);
            name_object(VK_OBJECT_TYPE_RENDER_PASS, layers[1].pass, "menu");
        }
        record_in_parallel(layers, COUNT(layers));
        record_frame(frame, pass, target, layers);
        if (!strcmp(now, "rerecorded")) record_in_parallel(&layers[1], 1); /* the score has changed */
        submit(frame, done);
        if (!strcmp(now, "pending")) record_frame(extra, pass, target, layers);
        wait_and_reset(done);
    }
    return 0;
}
