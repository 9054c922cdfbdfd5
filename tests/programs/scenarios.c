/* Programs that are hard to capture.   scenarios NAME [NUMBER] */
#include <sys/wait.h>
#include <unistd.h>

#include "../../examples/headless.h"
#include "requests.h"

#define GARBAGE ((void *)0xbad0)
enum { THREADS = 8 };

static int number;

static VkCommandBuffer recording(void) { return begin(new_primary(new_pool()), 0, VK_NULL_HANDLE); }
static void request(VkCommandBuffer commands, uint32_t what) {
    vkCmdSetStencilReference(commands, VK_STENCIL_FACE_FRONT_BIT, what);
}

static VkRenderPass any_pass(void) { return new_pass(VK_FORMAT_R8_UNORM, VK_IMAGE_LAYOUT_GENERAL); }
static VkCommandBuffer drawing(VkCommandPool pool, VkRenderPass pass) { return begin(new_secondary(pool), 0, pass); }

static void *count_in_draws(void *unused) {
    VkCommandBuffer commands = drawing(new_pool(), any_pass());
    for (int i = 0; i < number; i++) vkCmdDraw(commands, i, 1, 0, 0);
    end(commands);
    return unused;
}

static void draws(void) { count_in_draws(NULL); }

static void threads(void) {
    pthread_t all[THREADS];
    for (int i = 0; i < THREADS; i++) pthread_create(&all[i], NULL, count_in_draws, NULL);
    for (int i = 0; i < THREADS; i++) pthread_join(all[i], NULL);
}

static void requests(void) {
    VkCommandBuffer commands = recording();
    request(commands, number);
    VkSubmitInfo info = {TYPE(SUBMIT_INFO), .commandBufferCount = 1,
                         .pCommandBuffers = &(VkCommandBuffer){end(commands)}};
    vkQueueSubmit(queue, 1, &info, VK_NULL_HANDLE);
}

static void *stall(void *commands) {
    request(commands, REQUEST_STALL);
    return NULL;
}

/* With 1, both threads use one pool. */
static void overlap(void) {
    VkCommandPool pool = new_pool();
    VkCommandBuffer slow = begin(new_primary(pool), 0, VK_NULL_HANDLE);
    VkCommandBuffer fast = drawing(number ? pool : new_pool(), any_pass());
    pthread_t other;
    pthread_create(&other, NULL, stall, slow);
    usleep(STALL_MICROSECONDS / 3);
    vkCmdDraw(fast, 3, 1, 0, 0);
    pthread_join(other, NULL);
}

/* Goes on when its standard input ends. */
static void pauses(void) {
    draws();
    puts("waiting");
    while (getchar() != EOF) continue;
    draws();
    puts("finished");
}

static void forks(void) {
    if (!fork()) {
        start("child");
        draws();
        exit(0);
    }
    wait(NULL);
}

static void two_instances(void) {
    VkCommandPool pool = new_pool();
    VkRenderPass pass = any_pass();
    VkCommandBuffer first = drawing(pool, pass);
    VkDevice first_device = device;
    start("second");
    vkCmdDraw(drawing(new_pool(), any_pass()), 2, 1, 0, 0);
    vkCmdDraw(first, 1, 1, 0, 0);
    vkDestroyRenderPass(first_device, pass, NULL);
    vkDestroyCommandPool(first_device, pool, NULL);
    vkDestroyDevice(first_device, NULL);
}

static void ignored_pointers(void) {
    VkCommandPool pool = new_pool();
    vkBeginCommandBuffer(new_primary(pool),
                         &(VkCommandBufferBeginInfo){TYPE(COMMAND_BUFFER_BEGIN_INFO), .pInheritanceInfo = GARBAGE});
    VkBuffer buffer;
    VkBufferCreateInfo exclusive = {TYPE(BUFFER_CREATE_INFO), .size = 16, .queueFamilyIndexCount = 9,
                                    .pQueueFamilyIndices = GARBAGE};
    vkCreateBuffer(device, &exclusive, NULL, &buffer);
    VkDescriptorSetLayout layout = new_set_layout(1);
    VkWriteDescriptorSet write = {TYPE(WRITE_DESCRIPTOR_SET),
                                  NULL,
                                  new_set(layout, 1),
                                  0,
                                  0,
                                  1,
                                  VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER,
                                  GARBAGE,
                                  &(VkDescriptorBufferInfo){buffer, 0, 16},
                                  GARBAGE};
    vkUpdateDescriptorSets(device, 1, &write, 0, NULL);
    VkPipelineShaderStageCreateInfo vertex = new_stage(VK_SHADER_STAGE_VERTEX_BIT, (uint32_t[]){1, 2}, 8);
    VkGraphicsPipelineCreateInfo discarding = {
        TYPE(GRAPHICS_PIPELINE_CREATE_INFO),
        .stageCount = 1,
        .pStages = &vertex,
        .pTessellationState = GARBAGE,
        .pViewportState = GARBAGE,
        .pMultisampleState = GARBAGE,
        .pDepthStencilState = GARBAGE,
        .pColorBlendState = GARBAGE,
        .pRasterizationState = &(VkPipelineRasterizationStateCreateInfo){TYPE(PIPELINE_RASTERIZATION_STATE_CREATE_INFO),
                                                                         .rasterizerDiscardEnable = true},
        .renderPass = any_pass(),
        .basePipelineHandle = GARBAGE};
    vkCreateGraphicsPipelines(device, VK_NULL_HANDLE, 1, &discarding, NULL, &(VkPipeline){0});
}

static void unknown_struct(void) {
    VkExportFenceCreateInfo known = {TYPE(EXPORT_FENCE_CREATE_INFO), .handleTypes = 1};
    VkBaseInStructure future = {(VkStructureType)1999999000, (VkBaseInStructure *)&known};
    vkCreateFence(device, &(VkFenceCreateInfo){TYPE(FENCE_CREATE_INFO), &future, 0}, NULL, &(VkFence){0});
}

/* The same bind, small enough for the layer's quick way and too large for it. */
static void arrays(void) {
    enum { MANY = 600 };
    static VkBuffer buffers[MANY];
    static VkDeviceSize offsets[MANY];
    VkCommandBuffer commands = recording();
    buffers[0] = buffers[2] = new_buffer(16, new_host_memory(256));
    offsets[2] = 8;
    vkCmdBindVertexBuffers(commands, 1, 3, buffers, offsets);
    vkCmdBindVertexBuffers(commands, 1, MANY, buffers, offsets);
    vkCmdPushConstants(commands, VK_NULL_HANDLE, VK_SHADER_STAGE_VERTEX_BIT, 0, 4, "abcd");
}

/* Four submits, with one byte written before each, in a mapping of NUMBER megabytes. */
static void mapped(void) {
    size_t size = (size_t)number << 20;
    char *bytes = map(new_host_memory(size));
    VkCommandBuffer commands = end(recording());
    for (char round = 1; round <= 4; round++) {
        bytes[size / 4 * round - 1] = round;
        submit(commands, VK_NULL_HANDLE);
        vkQueueWaitIdle(queue);
    }
}

/* A primary is submitted NUMBER draws after its secondary was reset. */
static void distant_cause(void) {
    VkCommandBuffer secondary = end(begin(new_secondary(new_pool()), 0, VK_NULL_HANDLE)), primary = recording();
    vkCmdExecuteCommands(primary, 1, &secondary);
    end(primary);
    vkResetCommandBuffer(secondary, 0);
    draws();
    submit(primary, VK_NULL_HANDLE);
}

int main(int argc, char **argv) {
#define SCENARIO(name) {#name, name}
    const struct {
        const char *name;
        void (*run)(void);
    } all[] = {
        SCENARIO(draws),          SCENARIO(threads), SCENARIO(requests),      SCENARIO(overlap),
        SCENARIO(pauses),         SCENARIO(forks),   SCENARIO(two_instances), SCENARIO(ignored_pointers),
        SCENARIO(unknown_struct), SCENARIO(arrays),  SCENARIO(mapped),        SCENARIO(distant_cause),
    };
    setvbuf(stdout, NULL, _IONBF, 0);
    number = argc > 2 ? atoi(argv[2]) : 0;
    for (size_t i = 0; argc > 1 && i < COUNT(all); i++)
        if (!strcmp(argv[1], all[i].name)) return start("scenarios"), all[i].run(), 0;
    return 64;
}
