"""Re-issues a trace through the Vulkan loader, and cuts a trace down to one finding."""
