/* What the tests use of extensions that Debian 12's headers lack. */
#pragma once
#include <vulkan/vulkan.h>

enum {
    MAP_INFO = 1000271000,
    UNMAP_INFO = 1000271001,
    MAP_PLACED_INFO = 1000272002,
    HEAP_PROPERTIES = 1000135008,
    HEAP_FEATURES = 1000135009,
};
enum { MAP_PLACED = 1, UNMAP_RESERVE = 1 };

typedef struct {
    int32_t sType;
    const void *pNext;
    void *pPlacedAddress;
} map_placed_info;

typedef struct {
    int32_t sType;
    const map_placed_info *pNext;
    uint32_t flags;
    VkDeviceMemory memory;
    VkDeviceSize offset, size;
} map_info;

typedef struct {
    int32_t sType;
    const void *pNext;
    uint32_t flags;
    VkDeviceMemory memory;
} unmap_info;

typedef struct {
    int32_t sType;
    void *pNext;
    VkBool32 descriptorHeap, descriptorHeapCaptureReplay;
} heap_features;

typedef struct {
    int32_t sType;
    void *pNext;
    uint64_t earlier_limits[14], imageCaptureReplayOpaqueDataSize;
} heap_properties;

typedef struct {
    void *address;
    size_t size;
} host_range;
