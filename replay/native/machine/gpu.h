/* Opens the loader, and chooses the device that plays the trace. */
#pragma once
#include "calls/issue.h"

#define VALIDATION_LAYER "VK_LAYER_KHRONOS_validation"

enum { MAX_FAMILIES = 32 };

typedef struct {
    const char *device;          /* an index or part of a name; empty for the best match */
    const char *recorded_device; /* its name in the trace; may be empty */
    const char *screenshots;     /* FIRST-LAST pairs, separated by commas */
    bool validate;
    bool has_memory; /* the trace holds the program's writes to mapped memory */
} player_options;
extern player_options options;
extern bool is_rehearsing;

typedef struct {
    VkExtensionProperties *items;
    uint32_t count;
} extension_list;

typedef struct {
    dispatch loader, instance; /* an instance of replay's own, for questions */
    VkPhysicalDevice handle;
    uint32_t index, family_count, loader_version;
    bool is_other; /* the trace was recorded on another device, or another version of its driver */
    VkPhysicalDeviceProperties properties;
    VkPhysicalDeviceMemoryProperties memory;
    VkQueueFamilyProperties families[MAX_FAMILIES];
    extension_list instance_extensions, extensions;
} real_gpu;
extern real_gpu gpu;

void gpu_open(void);
VkPhysicalDevice gpu_in(dispatch *instance);
bool has_extension(const extension_list *list, const char *name);
