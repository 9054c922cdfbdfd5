"""Bursts: the calls of one `vkCmd*` command on one command buffer and thread, between two decoded calls.

Draws and binds are nearly all of a trace. The calls of a burst meet their command buffer in the same state, so they
are kept as one row. Only a frequent call can invalidate a command buffer in the middle of one: see `Window.cut_bursts`.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, HANDLE, MOMENT, THREAD, Columns
from vktrace.analyzer.engine.moments import entry, return_of

BURSTS: Columns = {
    "command": (COMMAND, "the command"),
    "buffer": (HANDLE, "the command buffer"),
    "thread": (THREAD, "the thread"),
    "count": (pl.UInt32, "how many calls there are"),
    "at": (MOMENT, "entry of the first"),
    "last": (MOMENT, "entry of the last"),
    "done": (MOMENT, "return of the last"),
}


def bursts_in(frame: pl.DataFrame, is_decoded: pl.Series, recorded: list[str]) -> pl.DataFrame:
    """The BURSTS of consecutive calls, whose commands are canonical. `recorded` are the `vkCmd*` among those."""
    decoded_so_far = pl.when(is_decoded).then(is_decoded).cum_count()  # five times as fast as a cumulative sum
    # Grouping by one hash takes a third of the time that grouping by its four parts takes. The calls are few enough
    # for the first two parts to fit in 32 bits.
    place_and_command = decoded_so_far * len(COMMAND.categories) + col("command").to_physical()
    with_thread = col("thread").cast(pl.UInt64) * (1 << 32) + place_and_command
    hashed = frame.select(
        row=pl.int_range(pl.len(), dtype=pl.UInt32),
        key=col("handle").xor(with_thread * 0x1E3779B97F4A7C15),
    )
    groups = hashed.group_by("key").agg(col("row").first(), last=col("row").last(), count=pl.len()).sort("row")
    firsts = frame[["call", "command", "thread", "handle"]][groups["row"]]
    lasts = frame[["call", "span"]][groups["last"]].rename({"call": "last"})
    found = firsts.hstack([*lasts, groups["count"]]).filter(col("command").is_in(recorded))
    return found.select(
        *("command", "thread", "count"),
        buffer="handle",
        at=entry(col("call")),
        last=entry(col("last")),
        done=return_of(col("last"), col("span")),
    )
