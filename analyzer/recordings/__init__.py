"""Command buffers, and what each recording of one contains."""
