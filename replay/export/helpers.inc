#define CHECK(...) check(__VA_ARGS__, __LINE__)

static void check(VkResult result, int line) {
    if (result >= 0) return;
    fprintf(stderr, "the call at line %d gave VkResult %d\n", line, (int)result);
    exit(1);
}

/* Repeats a question until it gets the answer that the program got, for at most ten seconds. */
#define POLL(answer, ...) for (time_t start = time(NULL); __VA_ARGS__ != answer && time(NULL) - start < 10;) continue

/* A command that the loader may not export. */
#define LOAD(instance, name) ((PFN_##name)load(instance, #name))

static PFN_vkVoidFunction load(VkInstance instance, const char *name) {
    PFN_vkVoidFunction function = vkGetInstanceProcAddr(instance, name);
    if (function) return function;
    fprintf(stderr, "this driver has no %s\n", name);
    exit(2);
}

static VkPhysicalDevice chosen_gpu;

/* The GPU with `wanted` in its name. Without that: the recorded one, or else a discrete one, or else the first. */
static VkPhysicalDevice choose_gpu(VkInstance instance, const char *wanted) {
    VkPhysicalDevice gpus[16];
    VkPhysicalDeviceProperties about;
    uint32_t count = 16;
    int best = 0;
    CHECK(vkEnumeratePhysicalDevices(instance, &count, gpus));
    for (uint32_t i = 0; i < count; i++) {
        vkGetPhysicalDeviceProperties(gpus[i], &about);
        int is_discrete = about.deviceType == VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU;
        int score = !strcmp(about.deviceName, recorded_gpu) ? 3 : 1 + is_discrete;
        if (score > best && (!wanted || strstr(about.deviceName, wanted))) best = score, chosen_gpu = gpus[i];
    }
    if (!best) fprintf(stderr, "there is no such GPU\n"), exit(2);
    vkGetPhysicalDeviceProperties(chosen_gpu, &about);
    fprintf(stderr, "running on %s\n", about.deviceName);
    return chosen_gpu;
}

static VkQueueFamilyProperties families[32];

/* The recorded family if it can do this work here, or else the first that can. */
static uint32_t queue_family(uint32_t recorded, VkQueueFlags work) {
    uint32_t count = 32, found = UINT32_MAX;
    vkGetPhysicalDeviceQueueFamilyProperties(chosen_gpu, &count, families);
    for (uint32_t i = 0; i < count; i++) {
        VkQueueFlags can = families[i].queueFlags;
        if (can & (VK_QUEUE_GRAPHICS_BIT | VK_QUEUE_COMPUTE_BIT)) can |= VK_QUEUE_TRANSFER_BIT;
        if ((can & work) == work && (found == UINT32_MAX || i == recorded)) found = i;
    }
    if (found == UINT32_MAX) fprintf(stderr, "no queue family has the flags %#x\n", work), exit(2);
    return found;
}

/* Asks for each family once, and for no more queues than it has. */
static VkDeviceCreateInfo *with_available_queues(VkDeviceCreateInfo *info) {
    VkDeviceQueueCreateInfo *queues = (VkDeviceQueueCreateInfo *)info->pQueueCreateInfos;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < info->queueCreateInfoCount; i++) {
        VkDeviceQueueCreateInfo asked = queues[i];
        uint32_t most = families[asked.queueFamilyIndex].queueCount, at = 0;
        if (asked.queueCount > most) asked.queueCount = most;
        while (at < kept && (queues[at].queueFamilyIndex != asked.queueFamilyIndex || queues[at].flags != asked.flags))
            at++;
        if (at == kept || asked.queueCount > queues[at].queueCount) queues[at] = asked;
        if (at == kept) kept++;
    }
    info->queueCreateInfoCount = kept;
    return info;
}

/* Turns off the features that the GPU lacks, of `count` or, if that is 0, of as many as the driver has filled in. */
static void keep_supported(VkBool32 *wanted, const VkBool32 *supported, size_t count) {
    for (size_t i = 0; count ? i < count : supported[i] <= VK_TRUE; i++)
        if (!supported[i]) wanted[i] = VK_FALSE;
}

/* As vkCreateDevice. If this GPU lacks extensions or features, says so and goes on without them. */
static VkResult create_device(VkPhysicalDevice gpu, VkDeviceCreateInfo *info, VkDevice *device) {
    VkResult result = vkCreateDevice(gpu, info, NULL, device);
    if (result != VK_ERROR_EXTENSION_NOT_PRESENT && result != VK_ERROR_FEATURE_NOT_PRESENT) return result;
    fprintf(stderr, "this GPU lacks some extensions or features; without them, the calls may be invalid\n");
    static VkExtensionProperties present[1024];
    const char **names = (const char **)info->ppEnabledExtensionNames;
    uint32_t count = 1024, kept = 0;
    vkEnumerateDeviceExtensionProperties(gpu, NULL, &count, present);
    for (uint32_t i = 0, at; i < info->enabledExtensionCount; i++) {
        for (at = 0; at < count && strcmp(names[i], present[at].extensionName);) at++;
        if (at < count) names[kept++] = names[i];
        else fprintf(stderr, "it has no %s\n", names[i]);
    }
    info->enabledExtensionCount = kept;
    for (VkBaseOutStructure *link = (VkBaseOutStructure *)info->pNext; link; link = link->pNext) {
        struct { VkBaseOutStructure head; VkBool32 has[128]; } asked = {{link->sType, NULL}, {0}};
        VkPhysicalDeviceFeatures2 all = {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2, &asked, {0}};
        memset(asked.has, 0xff, sizeof asked.has);
        vkGetPhysicalDeviceFeatures2(gpu, link->sType == all.sType ? (VkPhysicalDeviceFeatures2 *)&asked : &all);
        keep_supported((VkBool32 *)(link + 1), asked.has, 0);
    }
    VkPhysicalDeviceFeatures core;
    vkGetPhysicalDeviceFeatures(gpu, &core);
    if (info->pEnabledFeatures) keep_supported((VkBool32 *)info->pEnabledFeatures, (VkBool32 *)&core, sizeof core / 4);
    return vkCreateDevice(gpu, info, NULL, device);
}

static uint32_t queue_index(uint32_t family, uint32_t recorded) {
    if (recorded < families[family].queueCount) return recorded;
    fprintf(stderr, "family %u has no queue %u here, so two queues become one\n", family, recorded);
    return 0;
}

/* The recorded type if it is allowed and has these properties, or else the nearest. */
static uint32_t memory_type(uint32_t recorded, uint32_t allowed, VkMemoryPropertyFlags wanted) {
    VkPhysicalDeviceMemoryProperties memory;
    uint32_t found = recorded;
    int best = 0;
    vkGetPhysicalDeviceMemoryProperties(chosen_gpu, &memory);
    for (uint32_t i = 0; i < memory.memoryTypeCount; i++) {
        VkMemoryPropertyFlags lacks = wanted & ~memory.memoryTypes[i].propertyFlags;
        int score = !lacks ? 3 + (i == recorded) : 1 + !(lacks & VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT);
        if (allowed >> i & 1 && score > best) best = score, found = i;
    }
    return found;
}

/* An allocation. One with a `home` stands in for the range of that allocation which begins at `start`. */
static struct block {
    VkDeviceMemory memory, home;
    VkDeviceSize start, size;
    VkMemoryPropertyFlags properties;
    VkMemoryAllocateFlags flags;
    int is_elsewhere; /* on another GPU, or of another memory type, than the program's */
} blocks[MOST_BLOCKS];

static struct block *block_of(VkDeviceMemory memory) {
    for (struct block *block = blocks; block < blocks + MOST_BLOCKS; block++)
        if (block->memory == memory) return block;
    return NULL;
}

/* As vkAllocateMemory, but in a memory type that has these properties on this GPU. */
static VkResult allocate_memory(VkDevice device, VkMemoryAllocateInfo *info, VkMemoryPropertyFlags properties,
                                VkDeviceMemory *memory) {
    VkPhysicalDeviceProperties about;
    VkMemoryAllocateFlags flags = 0;
    uint32_t recorded = info->memoryTypeIndex;
    vkGetPhysicalDeviceProperties(chosen_gpu, &about);
    info->memoryTypeIndex = memory_type(recorded, UINT32_MAX, properties);
    int is_elsewhere = info->memoryTypeIndex != recorded || strcmp(about.deviceName, recorded_gpu);
    for (VkBaseOutStructure *link = (VkBaseOutStructure *)info; link; link = link->pNext) {
        VkBaseOutStructure *next = link->pNext;
        if (is_elsewhere && next && next->sType == VK_STRUCTURE_TYPE_MEMORY_DEDICATED_ALLOCATE_INFO)
            link->pNext = next->pNext;
        if (link->sType == VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO)
            memcpy(&flags, (char *)link + offsetof(VkMemoryAllocateFlagsInfo, flags), sizeof flags);
    }
    VkResult result = vkAllocateMemory(device, info, NULL, memory);
    if (result >= 0)
        *block_of(VK_NULL_HANDLE) =
            (struct block){*memory, VK_NULL_HANDLE, 0, info->allocationSize, properties, flags, is_elsewhere};
    return result;
}

/* Copies what falls into the block, of `size` bytes that belong at `offset`. */
static void store(VkDevice device, struct block *block, VkDeviceSize offset, const void *data, VkDeviceSize size) {
    VkDeviceSize from = offset > block->start ? offset : block->start, end = block->start + block->size;
    VkMappedMemoryRange all = {VK_STRUCTURE_TYPE_MAPPED_MEMORY_RANGE, NULL, block->memory, 0, VK_WHOLE_SIZE};
    void *mapped;
    if (end > offset + size) end = offset + size;
    if (from >= end || !(block->properties & VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT)) return;
    CHECK(vkMapMemory(device, block->memory, 0, VK_WHOLE_SIZE, 0, &mapped));
    memcpy((char *)mapped + (from - block->start), (const char *)data + (from - offset), end - from);
    CHECK(vkFlushMappedMemoryRanges(device, 1, &all));
    vkUnmapMemory(device, block->memory);
}

/* What the program wrote through a mapping. */
static void write_memory(VkDevice device, VkDeviceMemory memory, VkDeviceSize offset, const void *data, size_t size) {
    for (struct block *block = blocks; block < blocks + MOST_BLOCKS; block++)
        if (block->memory == memory || block->home == memory) store(device, block, offset, data, size);
}

/* Another GPU needs other sizes, alignments and types, so there each resource moves to an allocation of its own. */
static void make_room(VkDevice device, VkMemoryRequirements needs, VkDeviceMemory *memory, VkDeviceSize *offset) {
    struct block *home = *memory ? block_of(*memory) : NULL, *own = block_of(VK_NULL_HANDLE);
    if (!home || !home->is_elsewhere) return;
    VkMemoryAllocateFlagsInfo flags = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO, NULL,
                                       home->flags & VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT, 0};
    VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, flags.flags ? &flags : NULL, needs.size,
                                 memory_type(0, needs.memoryTypeBits, home->properties)};
    *own = (struct block){VK_NULL_HANDLE, *memory, *offset, needs.size, home->properties, 0, 0};
    CHECK(vkAllocateMemory(device, &info, NULL, &own->memory));
    *memory = own->memory, *offset = 0;
}

static VkResult bind_buffer(VkDevice device, VkBuffer buffer, VkDeviceMemory memory, VkDeviceSize offset) {
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, buffer, &needs);
    make_room(device, needs, &memory, &offset);
    return vkBindBufferMemory(device, buffer, memory, offset);
}

static VkResult bind_image(VkDevice device, VkImage image, VkDeviceMemory memory, VkDeviceSize offset) {
    VkMemoryRequirements needs;
    vkGetImageMemoryRequirements(device, image, &needs);
    make_room(device, needs, &memory, &offset);
    return vkBindImageMemory(device, image, memory, offset);
}

static void free_memory(VkDevice device, VkDeviceMemory memory) {
    vkFreeMemory(device, memory, NULL);
    for (struct block *block = blocks; memory && block < blocks + MOST_BLOCKS; block++) {
        if (block->home == memory) vkFreeMemory(device, block->memory, NULL);
        if (block->home == memory || block->memory == memory) memset(block, 0, sizeof *block);
    }
}

/* Gives memory to an image that stands in for one of a swapchain. */
static void bind_offscreen(VkDevice device, VkImage image, VkDeviceMemory *memory) {
    VkMemoryRequirements needs;
    vkGetImageMemoryRequirements(device, image, &needs);
    VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, needs.size,
                                 memory_type(0, needs.memoryTypeBits, VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT)};
    CHECK(vkAllocateMemory(device, &info, NULL, memory));
    CHECK(vkBindImageMemory(device, image, *memory, 0));
}

/* Puts this run's device address where the program's data held one of its own. */
static void set_address(void *data, size_t offset, VkDeviceAddress address) {
    memcpy((char *)data + offset, &address, sizeof address);
}
