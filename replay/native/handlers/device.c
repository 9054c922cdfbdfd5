#include "handlers/device.h"

#include <string.h>

#include "handlers/families.h"

/* Replay stands in for these, so the device need not have them. */
static bool serves_presentation(const char *extension) {
    static const char *const words[] = {"swapchain", "present", "display", "hdr_metadata", "full_screen"};
    EACH(word, &words[0], COUNT(words))
        if (strcasestr(extension, *word)) return true;
    return false;
}

static void keep_available_extensions(call *c, VkDeviceCreateInfo *info) {
    const char **kept = arena_take(&c->arena, info->enabledExtensionCount * sizeof *kept);
    uint32_t count = 0;
    EACH(name, info->ppEnabledExtensionNames, info->enabledExtensionCount)
        if (has_extension(&gpu.extensions, *name)) kept[count++] = *name;
        else if (!serves_presentation(*name)) note("the device lacks the extension %.256s", *name);
    info->ppEnabledExtensionNames = kept;
    info->enabledExtensionCount = count;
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
        if (*wants && !has && !serves_presentation(member->name)) note("the device lacks the feature %s", member->name);
        if (!has) *wants = VK_FALSE;
        any |= has;
    }
    return any;
}

static bool keep_supported_link(call *c, vkt_chained *link) {
    const vkt_struct *layout = vkt_struct_for(link->sType);
    if (strncmp(layout->name, "VkPhysicalDevice", strlen("VkPhysicalDevice")) || !strstr(layout->name, "Features"))
        return true;
    VkPhysicalDeviceFeatures2 all = {STRUCT(PHYSICAL_DEVICE_FEATURES_2)};
    vkt_chained *supported = (vkt_chained *)&all;
    if (link->sType != all.sType) {
        all.pNext = supported = arena_zeroed(&c->arena, layout->size);
        supported->sType = link->sType;
    }
    FUNCTION(&gpu.instance, vkGetPhysicalDeviceFeatures2)(gpu.handle, &all);
    return keep_supported_features(layout, (char *)link, (char *)supported);
}

static void fit_to_gpu(call *c, VkDeviceCreateInfo *info) {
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
}

void preview_device(call *c) {
    ARGS(vkCreateDevice);
    fit_to_gpu(c, (VkDeviceCreateInfo *)args->pCreateInfo);
}

static bool is_foreign(const recorded_gpu *recorded) {
    const VkPhysicalDeviceMemoryProperties *memory = &recorded->memory;
    bool other_memory =
        memory->memoryTypeCount != gpu.memory.memoryTypeCount ||
        memcmp(memory->memoryTypes, gpu.memory.memoryTypes, memory->memoryTypeCount * sizeof(VkMemoryType));
    return recorded->has_other_driver || (memory->memoryTypeCount && other_memory) ||
           strcmp(options.recorded_device, gpu.properties.deviceName);
}

VkResult create_device(call *c) {
    ARGS(vkCreateDevice);
    VkDeviceCreateInfo *info = (VkDeviceCreateInfo *)args->pCreateInfo;
    device *made = allocate(sizeof *made);
    made->instance = c->on->instance;
    made->recorded = *c->on->gpu;
    made->foreign = is_foreign(&made->recorded);
    made->has_swapchains = has_extension(&gpu.extensions, "VK_KHR_swapchain");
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
    return result;
}

VkResult destroy_device(call *c) {
    c->device->dead = true;
    return issue(c);
}
