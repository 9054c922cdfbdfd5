#include "handlers/instance.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static VkBool32 on_message(uint32_t severity, uint32_t types, const VkDebugUtilsMessengerCallbackDataEXT *data,
                           void *user) {
    (void)user;
    if (!(types & VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT)) return VK_FALSE;
    const char *level = severity & VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT ? "error" : "warning";
    char *text;
    int size = asprintf(&text, "%s%c%s%c%s", level, 0, data->pMessageIdName ?: "", 0, data->pMessage ?: "");
    if (size >= 0) report(EVENT_VALIDATION, text, size), free(text);
    return VK_FALSE;
}

static VkDebugUtilsMessengerCreateInfoEXT messenger_info(void) {
    return (VkDebugUtilsMessengerCreateInfoEXT){STRUCT(DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT),
                                                .messageSeverity = VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT |
                                                                   VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT,
                                                .messageType = VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT,
                                                .pfnUserCallback = on_message};
}

/* Those that are missing here serve windows or debugging, and replay does without both. */
static void keep_available_extensions(call *c, VkInstanceCreateInfo *info) {
    static const char debug_utils[] = "VK_EXT_debug_utils";
    const char **kept = arena_take(&c->arena, ((size_t)info->enabledExtensionCount + 1) * sizeof *kept);
    uint32_t count = 0;
    if (options.validate) kept[count++] = debug_utils;
    EACH(name, info->ppEnabledExtensionNames, info->enabledExtensionCount)
        if (has_extension(&gpu.instance_extensions, *name) && !(options.validate && !strcmp(*name, debug_utils)))
            kept[count++] = *name;
    info->ppEnabledExtensionNames = kept;
    info->enabledExtensionCount = count;
    if (!has_extension(&gpu.instance_extensions, "VK_KHR_portability_enumeration")) info->flags = 0;
}

VkResult create_instance(call *c) {
    ARGS(vkCreateInstance);
    VkInstanceCreateInfo *info = (VkInstanceCreateInfo *)args->pCreateInfo;
    VkDebugUtilsMessengerCreateInfoEXT messenger = messenger_info();
    /* A trace chooses neither the layers that are loaded nor their settings, which is all that the chain holds. */
    info->pNext = options.validate ? &messenger : NULL;
    info->ppEnabledLayerNames = (const char *const[]){VALIDATION_LAYER};
    info->enabledLayerCount = options.validate;
    keep_available_extensions(c, info);
    VkResult result = issue(c);
    object *created = object_at(c, args->pInstance);
    if (!created) return result;

    instance *made = created->instance = allocate(sizeof *made);
    made->dispatch.handle = created->real;
    made->dispatch.lookup = gpu.loader.lookup;
    made->api_version = info->pApplicationInfo ? info->pApplicationInfo->apiVersion : 0;
    made->gpu = gpu_in(&made->dispatch);
    return options.validate ? ON(made, vkCreateDebugUtilsMessengerEXT, &messenger, NULL, &made->messenger) : result;
}

VkResult destroy_instance(call *c) {
    instance *ending = c->on->instance;
    if (ending->messenger) ON(ending, vkDestroyDebugUtilsMessengerEXT, ending->messenger, NULL);
    ending->messenger = 0;
    return issue(c);
}

/* Every physical device of the program becomes the chosen one. */
VkResult enumerate_gpus(call *c) {
    EACH(found, c->references, c->reference_count) {
        if (found->type != VK_OBJECT_TYPE_PHYSICAL_DEVICE) continue;
        object *known = object_find(found->type, found->recorded);
        if (known && known->instance == c->on->instance) continue;
        known = object_add(found->type, found->recorded);
        known->instance = c->on->instance;
        known->real = known->instance->gpu;
        known->gpu = allocate(sizeof *known->gpu);
    }
    return VK_SUCCESS;
}

static void learn_family(recorded_gpu *recorded, uint32_t index, const VkQueueFamilyProperties *family) {
    if (index >= MAX_FAMILIES) return;
    recorded->families[index] = *family;
    recorded->family_count = MAX(recorded->family_count, index + 1);
}

static void learn_driver(recorded_gpu *recorded, const VkPhysicalDeviceProperties *properties) {
    recorded->has_other_driver = properties->driverVersion != gpu.properties.driverVersion ||
                                 strcmp(properties->deviceName, gpu.properties.deviceName);
}

VkResult learn_gpu(call *c) {
    recorded_gpu *recorded = c->on->gpu;
    if (c->span == NEVER_RETURNED) return VK_SUCCESS;
    switch (c->command->canonical) {
    case CMD_vkGetPhysicalDeviceProperties:
        learn_driver(recorded, ((vkGetPhysicalDeviceProperties_args *)c->args)->pProperties);
        break;
    case CMD_vkGetPhysicalDeviceProperties2:
        learn_driver(recorded, &((vkGetPhysicalDeviceProperties2_args *)c->args)->pProperties->properties);
        break;
    case CMD_vkGetPhysicalDeviceMemoryProperties:
        recorded->memory = *((vkGetPhysicalDeviceMemoryProperties_args *)c->args)->pMemoryProperties;
        break;
    case CMD_vkGetPhysicalDeviceMemoryProperties2:
        recorded->memory = ((vkGetPhysicalDeviceMemoryProperties2_args *)c->args)->pMemoryProperties->memoryProperties;
        break;
    case CMD_vkGetPhysicalDeviceQueueFamilyProperties: {
        ARGS(vkGetPhysicalDeviceQueueFamilyProperties);
        EACH(family, args->pQueueFamilyProperties, *args->pQueueFamilyPropertyCount)
            learn_family(recorded, family - args->pQueueFamilyProperties, family);
        break;
    }
    case CMD_vkGetPhysicalDeviceQueueFamilyProperties2: {
        ARGS(vkGetPhysicalDeviceQueueFamilyProperties2);
        EACH(family, args->pQueueFamilyProperties, *args->pQueueFamilyPropertyCount)
            learn_family(recorded, family - args->pQueueFamilyProperties, &family->queueFamilyProperties);
    }
    }
    if (recorded->memory.memoryTypeCount > VK_MAX_MEMORY_TYPES) refuse("it lists more memory types than there can be");
    return VK_SUCCESS;
}
