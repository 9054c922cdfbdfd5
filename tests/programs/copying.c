/* Programs for `copying_driver.c`.   copying NAME */
#define _GNU_SOURCE
#include <poll.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

#include "counting.h"
#include "newer_vulkan.h"
#include "requests.h"

static void start_plain(void) {
    start_with(2, (const char *[]){"VK_KHR_map_memory2", VK_KHR_EXTERNAL_FENCE_FD_EXTENSION_NAME}, NULL);
}

/* What capture costs */

static void frames(const block *heap, bool guards) {
    VkFence fence = new_fence();
    for (uint32_t frame = 1; frame <= 20; frame++) {
        VkCommandBuffer commands = recording();
        if (guards) vkCmdSetStencilReference(commands, VK_STENCIL_FACE_FRONT_BIT, REQUEST_GUARD);
        heap->words[frame * 256] = frame;
        copy(commands, heap, heap, (VkBufferCopy){frame * KIB, 0, 4});
        submit(end(commands), fence);
        MUST(vkGetFenceStatus(device, fence));
        wait_and_reset(fence);
        EXPECT(heap->words[0] == frame);
    }
}

/* Shaders can read all of a huge heap, and write a little of it. Nothing may look at the rest. */
static void huge_heap(void) {
    start_plain();
    block heap = new_block(900 * MIB, STORAGE);
    address_of(&heap);
    counter writer = NEW_COUNTER(by_descriptor, STORAGE_BUFFER);
    point_at(&writer, (VkDescriptorBufferInfo){heap.buffer, 32 * KIB, COUNTED});
    frames(&heap, true);
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    EXPECT(usage.ru_minflt < 10000);
}

static void bindless(const uint32_t *code, size_t size, bool guards) {
    start_plain();
    block heap = new_block(2 * MIB, STORAGE);
    counter c = new_counter(code, size, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER);
    point_at(&c, (VkDescriptorBufferInfo){heap.buffer, 0, VK_WHOLE_SIZE});
    frames(&heap, guards);
}

static void read_heap(void) { bindless(only_reads, sizeof only_reads, true); }
static void written_heap(void) { bindless(by_descriptor, sizeof by_descriptor, getenv("VKTRACE_MEMORY")); }

/* Kinds of mappings */

static void zeros_over_garbage(void) {
    start_plain();
    block b = new_block(16 * KIB, 0);
    EXPECT((size_t)b.bytes % (64 * KIB) == 0);
    memset(b.bytes, 0, b.size);
    report(&b);
}

static void non_coherent(void) {
    start_plain();
    block b = unmapped_block(2 * MIB, 0, VK_MEMORY_PROPERTY_HOST_CACHED_BIT, NULL), log = new_block(16, 0);
    b.bytes = map(b.memory);
    VkMappedMemoryRange first = {TYPE(MAPPED_MEMORY_RANGE), NULL, b.memory, 0, 64};
    for (uint32_t round = 0; round < 4; round++) {
        b.words[0] = 1;
        MUST(vkFlushMappedMemoryRanges(device, 1, &first));
        VkCommandBuffer commands = recording();
        vkCmdSetStencilReference(commands, VK_STENCIL_FACE_FRONT_BIT, REQUEST_GUARD);
        copy(commands, &b, &log, (VkBufferCopy){0, 4 * round, 4});
        fill(commands, &b, 0, 4, 9);
        run(commands);
        if (round % 2) MUST(vkInvalidateMappedMemoryRanges(device, 1, &first));
        EXPECT(b.words[0] == (round % 2 ? 9 : 1) && log.words[round] == 1);
    }
    report(&log);
}

static bool is_reserved(void *address) { return !msync(address, 1, MS_ASYNC); }

/* As Wine maps memory for 32-bit programs. */
static void placed(void) {
    start_plain();
    VkResult (*map2)(VkDevice, map_info *, uint8_t **) = (void *)vkGetDeviceProcAddr(device, "vkMapMemory2KHR");
    VkResult (*unmap2)(VkDevice, unmap_info *) = (void *)vkGetDeviceProcAddr(device, "vkUnmapMemory2KHR");
    block b = unmapped_block(3 * MIB, 0, COHERENT, NULL);
    uint8_t *room = mmap(NULL, 8 * MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (uint32_t round = 0; round < 2; round++) {
        map_placed_info place = {MAP_PLACED_INFO, NULL, room + round * 4 * MIB};
        MUST(map2(device, &(map_info){MAP_INFO, &place, MAP_PLACED, b.memory, 0, VK_WHOLE_SIZE}, &b.bytes));
        EXPECT(b.bytes == place.pPlacedAddress && b.words[0] == round && b.words[MIB / 4] == round);
        b.words[0] = round + 1;
        VkCommandBuffer commands = recording();
        copy(commands, &b, &b, (VkBufferCopy){0, MIB, 4});
        run(commands);
        EXPECT(b.words[MIB / 4] == round + 1);
        MUST(unmap2(device, &(unmap_info){UNMAP_INFO, NULL, round ? 0 : UNMAP_RESERVE, b.memory}));
        EXPECT(is_reserved(b.bytes) == !round);
    }
    b.bytes = map(b.memory);
    report(&b);
}

/* Swapping. These two take the place of the C library's, so that the layer sees a machine that does it. */

static int statistics = -1;

int sysinfo(struct sysinfo *machine) { return *machine = (struct sysinfo){.totalswap = statistics >= 0}, 0; }

ssize_t pread(int file, void *into, size_t size, off_t offset) {
    char name[32], path[32] = "";
    sprintf(name, "/proc/self/fd/%d", file);
    bool is_vmstat = readlink(name, path, sizeof path - 1) > 0 && !strcmp(path, "/proc/vmstat");
    return is_vmstat ? sprintf(into, "\npgscan_anon %d\n", statistics) : syscall(SYS_pread64, file, into, size, offset);
}

/* A shared page that is swapped out leaves the page table and keeps its contents, just as with this advice. */
static void swapping(void) {
    statistics = 0;
    start_plain();
    block b = new_block(4 * MIB, 0);
    for (int round = 1; round <= 3; round++) {
        run(recording());
        b.bytes[round * MIB] = round;
        EXPECT(!madvise(b.bytes + round * MIB, 1, MADV_DONTNEED));
        statistics++;
    }
    report(&b);
}

/* Learning of completion */

static void submit_fill(const block *b, uint32_t value, VkFence fence) {
    VkCommandBuffer commands = recording();
    fill(commands, b, 0, 4, value);
    submit(end(commands), fence);
}

static int export_fence(VkFence fence, VkExternalFenceHandleTypeFlagBits type) {
    int file;
    MUST(DEVICE_FUNCTION(vkGetFenceFdKHR)(
        device, &(VkFenceGetFdInfoKHR){TYPE(FENCE_GET_FD_INFO_KHR), NULL, fence, type}, &file));
    return file;
}

static void exported_fences(void) {
    start_plain();
    block b = new_block(4, 0);
    VkFence copied = new_fence(), shared = new_fence();
    submit_fill(&b, 1, copied);
    poll(&(struct pollfd){export_fence(copied, VK_EXTERNAL_FENCE_HANDLE_TYPE_SYNC_FD_BIT), POLLIN}, 1, -1);
    EXPECT(b.words[0] == 1);
    export_fence(shared, VK_EXTERNAL_FENCE_HANDLE_TYPE_OPAQUE_FD_BIT);
    submit_fill(&b, 2, shared);
    EXPECT(b.words[0] == 2);
}

static void last_marker(void) {
    start_plain();
    block b = new_block(4, 0);
    submit_fill(&b, 7, VK_NULL_HANDLE);
    EXPECT(vkGetEventStatus(device, (VkEvent)1) == VK_ERROR_DEVICE_LOST && b.words[0] == 7);
}

/* What replay needs */

static void create_ray_tracing_pipelines(void) {
    VkRayTracingShaderGroupCreateInfoKHR group = {TYPE(RAY_TRACING_SHADER_GROUP_CREATE_INFO_KHR)};
    VkPipeline library;
    VkPipelineLibraryCreateInfoKHR linked = {TYPE(PIPELINE_LIBRARY_CREATE_INFO_KHR), NULL, 1, &library};
    VkRayTracingPipelineCreateInfoKHR part = {TYPE(RAY_TRACING_PIPELINE_CREATE_INFO_KHR), .groupCount = 1,
                                              .pGroups = &group};
    VkRayTracingPipelineCreateInfoKHR whole = part;
    part.flags = VK_PIPELINE_CREATE_LIBRARY_BIT_KHR;
    whole.pLibraryInfo = &linked;
    MUST(DEVICE_FUNCTION(vkCreateRayTracingPipelinesKHR)(device, NULL, NULL, 1, &part, NULL, &library));
    MUST(DEVICE_FUNCTION(vkCreateRayTracingPipelinesKHR)(device, NULL, NULL, 1, &whole, NULL, &(VkPipeline){0}));
}

static void one_of_each(void) {
    heap_features heaps = {HEAP_FEATURES, NULL, true};
    VkPhysicalDeviceDescriptorBufferFeaturesEXT buffers = {TYPE(PHYSICAL_DEVICE_DESCRIPTOR_BUFFER_FEATURES_EXT), &heaps,
                                                           true};
    VkPhysicalDeviceRayTracingPipelineFeaturesKHR rays = {TYPE(PHYSICAL_DEVICE_RAY_TRACING_PIPELINE_FEATURES_KHR),
                                                          &buffers, true};
    VkPhysicalDeviceAccelerationStructureFeaturesKHR structures = {
        TYPE(PHYSICAL_DEVICE_ACCELERATION_STRUCTURE_FEATURES_KHR), &rays, true};
    const char *extensions[] = {"VK_KHR_acceleration_structure", "VK_KHR_ray_tracing_pipeline",
                                "VK_EXT_descriptor_buffer", "VK_EXT_descriptor_heap"};
    start_with(COUNT(extensions), extensions, &structures);
    block addressed = unmapped_block(KIB, STORAGE, 0, NULL);
    buffer_at(addressed.memory, 0, KIB, 0);
    new_framebuffer(new_pass(VK_FORMAT_R8_UNORM, VK_IMAGE_LAYOUT_GENERAL), new_image(VK_FORMAT_R8_UNORM),
                    VK_FORMAT_R8_UNORM);
    MUST(vkCreateSampler(device, &(VkSamplerCreateInfo){TYPE(SAMPLER_CREATE_INFO)}, NULL, &(VkSampler){0}));
    VkAccelerationStructureCreateInfoKHR structure = {TYPE(ACCELERATION_STRUCTURE_CREATE_INFO_KHR),
                                                      .buffer = addressed.buffer, .size = KIB};
    MUST(DEVICE_FUNCTION(vkCreateAccelerationStructureKHR)(device, &structure, NULL, &(VkAccelerationStructureKHR){0}));
    create_ray_tracing_pipelines();
}

/* A batch whose second pipeline has only an identifier, as vkd3d-proton's have with a warm cache. */
static void identifiers(void) {
    start_plain();
    VkPipelineShaderStageModuleIdentifierCreateInfoEXT identifier = {
        TYPE(PIPELINE_SHADER_STAGE_MODULE_IDENTIFIER_CREATE_INFO_EXT), NULL, 4, (const uint8_t *)"warm"};
    VkComputePipelineCreateInfo with_code = {TYPE(COMPUTE_PIPELINE_CREATE_INFO),
                                             .stage =
                                                 new_stage(VK_SHADER_STAGE_COMPUTE_BIT, only_reads, sizeof only_reads)};
    VkComputePipelineCreateInfo infos[] = {with_code, with_code, with_code};
    infos[1].stage.pNext = &identifier;
    infos[1].stage.module = VK_NULL_HANDLE;
    for (int returns_early = 0; returns_early < 2; returns_early++) {
        infos[1].flags = VK_PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT |
                         returns_early * VK_PIPELINE_CREATE_EARLY_RETURN_ON_FAILURE_BIT;
        vkCreateComputePipelines(device, VK_NULL_HANDLE, COUNT(infos), infos, NULL, (VkPipeline[COUNT(infos)]){0});
    }
}

int main(int argc, char **argv) {
    const scenario all[] = {
        SCENARIO(huge_heap), SCENARIO(read_heap),       SCENARIO(written_heap), SCENARIO(zeros_over_garbage),
        SCENARIO(placed),    SCENARIO(exported_fences), SCENARIO(non_coherent), SCENARIO(last_marker),
        SCENARIO(swapping),  SCENARIO(one_of_each),     SCENARIO(identifiers),
    };
    return run_scenario(all, COUNT(all), argc > 1 ? argv[1] : NULL);
}
