/* Programs that share mapped memory with a real device.   mapped NAME */
#include <sys/mman.h>

#include "counting.h"

static void start_plain(void) { start_with(0, NULL, NULL); }

/* Every way to learn that the device has finished */

static VkFence fences[2];
static VkSemaphore timeline;
static VkEvent event;
static VkQueryPool queries;
static uint64_t value;
static block shared;

static void create_timeline(void) {
    VkSemaphoreTypeCreateInfo type = {TYPE(SEMAPHORE_TYPE_CREATE_INFO), NULL, VK_SEMAPHORE_TYPE_TIMELINE};
    MUST(vkCreateSemaphore(device, &(VkSemaphoreCreateInfo){TYPE(SEMAPHORE_CREATE_INFO), &type}, NULL, &timeline));
}

static void create_query(void) {
    VkQueryPoolCreateInfo one_time = {TYPE(QUERY_POOL_CREATE_INFO), NULL, 0, VK_QUERY_TYPE_TIMESTAMP, 1};
    MUST(vkCreateQueryPool(device, &one_time, NULL, &queries));
}

static void by_fence(void) { MUST(vkWaitForFences(device, 1, fences, true, UINT64_MAX)); }
static void by_any_fence(void) { MUST(vkWaitForFences(device, 2, fences, false, UINT64_MAX)); }
static void by_queue(void) { MUST(vkQueueWaitIdle(queue)); }
static void by_device(void) { MUST(vkDeviceWaitIdle(device)); }

static void by_fence_status(void) {
    while (vkGetFenceStatus(device, fences[0]) != VK_SUCCESS) usleep(50);
}

static void by_semaphore(void) {
    VkSemaphoreWaitInfo info = {TYPE(SEMAPHORE_WAIT_INFO), NULL, 0, 1, &timeline, &value};
    MUST(vkWaitSemaphores(device, &info, UINT64_MAX));
}

static void by_counter(void) {
    for (uint64_t now; vkGetSemaphoreCounterValue(device, timeline, &now), now < value;) usleep(50);
}

static void by_event(void) {
    while (vkGetEventStatus(device, event) != VK_EVENT_SET) usleep(50);
}

static void by_query(void) {
    uint64_t time;
    while (vkGetQueryPoolResults(device, queries, 0, 1, 8, &time, 8, VK_QUERY_RESULT_64_BIT) != VK_SUCCESS) usleep(50);
}

static void by_looking(void) {
    while (shared.words[0] != 9) usleep(50);
}

static void submit_with_signals(VkCommandBuffer commands) {
    VkTimelineSemaphoreSubmitInfo values = {TYPE(TIMELINE_SEMAPHORE_SUBMIT_INFO), NULL, 0, NULL, 1, &value};
    VkSubmitInfo info = {TYPE(SUBMIT_INFO), &values, 0, NULL, NULL, 1, &commands, 1, &timeline};
    value++;
    MUST(vkQueueSubmit(queue, 1, &info, fences[0]));
}

/* The program zeroes a word; the device logs what it finds there, and sets it to 9. */
static void learn(void (*const *ways)(void), size_t count) {
    enum { ROUNDS = 2 };
    start_plain();
    shared = new_block(4, 0);
    block log = new_block(4 * ROUNDS * count, 0);
    create_timeline();
    fences[0] = new_fence(), fences[1] = new_fence();
    shared.words[0] = 0;
    for (size_t i = 0; i < ROUNDS * count; i++) {
        create_query();
        MUST(vkCreateEvent(device, &(VkEventCreateInfo){TYPE(EVENT_CREATE_INFO)}, NULL, &event));
        VkCommandBuffer commands = recording();
        vkCmdResetQueryPool(commands, queries, 0, 1);
        copy(commands, &shared, &log, (VkBufferCopy){0, 4 * i, 4});
        fill(commands, &shared, 0, 4, 9);
        vkCmdWriteTimestamp(commands, VK_PIPELINE_STAGE_BOTTOM_OF_PIPE_BIT, queries, 0);
        vkCmdSetEvent(commands, event, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT);
        submit_with_signals(end(commands));
        ways[i / ROUNDS]();
        EXPECT(shared.words[0] == 9 && log.words[i] == 0);
        shared.words[0] = 0;
        wait_and_reset(fences[0]);
        EXPECT(shared.words[0] == 0);
    }
    report(&log);
}

static void completion(void) {
    void (*const ways[])(void) = {by_fence,   by_any_fence, by_fence_status, by_semaphore, by_counter,
                                  by_queue,   by_device,    by_event,        by_query};
    learn(ways, COUNT(ways));
}

static void looking(void) { learn((void (*const[])(void)){by_looking}, 1); }

/* The device writes, and the program does not. */

static void output(void) {
    start_plain();
    block early = new_block(MIB, 0), late = unmapped_block(MIB, 0, COHERENT, NULL);
    for (uint32_t round = 1; round <= 3; round++) {
        VkCommandBuffer primary = recording(), secondary = begin(new_secondary(new_pool()), 0, VK_NULL_HANDLE);
        fill(secondary, &early, 0, VK_WHOLE_SIZE, round);
        end(secondary);
        vkCmdExecuteCommands(primary, 1, &secondary);
        fill(primary, &late, 0, MIB, round);
        run(primary);
        late.bytes = map(late.memory);
        EXPECT(early.words[MIB / 4 - 1] == round && late.words[MIB / 4 - 1] == round);
        vkUnmapMemory(device, late.memory);
    }
    run(recording());
}

/* Each command writes a page of its own, and the semaphore is signalled before the last stage. */
static void other_commands(void) {
    enum { PAGE = 4 * KIB };
    VkPhysicalDeviceSynchronization2Features features = {TYPE(PHYSICAL_DEVICE_SYNCHRONIZATION_2_FEATURES), NULL, true};
    start_with(2, (const char *[]){"VK_KHR_synchronization2", "VK_KHR_copy_commands2"}, &features);
    block b = new_block(3 * PAGE, 0);
    memset(b.bytes, 0, b.size);
    create_timeline();
    create_query();
    VkCommandBuffer commands = recording();
    vkCmdResetQueryPool(commands, queries, 0, 1);
    vkCmdUpdateBuffer(commands, b.buffer, 0, 4, &(uint32_t){5});
    barrier(commands);
    VkBufferCopy2 region = {TYPE(BUFFER_COPY_2), NULL, 0, PAGE, 4};
    VkCopyBufferInfo2 copied = {TYPE(COPY_BUFFER_INFO_2), NULL, b.buffer, b.buffer, 1, &region};
    DEVICE_FUNCTION(vkCmdCopyBuffer2KHR)(commands, &copied);
    vkCmdWriteTimestamp(commands, VK_PIPELINE_STAGE_TRANSFER_BIT, queries, 0);
    VkQueryResultFlags with_availability = VK_QUERY_RESULT_WAIT_BIT | VK_QUERY_RESULT_WITH_AVAILABILITY_BIT;
    vkCmdCopyQueryPoolResults(commands, queries, 0, 1, b.buffer, 2 * PAGE, 0, with_availability);
    barrier(commands);
    VkCommandBufferSubmitInfo work = {TYPE(COMMAND_BUFFER_SUBMIT_INFO), NULL, end(commands)};
    VkSemaphoreSubmitInfo signal = {TYPE(SEMAPHORE_SUBMIT_INFO), NULL, timeline, ++value, VK_PIPELINE_STAGE_2_COPY_BIT};
    VkSubmitInfo2 info = {TYPE(SUBMIT_INFO_2), NULL, 0, 0, NULL, 1, &work, 1, &signal};
    MUST(DEVICE_FUNCTION(vkQueueSubmit2KHR)(queue, 1, &info, VK_NULL_HANDLE));
    by_semaphore();
    EXPECT(b.words[0] == 5 && b.words[PAGE / 4] == 5 && b.words[2 * PAGE / 4 + 1]);
    run(recording());
}

static void count_thrice(const counter *c, const block *b, uint32_t offset, VkDeviceAddress address) {
    memset(b->bytes + offset, 0, COUNTED);
    for (uint32_t round = 1; round <= 3; round++) {
        run(counting(c, offset, address));
        EXPECT(b->words[offset / 4] == round && b->words[(offset + COUNTED) / 4 - 1] == round);
    }
}

static void shader_output(void) {
    enum { OFFSET = 20 * KIB };
    start_plain();
    block b[4];
    for (size_t i = 0; i < COUNT(b); i++) b[i] = new_block(2 * OFFSET, STORAGE);
    counter plain = NEW_COUNTER(by_descriptor, STORAGE_BUFFER),
            dynamic = NEW_COUNTER(by_descriptor, STORAGE_BUFFER_DYNAMIC);
    point_at(&plain, (VkDescriptorBufferInfo){b[0].buffer, OFFSET, COUNTED});
    count_thrice(&plain, &b[0], OFFSET, 0);
    point_at(&dynamic, (VkDescriptorBufferInfo){b[1].buffer, 0, COUNTED});
    count_thrice(&dynamic, &b[1], OFFSET, 0);

    VkDescriptorUpdateTemplate template;
    VkDescriptorUpdateTemplateEntry entry = {0, 0, 1, plain.type};
    VkDescriptorUpdateTemplateCreateInfo info = {TYPE(DESCRIPTOR_UPDATE_TEMPLATE_CREATE_INFO), NULL, 0, 1, &entry,
                                                 .descriptorSetLayout = plain.set_layout};
    MUST(vkCreateDescriptorUpdateTemplate(device, &info, NULL, &template));
    vkUpdateDescriptorSetWithTemplate(device, plain.set, template,
                                      &(VkDescriptorBufferInfo){b[2].buffer, OFFSET, COUNTED});
    count_thrice(&plain, &b[2], OFFSET, 0);

    VkDeviceAddress address = address_of(&b[3]) + OFFSET;
    counter addressed = NEW_COUNTER(by_address, STORAGE_BUFFER);
    count_thrice(&addressed, &b[3], OFFSET, address);

    /* It is mapped again while the shader may be running. */
    vkUnmapMemory(device, b[3].memory);
    submit(end(counting(&addressed, 0, address)), VK_NULL_HANDLE);
    b[3].bytes = map(b[3].memory);
    by_queue();
    EXPECT(b[3].words[OFFSET / 4] == 4);
}

/* The work is submitted before there is any buffer that it could write. */
static void late_address(void) {
    start_plain();
    create_timeline();
    block table = new_block(sizeof(VkDeviceAddress), VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT);
    counter c = NEW_COUNTER(by_stored_address, UNIFORM_BUFFER);
    point_at(&c, (VkDescriptorBufferInfo){table.buffer, 0, table.size});
    VkCommandBuffer commands[] = {recording(), end(counting(&c, 0, 0))};
    VkMemoryBarrier written = {TYPE(MEMORY_BARRIER), NULL, VK_ACCESS_HOST_WRITE_BIT, VK_ACCESS_MEMORY_READ_BIT};
    VkPipelineStageFlags all = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    vkCmdPipelineBarrier(commands[0], VK_PIPELINE_STAGE_HOST_BIT, all, 0, 1, &written, 0, NULL, 0, NULL);
    end(commands[0]);
    VkTimelineSemaphoreSubmitInfo values = {TYPE(TIMELINE_SEMAPHORE_SUBMIT_INFO), NULL, 1, &(uint64_t){1}};
    VkSubmitInfo info = {TYPE(SUBMIT_INFO), &values, 1, &timeline, &all, COUNT(commands), commands};
    MUST(vkQueueSubmit(queue, 1, &info, VK_NULL_HANDLE));

    block late = new_block(COUNTED, STORAGE);
    memset(late.bytes, 0, late.size);
    *(VkDeviceAddress *)table.bytes = address_of(&late);
    MUST(vkSignalSemaphore(device, &(VkSemaphoreSignalInfo){TYPE(SEMAPHORE_SIGNAL_INFO), NULL, timeline, 1}));
    by_queue();
    EXPECT(late.words[0] == 1);
}

/* Both write */

/* While the device writes the odd bytes of a block, the program writes the even ones. */
static void neighbours(void) {
    start_plain();
    block b = new_block(64, 0), source = new_block(64, 0);
    memset(source.bytes, 7, source.size);
    VkCommandBuffer commands = recording();
    for (VkDeviceSize i = 1; i < b.size; i += 2) copy(commands, &source, &b, (VkBufferCopy){0, i, 1});
    submit(end(commands), VK_NULL_HANDLE);
    for (VkDeviceSize i = 0; i < b.size; i += 2) b.bytes[i] = 3, submit(end(recording()), VK_NULL_HANDLE);
    by_queue();
    for (VkDeviceSize i = 0; i < b.size; i++) EXPECT(b.bytes[i] == (i % 2 ? 7 : 3));
    report(&b);
}

static void system_calls(void) {
    start_plain();
    block b = new_block(2 * MIB, 0);
    int ends[2];
    char text[6];
    EXPECT(!pipe(ends));
    memset(b.bytes, 0, b.size);
    for (int round = 1; round <= 3; round++) {
        EXPECT(write(ends[1], "vulkan", 6) == 6 && read(ends[0], b.bytes + round * 8 * KIB - 3, 6) == 6);
        VkCommandBuffer commands = recording();
        copy(commands, &b, &b, (VkBufferCopy){round * 8 * KIB - 3, MIB + round * 8 * KIB, 6});
        run(commands);
        EXPECT(write(ends[1], b.bytes + MIB + round * 8 * KIB, 6) == 6 && read(ends[0], text, 6) == 6);
        EXPECT(!memcmp(text, "vulkan", 6));
    }
    report(&b);
}

enum { THREADS = 4, THREAD_ROUNDS = 40, STRIPE = 100 };

/* Each thread has the device copy a stripe of its own, within pages that the others use too. */
static void *copy_stripes(void *index) {
    static pthread_mutex_t queue_lock = PTHREAD_MUTEX_INITIALIZER;
    VkDeviceSize from = (size_t)index * 2 * STRIPE + 4000, to = from + STRIPE;
    VkCommandBuffer commands = recording();
    VkFence fence = new_fence();
    copy(commands, &shared, &shared, (VkBufferCopy){from, to, STRIPE});
    end(commands);
    for (int round = 1; round <= THREAD_ROUNDS; round++) {
        memset(shared.bytes + from, round, STRIPE);
        pthread_mutex_lock(&queue_lock);
        submit(commands, fence);
        pthread_mutex_unlock(&queue_lock);
        wait_and_reset(fence);
        EXPECT(shared.bytes[to] == round && !memcmp(shared.bytes + from, shared.bytes + to, STRIPE));
    }
    return NULL;
}

static void threads(void) {
    pthread_t all[THREADS];
    start_plain();
    shared = new_block(8 * KIB, 0);
    memset(shared.bytes, 0, shared.size);
    for (size_t i = 0; i < THREADS; i++) pthread_create(&all[i], NULL, copy_stripes, (void *)i);
    for (size_t i = 0; i < THREADS; i++) pthread_join(all[i], NULL);
    report(&shared);
}

/* Writes, fills, copies and partial mappings at random, against a model. Few values, so that writes often restore what
 * was there. The work moves from one end of the block to the other, and leaves page tables idle behind it. */
static void at_random(void) {
    enum { SIZE_OF_BLOCK = 4 * MIB + 20, STEPS = 700, REACH = 16 * KIB };
    start_plain();
    block b = new_block(SIZE_OF_BLOCK, 0);
    uint8_t *model = calloc(b.size, 1);
    VkCommandBuffer commands = new_primary(new_pool());
    VkPhysicalDeviceProperties properties;
    vkGetPhysicalDeviceProperties(gpu, &properties);
    memset(b.bytes, 0, b.size);
    srand(1);
    for (int step = 0; step < STEPS; step++) {
        VkDeviceSize base = step < STEPS / 3 || step > STEPS - 20 ? 0 : b.size - 3 * REACH;
        VkDeviceSize at = base + rand() % REACH, size = 1 + rand() % (rand() % 2 ? 16 : REACH / 2);
        uint8_t byte = rand() % 3;
        begin(commands, 0, VK_NULL_HANDLE);
        switch (rand() % 4) {
        case 0: memset(b.bytes + at, byte, size), memset(model + at, byte, size); break;
        case 1:
            at &= ~3, size = (size + 3) & ~3;
            fill(commands, &b, at, size, byte * 0x01010101u), memset(model + at, byte, size);
            break;
        case 2:
            copy(commands, &b, &b, (VkBufferCopy){at, at + REACH, size}), memcpy(model + at + REACH, model + at, size);
            break;
        default:
            vkUnmapMemory(device, b.memory);
            MUST(vkMapMemory(device, b.memory, at, size, 0, (void **)&b.bytes));
            EXPECT(((size_t)b.bytes - at) % properties.limits.minMemoryMapAlignment == 0 &&
                   !memcmp(b.bytes, model + at, size));
            memset(b.bytes, byte, size), memset(model + at, byte, size);
            vkUnmapMemory(device, b.memory);
            b.bytes = map(b.memory);
        }
        run(commands);
        EXPECT(!memcmp(b.bytes + base, model + base, 3 * REACH));
    }
    EXPECT(!memcmp(b.bytes, model, b.size));
    report(&b);
}

/* Images */

static VkImage image_at(VkDeviceMemory memory, VkDeviceSize offset, VkImageTiling tiling) {
    VkImage image;
    VkImageCreateInfo info = {TYPE(IMAGE_CREATE_INFO),
                              NULL,
                              0,
                              VK_IMAGE_TYPE_2D,
                              VK_FORMAT_R32_UINT,
                              {SIZE, SIZE, 1},
                              1,
                              1,
                              1,
                              tiling,
                              VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT};
    MUST(vkCreateImage(device, &info, NULL, &image));
    MUST(vkBindImageMemory(device, image, memory, offset));
    return image;
}

static VkImage cleared_image(VkDeviceMemory memory, VkDeviceSize offset, VkImageTiling tiling, uint32_t color) {
    VkImageMemoryBarrier first_use = {TYPE(IMAGE_MEMORY_BARRIER), .newLayout = VK_IMAGE_LAYOUT_GENERAL,
                                      .image = image_at(memory, offset, tiling),
                                      .subresourceRange = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1}};
    VkCommandBuffer commands = recording();
    vkCmdPipelineBarrier(commands, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, 0, NULL,
                         0, NULL, 1, &first_use);
    vkCmdClearColorImage(commands, first_use.image, VK_IMAGE_LAYOUT_GENERAL, &(VkClearColorValue){.uint32 = {color}}, 1,
                         &first_use.subresourceRange);
    barrier(commands);
    run(commands);
    return first_use.image;
}

/* An optimally tiled image shares a page with a buffer, and later leaves its place to one. */
static void images(void) {
    enum { TEXELS = SIZE * SIZE, OFFSET = 256 };
    start_plain();
    VkDeviceMemory memory = new_host_memory(MIB);
    block before = {memory, buffer_at(memory, 0, OFFSET, 0), OFFSET, {map(memory)}}, pixels = new_block(4 * TEXELS, 0);
    VkImage image = cleared_image(memory, OFFSET, VK_IMAGE_TILING_OPTIMAL, 5);
    memset(before.bytes, 1, OFFSET);
    VkCommandBuffer commands = recording();
    VkBufferImageCopy all = {.imageSubresource = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1}, .imageExtent = {SIZE, SIZE, 1}};
    vkCmdCopyImageToBuffer(commands, image, VK_IMAGE_LAYOUT_GENERAL, pixels.buffer, 1, &all);
    barrier(commands);
    run(commands);
    for (int i = 0; i < TEXELS; i++) EXPECT(pixels.words[i] == 5);

    vkDestroyImage(device, image, NULL);
    block after = {memory, buffer_at(memory, OFFSET, 4 * TEXELS, 0), 4 * TEXELS, {before.bytes + OFFSET}};
    memset(after.bytes, 0, after.size);
    EXPECT(device_agrees(&before) && device_agrees(&after));

    cleared_image(memory, MIB / 2, VK_IMAGE_TILING_LINEAR, 6);
    EXPECT(before.words[MIB / 2 / 4] == 6);
}

static block zeroed_at(VkDeviceMemory memory, uint8_t *mapping, VkDeviceSize offset) {
    enum { ZEROS = 256 };
    block b = {memory, buffer_at(memory, offset, ZEROS, 0), ZEROS, {mapping + offset}};
    memset(b.bytes, 0, b.size);
    return b;
}

static bool device_sees_zeros(block b) { return device_agrees(&b) && !b.words[0]; }

/* Buffers share bytes with optimally tiled images. Zeros are what a stand-in holds before they are written. */
static void aliases(void) {
    enum { MID_PAGE = 2 * KIB, SECOND = MIB / 4, THIRD = MIB / 2 };
    start_plain();
    VkDeviceMemory memory = new_host_memory(MIB);
    uint8_t *mapping = map(memory);
    cleared_image(memory, MID_PAGE, VK_IMAGE_TILING_OPTIMAL, 5);
    EXPECT(device_sees_zeros(zeroed_at(memory, mapping, MID_PAGE)));

    buffer_at(memory, SECOND, KIB, 0);
    cleared_image(memory, SECOND, VK_IMAGE_TILING_OPTIMAL, 5);
    EXPECT(device_sees_zeros(zeroed_at(memory, mapping, SECOND + MID_PAGE)));

    vkDestroyImage(device, cleared_image(memory, THIRD, VK_IMAGE_TILING_OPTIMAL, 5), NULL);
    block early = zeroed_at(memory, mapping, THIRD);
    image_at(memory, THIRD, VK_IMAGE_TILING_OPTIMAL);
    EXPECT(device_sees_zeros(early));
}

/* Memory of the program's own, which it never maps. */
static void imported(void) {
    start_with(1, (const char *[]){VK_EXT_EXTERNAL_MEMORY_HOST_EXTENSION_NAME}, NULL);
    void *own = mmap(NULL, 2 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memset(own, 1, MIB);
    VkImportMemoryHostPointerInfoEXT import = {TYPE(IMPORT_MEMORY_HOST_POINTER_INFO_EXT), NULL,
                                               VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT, own};
    block b = unmapped_block(2 * MIB, 0, COHERENT, &import);
    b.bytes = own;
    for (int round = 1; round <= 4; round++) {
        b.words[round * KIB] = round;
        VkCommandBuffer commands = recording();
        copy(commands, &b, &b, (VkBufferCopy){0, MIB, MIB});
        run(commands);
    }
    report(&b);
}

/* Goes on reading back when its standard input ends. */
static void outlasting(void) {
    start_plain();
    block b = new_block(KIB, 0);
    puts("waiting");
    while (getchar() != EOF) continue;
    VkCommandBuffer filler = recording();
    for (int i = 0; i < 100000; i++) vkCmdSetLineWidth(filler, 1); /* more than the layer can hold */
    memset(b.bytes, 5, b.size);
    EXPECT(device_agrees(&b));
    puts("finished");
}

int main(int argc, char **argv) {
    const scenario all[] = {
        SCENARIO(completion),   SCENARIO(looking), SCENARIO(output),    SCENARIO(shader_output), SCENARIO(neighbours),
        SCENARIO(system_calls), SCENARIO(threads), SCENARIO(at_random), SCENARIO(images),        SCENARIO(imported),
        SCENARIO(outlasting), SCENARIO(other_commands), SCENARIO(aliases), SCENARIO(late_address),
    };
    return run_scenario(all, COUNT(all), argc > 1 ? argv[1] : NULL);
}
