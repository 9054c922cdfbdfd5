"""Devices, queues, resources and descriptor sets: how each was created, and when it was destroyed."""
