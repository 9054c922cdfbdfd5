"""The result of `vktrace check`, and its renderers: one module for each `--format`."""
