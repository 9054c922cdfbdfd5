#include "handlers/fetching.h"

#include <string.h>

#include "addresses/fetched.h"
#include "addresses/ranges.h"
#include "addresses/translation.h"
#include "calls/decode.h"
#include "handlers/resources.h"

enum { GROUP_HANDLE_BYTES = 32, MAX_GROUPS = 1 << 20 };

static bool has_answer(const call *c) { return c->recorded >= 0 && c->span != NEVER_RETURNED; }

VkResult get_device_address(call *c) {
    ARGS(vkGetBufferDeviceAddress); /* laid out as vkGetAccelerationStructureDeviceAddressKHR */
    VkDeviceAddress recorded = args->returned;
    object *subject = object_at(c, &args->pInfo->buffer);
    VkResult result = issue(c);
    if (!subject || subject->dead || !has_answer(c)) return result;
    if (subject->type != VK_OBJECT_TYPE_BUFFER) {
        learn_address(subject, subject->address = recorded, 1, args->returned);
    } else if (subject->resource) {
        if (!subject->is_pinned) adapted("device addresses are not pinned: the driver or the trace does not allow it");
        learn_address(subject, subject->resource->address = recorded, subject->resource->buffer_size, args->returned);
    }
    return result;
}

VkResult destroy_acceleration_structure(call *c) {
    ARGS(vkDestroyAccelerationStructureKHR);
    object *ending = object_at(c, &args->accelerationStructure);
    if (ending) range_remove(ending, ending->address);
    return issue(c);
}

/* The driver goes by its own sizes, whatever the call says. */
static void *room_for(call *c, size_t size) { return arena_zeroed(&c->arena, size + MAX_FETCHED_BYTES); }

VkResult get_descriptor(call *c) {
    ARGS(vkGetDescriptorEXT);
    VkDescriptorGetInfoEXT *info = (VkDescriptorGetInfoEXT *)args->pDescriptorInfo;
    if (info->type == VK_DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR)
        info->data.accelerationStructure = translated_address(info->data.accelerationStructure);
    const char *recorded = args->pDescriptor;
    args->pDescriptor = room_for(c, args->dataSize);
    VkResult result = issue(c);
    if (recorded && has_answer(c)) learn_fetched("descriptors", recorded, args->pDescriptor, args->dataSize);
    return result;
}

VkResult write_heap_descriptors(call *c) {
    ARGS(vkWriteSamplerDescriptorsEXT); /* laid out as vkWriteResourceDescriptorsEXT */
    const VkHostAddressRangeEXT *recorded = args->pDescriptors;
    VkHostAddressRangeEXT *real = arena_take(&c->arena, args->samplerCount * sizeof *real);
    for (uint32_t i = 0; i < args->samplerCount; i++)
        real[i] = (VkHostAddressRangeEXT){room_for(c, recorded[i].size), recorded[i].size};
    args->pDescriptors = real;
    VkResult result = issue(c);
    for (uint32_t i = 0; i < args->samplerCount && result >= 0 && has_answer(c); i++)
        if (recorded[i].address) learn_fetched("descriptors", recorded[i].address, real[i].address, real[i].size);
    return result;
}

VkResult get_group_handles(call *c) {
    ARGS(vkGetRayTracingShaderGroupHandlesKHR);
    const char *recorded = args->pData;
    if (args->groupCount > MAX_GROUPS) refuse("it asks for %u shader group handles", args->groupCount);
    size_t size = (size_t)args->groupCount * GROUP_HANDLE_BYTES;
    char *real = args->pData = room_for(c, MAX(size, args->dataSize));
    VkResult result = issue(c);
    if (result < 0 || !has_answer(c) || stored_at(recorded) < size) return result;
    for (size_t at = 0; at < size; at += GROUP_HANDLE_BYTES)
        learn_fetched("shader group handles", recorded + at, real + at, GROUP_HANDLE_BYTES);
    return result;
}

VkResult get_descriptor_layout(call *c) {
    VkDeviceSize *answer = c->command->canonical == CMD_vkGetDescriptorSetLayoutSizeEXT
                               ? ((vkGetDescriptorSetLayoutSizeEXT_args *)c->args)->pLayoutSizeInBytes
                               : ((vkGetDescriptorSetLayoutBindingOffsetEXT_args *)c->args)->pOffset;
    VkDeviceSize recorded = *answer;
    VkResult result = issue(c);
    if (*answer != recorded && has_answer(c)) omit("this driver lays descriptor buffers out in another way");
    return result;
}

void rehearse_fetching(call *c) {
    switch (c->command->canonical) {
    case CMD_vkGetDescriptorEXT:
    case CMD_vkWriteResourceDescriptorsEXT:
    case CMD_vkWriteSamplerDescriptorsEXT:
        if (strcmp(options.recorded_device, gpu.properties.deviceName))
            omit("the program's descriptor buffers or heaps are laid out for the recording device");
        break;
    case CMD_vkCmdCopyMemoryToAccelerationStructureKHR:
        if (gpu.is_other) omit("the program loads acceleration structures that the recording driver serialized");
    }
}
