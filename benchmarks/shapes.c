/* Workloads that are large in one way each.   shapes NAME SIZE */
#include "../examples/headless.h"

static int size;

/* SIZE tiny submits, two in flight. */
static void submits(void) {
    VkCommandPool pool = new_pool();
    VkCommandBuffer commands[] = {new_primary(pool), new_primary(pool)};
    VkFence fences[] = {new_fence(), new_fence()};
    for (int i = 0; i < size; i++) {
        if (i >= 2) wait_and_reset(fences[i % 2]);
        submit(end(begin(commands[i % 2], ONE_TIME, VK_NULL_HANDLE)), fences[i % 2]);
    }
}

/* SIZE secondaries stay recorded, and each is executed ten times. */
static void buffers(void) {
    VkCommandPool pool = new_pool();
    VkBuffer target = new_buffer(256, new_host_memory(256));
    VkCommandBuffer *all = calloc(size, sizeof *all), primary = new_primary(pool);
    VkFence fence = new_fence();
    for (int i = 0; i < size; i++) {
        vkCmdFillBuffer(all[i] = begin(new_secondary(pool), 0, VK_NULL_HANDLE), target, 0, 4, i);
        end(all[i]);
    }
    for (int done = 0; done < 10 * size; done += 1000) {
        vkCmdExecuteCommands(begin(primary, ONE_TIME, VK_NULL_HANDLE), 1000, all + done % size);
        submit(end(primary), fence);
        wait_and_reset(fence);
    }
}

/* One set of SIZE descriptors is bound in each of SIZE recordings, while buffers come and go. */
static void bindless(void) {
    VkDeviceMemory memory = new_host_memory(256);
    VkDescriptorSetLayout set_layout = new_set_layout(size);
    VkPipelineLayout layout = new_pipeline_layout(set_layout);
    VkDescriptorSet set = new_set(set_layout, size);
    VkBuffer *held = calloc(size, sizeof *held);
    VkCommandBuffer commands = new_primary(new_pool());
    VkFence fence = new_fence();
    for (int i = 0; i < size; i++) write_descriptor(set, i, held[i] = new_buffer(256, memory));
    for (int i = 0; i < size; i++) {
        vkCmdBindDescriptorSets(begin(commands, 0, VK_NULL_HANDLE), VK_PIPELINE_BIND_POINT_GRAPHICS, layout, 0, 1, &set,
                                0, NULL);
        submit(end(commands), fence);
        wait_and_reset(fence);
        vkDestroyBuffer(device, held[i], NULL);
        write_descriptor(set, i, new_buffer(256, memory));
    }
}

/* Each of SIZE frames submits a primary whose secondary was recorded again. */
static void errors(void) {
    VkCommandPool pool = new_pool();
    VkCommandBuffer primary = new_primary(pool), secondary = end(begin(new_secondary(pool), 0, VK_NULL_HANDLE));
    VkFence fence = new_fence();
    for (int i = 0; i < size; i++) {
        vkCmdExecuteCommands(begin(primary, 0, VK_NULL_HANDLE), 1, &secondary);
        end(primary);
        end(begin(secondary, 0, VK_NULL_HANDLE));
        submit(primary, fence);
        wait_and_reset(fence);
    }
}

/* SIZE megabytes are mapped and filled, and then one word changes before each of 1,000 submits. */
static void mapped(void) {
    size_t words = (size_t)size << 17;
    uint64_t *memory = map(new_host_memory(8 * words));
    VkCommandBuffer commands = end(begin(new_primary(new_pool()), 0, VK_NULL_HANDLE));
    VkFence fence = new_fence();
    for (size_t i = 0; i < words; i++) memory[i] = i;
    for (size_t i = 0; i < 1000; i++) {
        memory[i * words / 1000]++;
        submit(commands, fence);
        wait_and_reset(fence);
    }
}

int main(int argc, char **argv) {
#define SHAPE(name) {#name, name}
    const struct { const char *name; void (*run)(void); } all[] = {
        SHAPE(submits), SHAPE(buffers), SHAPE(bindless), SHAPE(errors), SHAPE(mapped)};
    size = argc > 2 ? atoi(argv[2]) : 0;
    for (size_t i = 0; size > 0 && i < COUNT(all); i++)
        if (!strcmp(argv[1], all[i].name)) return start("shapes"), all[i].run(), 0;
    return fputs("usage: shapes submits|buffers|bindless|errors|mapped SIZE\n", stderr), 64;
}
