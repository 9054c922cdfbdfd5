"""The calls that name some handles, whatever their command and wherever the chunk keeps them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND
from vktrace.analyzer.engine.moments import TICK
from vktrace.analyzer.engine.window import Window, member_of
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.lifetimes import type_literal


def _during(named: pl.DataFrame, spans: pl.DataFrame | None) -> pl.DataFrame:
    """The rows, which are in the order of their calls, that were entered within one of the spans (at, done)."""
    if spans is None or named.is_empty():
        return named
    calls = pl.lit(named["call"].cast(pl.Int64))
    first, stop = (calls.search_sorted(col(moment) // TICK, "right").cast(pl.Int64) for moment in ("at", "done"))
    ranges = spans.select(first=first, stop=stop).sort("first")
    # Spans overlap, so each starts only where those before it stop.
    unseen = pl.int_ranges(pl.max_horizontal("first", col("stop").cum_max().shift(1)), "stop")
    return named[ranges.select(unseen).to_series().explode(empty_as_null=False)]


def calls_naming(window: Window, handles: pl.Series, during: pl.DataFrame | None = None) -> pl.DataFrame:
    """The NAMED_OBJECTS with these handles, in order, with descriptor sets. A set's own allocation is left out.

    With `during`, only those of the calls that are entered within one of these spans (at, done).
    """
    pieces = (piece.filter(member_of("handle", handles)) for piece in window.chunk.named_objects)
    parts = [_during(pl.concat(pieces), during)]
    sets = (
        (descriptor_calls.named, col("command"), "buffer"),
        (descriptor_calls.updated, col("command"), "device"),
        (descriptor_calls.copied_from, pl.lit(descriptor_calls.UPDATE, COMMAND), "device"),
        (descriptor_calls.freed, pl.lit(descriptor_calls.FREE, COMMAND), "device"),
    )
    for extract, command, owner in sets:
        if not (named := window.extracted(extract)).is_empty():
            own = _during(named, during).filter(member_of("object", handles))
            kind = type_literal("VkDescriptorSet")
            parts.append(own.select("call", command=command, buffer=owner, type=kind, handle="object"))
    return pl.concat(parts).sort("call", maintain_order=True)
