"""Calls that were inside one command pool, or its buffers, at the same time."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.chunks import single_calls
from vktrace.analyzer.engine.columns import (
    MOMENT,
    OF_A_CALL,
    THREAD,
    Columns,
    only,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import entry, first_after, last_before, return_of
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.devices import pools
from vktrace.analyzer.objects.lifetimes import key_of
from vktrace.analyzer.recordings.command_buffers import buffers

_ON_BUFFERS = ("vkBeginCommandBuffer", "vkEndCommandBuffer", "vkResetCommandBuffer")
_ON_POOLS = {
    "vkAllocateCommandBuffers": "pAllocateInfo.commandPool",
    "vkFreeCommandBuffers": "commandPool",
    "vkResetCommandPool": "commandPool",
    "vkTrimCommandPool": "commandPool",
    "vkDestroyCommandPool": "commandPool",
}
_COLUMNS = ("at", "done", "command", "thread")
_IN_A_POOL: Columns = {
    **OF_A_CALL,
    "done": (MOMENT, "return of the call"),
    "thread": (THREAD, "the call's thread"),
    **only(buffers.columns, "buffer", "pool", "pool_key"),
}


def _with_pools(window: Window, calls: pl.DataFrame) -> pl.DataFrame:
    lives = buffers(window).select("buffer", "allocated", "freed", "pool", "pool_key")
    return last_before(calls, lives, "buffer", "allocated").filter(col("at") < col("freed")).drop("allocated", "freed")


@table(columns=_IN_A_POOL)
def _other_entries(window: Window) -> pl.DataFrame:
    """One row for each call on a pool or its command buffers, except this window's `vkCmd*` calls."""
    own = window.decoded.filter(command.is_in(_ON_BUFFERS), col("at") >= window.start)
    parts = [_with_pools(window, own.select(*_COLUMNS, buffer="handle"))]
    for name in window.among(_ON_POOLS):
        calls = window.calls(name).keep(pool=_ON_POOLS[name])
        found = calls.select(*_COLUMNS, "pool", pool_key=key_of("VkCommandPool", col("pool")))
        parts.append(found.filter(col("pool") != 0))  # a destroy may be given VK_NULL_HANDLE
    entries = window.with_earlier(_other_entries, stack(parts))
    if not (entries["command"] == "vkDestroyCommandPool").any():
        return entries
    # Another thread may get a new pool with the same handle before the destroy has returned.
    entries = first_after(entries, pools(window).select("born", pool_key="key"), "pool_key", "born", "at")
    return entries.with_columns(done=pl.min_horizontal("done", "born")).drop("born")


@_other_entries.carry
def _(window: Window, entries: pl.DataFrame) -> pl.DataFrame:
    running = col("done") >= window.end
    commands = window.chunk.bursts.filter(running).select("done", "command", "thread", "buffer", at="last")
    return stack([entries.filter(running), _with_pools(window, commands)])


def _crowded_pools(window: Window) -> pl.Series:
    """The pools in which the bursts of two threads overlap. Their single calls may yet have taken turns."""
    columns = ["at", "done", "thread", "pool_key"]
    bursts = _with_pools(window, window.chunk.bursts.select("at", "done", "thread", "buffer"))
    entries = bursts[columns].merge_sorted(_other_entries(window)[columns].sort("at"), "at")
    changes_hands = col("thread") != col("thread").shift(1)
    is_early = col("at") < col("done").cum_max().shift(1)
    found = entries.group_by("pool_key").agg(crowded=(changes_hands & is_early).any())
    return found.filter("crowded")["pool_key"]


@table(
    columns={
        **_IN_A_POOL,
        "other": (MOMENT, "entry of the call that was still running"),
        "busy_until": (MOMENT, "its return"),
        "other_thread": (THREAD, "its thread"),
    }
)
def overlaps(window: Window) -> pl.DataFrame:
    """One row for each call that entered a command pool while another thread was in it."""
    threads = pl.concat([frame["thread"] for frame in (window.chunk.bursts, window.decoded)])
    if (earlier := window.earlier(_other_entries)) is not None:
        threads.append(earlier["thread"])
    if not window.trace.info.timing or threads.min() == threads.max() or (crowded := _crowded_pools(window)).is_empty():
        return overlaps.no_rows
    theirs = buffers(window).filter(member_of("pool_key", crowded))["buffer"]
    calls = single_calls(window.trace, window.chunk, member_of("handle", theirs) & command.cat.starts_with("vkCmd"))
    calls = calls.select(
        "command", "thread", buffer="handle", at=entry(col("call")), done=return_of(col("call"), col("span"))
    )
    entries = stack([_with_pools(window, calls), _other_entries(window)]).sort("at")
    entries = entries.with_columns(busy_until=col("done").cum_max().shift(1).over("pool_key"))
    running = entries.select("pool_key", busy_until="done", other="at", other_thread="thread")
    running = running.unique(["pool_key", "busy_until"], keep="first")
    late = entries.filter(col("at") < col("busy_until"), col("at") >= window.start)
    return late.join(running, on=["pool_key", "busy_until"]).filter(col("thread") != col("other_thread"))
