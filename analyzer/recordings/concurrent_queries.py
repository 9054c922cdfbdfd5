"""Queries that the host resets while another thread is reading or resetting them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import MOMENT, NUMBER, Columns, only
from vktrace.analyzer.engine.moments import TICK, last_before
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.recordings.queries import HOST_USES, QUERY_RANGE, Action, does, host_query_calls

_OTHER: Columns = {
    "other": (MOMENT, "entry of the call that was still running"),
    "other_done": (MOMENT, "its return, or NEVER"),
    "other_first": (NUMBER, "its first query"),
    "other_stop": (NUMBER, "the query after its last"),
}


@table(columns=only(QUERY_RANGE, "pool_created") | _OTHER, commands=HOST_USES)
def _running(window: Window) -> pl.DataFrame:
    """One row for each of the host's resets and reads of queries during which another call was entered."""
    calls = host_query_calls(window).filter(col("done") > col("at") + TICK)
    fresh = calls.select("pool_created", col("done", "first", "stop").name.prefix("other_"), other="at")
    return window.with_earlier(_running, fresh)


@_running.carry
def _(window: Window, running: pl.DataFrame) -> pl.DataFrame:
    return running.unique("pool_created", keep="last", maintain_order=True).filter(col("other_done") >= window.end)


@table(columns=host_query_calls.columns | _OTHER, commands=["vkResetQueryPool"])
def racing_resets(window: Window) -> pl.DataFrame:
    """One row for each `vkResetQueryPool` that names a query of the pool's latest call, which is still running."""
    if not window.trace.info.timing or (running := _running(window)).is_empty():
        return racing_resets.no_rows
    found = last_before(host_query_calls(window).filter(does(Action.RESET)), running, "pool_created", "other")
    share_a_query = pl.max_horizontal("first", "other_first") < pl.min_horizontal("stop", "other_stop")
    return found.filter(col("at") < col("other_done"), share_a_query)
