"""The Vulkan registry as data, and the trace format: reading, writing and importing."""
