"""Picks the calls that another thread may have raced with.

In a program with several threads, some call is entered during nearly every other. But draws, binds and the frequent
descriptor calls can get in each other's way only through a descriptor set or a descriptor pool.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import gathered
from vktrace.analyzer.engine.commands import FREQUENT
from vktrace.analyzer.engine.extracts import Piece
from vktrace.analyzer.engine.moments import first_after
from vktrace.formats.registry import registry

_SHARED_TYPES = ("VkDescriptorSet", "VkDescriptorPool")


def _sharing_a_handle(piece: Piece, calls: pl.DataFrame) -> pl.Series:
    """The `row` of each call whose set or pool is named again by its `last` row, where either call is frequent."""
    types = [registry().handle(name).object_type for name in _SHARED_TYPES]
    named = piece.handles.filter(col("type").is_in(types))[["row", "handle"]]
    is_frequent = gathered(piece.frame["command"], named["row"]).is_in(FREQUENT)
    named = named.with_columns(col("row").cast(pl.Int64), is_frequent=is_frequent)
    running = named.join(calls, on="row", maintain_order="left")
    found = []
    for earlier, later in ((col("is_frequent"), pl.lit(True)), (~col("is_frequent"), col("is_frequent"))):
        again = named.filter(later).select("handle", again="row")
        met = first_after(running.filter(earlier), again, "handle", "again", "row")
        found.append(met.filter(col("again") <= col("last"))["row"])
    return pl.concat(found)


def interrupted_in(piece: Piece, is_decoded: pl.Series) -> pl.DataFrame:
    """The calls during which another was entered, but for those that cannot have minded it."""
    frame = piece.frame
    if not frame["span"].max() and not frame["span"].has_nulls():
        return frame.clear()
    rows = frame["span"].ne_missing(0).arg_true()
    calls = frame[["command", "span"]][rows].hstack([rows.cast(pl.Int64).alias("row")]).drop_nulls("command")
    calls = calls.select("row", last=col("row") + col("span").fill_null(frame.height))
    decoded = pl.lit(is_decoded.arg_true().cast(pl.Int64))
    is_or_meets_decoded = decoded.search_sorted(col("last"), "right") > decoded.search_sorted(col("row"), "left")
    kept = calls.filter(is_or_meets_decoded | (col("last") >= frame.height))["row"]
    if not piece.commands.isdisjoint(FREQUENT):
        kept = pl.concat([kept, _sharing_a_handle(piece, calls)]).unique().sort()
    return frame[kept]
