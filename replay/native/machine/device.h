/* The program's instances and devices, as they are on this machine. */
#pragma once
#include "machine/gpu.h"

struct instance {
    dispatch dispatch;
    VkPhysicalDevice gpu;
    VkDebugUtilsMessengerEXT messenger;
    uint32_t api_version;
};

/* What the program learned of one of its physical devices. A count of 0 means that it never asked. */
typedef struct recorded_gpu {
    VkPhysicalDeviceMemoryProperties memory;
    VkQueueFamilyProperties families[MAX_FAMILIES];
    uint32_t family_count;
    bool has_other_driver;
} recorded_gpu;

typedef struct {
    uint32_t real, first_queue;
} family_route;

struct device {
    dispatch dispatch;
    instance *instance;
    recorded_gpu recorded;
    bool dead;
    bool foreign;  /* the trace was recorded on another device or driver */
    bool rerouted; /* queue families or their queues are not as recorded */
    bool folded;   /* several of the program's queues are one here */
    bool has_swapchains;
    family_route routes[MAX_FAMILIES]; /* by recorded family */
    uint32_t queue_counts[MAX_FAMILIES]; /* by real family */
    VkQueue *queues;
    uint32_t queue_count;
    VkBuffer zeros; /* only where null descriptors are lost */
    struct postponed *postponed;
    uint32_t postponed_count, postponed_semaphores;
    struct recording *recordings;
    struct device *next;
};
extern device *devices;
