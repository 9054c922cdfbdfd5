/* Mapped buffers for the programs that test how capture follows memory. They check what they read back themselves. */
#pragma once
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../../examples/headless.h"

#define EXPECT(condition) expect(condition, #condition, __LINE__)
#define DEVICE_FUNCTION(name) ((PFN_##name)vkGetDeviceProcAddr(device, #name))

enum { KIB = 1 << 10, MIB = 1 << 20 };
enum { TRANSFER = VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT };
enum { COHERENT = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT };

static inline void expect(bool holds, const char *condition, int line) {
    if (holds) return;
    fprintf(stderr, "line %d: not so that %s\n", line, condition);
    exit(1);
}

static inline void start_with(uint32_t extension_count, const char *const *extensions, void *more_features) {
    open_instance("mapped", 0, NULL);
    VkPhysicalDeviceVulkan12Features features = {TYPE(PHYSICAL_DEVICE_VULKAN_1_2_FEATURES), more_features,
                                                 .timelineSemaphore = true, .bufferDeviceAddress = true};
    VkDeviceQueueCreateInfo queues = {TYPE(DEVICE_QUEUE_CREATE_INFO), .queueCount = 1, .pQueuePriorities = &(float){1}};
    VkDeviceCreateInfo info = {TYPE(DEVICE_CREATE_INFO), &features, 0, 1, &queues, 0, NULL,
                               extension_count,          extensions};
    MUST(vkCreateDevice(gpu, &info, NULL, &device));
    EXPECT(!features.bufferDeviceAddressCaptureReplay);
    vkGetDeviceQueue(device, 0, 0, &queue);
}

/* A buffer that fills an allocation. */
typedef struct {
    VkDeviceMemory memory;
    VkBuffer buffer;
    VkDeviceSize size;
    union {
        uint8_t *bytes;
        volatile uint32_t *words;
    };
} block;

static inline VkBuffer buffer_at(VkDeviceMemory memory, VkDeviceSize offset, VkDeviceSize size, uint32_t usage) {
    VkBuffer buffer;
    VkBufferCreateInfo info = {TYPE(BUFFER_CREATE_INFO), .size = size, .usage = TRANSFER | usage};
    MUST(vkCreateBuffer(device, &info, NULL, &buffer));
    MUST(vkBindBufferMemory(device, buffer, memory, offset));
    return buffer;
}

static inline block unmapped_block(VkDeviceSize size, uint32_t usage, uint32_t properties, const void *chain) {
    VkPhysicalDeviceMemoryProperties offered;
    vkGetPhysicalDeviceMemoryProperties(gpu, &offered);
    VkMemoryAllocateFlagsInfo flags = {TYPE(MEMORY_ALLOCATE_FLAGS_INFO), chain, VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT};
    VkMemoryAllocateInfo info = {TYPE(MEMORY_ALLOCATE_INFO), chain, size};
    if (usage & VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT) info.pNext = &flags;
    while (properties & ~offered.memoryTypes[info.memoryTypeIndex].propertyFlags) info.memoryTypeIndex++;
    block made = {.size = size};
    MUST(vkAllocateMemory(device, &info, NULL, &made.memory));
    made.buffer = buffer_at(made.memory, 0, size, usage);
    return made;
}

static inline block new_block(VkDeviceSize size, uint32_t usage) {
    block made = unmapped_block(size, usage, COHERENT, NULL);
    made.bytes = map(made.memory);
    return made;
}

static inline VkCommandBuffer recording(void) { return begin(new_primary(new_pool()), 0, VK_NULL_HANDLE); }

static inline void barrier(VkCommandBuffer commands) {
    VkMemoryBarrier all = {TYPE(MEMORY_BARRIER), NULL, VK_ACCESS_MEMORY_WRITE_BIT,
                           VK_ACCESS_MEMORY_READ_BIT | VK_ACCESS_MEMORY_WRITE_BIT | VK_ACCESS_HOST_READ_BIT};
    vkCmdPipelineBarrier(commands, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT,
                         VK_PIPELINE_STAGE_ALL_COMMANDS_BIT | VK_PIPELINE_STAGE_HOST_BIT, 0, 1, &all, 0, NULL, 0, NULL);
}

static inline void copy(VkCommandBuffer commands, const block *from, const block *to, VkBufferCopy region) {
    vkCmdCopyBuffer(commands, from->buffer, to->buffer, 1, &region);
    barrier(commands);
}

static inline void fill(VkCommandBuffer commands, const block *to, VkDeviceSize offset, VkDeviceSize size,
                        uint32_t value) {
    vkCmdFillBuffer(commands, to->buffer, offset, size, value);
    barrier(commands);
}

static inline void run(VkCommandBuffer commands) {
    submit(end(commands), VK_NULL_HANDLE);
    MUST(vkQueueWaitIdle(queue));
}

/* Whether the device sees in a block what the program sees. */
static inline bool device_agrees(const block *b) {
    block seen = new_block(b->size, 0);
    VkCommandBuffer commands = recording();
    copy(commands, b, &seen, (VkBufferCopy){0, 0, b->size});
    run(commands);
    return !memcmp(b->bytes, seen.bytes, b->size);
}

/* Prints the Adler-32 of a block, which one who follows the trace must arrive at too. */
static inline void report(const block *b) {
    enum { MODULUS = 65521 };
    uint64_t low = 1, high = 0;
    EXPECT(device_agrees(b));
    for (VkDeviceSize i = 0; i < b->size; i++) high += low += b->bytes[i];
    printf("%p %u\n", (void *)b->memory, (uint32_t)(high % MODULUS << 16 | low % MODULUS));
}

/* Makes a system call fail from now on; with a `request`, only that ioctl. */
static inline void refuse(uint32_t call, uint32_t request, uint32_t error) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, request ? 0 : 2, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, request, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    EXPECT(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    EXPECT(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(steps), steps}));
}

/* MAPPED_KERNEL has the program give up what a lesser machine lacks. Each of these lacks more than the one before. */
static inline void limit_kernel(void) {
    const char *kernel = getenv("MAPPED_KERNEL");
    if (!kernel || !strcmp(kernel, "new")) return;
    refuse(SYS_userfaultfd, 0, EPERM);
    if (!strcmp(kernel, "container")) return;
    refuse(SYS_ioctl, _IOWR('f', 16, uint64_t[12]), ENOTTY); /* PAGEMAP_SCAN */
    if (!strcmp(kernel, "old")) return;
    refuse(SYS_mremap, 0, EINVAL);
}

typedef struct {
    const char *name;
    void (*run)(void);
} scenario;
#define SCENARIO(name) {#name, name}

static inline int run_scenario(const scenario *all, size_t count, const char *name) {
    setvbuf(stdout, NULL, _IOLBF, 0);
    limit_kernel();
    for (size_t i = 0; name && i < count; i++)
        if (!strcmp(name, all[i].name)) return all[i].run(), 0;
    return 64;
}
