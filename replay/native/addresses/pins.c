#include "addresses/pins.h"

#include <stdlib.h>
#include <string.h>

#include "calls/decode.h"
#include "machine/gpu.h"
#include "machine/losses.h"

/* A driver reads as many bytes as its own properties say, whatever the trace holds. This is more than any does. */
enum { PADDING = 4096 };

typedef enum { ADDRESS, DESCRIPTOR_DATA, HEAP_DATA, GROUP_HANDLES } pin_kind;

typedef struct {
    uint32_t created_at;
    pin_kind kind;
    uint64_t handle;
    uint64_t value; /* the address, or the size of the data */
    char *data;
} pin;

static pin *pins;
static size_t pin_count, pin_room;
static bool is_sorted, can_pin_addresses, can_pin_structures;

bool enable_pinning(const VkDeviceCreateInfo *info) {
    if (gpu.is_other) return false;
    VkPhysicalDeviceVulkan12Features *core = chained(info, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES);
    VkPhysicalDeviceBufferDeviceAddressFeatures *own =
        chained(info, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_BUFFER_DEVICE_ADDRESS_FEATURES);
    const VkPhysicalDeviceAccelerationStructureFeaturesKHR *structures =
        chained(info, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ACCELERATION_STRUCTURE_FEATURES_KHR);
    if (!(core && core->bufferDeviceAddress) && !(own && own->bufferDeviceAddress)) return false;
    VkPhysicalDeviceVulkan12Features core_offer = {STRUCT(PHYSICAL_DEVICE_VULKAN_1_2_FEATURES)};
    VkPhysicalDeviceBufferDeviceAddressFeatures offer = {STRUCT(PHYSICAL_DEVICE_BUFFER_DEVICE_ADDRESS_FEATURES)};
    VkPhysicalDeviceFeatures2 all = {STRUCT(PHYSICAL_DEVICE_FEATURES_2), .pNext = core ? (void *)&core_offer : &offer};
    FUNCTION(&gpu.instance, vkGetPhysicalDeviceFeatures2)(gpu.handle, &all);
    if (!core_offer.bufferDeviceAddressCaptureReplay && !offer.bufferDeviceAddressCaptureReplay) return false;
    if (core) core->bufferDeviceAddressCaptureReplay = VK_TRUE;
    if (own) own->bufferDeviceAddressCaptureReplay = VK_TRUE;
    can_pin_structures |= structures && structures->accelerationStructureCaptureReplay;
    return can_pin_addresses = true;
}

static void add_pin(const object *subject, pin_kind kind, uint64_t value, const void *data) {
    if (!subject || !value || (kind != ADDRESS && !data)) return;
    if (pin_count == pin_room) pins = reallocate(pins, (pin_room = 2 * pin_room + 64) * sizeof *pins);
    pins[pin_count++] = (pin){subject->created_at, kind, subject->recorded, value,
                              data ? memcpy(allocate(value), data, value) : NULL};
}

void collect_pins(call *c) {
    const object *first = c->reference_count ? c->references[0].object : NULL;
    if (!can_pin_addresses || c->recorded < 0 || c->span == NEVER_RETURNED) return;
    switch (c->command->canonical) {
    case CMD_vkGetAccelerationStructureDeviceAddressKHR:
    case CMD_vkGetBufferOpaqueCaptureAddress:
    case CMD_vkGetDeviceMemoryOpaqueCaptureAddress: /* all are laid out alike */
        return add_pin(first, ADDRESS, ((vkGetBufferOpaqueCaptureAddress_args *)c->args)->returned, NULL);
    case CMD_vkGetAccelerationStructureOpaqueCaptureDescriptorDataEXT:
    case CMD_vkGetBufferOpaqueCaptureDescriptorDataEXT:
    case CMD_vkGetImageOpaqueCaptureDescriptorDataEXT:
    case CMD_vkGetImageViewOpaqueCaptureDescriptorDataEXT:
    case CMD_vkGetSamplerOpaqueCaptureDescriptorDataEXT: {
        /* The registry gives pData no length, so capture stores the bytes in the chain of pInfo. */
        ARGS(vkGetBufferOpaqueCaptureDescriptorDataEXT);
        const VkOpaqueCaptureDataCreateInfoEXT *link =
            chained(args->pInfo, VK_STRUCTURE_TYPE_OPAQUE_CAPTURE_DATA_CREATE_INFO_EXT);
        if (link && link->pData) add_pin(first, DESCRIPTOR_DATA, link->pData->size, link->pData->address);
        return;
    }
    case CMD_vkGetImageOpaqueCaptureDataEXT: {
        ARGS(vkGetImageOpaqueCaptureDataEXT);
        for (uint32_t i = 0; i < args->imageCount; i++)
            add_pin(object_at(c, &args->pImages[i]), HEAP_DATA, args->pDatas[i].size, args->pDatas[i].address);
        return;
    }
    case CMD_vkGetRayTracingCaptureReplayShaderGroupHandlesKHR: {
        ARGS(vkGetRayTracingCaptureReplayShaderGroupHandlesKHR);
        if (!args->firstGroup) add_pin(first, GROUP_HANDLES, args->dataSize, args->pData);
    }
    }
}

static int compare_pins(const void *one, const void *other) { return memcmp(one, other, offsetof(pin, value)); }

static const pin *pin_for(const call *c, const uint64_t *output, pin_kind kind) {
    if (!is_sorted) qsort(pins, pin_count, sizeof *pins, compare_pins);
    is_sorted = true;
    EACH(made, c->references, c->reference_count)
        if (made->at == output)
            return bsearch(&(pin){c->number, kind, made->recorded, 0, NULL}, pins, pin_count, sizeof *pins,
                           compare_pins);
    return NULL;
}

static char *padded(call *c, const pin *found) {
    return memcpy(arena_zeroed(&c->arena, found->value + PADDING), found->data, found->value);
}

/* Adds a copy of the struct, unless the program has chained one of its own. */
#define ADD_LINK(c, head, type, ...) add_link(c, head, &(type){__VA_ARGS__}, sizeof(type))
static void add_link(call *c, const void *head, const void *link, size_t size) {
    if (!chained(head, ((const vkt_chained *)link)->sType))
        prepend(head, memcpy(arena_take(&c->arena, size), link, size));
}

static void pin_address(call *c, void *info, uint64_t address) {
    if (c->command->canonical == CMD_vkCreateBuffer) {
        ((VkBufferCreateInfo *)info)->flags |= VK_BUFFER_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT;
        ADD_LINK(c, info, VkBufferOpaqueCaptureAddressCreateInfo, STRUCT(BUFFER_OPAQUE_CAPTURE_ADDRESS_CREATE_INFO),
                 .opaqueCaptureAddress = address);
    } else if (c->command->canonical == CMD_vkAllocateMemory) {
        VkMemoryAllocateFlagsInfo *flags = chained(info, VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO);
        if (!flags) return;
        flags->flags |= VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT;
        ADD_LINK(c, info, VkMemoryOpaqueCaptureAddressAllocateInfo, STRUCT(MEMORY_OPAQUE_CAPTURE_ADDRESS_ALLOCATE_INFO),
                 .opaqueCaptureAddress = address);
    } else if (c->command->canonical == CMD_vkCreateAccelerationStructureKHR) {
        VkAccelerationStructureCreateInfoKHR *structure = info;
        const object *buffer = object_at(c, &structure->buffer);
        if (can_pin_structures && buffer && buffer->is_pinned &&
            structure->createFlags & VK_ACCELERATION_STRUCTURE_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT_KHR)
            structure->deviceAddress = address;
    }
}

static void pin_object(call *c, void *info, const uint64_t *output) {
    const pin *found = pin_for(c, output, ADDRESS);
    if (found) pin_address(c, info, found->value);
    if ((found = pin_for(c, output, DESCRIPTOR_DATA)) && is_kept(ABILITY_descriptorBufferCaptureReplay))
        ADD_LINK(c, info, VkOpaqueCaptureDescriptorDataCreateInfoEXT,
                 STRUCT(OPAQUE_CAPTURE_DESCRIPTOR_DATA_CREATE_INFO_EXT),
                 .opaqueCaptureDescriptorData = padded(c, found));
    if ((found = pin_for(c, output, HEAP_DATA)) && is_kept(ABILITY_descriptorHeapCaptureReplay)) {
        VkHostAddressRangeConstEXT *range = arena_take(&c->arena, sizeof *range);
        *range = (VkHostAddressRangeConstEXT){padded(c, found), found->value};
        ADD_LINK(c, info, VkOpaqueCaptureDataCreateInfoEXT, STRUCT(OPAQUE_CAPTURE_DATA_CREATE_INFO_EXT),
                 .pData = range);
    }
}

static void pin_groups(call *c, bool pins_them) {
    ARGS(vkCreateRayTracingPipelinesKHR);
    for (uint32_t i = 0; i < args->createInfoCount; i++) {
        const VkRayTracingPipelineCreateInfoKHR *info = &args->pCreateInfos[i];
        bool has_libraries = info->pLibraryInfo && info->pLibraryInfo->libraryCount; /* their groups are counted too */
        const pin *found = pins_them && !has_libraries ? pin_for(c, &args->pPipelines[i], GROUP_HANDLES) : NULL;
        char *handles = found ? padded(c, found) : NULL;
        EACH(group, (VkRayTracingShaderGroupCreateInfoKHR *)info->pGroups, info->groupCount)
            group->pShaderGroupCaptureReplayHandle =
                found ? handles + (group - info->pGroups) * (found->value / info->groupCount) : NULL;
    }
}

static VkResult issue_with_pinned_groups(call *c) {
    pin_groups(c, is_kept(ABILITY_rayTracingPipelineShaderGroupHandleCaptureReplay));
    VkResult result = issue(c);
    if (result >= 0) return result;
    pin_groups(c, false);
    return issue(c);
}

VkResult issue_pinned(call *c) {
    if (!pin_count) return issue(c);
    if (c->command->canonical == CMD_vkCreateRayTracingPipelinesKHR) return issue_with_pinned_groups(c);
    ARGS(vkCreateBuffer); /* laid out as every command that makes one object from one struct */
    vkt_chained *info = (vkt_chained *)args->pCreateInfo, *chain = info->pNext;
    pin_object(c, info, args->pBuffer);
    VkDeviceAddress none = 0, *requested = c->command->canonical == CMD_vkCreateAccelerationStructureKHR
                                               ? &((VkAccelerationStructureCreateInfoKHR *)info)->deviceAddress
                                               : &none;
    VkResult result = issue(c);
    if (info->pNext == chain && !*requested) return result;
    object *made = object_at(c, args->pBuffer);
    if (made) return made->is_pinned = true, result;
    info->pNext = chain, *requested = 0;
    return issue(c);
}
