/* A game's recording pattern, with almost no work for the GPU: about 20,300 calls a frame.
 *
 *   storm FRAMES [THREADS [BAD_FRAME]]
 *
 * Each frame, the threads record 100 secondaries of 50 draws, a primary executes them, and one buffer is replaced. Two
 * frames are in flight. BAD_FRAME executes one secondary twice. Prints the recording threads' CPU time for each call.
 */
#include <time.h>

#include "../examples/headless.h"
#include "storm.vert.h"

enum { SECONDARIES = 100, DRAWS = 50, MESHES = 256, IN_FLIGHT = 2, MOST_THREADS = 16 };

typedef struct {
    VkCommandPool pools[MOST_THREADS];
    VkCommandBuffer secondaries[SECONDARIES], primary;
    VkFence done;
    VkBuffer scratch;
} slot;

static int frames, threads;
static slot slots[IN_FLIGHT];
static VkRenderPass pass;
static VkPipelineLayout layout;
static VkPipeline pipeline;
static VkBuffer meshes[MESHES];
static VkDescriptorSet sets[MESHES];
static pthread_barrier_t gate;
static double nanoseconds[MOST_THREADS];

static double thread_time(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1e9 + now.tv_nsec;
}

static void record_secondary(VkCommandBuffer commands, int frame, int index, uint32_t *random) {
    vkCmdBindPipeline(begin(commands, ONE_TIME, pass), VK_PIPELINE_BIND_POINT_GRAPHICS, pipeline);
    for (int draw = 0; draw < DRAWS; draw++) {
        *random = *random * 1664525 + 1013904223;
        vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, layout, 0, 1, &sets[*random >> 24], 0, NULL);
        vkCmdBindVertexBuffers(commands, 0, 1, &meshes[*random >> 16 & 255], &(VkDeviceSize){0});
        vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 16,
                           (float[]){frame, index, draw, *random >> 20});
        vkCmdDraw(commands, 0, 1, 0, 0);
    }
    end(commands);
}

static void *record_frames(void *number) {
    int me = (intptr_t)number;
    uint32_t random = me + 1;
    for (int frame = 0; frame < frames; frame++) {
        slot *now = &slots[frame % IN_FLIGHT];
        pthread_barrier_wait(&gate);
        vkResetCommandPool(device, now->pools[me], 0);
        nanoseconds[me] -= thread_time();
        for (int i = me; i < SECONDARIES; i += threads) record_secondary(now->secondaries[i], frame, i, &random);
        nanoseconds[me] += thread_time();
        pthread_barrier_wait(&gate);
    }
    return NULL;
}

static void create_objects(VkDeviceMemory memory) {
    VkDescriptorSetLayout set_layout = new_set_layout(1);
    VkPipelineShaderStageCreateInfo stage = new_stage(VK_SHADER_STAGE_VERTEX_BIT, storm_vert, sizeof storm_vert);
    pass = new_pass(VK_FORMAT_R8G8B8A8_UNORM, VK_IMAGE_LAYOUT_GENERAL);
    layout = new_pipeline_layout(set_layout);
    pipeline = new_pipeline(layout, pass, 1, &stage);
    for (int i = 0; i < MESHES; i++)
        write_descriptor(sets[i] = new_set(set_layout, 1), 0, meshes[i] = new_buffer(4096, memory));
    for (slot *each = slots; each < slots + IN_FLIGHT; each++) {
        for (int i = 0; i < threads; i++) each->pools[i] = new_pool();
        for (int i = 0; i < SECONDARIES; i++) each->secondaries[i] = new_secondary(each->pools[i % threads]);
        each->primary = new_primary(new_pool());
        each->done = new_fence();
    }
}

int main(int argc, char **argv) {
    frames = argc > 1 ? atoi(argv[1]) : 0;
    threads = argc > 2 ? atoi(argv[2]) : 2;
    int bad_frame = argc > 3 ? atoi(argv[3]) : 0;
    if (frames < 1 || threads < 1 || threads > MOST_THREADS)
        return fputs("usage: storm FRAMES [THREADS [BAD_FRAME]]\n", stderr), 64;
    start("storm");
    VkDeviceMemory memory = new_memory(65536, UINT32_MAX, 0);
    create_objects(memory);
    VkFramebuffer target = new_framebuffer(pass, new_image(VK_FORMAT_R8G8B8A8_UNORM), VK_FORMAT_R8G8B8A8_UNORM);
    pthread_t workers[MOST_THREADS];
    pthread_barrier_init(&gate, NULL, threads + 1);
    for (intptr_t i = 0; i < threads; i++) pthread_create(&workers[i], NULL, record_frames, (void *)i);

    for (int frame = 0; frame < frames; frame++) {
        slot *now = &slots[frame % IN_FLIGHT];
        if (frame >= IN_FLIGHT) {
            wait_and_reset(now->done);
            vkDestroyBuffer(device, now->scratch, NULL);
        }
        pthread_barrier_wait(&gate);
        pthread_barrier_wait(&gate);
        now->scratch = new_buffer(4096, memory);
        vkCmdFillBuffer(begin(now->primary, ONE_TIME, VK_NULL_HANDLE), now->scratch, 0, 256, frame);
        enter_pass(now->primary, pass, target);
        vkCmdExecuteCommands(now->primary, SECONDARIES, now->secondaries);
        if (frame + 1 == bad_frame) vkCmdExecuteCommands(now->primary, 1, now->secondaries);
        vkCmdEndRenderPass(now->primary);
        submit(end(now->primary), now->done);
    }
    double total = 0;
    for (int i = 0; i < threads; i++) pthread_join(workers[i], NULL), total += nanoseconds[i];
    vkDeviceWaitIdle(device);
    printf("ns_per_call %.1f\n", total / frames / SECONDARIES / (4 * DRAWS + 3));
    return 0;
}
