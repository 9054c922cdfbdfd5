"""The calls that name some handles, whatever their command and wherever the chunk keeps them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND
from vktrace.analyzer.engine.window import Window, member_of
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.lifetimes import type_literal


def calls_naming(window: Window, handles: pl.Series) -> pl.DataFrame:
    """The NAMED_OBJECTS with these handles, in order, with descriptor sets. A set's own allocation is left out."""
    parts = [piece.filter(member_of("handle", handles)) for piece in window.chunk.named_objects]
    sets = (
        (descriptor_calls.named, col("command"), "buffer"),
        (descriptor_calls.updated, col("command"), "device"),
        (descriptor_calls.copied_from, pl.lit(descriptor_calls.UPDATE, COMMAND), "device"),
        (descriptor_calls.freed, pl.lit(descriptor_calls.FREE, COMMAND), "device"),
    )
    for extract, command, owner in sets:
        if not (named := window.extracted(extract)).is_empty():
            own = named.filter(member_of("object", handles))
            kind = type_literal("VkDescriptorSet")
            parts.append(own.select("call", command=command, buffer=owner, type=kind, handle="object"))
    return pl.concat(parts).sort("call", maintain_order=True)
