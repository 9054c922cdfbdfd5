"""The Vulkan layer, and the process that runs an application under it."""
