#include "machine/gpu.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_GPUS = 64, VULKAN_1_0 = 1 << 22 };

player_options options;
bool is_rehearsing;
real_gpu gpu;

bool has_extension(const extension_list *list, const char *name) {
    EACH(extension, list->items, list->count)
        if (!strcmp(extension->extensionName, name)) return true;
    return false;
}

static void open_loader(void) {
    void *library = dlopen("libvulkan.so.1", RTLD_NOW);
    if (!library || !(gpu.loader.lookup = dlsym(library, "vkGetInstanceProcAddr")))
        unable("this machine has no Vulkan loader (%s); on Debian, install libvulkan1", dlerror());
    extension_list *list = &gpu.instance_extensions;
    FUNCTION(&gpu.loader, vkEnumerateInstanceExtensionProperties)(NULL, &list->count, NULL);
    list->items = allocate(list->count * sizeof *list->items);
    FUNCTION(&gpu.loader, vkEnumerateInstanceExtensionProperties)(NULL, &list->count, list->items);
}

static void require_validation_layer(void) {
    uint32_t count = 0;
    FUNCTION(&gpu.loader, vkEnumerateInstanceLayerProperties)(&count, NULL);
    VkLayerProperties *layers = allocate(count * sizeof *layers);
    FUNCTION(&gpu.loader, vkEnumerateInstanceLayerProperties)(&count, layers);
    bool found = false;
    EACH(layer, layers, count) found |= !strcmp(layer->layerName, VALIDATION_LAYER);
    free(layers);
    if (!found) unable("--validate needs the Khronos validation layer; on Debian, install vulkan-validationlayers");
}

static uint32_t list_gpus(dispatch *instance, VkPhysicalDevice *into) {
    uint32_t count = MAX_GPUS;
    return FUNCTION(instance, vkEnumeratePhysicalDevices)(instance->handle, &count, into) < 0 ? 0 : count;
}

VkPhysicalDevice gpu_in(dispatch *instance) {
    VkPhysicalDevice all[MAX_GPUS];
    if (list_gpus(instance, all) <= gpu.index) unable("%s has disappeared", gpu.properties.deviceName);
    return all[gpu.index];
}

/* 0 rules the device out. */
static int preference(uint32_t index, const VkPhysicalDeviceProperties *properties) {
    char *end;
    unsigned long wanted = strtoul(options.device, &end, 10);
    if (*options.device && !*end && wanted < MAX_GPUS) return wanted == index;
    if (!strcasestr(properties->deviceName, options.device)) return 0;
    if (!strcmp(properties->deviceName, options.recorded_device)) return 4;
    if (properties->deviceType == VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU) return 3;
    return properties->deviceType == VK_PHYSICAL_DEVICE_TYPE_CPU ? 1 : 2;
}

static void choose_gpu(void) {
    uint32_t version = VULKAN_1_0;
    PFN_vkEnumerateInstanceVersion loader_version = function_of(&gpu.loader, CMD_vkEnumerateInstanceVersion);
    if (loader_version) loader_version(&version);
    gpu.loader_version = version;
    VkApplicationInfo application = {STRUCT(APPLICATION_INFO), .pApplicationName = "vktrace", .apiVersion = version};
    VkInstanceCreateInfo info = {STRUCT(INSTANCE_CREATE_INFO), .pApplicationInfo = &application};
    VkPhysicalDevice all[MAX_GPUS];
    gpu.instance.lookup = gpu.loader.lookup;
    bool has_driver = FUNCTION(&gpu.loader, vkCreateInstance)(&info, NULL, &gpu.instance.handle) == VK_SUCCESS;
    uint32_t count = has_driver ? list_gpus(&gpu.instance, all) : 0;
    if (!count) unable("this machine has no Vulkan device; on Debian, mesa-vulkan-drivers has one that needs no GPU");

    char names[1024] = "";
    int best = 0;
    for (uint32_t i = 0; i < count; i++) {
        VkPhysicalDeviceProperties properties;
        FUNCTION(&gpu.instance, vkGetPhysicalDeviceProperties)(all[i], &properties);
        snprintf(names + strlen(names), sizeof names - strlen(names), "%s%u: %s", i ? ", " : "", i,
                 properties.deviceName);
        if (preference(i, &properties) <= best) continue;
        best = preference(i, &properties);
        gpu.index = i, gpu.handle = all[i], gpu.properties = properties;
    }
    if (!best) unable("no device matches --device %s; this machine has %s", options.device, names);
}

void gpu_open(void) {
    open_loader();
    choose_gpu();
    gpu.is_other = strcmp(options.recorded_device, gpu.properties.deviceName);
    if (options.validate) require_validation_layer();
    gpu.family_count = MAX_FAMILIES;
    FUNCTION(&gpu.instance, vkGetPhysicalDeviceQueueFamilyProperties)(gpu.handle, &gpu.family_count, gpu.families);
    FUNCTION(&gpu.instance, vkGetPhysicalDeviceMemoryProperties)(gpu.handle, &gpu.memory);
    extension_list *list = &gpu.extensions;
    FUNCTION(&gpu.instance, vkEnumerateDeviceExtensionProperties)(gpu.handle, NULL, &list->count, NULL);
    list->items = allocate(list->count * sizeof *list->items);
    FUNCTION(&gpu.instance, vkEnumerateDeviceExtensionProperties)(gpu.handle, NULL, &list->count, list->items);
    report(EVENT_DEVICE, gpu.properties.deviceName, strlen(gpu.properties.deviceName));
}
