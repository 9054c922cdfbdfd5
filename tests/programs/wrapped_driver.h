/* A driver that passes all calls to the library that WRAPPED_DRIVER names, but for those of `replacement`. */
#pragma once
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vk_icd.h>

#pragma GCC diagnostic ignored "-Wunused-parameter"

/* The includer's function for a command, or NULL. */
static void *replacement(const char *name);
#define REPLACE(command, function) \
    if (!strcmp(name, #command)) return function

static VkInstance wrapped_instance;

static void *exported(const char *name) { return dlsym(dlopen(getenv("WRAPPED_DRIVER"), RTLD_NOW), name); }

static void *wrapped(VkInstance instance, const char *name) {
    return ((PFN_vkGetInstanceProcAddr)exported("vk_icdGetInstanceProcAddr"))(instance, name);
}
#define WRAPPED(command) ((PFN_##command)wrapped(wrapped_instance, #command))

static void *device_function(VkDevice device, const char *name) {
    REPLACE(vkGetDeviceProcAddr, device_function);
    return replacement(name) ?: (void *)WRAPPED(vkGetDeviceProcAddr)(device, name);
}

static void *instance_function(VkInstance instance, const char *name) {
    wrapped_instance = instance ?: wrapped_instance;
    REPLACE(vkGetDeviceProcAddr, device_function);
    return replacement(name) ?: wrapped(instance, name);
}

PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance instance, const char *name) {
    return instance_function(instance, name);
}

VkResult vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    *version = *version < 5 ? *version : 5;
    return ((PFN_vkNegotiateLoaderICDInterfaceVersion)exported("vk_icdNegotiateLoaderICDInterfaceVersion"))(version);
}
