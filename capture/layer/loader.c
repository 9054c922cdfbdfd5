/* The layer's side of the Vulkan loader's interface, version 2. */
#include <inttypes.h>
#include <stdio.h>

#include "entry_points.h"
#include "facts.h"
#include "memory/memory.h"
#include "pinning/features.h"
#include "settings.h"
#include "wrappers.h"

enum { INTERFACE_VERSION = 2, LINK_INFO = 0, API_1_1 = 1 << 22 | 1 << 12, API_1_2 = 1 << 22 | 2 << 12 };

typedef struct {
    int32_t sType;
    void *pNext;
    uint32_t version;
    look_up_function instance_look_up, device_look_up, physical_look_up;
} negotiation;

typedef struct layer_link {
    struct layer_link *next;
    look_up_function instance_look_up;
    look_up_function own_look_up; /* for physical devices in an instance's chain, for the device in a device's */
} layer_link;

typedef struct {
    int32_t sType;
    const void *pNext;
    int32_t function;
    layer_link *link;
} loader_create_info;

/* Takes this layer's link off the list that the loader has put in the pNext chain. */
static const layer_link *take_link(const void *chain, int32_t stype) {
    for (const void *found; (found = find_chained(chain, stype));) {
        loader_create_info *info = (loader_create_info *)found;
        if (info->function == LINK_INFO) {
            const layer_link *link = info->link;
            info->link = link->next;
            return link;
        }
        chain = info->pNext;
    }
    return NULL;
}

static void describe_application(const VkApplicationInfo *app) {
    if (!app) return;
    uint32_t version = app->apiVersion ? app->apiVersion : 1 << 22;
    if (app->pApplicationName) report_text(TEXT_APPLICATION, "%s", app->pApplicationName);
    if (app->pEngineName) report_text(TEXT_ENGINE, "%s", app->pEngineName);
    report_text(TEXT_API_VERSION, "%u.%u.%u", version >> 22 & 127, version >> 12 & 1023, version & 4095);
}

static void describe_device(const dispatch *instance, VkPhysicalDevice gpu) {
    VkPhysicalDeviceDriverProperties driver = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRIVER_PROPERTIES};
    VkPhysicalDeviceProperties2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2, .pNext = &driver};
    NEXT(instance, vkGetPhysicalDeviceProperties)(gpu, &all.properties);
    if (instance->api_version >= API_1_1 && all.properties.apiVersion >= API_1_2)
        NEXT(instance, vkGetPhysicalDeviceProperties2)(gpu, &all);
    report_text(TEXT_DEVICE, "%s", all.properties.deviceName);
    if (driver.driverName[0]) report_text(TEXT_DRIVER, "%s %s", driver.driverName, driver.driverInfo);
    else report_text(TEXT_DRIVER, "version %#x", all.properties.driverVersion);
}

/* Some rules hold only below a limit, which the program may never ask for. */
static void describe_limits(const dispatch *instance, VkPhysicalDevice gpu, const VkDeviceCreateInfo *info) {
    VkPhysicalDeviceProtectedMemoryProperties protection = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROTECTED_MEMORY_PROPERTIES};
    VkPhysicalDeviceNestedCommandBufferPropertiesEXT nesting = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_NESTED_COMMAND_BUFFER_PROPERTIES_EXT};
    VkPhysicalDeviceSampleLocationsPropertiesEXT samples = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_SAMPLE_LOCATIONS_PROPERTIES_EXT};
    VkPhysicalDeviceProperties2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2, .pNext = &protection};
    NEXT(instance, vkGetPhysicalDeviceProperties)(gpu, &all.properties);
    if (instance->api_version < API_1_1 || all.properties.apiVersion < API_1_1) return;
    if (enables(info, "VK_EXT_nested_command_buffer")) nesting.pNext = all.pNext, all.pNext = &nesting;
    if (enables(info, "VK_EXT_sample_locations")) samples.pNext = all.pNext, all.pNext = &samples;
    NEXT(instance, vkGetPhysicalDeviceProperties2)(gpu, &all);
    char optional[TEXT_SIZE / 2] = "";
    int size =
        nesting.pNext ? sprintf(optional, "maxCommandBufferNestingLevel=%u ", nesting.maxCommandBufferNestingLevel) : 0;
    if (samples.pNext) sprintf(optional + size, "variableSampleLocations=%u ", samples.variableSampleLocations);
    report_text(TEXT_LIMITS, "gpu=%" PRIu64 " protectedNoFault=%u %s", gpu, protection.protectedNoFault, optional);
}

static VkResult add_instance(VkInstance handle, const VkApplicationInfo *app, const layer_link *link) {
    dispatch *d = dispatch_add(handle, NULL);
    if (!d) return VK_ERROR_OUT_OF_HOST_MEMORY;
    d->look_up = link->instance_look_up;
    d->look_up_physical = link->own_look_up;
    d->api_version = app ? app->apiVersion : 0;
    d->is_for_replay = stream_channel() && stream_channel()->record_memory;
    /* The others are filled in when the loader or the program asks for them. */
    static const uint16_t own_queries[] = {CMD_vkGetPhysicalDeviceProperties, CMD_vkGetPhysicalDeviceProperties2,
                                           CMD_vkGetPhysicalDeviceFeatures2, CMD_vkGetPhysicalDeviceMemoryProperties};
    for (size_t i = 0; i < COUNT_OF(own_queries); i++)
        d->functions[own_queries[i]] = d->look_up(handle, vkt_commands[own_queries[i]].params.name);
    describe_application(app);
    return VK_SUCCESS;
}

static VkResult create_instance(const VkInstanceCreateInfo *info, void *allocator, VkInstance *instance) {
    const layer_link *link = take_link(info->pNext, VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO);
    if (!link) return VK_ERROR_INITIALIZATION_FAILED;
    call c;
    vkCreateInstance_args args = {info, allocator, instance};
    call_enter(&c, CMD_vkCreateInstance, 0, &args);
    VkResult result = ((PFN_vkCreateInstance)link->instance_look_up(0, "vkCreateInstance"))(info, allocator, instance);
    if (result == VK_SUCCESS) result = add_instance(*instance, info->pApplicationInfo, link);
    call_leave(&c, result);
    return result;
}

static dispatch *add_device(VkDevice handle, VkPhysicalDevice gpu, dispatch *instance, const layer_link *link) {
    dispatch *d = dispatch_add(handle, instance);
    if (!d) return NULL;
    d->look_up = link->own_look_up;
    d->is_for_replay = instance->is_for_replay;
    NEXT(instance, vkGetPhysicalDeviceMemoryProperties)(gpu, &d->memory);
    /* A program may use a function that it got for one device on another, so each device needs them all. */
    for (int command = 0; command < VKT_COMMAND_COUNT; command++) {
        const vkt_command *facts = &vkt_commands[command];
        if (facts->on_linux && facts->dispatch && !is_instance_level(facts->dispatch))
            set_next_function(d, command, d->look_up(handle, facts->params.name));
    }
    return d;
}

static VkResult create_device(VkPhysicalDevice gpu, const VkDeviceCreateInfo *info, void *allocator, VkDevice *device) {
    const layer_link *link = take_link(info->pNext, VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO);
    if (!link) return VK_ERROR_INITIALIZATION_FAILED;
    dispatch *instance = dispatch_of(VK_OBJECT_TYPE_PHYSICAL_DEVICE, gpu);
    pinning *pins = pinning_new(instance, gpu, info);
    if (pins) info = pins->device_info;
    call c;
    vkCreateDevice_args args = {info, allocator, device};
    call_enter(&c, CMD_vkCreateDevice, gpu, &args);
    describe_device(instance, gpu);
    describe_limits(instance, gpu, info);
    PFN_vkCreateDevice next = (PFN_vkCreateDevice)link->instance_look_up(instance->handle, "vkCreateDevice");
    VkResult result = next(gpu, info, allocator, device);
    dispatch *d = result == VK_SUCCESS ? add_device(*device, gpu, instance, link) : NULL;
    if (result == VK_SUCCESS && !d) result = VK_ERROR_OUT_OF_HOST_MEMORY;
    if (d) d->pinning = pins;
    if (d && d->is_for_replay) memory_follow_device(d, gpu, info);
    call_leave(&c, result);
    if (!d) pinning_free(pins);
    return result;
}

/* Both destroy commands have this signature. The entry goes first: the loader may reuse its key at any time after. */
static void destroy(uint16_t command, uint64_t handle, void *allocator) {
    call c;
    vkDestroyDevice_args args = {allocator};
    PFN_vkDestroyDevice next = (PFN_vkDestroyDevice)call_enter(&c, command, handle, &args);
    if (handle) {
        memory_forget_device(c.target);
        pinning_free(c.target->pinning);
        facts_forget_device(c.target);
        dispatch_remove(c.target);
    }
    next(handle, allocator);
    call_leave(&c, VK_SUCCESS);
}

static void destroy_instance(VkInstance instance, void *allocator) {
    destroy(CMD_vkDestroyInstance, instance, allocator);
}

static void destroy_device(VkDevice device, void *allocator) { destroy(CMD_vkDestroyDevice, device, allocator); }

/* What the program gets in the place of the next layer's `function`. */
static void *intercept(dispatch *d, const char *name, void *function) {
    if (!function) return NULL;
    const vkt_command *facts = vkt_command_named(name);
    if (!facts) return strncmp(name, "vk_", 3) ? count_calls_of(name, function) : function;
    size_t command = facts - vkt_commands;
    if (!facts->dispatch || (d->instance && is_instance_level(facts->dispatch))) return function;
    if (!facts->on_linux) return count_calls_of(name, function);
    set_next_function(d, command, function);
    if (command == CMD_vkDestroyInstance) return destroy_instance;
    if (command == CMD_vkDestroyDevice) return destroy_device;
    return entry_points[command] ? function_for_program(d, command) : function;
}

static void *device_look_up(VkDevice device, const char *name) {
    if (!strcmp(name, "vkGetDeviceProcAddr")) return device_look_up;
    dispatch *d = dispatch_of(VK_OBJECT_TYPE_DEVICE, device);
    return d ? intercept(d, name, d->look_up(device, name)) : NULL;
}

static void *physical_look_up(VkInstance instance, const char *name) {
    dispatch *d = dispatch_of(VK_OBJECT_TYPE_INSTANCE, instance);
    return d && d->look_up_physical ? intercept(d, name, d->look_up_physical(instance, name)) : NULL;
}

static void *instance_look_up(VkInstance instance, const char *name) {
    if (!strcmp(name, "vkGetInstanceProcAddr")) return instance_look_up;
    if (!strcmp(name, "vk_layerGetPhysicalDeviceProcAddr")) return physical_look_up;
    if (!strcmp(name, "vkGetDeviceProcAddr")) return device_look_up;
    if (!strcmp(name, "vkCreateInstance")) return create_instance;
    if (!strcmp(name, "vkCreateDevice")) return create_device;
    dispatch *d = instance ? dispatch_of(VK_OBJECT_TYPE_INSTANCE, instance) : NULL;
    return d ? intercept(d, name, d->look_up(instance, name)) : NULL;
}

EXPORT VkResult vkNegotiateLoaderLayerInterfaceVersion(negotiation *offer) {
    if (offer->version < INTERFACE_VERSION) return VK_ERROR_INITIALIZATION_FAILED;
    offer->version = INTERFACE_VERSION;
    offer->instance_look_up = instance_look_up;
    offer->device_look_up = device_look_up;
    offer->physical_look_up = physical_look_up;
    return VK_SUCCESS;
}
