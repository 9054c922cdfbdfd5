/* The call pattern of an engine or a translation layer that rebuilds everything each frame: about 5,100 calls a frame.
 *
 *   churn FRAMES [HEAP_MIB]
 *
 * A heap, of 256 MiB by default, stays mapped. A frame has four submits of 250 draws. Each draw allocates and writes a
 * descriptor set, and writes 256 new bytes of uniforms to the heap. Each submit makes four buffers that die three frames
 * later, and polls a fence. Prints the wall time of a frame.
 */
#include <time.h>

#include "../examples/headless.h"
#include "storm.vert.h"

enum { IN_FLIGHT = 3, SUBMITS = 4, DRAWS = 250, UPLOADS = 4, UNIFORM_BYTES = 256 };

typedef struct {
    VkCommandPool pool;
    VkDescriptorPool sets;
    VkCommandBuffer commands[SUBMITS];
    VkBuffer uploads[SUBMITS][UPLOADS];
    VkFence done;
} slot;

static slot slots[IN_FLIGHT];
static VkDescriptorSetLayout set_layout;
static VkPipelineLayout layout;
static VkPipeline pipeline;
static VkRenderPass pass;
static VkFramebuffer target;
static VkDeviceMemory upload_memory;
static VkBuffer heap;
static VkDeviceSize heap_size, heap_used;
static uint32_t *heap_words, noise = 1;

static double milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

/* The heap has the last memory type. On the null driver, that is the one which is mapped as a GPU's memory is. */
static void map_heap(void) {
    VkPhysicalDeviceMemoryProperties offered;
    vkGetPhysicalDeviceMemoryProperties(gpu, &offered);
    VkDeviceMemory memory = new_memory(heap_size, 1u << (offered.memoryTypeCount - 1), 0);
    VkBufferUsageFlags usage =
        VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT | VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT;
    VkBufferCreateInfo info = {TYPE(BUFFER_CREATE_INFO), .size = heap_size, .usage = usage};
    MUST(vkCreateBuffer(device, &info, NULL, &heap));
    MUST(vkBindBufferMemory(device, heap, memory, 0));
    MUST(vkMapMemory(device, memory, 0, VK_WHOLE_SIZE, 0, (void **)&heap_words));
    memset(heap_words, 1, heap_size);
}

static void create_objects(void) {
    VkPipelineShaderStageCreateInfo stage = new_stage(VK_SHADER_STAGE_VERTEX_BIT, storm_vert, sizeof storm_vert);
    set_layout = new_set_layout(1);
    layout = new_pipeline_layout(set_layout);
    pass = new_pass(VK_FORMAT_R8G8B8A8_UNORM, VK_IMAGE_LAYOUT_GENERAL);
    target = new_framebuffer(pass, new_image(VK_FORMAT_R8G8B8A8_UNORM), VK_FORMAT_R8G8B8A8_UNORM);
    pipeline = new_pipeline(layout, pass, 1, &stage);
    upload_memory = new_memory(65536, UINT32_MAX, 0);
    VkDescriptorPoolSize size = {VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER, SUBMITS * DRAWS};
    VkDescriptorPoolCreateInfo sets = {TYPE(DESCRIPTOR_POOL_CREATE_INFO), NULL, 0, SUBMITS * DRAWS, 1, &size};
    for (slot *each = slots; each < slots + IN_FLIGHT; each++) {
        each->pool = new_pool();
        each->done = new_fence();
        for (int i = 0; i < SUBMITS; i++) each->commands[i] = new_primary(each->pool);
        MUST(vkCreateDescriptorPool(device, &sets, NULL, &each->sets));
    }
}

/* A quarter of the words are new, and the rest are what every draw has. Returns their offset in the heap. */
static VkDeviceSize write_uniforms(void) {
    VkDeviceSize offset = heap_used;
    heap_used = (offset + UNIFORM_BYTES) % heap_size;
    for (uint32_t i = 0; i < UNIFORM_BYTES / 4; i++)
        heap_words[offset / 4 + i] = i < 16 ? (noise = noise * 1664525 + 1013904223) : i;
    return offset;
}

static void draw(VkCommandBuffer commands, VkDescriptorPool sets) {
    VkDescriptorSetAllocateInfo info = {TYPE(DESCRIPTOR_SET_ALLOCATE_INFO), NULL, sets, 1, &set_layout};
    VkDescriptorBufferInfo uniforms = {heap, write_uniforms(), UNIFORM_BYTES};
    VkWriteDescriptorSet write = {TYPE(WRITE_DESCRIPTOR_SET), .descriptorCount = 1,
                                  .descriptorType = VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER, .pBufferInfo = &uniforms};
    MUST(vkAllocateDescriptorSets(device, &info, &write.dstSet));
    vkUpdateDescriptorSets(device, 1, &write, 0, NULL);
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, layout, 0, 1, &write.dstSet, 0, NULL);
    vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 16, (uint32_t[]){noise, noise >> 7, 0, 1});
    vkCmdDraw(commands, 0, 1, noise >> 20, 0);
}

static VkCommandBuffer record(slot *now, int index) {
    VkCommandBuffer commands = begin(now->commands[index], ONE_TIME, VK_NULL_HANDLE);
    for (VkBuffer *upload = now->uploads[index]; upload < now->uploads[index] + UPLOADS; upload++) {
        *upload = new_buffer(4096, upload_memory);
        vkCmdCopyBuffer(commands, heap, *upload, 1, &(VkBufferCopy){write_uniforms(), 0, UNIFORM_BYTES});
    }
    VkMemoryBarrier everything = {TYPE(MEMORY_BARRIER), NULL, VK_ACCESS_MEMORY_WRITE_BIT, VK_ACCESS_MEMORY_READ_BIT};
    VkPipelineStageFlags all = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    vkCmdPipelineBarrier(commands, all, all, 0, 1, &everything, 0, NULL, 0, NULL);
    VkClearValue black = {.color.float32 = {0}};
    VkRenderPassBeginInfo info = {TYPE(RENDER_PASS_BEGIN_INFO), NULL, pass, target, {{0, 0}, {SIZE, SIZE}}, 1, &black};
    vkCmdBeginRenderPass(commands, &info, VK_SUBPASS_CONTENTS_INLINE);
    vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, pipeline);
    for (int i = 0; i < DRAWS; i++) draw(commands, now->sets);
    vkCmdEndRenderPass(commands);
    return end(commands);
}

static void recycle(slot *old) {
    wait_and_reset(old->done);
    vkResetCommandPool(device, old->pool, 0);
    vkResetDescriptorPool(device, old->sets, 0);
    for (int i = 0; i < SUBMITS * UPLOADS; i++) vkDestroyBuffer(device, old->uploads[i / UPLOADS][i % UPLOADS], NULL);
}

int main(int argc, char **argv) {
    int frames = argc > 1 ? atoi(argv[1]) : 0;
    heap_size = (VkDeviceSize)(argc > 2 ? atoi(argv[2]) : 256) << 20;
    if (frames < 1 || !heap_size) return fputs("usage: churn FRAMES [HEAP_MIB]\n", stderr), 64;
    start("churn");
    map_heap();
    create_objects();
    /* A capture tool takes in the heap's first contents here, before the clock starts. */
    MUST(vkQueueSubmit(queue, 1, &(VkSubmitInfo){TYPE(SUBMIT_INFO)}, VK_NULL_HANDLE));

    double started = milliseconds();
    for (int frame = 0; frame < frames; frame++) {
        slot *now = &slots[frame % IN_FLIGHT];
        if (frame >= IN_FLIGHT) recycle(now);
        for (int i = 0; i < SUBMITS; i++) {
            submit(record(now, i), i == SUBMITS - 1 ? now->done : VK_NULL_HANDLE);
            if (frame) vkGetFenceStatus(device, slots[(frame - 1) % IN_FLIGHT].done);
        }
    }
    vkDeviceWaitIdle(device);
    printf("ms_per_frame %.3f\n", (milliseconds() - started) / frames);
    return 0;
}
