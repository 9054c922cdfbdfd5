"""Reads a trace in windows, and computes tables from them. It knows no rule of Vulkan."""
