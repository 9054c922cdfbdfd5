#include "loop/commands.h"

#include <string.h>

#include "addresses/pins.h"
#include "handlers/adapters.h"
#include "handlers/binding.h"
#include "handlers/device.h"
#include "handlers/families.h"
#include "handlers/fetching.h"
#include "handlers/host_copy.h"
#include "handlers/instance.h"
#include "handlers/pipelines.h"
#include "handlers/postponed.h"
#include "handlers/resources.h"
#include "handlers/swapchain.h"
#include "handlers/sync.h"
#include "handlers/templates.h"
#include "handlers/waits.h"

static VkResult leave_out(call *c) {
    (void)c;
    return VK_SUCCESS;
}

/* The objects exist only so that calls which use them are left out too. */
static VkResult emulate(call *c) {
    publish(c, true);
    return VK_SUCCESS;
}

/* For commands where null will do in the place of an emulated object. */
static VkResult without_emulated(call *c) { return issue(c); }

static VkResult build_on_host(call *c) {
    spoil("%s is left out: it passes addresses in the program", c->command->params.name);
    return VK_SUCCESS;
}

/* A display's event is taken to have happened. */
static VkResult create_display_fence(call *c) {
    VkFenceCreateInfo info = {STRUCT(FENCE_CREATE_INFO), .flags = VK_FENCE_CREATE_SIGNALED_BIT};
    VkFence *fence = *(VkFence **)((char *)c->args + c->command->params.members[c->command->creates].offset);
    c->command = &vkt_commands[CMD_vkCreateFence];
    c->args = &(vkCreateFence_args){&info, NULL, fence};
    return create_fence(c);
}

static const handler regular = {issue, PLAIN}, question = {issue, QUIET | PLAIN}, left_out = {leave_out, QUIET},
                     emulated = {emulate, QUIET};

#define ROW(command, ...) [CMD_##command] = &(const handler){__VA_ARGS__}
static const handler *by_command[VKT_COMMAND_COUNT] = {
    ROW(vkCreateInstance, create_instance, 0),
    ROW(vkDestroyInstance, destroy_instance, 0),
    ROW(vkEnumeratePhysicalDevices, enumerate_gpus, 0),
    ROW(vkEnumeratePhysicalDeviceGroups, enumerate_gpus, 0),
    ROW(vkGetPhysicalDeviceProperties, learn_gpu, QUIET),
    ROW(vkGetPhysicalDeviceProperties2, learn_gpu, QUIET),
    ROW(vkGetPhysicalDeviceMemoryProperties, learn_gpu, QUIET),
    ROW(vkGetPhysicalDeviceMemoryProperties2, learn_gpu, QUIET),
    ROW(vkGetPhysicalDeviceQueueFamilyProperties, learn_gpu, QUIET),
    ROW(vkGetPhysicalDeviceQueueFamilyProperties2, learn_gpu, QUIET),
    ROW(vkCreateDevice, create_device, 0),
    ROW(vkDestroyDevice, destroy_device, 0),
    ROW(vkGetDeviceQueue, get_queue, 0),
    ROW(vkGetDeviceQueue2, get_queue, 0),
    ROW(vkCreateCommandPool, create_command_pool, 0),
    ROW(vkAllocateCommandBuffers, allocate_command_buffers, 0),

    ROW(vkAllocateMemory, allocate_memory, 0),
    ROW(vkFreeMemory, free_memory, 0),
    ROW(vkCreateBuffer, create_buffer, 0),
    ROW(vkCreateImage, create_image, 0),
    ROW(vkDestroyBuffer, destroy_resource, 0),
    ROW(vkDestroyImage, destroy_resource, 0),
    ROW(vkGetBufferMemoryRequirements, learn_requirements, QUIET),
    ROW(vkGetBufferMemoryRequirements2, learn_requirements, QUIET),
    ROW(vkGetImageMemoryRequirements, learn_requirements, QUIET),
    ROW(vkGetImageMemoryRequirements2, learn_requirements, QUIET),
    ROW(vkGetImageSubresourceLayout, learn_layout, QUIET),
    ROW(vkGetImageSubresourceLayout2, learn_layout, QUIET),
    ROW(vkBindBufferMemory, bind_memory, 0),
    ROW(vkBindImageMemory, bind_memory, 0),
    ROW(vkBindBufferMemory2, bind_memories, 0),
    ROW(vkBindImageMemory2, bind_memories, 0),
    ROW(vkCopyMemoryToImage, copy_memory_to_image, 0),
    ROW(vkCreateSampler, issue_pinned, PLAIN),
    ROW(vkCreateAccelerationStructureKHR, issue_pinned, PLAIN),
    ROW(vkDestroyAccelerationStructureKHR, destroy_acceleration_structure, 0),
    ROW(vkGetBufferDeviceAddress, get_device_address, 0),
    ROW(vkGetAccelerationStructureDeviceAddressKHR, get_device_address, 0),
    ROW(vkGetDescriptorEXT, get_descriptor, 0),
    ROW(vkGetDescriptorSetLayoutSizeEXT, get_descriptor_layout, 0),
    ROW(vkGetDescriptorSetLayoutBindingOffsetEXT, get_descriptor_layout, 0),
    ROW(vkWriteResourceDescriptorsEXT, write_heap_descriptors, 0),
    ROW(vkWriteSamplerDescriptorsEXT, write_heap_descriptors, 0),
    ROW(vkGetRayTracingShaderGroupHandlesKHR, get_group_handles, 0),
    ROW(vkCmdBuildAccelerationStructuresKHR, build_acceleration_structures, 0),
    ROW(vkCmdBuildAccelerationStructuresIndirectKHR, build_acceleration_structures, 0),
    ROW(vkBuildAccelerationStructuresKHR, build_on_host, 0),

    ROW(vkCreateGraphicsPipelines, create_pipelines, PLAIN),
    ROW(vkCreateComputePipelines, create_pipelines, PLAIN),
    ROW(vkCreateRayTracingPipelinesKHR, create_pipelines, PLAIN),
    ROW(vkCmdBindPipeline, bind_pipeline, 0),
    ROW(vkCreateDescriptorUpdateTemplate, create_update_template, 0),
    ROW(vkUpdateDescriptorSetWithTemplate, update_with_template, 0),
    ROW(vkCmdPushDescriptorSetWithTemplate, update_with_template, 0),
    ROW(vkCmdPushDescriptorSetWithTemplate2, update_with_template, 0),

    ROW(vkCreateSwapchainKHR, create_swapchains, 0),
    ROW(vkCreateSharedSwapchainsKHR, create_swapchains, 0),
    ROW(vkDestroySwapchainKHR, destroy_swapchain, 0),
    ROW(vkGetSwapchainImagesKHR, get_swapchain_images, 0),
    ROW(vkCreateImageView, create_image_view, 0),
    ROW(vkAcquireNextImageKHR, acquire_image, RETURNS_LATE),
    ROW(vkAcquireNextImage2KHR, acquire_image, RETURNS_LATE),
    ROW(vkQueuePresentKHR, present, ON_QUEUE),
    ROW(vkWaitForPresentKHR, wait_for_present, RETURNS_LATE),
    ROW(vkWaitForPresent2KHR, wait_for_present, RETURNS_LATE),

    ROW(vkCreateFence, create_fence, 0),
    ROW(vkRegisterDeviceEventEXT, create_display_fence, 0),
    ROW(vkRegisterDisplayEventEXT, create_display_fence, 0),
    ROW(vkResetFences, reset_fences, 0),
    ROW(vkCreateSemaphore, create_semaphore, 0),
    ROW(vkDestroySemaphore, destroy_semaphore, 0),
    ROW(vkSignalSemaphore, signal_semaphore, 0),
    ROW(vkImportFenceFdKHR, import_fd, 0),
    ROW(vkImportSemaphoreFdKHR, import_fd, 0),
    ROW(vkGetFenceFdKHR, export_fd, 0),
    ROW(vkGetSemaphoreFdKHR, export_fd, 0),
    ROW(vkCreateQueryPool, create_query_pool, 0),
    ROW(vkQueueSubmit, submit, ON_QUEUE),
    ROW(vkQueueSubmit2, submit, ON_QUEUE),
    ROW(vkQueueBindSparse, submit, ON_QUEUE),
    ROW(vkQueueWaitIdle, issue, RETURNS_LATE),
    ROW(vkDeviceWaitIdle, issue, RETURNS_LATE),
    ROW(vkWaitForFences, wait_for_fences, RETURNS_LATE),
    ROW(vkGetFenceStatus, get_fence_status, RETURNS_LATE),
    ROW(vkWaitSemaphores, wait_semaphores, RETURNS_LATE),
    ROW(vkGetSemaphoreCounterValue, get_semaphore_value, RETURNS_LATE),
    ROW(vkGetEventStatus, get_event_status, RETURNS_LATE),
    ROW(vkGetQueryPoolResults, get_query_results, RETURNS_LATE),

    /* Replay maps memory itself, and flushes what it writes. */
    [CMD_vkMapMemory] = &left_out,
    [CMD_vkMapMemory2] = &left_out,
    [CMD_vkUnmapMemory] = &left_out,
    [CMD_vkUnmapMemory2] = &left_out,
    [CMD_vkFlushMappedMemoryRanges] = &left_out,
    [CMD_vkInvalidateMappedMemoryRanges] = &left_out,
    /* These only hand something to the program. */
    [CMD_vkGetDeviceProcAddr] = &left_out,
    [CMD_vkGetMemoryFdKHR] = &left_out,
    [CMD_vkGetMemoryFdPropertiesKHR] = &left_out,
    [CMD_vkGetDeviceGroupPresentCapabilitiesKHR] = &left_out,
    [CMD_vkCopyImageToMemory] = &left_out,
    [CMD_vkWriteAccelerationStructuresPropertiesKHR] = &left_out,
    [CMD_vkWriteMicromapsPropertiesEXT] = &left_out,
    /* The rehearsal has taken the answers to these. */
    [CMD_vkGetBufferOpaqueCaptureAddress] = &left_out,
    [CMD_vkGetDeviceMemoryOpaqueCaptureAddress] = &left_out,
    [CMD_vkGetImageOpaqueCaptureDataEXT] = &left_out,
    [CMD_vkGetRayTracingCaptureReplayShaderGroupHandlesKHR] = &left_out,
    /* What a driver defers would outlive the call's arguments, so operations complete at once. */
    [CMD_vkCreateDeferredOperationKHR] = &emulated,
    ROW(vkCreateDataGraphPipelinesARM, without_emulated, 0),
    /* Machine code and caches of the recording driver. */
    [CMD_vkCreatePipelineBinariesKHR] = &emulated,
    [CMD_vkCreateValidationCacheEXT] = &emulated,
};

static bool has_address(const vkt_command *command) {
    EACH(member, command->params.members, command->params.member_count)
        if (member->kind == VKT_OPAQUE) return true;
    return false;
}

static const handler *by_rule(const vkt_command *command) {
    bool asks = !strncmp(command->params.name, "vkGet", strlen("vkGet"));
    /* Above the device there are only windows, displays, callbacks, and questions whose answers are in the trace. */
    if (!command->dispatch || command->dispatch == VK_OBJECT_TYPE_INSTANCE ||
        command->dispatch == VK_OBJECT_TYPE_PHYSICAL_DEVICE)
        return &emulated;
    if (asks) return has_address(command) ? &left_out : &question;
    return &regular;
}

const handler *handler_for(const vkt_command *command) {
    const handler **known = &by_command[command->canonical];
    return *known ? *known : (*known = by_rule(command));
}

void set_handler(unsigned command, handle *play) {
    static handler substitutes[VKT_COMMAND_COUNT];
    substitutes[command] = (handler){play, handler_for(&vkt_commands[command])->traits};
    by_command[command] = &substitutes[command];
}
