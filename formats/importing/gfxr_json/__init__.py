"""Reads the JSON of `gfxrecon-convert`."""
