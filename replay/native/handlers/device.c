#include "handlers/device.h"

#include <string.h>

#include "addresses/pins.h"
#include "handlers/families.h"
#include "handlers/memory.h"
#include "handlers/postponed.h"
#include "machine/extensions.h"
#include "machine/losses.h"

static void report_lack(const char *name) {
    int id = ability_named(name);
    if (id == END || !abilities[id].is_dispensable) lacks("%.256s", name);
}

static void keep_available_extensions(call *c, VkDeviceCreateInfo *info) {
    const char *const *asked = info->ppEnabledExtensionNames;
    uint32_t asked_count = info->enabledExtensionCount;
    fit_extensions(&c->arena, &info->ppEnabledExtensionNames, &info->enabledExtensionCount, &gpu.extensions);
    EACH(name, asked, asked_count) {
        int id = ability_named(*name);
        if (id == END ? !has_extension(&gpu.extensions, *name) : !is_kept(id)) report_lack(*name);
    }
}

/* Turns off the features that are not supported. Returns whether the struct has any that is. */
static bool keep_supported_features(const vkt_struct *layout, char *wanted, const char *supported) {
    bool any = false;
    EACH(member, layout->members, layout->member_count) {
        VkBool32 *wants = (VkBool32 *)(wanted + member->offset);
        if (member->kind == VKT_STRUCT && !member->pointers)
            any |= keep_supported_features(&vkt_structs[member->type], (char *)wants, supported + member->offset);
        if (member->kind != VKT_BOOL || member->pointers) continue;
        bool has = *(const VkBool32 *)(supported + member->offset);
        any |= has;
        if (!*wants) continue;
        int id = ability_named(member->name);
        ask_for(id);
        /* The recording driver ran the program, whatever it says of its features. */
        if (has || (!gpu.is_other && id != END && !abilities[id].is_dispensable)) set_kept(id, true);
        if (!has) report_lack(member->name), *wants = VK_FALSE;
    }
    return any;
}

/* A struct goes with its extension. */
static bool keep_supported_link(call *c, vkt_chained *link) {
    const vkt_struct *layout = vkt_struct_for(link->sType);
    bool is_provided = !lacking(struct_parts[layout - vkt_structs].need);
    if (strncmp(layout->name, "VkPhysicalDevice", strlen("VkPhysicalDevice")) || !strstr(layout->name, "Features"))
        return is_provided;
    VkPhysicalDeviceFeatures2 all = {STRUCT(PHYSICAL_DEVICE_FEATURES_2)};
    vkt_chained *supported = (vkt_chained *)&all;
    if (link->sType != all.sType) {
        all.pNext = supported = arena_zeroed(&c->arena, layout->size);
        supported->sType = link->sType;
    }
    if (is_provided) FUNCTION(&gpu.instance, vkGetPhysicalDeviceFeatures2)(gpu.handle, &all);
    return keep_supported_features(layout, (char *)link, (char *)supported);
}

/* Returns whether the device can pin addresses. */
static bool fit_to_gpu(call *c, VkDeviceCreateInfo *info) {
    info->enabledLayerCount = 0;
    info->ppEnabledLayerNames = NULL;
    keep_available_extensions(c, info);
    if (info->pEnabledFeatures) {
        VkPhysicalDeviceFeatures supported = {0};
        FUNCTION(&gpu.instance, vkGetPhysicalDeviceFeatures)(gpu.handle, &supported);
        keep_supported_features(&vkt_structs[STRUCT_VkPhysicalDeviceFeatures], (char *)info->pEnabledFeatures,
                                (char *)&supported);
    }
    for (vkt_chained *before = (vkt_chained *)info; before->pNext;)
        if (keep_supported_link(c, before->pNext)) before = before->pNext;
        else before->pNext = before->pNext->pNext;
    /* A high priority may need privileges that the program had. */
    EACH(queues, info->pQueueCreateInfos, info->queueCreateInfoCount)
        unchain(queues, VK_STRUCTURE_TYPE_DEVICE_QUEUE_GLOBAL_PRIORITY_CREATE_INFO);
    return enable_pinning(info);
}

bool preview_device(call *c) {
    ARGS(vkCreateDevice);
    return fit_to_gpu(c, (VkDeviceCreateInfo *)args->pCreateInfo);
}

static bool is_foreign(const recorded_gpu *recorded) {
    const VkPhysicalDeviceMemoryProperties *memory = &recorded->memory;
    bool other_memory =
        memory->memoryTypeCount != gpu.memory.memoryTypeCount ||
        memcmp(memory->memoryTypes, gpu.memory.memoryTypes, memory->memoryTypeCount * sizeof(VkMemoryType));
    return recorded->has_other_driver || (memory->memoryTypeCount && other_memory) || gpu.is_other;
}

static VkResult create_zero_buffer(device *d) {
    VkBufferCreateInfo info = {STRUCT(BUFFER_CREATE_INFO),
                               .size = MIN(gpu.properties.limits.maxUniformBufferRange, 1 << 16),
                               .usage = VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT | VK_BUFFER_USAGE_VERTEX_BUFFER_BIT};
    memory own = {d, .wanted = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT};
    VkResult result = memory_new_buffer(&own, &info, &d->zeros);
    if (result < 0) return result;
    memory_fill_with_zeros(&own);
    destroy_later(d, CMD_vkDestroyBuffer, d->zeros);
    destroy_later(d, CMD_vkFreeMemory, own.handle);
    return result;
}

VkResult create_device(call *c) {
    ARGS(vkCreateDevice);
    VkDeviceCreateInfo *info = (VkDeviceCreateInfo *)args->pCreateInfo;
    device *made = allocate(sizeof *made);
    made->instance = c->on->instance;
    made->recorded = *c->on->gpu;
    made->foreign = is_foreign(&made->recorded);
    made->has_swapchains = has_extension(&gpu.extensions, "VK_KHR_swapchain") && !LOST(VK_KHR_swapchain);
    fit_to_gpu(c, info);
    route_queues(c, made, info);
    c->device = made;
    VkResult result = issue(c);
    if (result < 0) return result;
    made->dispatch.handle = *args->pDevice;
    made->dispatch.lookup = FUNCTION(&made->instance->dispatch, vkGetDeviceProcAddr);
    collect_queues(made, info);
    made->next = devices;
    devices = made;
    return LOST(nullDescriptor) ? create_zero_buffer(made) : result;
}

VkResult destroy_device(call *c) {
    if (!c->device->dead) destroy_postponed(c->device);
    c->device->dead = true;
    return issue(c);
}
