"""Capture, check and replay the command buffers of Vulkan programs."""
