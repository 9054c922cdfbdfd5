"""The state of each command buffer over time, and the state that it passes to its secondaries."""
