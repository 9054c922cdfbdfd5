"""Rebuilds the state of every command buffer from a trace, and checks it."""
