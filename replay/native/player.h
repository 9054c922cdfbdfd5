/* The parts of the player that know Vulkan. */
#pragma once
#include "call.h"

#define VALIDATION_LAYER "VK_LAYER_KHRONOS_validation"
#define STRUCT(name) .sType = VK_STRUCTURE_TYPE_##name

enum { MAX_FAMILIES = 32 };

typedef struct {
    const char *device;          /* an index or part of a name; empty for the best match */
    const char *recorded_device; /* its name in the trace; may be empty */
    const char *screenshots;     /* FIRST-LAST pairs, separated by commas */
    bool validate;
} player_options;
extern player_options options;

/* gpu.c: the loader, and the device that plays the trace. */

typedef struct {
    uint64_t handle;
    void *(*lookup)(uint64_t handle, const char *name);
    void *functions[VKT_COMMAND_COUNT];
} dispatch;

typedef struct {
    VkExtensionProperties *items;
    uint32_t count;
} extension_list;

typedef struct {
    dispatch loader, instance; /* an instance of replay's own, for questions */
    VkPhysicalDevice handle;
    uint32_t index, family_count;
    VkPhysicalDeviceProperties properties;
    VkPhysicalDeviceMemoryProperties memory;
    VkQueueFamilyProperties families[MAX_FAMILIES];
    extension_list instance_extensions, extensions;
} real_gpu;
extern real_gpu gpu;

void gpu_open(void);
VkPhysicalDevice gpu_in(dispatch *instance);
bool has_extension(const extension_list *list, const char *name);

/* The command or one of its aliases; NULL if the driver has neither. */
void *function_of(dispatch *from, unsigned command);
void *required_function(dispatch *from, unsigned command);
#define FUNCTION(from, name) ((PFN_##name)required_function(from, CMD_##name))
#define ON(owner, name, ...) FUNCTION(&(owner)->dispatch, name)((owner)->dispatch.handle, ##__VA_ARGS__)

/* instance.c */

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

/* device.c and families.c */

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
    struct device *next;
};
extern device *devices;

void preview_device(call *c);
void route_queues(call *c, device *d, VkDeviceCreateInfo *info);
void collect_queues(device *d, const VkDeviceCreateInfo *info);
uint32_t real_family(const device *d, uint32_t recorded);
void adapt_sharing(call *c, int32_t *mode, uint32_t *count, const uint32_t *families);
/* Returns whether this is the second half of a transfer between families that are one here. */
bool adapt_transfer(call *c, uint32_t *source, uint32_t *destination);

/* memory.c and resources.c */

typedef struct memory {
    device *device;
    VkDeviceMemory handle;
    VkDeviceSize size;
    uint32_t type;
    uint32_t wanted;
    uint32_t flags;
    char *mapping;
    struct resource *moved; /* bound here in the trace, and elsewhere in the replay */
} memory;

typedef struct {
    VkSubresourceLayout recorded, real;
} relayout;

typedef struct resource {
    VkMemoryRequirements recorded; /* of size 0 if the program never asked */
    VkDeviceSize buffer_size;
    int32_t format;
    uint32_t layers;
    bool is_image, is_linear, is_disjoint;
    uint32_t presentable_usage; /* of a swapchain image, as the program asked */
    relayout *layouts;
    uint32_t layout_count;
    memory *home, own; /* where it was bound in the trace, and the memory that it got instead */
    VkDeviceSize offset, size;
    struct resource *next;
} resource;

/* Allocates `m->size` bytes of the allowed type that comes closest to `m->wanted`. */
VkResult memory_allocate(memory *m, uint32_t allowed_types, const void *chain);
void memory_free(memory *m);
char *memory_mapping(memory *m);
void memory_store(memory *m, VkDeviceSize offset, bytes data);
void memory_restore(const memory_write *write);
void resource_restore(resource *r, VkDeviceSize offset, bytes data);

/* swapchain.c and screenshot.c */

typedef struct {
    VkImage handle;
    memory memory;
} offscreen_image;

typedef struct swapchain {
    VkSwapchainCreateInfoKHR info; /* its pointers lead into this struct */
    uint32_t families[MAX_FAMILIES];
    VkImageFormatListCreateInfo format_list;
    offscreen_image *images;
    uint32_t image_count;
    VkQueue queue; /* of the latest present */
} swapchain;

uint32_t usage_for_screenshots(void);
offscreen_image *swapchain_image(object *chain, uint32_t index);
bool wants_screenshot(uint32_t frame);
VkResult take_screenshot(call *c, const swapchain *chain, VkImage image, uint32_t ordinal);

/* sync.c */

/* Whether some semaphore that this queue operation waits on has no signal issued yet. */
bool waits_for_later_signal(call *c);
/* Takes note of what a queue operation that went to the driver will signal. */
void promise_signals(call *c);
/* Submits nothing but waits and signals. */
VkResult submit_empty(device *d, VkQueue queue, uint32_t wait_count, const VkSemaphore *waits, object *semaphore,
                      object *fence);
/* Waits for all work issued so far, for at most `timeout` nanoseconds on each queue. */
VkResult settle(device *d, uint64_t timeout);
/* Whether issued work waits for a timeline value that nothing has promised. */
bool has_blocked_work(void);

/* templates.c */

typedef struct {
    const void *data;
    uint32_t element_size;
} descriptor_array;
descriptor_array descriptors_of(const VkWriteDescriptorSet *write);

/* play.c */

void play_batch(const batch *calls);
void play_finish(void);
/* Hands the call to the driver as it stands, and publishes the handles that come out. */
VkResult issue(call *c);
/* Makes the call's output handles stand for what is now at their places. */
void publish(call *c, bool emulated);
VkResult skip(call *c, const char *reason);

/* handlers.c: the commands that need more than `issue`. */

typedef enum {
    RETURNS_LATE = 1, /* observes other threads' work, so it is played where it returned */
    ON_QUEUE = 2,     /* must keep its place among the operations of its queue */
    QUIET = 4         /* has no effect, so it is no loss if it cannot be played */
} trait;

typedef struct {
    VkResult (*play)(call *c);
    unsigned traits;
} handler;
const handler *handler_for(const vkt_command *command);

typedef VkResult handle(call *c);
handle create_instance, destroy_instance, enumerate_gpus, learn_gpu;
handle create_device, destroy_device, get_queue, create_command_pool, allocate_command_buffers;
handle allocate_memory, free_memory;
handle create_buffer, create_image, destroy_resource, learn_requirements, learn_layout, bind_memory, bind_memories;
handle copy_memory_to_image, get_device_address, build_acceleration_structures;
handle create_swapchains, destroy_swapchain, get_swapchain_images, create_image_view, acquire_image, present;
handle wait_for_present;
handle create_fence, create_semaphore, reset_fences, submit, signal_semaphore, import_fd, export_fd;
handle wait_for_fences, get_fence_status, wait_semaphores, get_semaphore_value, get_event_status;
handle create_query_pool, get_query_results;
handle create_update_template, update_with_template;
