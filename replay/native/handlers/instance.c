#include "handlers/instance.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "machine/extensions.h"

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

/* The extensions that are missing here serve windows or debugging, and replay does without both. */
static void fit_to_loader(call *c, VkInstanceCreateInfo *info) {
    VkApplicationInfo *application = (VkApplicationInfo *)info->pApplicationInfo;
    uint32_t asked = application ? application->apiVersion : 0, version = fit_version(asked);
    if (version != asked) {
        application = application ?: arena_zeroed(&c->arena, sizeof *application);
        application->sType = VK_STRUCTURE_TYPE_APPLICATION_INFO, application->apiVersion = version;
        info->pApplicationInfo = application;
    }
    const char **names = arena_take(&c->arena, ((size_t)info->enabledExtensionCount + 1) * sizeof *names);
    for (uint32_t i = 0; i < info->enabledExtensionCount; i++) names[i] = info->ppEnabledExtensionNames[i];
    if (options.validate) names[info->enabledExtensionCount++] = "VK_EXT_debug_utils";
    info->ppEnabledExtensionNames = names;
    fit_extensions(&c->arena, &info->ppEnabledExtensionNames, &info->enabledExtensionCount, &gpu.instance_extensions);
    if (!has_extension(&gpu.instance_extensions, "VK_KHR_portability_enumeration")) info->flags = 0;
}

void preview_instance(call *c) {
    ARGS(vkCreateInstance);
    fit_to_loader(c, (VkInstanceCreateInfo *)args->pCreateInfo);
}

void preview_driver(call *c) {
    const VkPhysicalDeviceProperties *recorded = ((vkGetPhysicalDeviceProperties_args *)c->args)->pProperties;
    if (c->command->canonical == CMD_vkGetPhysicalDeviceProperties2)
        recorded = &((vkGetPhysicalDeviceProperties2_args *)c->args)->pProperties->properties;
    gpu.is_other |= !strcmp(recorded->deviceName, gpu.properties.deviceName) &&
                    recorded->driverVersion != gpu.properties.driverVersion;
}

VkResult create_instance(call *c) {
    ARGS(vkCreateInstance);
    VkInstanceCreateInfo *info = (VkInstanceCreateInfo *)args->pCreateInfo;
    VkDebugUtilsMessengerCreateInfoEXT messenger = messenger_info();
    /* A trace chooses neither the layers that are loaded nor their settings, which is all that the chain holds. */
    info->pNext = options.validate ? &messenger : NULL;
    info->ppEnabledLayerNames = (const char *const[]){VALIDATION_LAYER};
    info->enabledLayerCount = options.validate;
    fit_to_loader(c, info);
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
