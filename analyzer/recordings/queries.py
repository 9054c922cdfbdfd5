"""The calls that reset, write and read queries. Each names a range of the queries of one pool."""

from enum import StrEnum
from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import FLAG, HANDLE, KEY, MOMENT, NUMBER, OF_A_CALL, Columns, no_rows
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import created, key_of, living, with_facts
from vktrace.analyzer.recordings.command_buffers import THE_BUFFER, THE_RECORDING, in_recordings, of_open_recordings
from vktrace.analyzer.recordings.render_pass_instances import recorded_calls
from vktrace.analyzer.recordings.render_pass_scope import with_stretch

_STARTS_RESET = 1  # VkQueryPoolCreateFlagBits
WAIT, WITH_AVAILABILITY, PARTIAL = 2, 4, 8  # VkQueryResultFlagBits


class Action(StrEnum):
    RESET = "reset"
    WRITE = "write"  # a query that is begun counts as written: its recording must end it
    READ = "read"


class _Use(NamedTuple):
    """What a command does to queries, and the parameters that say to which."""

    action: Action
    first: str = "firstQuery"
    count_of: str | None = "queryCount"  # None: one query for each view of the subpass
    flags: str | None = None


_ONE_QUERY = _Use(Action.WRITE, "query", None)
RECORDED_USES = {
    "vkCmdResetQueryPool": _Use(Action.RESET),
    **dict.fromkeys(("vkCmdBeginQuery", "vkCmdBeginQueryIndexedEXT"), _ONE_QUERY),
    **dict.fromkeys(("vkCmdWriteTimestamp", "vkCmdWriteTimestamp2"), _ONE_QUERY),
    "vkCmdWriteAccelerationStructuresPropertiesKHR": _Use(Action.WRITE, count_of="accelerationStructureCount"),
    "vkCmdWriteAccelerationStructuresPropertiesNV": _Use(Action.WRITE, count_of="accelerationStructureCount"),
    "vkCmdWriteMicromapsPropertiesEXT": _Use(Action.WRITE, count_of="micromapCount"),
    "vkCmdCopyQueryPoolResults": _Use(Action.READ, flags="flags"),
    "vkCmdCopyQueryPoolResultsToMemoryKHR": _Use(Action.READ, flags="queryResultFlags"),
}
HOST_USES = {"vkResetQueryPool": _Use(Action.RESET), "vkGetQueryPoolResults": _Use(Action.READ, flags="flags")}

_OF_POOL: Columns = {
    "pool_created": (MOMENT, "return of the call that created the query pool, which stands for the pool"),
    "starts_reset": (FLAG, "its queries need no reset before their first use"),
    "query_type": (NUMBER, "its VkQueryType"),
}
QUERY_RANGE: Columns = {
    "action": (pl.String, "what the call does to the queries: an `Action`"),
    "query_pool": (HANDLE, "their pool"),
    **_OF_POOL,
    "first": (NUMBER, "the first query"),
    "stop": (NUMBER, "the query after the last"),
    "result_flags": (NUMBER, "the VkQueryResultFlags of a read"),
}


def does(action: Action) -> pl.Expr:
    return col("action") == action.value


@table(columns={"key": (KEY, "the query pool"), "born": (MOMENT, "return of its creation"), **_OF_POOL})
def created_query_pools(window: Window) -> pl.DataFrame:
    """One row for each query pool."""
    calls = created(window, "vkCreateQueryPool")
    fresh = calls.select(
        "key",
        "born",
        pool_created=col("born"),
        starts_reset=calls["pCreateInfo.flags"] & _STARTS_RESET != 0,
        query_type="pCreateInfo.queryType",
    )
    return window.with_earlier(created_query_pools, fresh)


def _ranges(calls: Rows, use: _Use, *columns: str) -> pl.DataFrame:
    nothing = pl.lit(None, NUMBER)
    return calls.select(
        *("at", "command", *columns),
        action=pl.lit(use.action.value),
        query_pool="queryPool",
        first=use.first,
        queries=use.count_of or nothing,
        result_flags=use.flags or nothing,
    )


def _in_living_pools(window: Window, ranges: pl.DataFrame) -> pl.DataFrame:
    keyed = ranges.with_columns(
        key=key_of("VkQueryPool", col("query_pool"), "device"), stop=col("first") + col("queries")
    )
    return with_facts(window, keyed, created_query_pools, *_OF_POOL).drop_nulls(["pool_created", "stop"])


@table(columns=OF_A_CALL | THE_BUFFER | THE_RECORDING | QUERY_RANGE, commands=RECORDED_USES)
def query_commands(window: Window) -> pl.DataFrame:
    """One row for each recorded command that resets, writes or copies queries."""
    fresh = no_rows(query_commands.columns)
    if names := window.among(RECORDED_USES):
        ranges = stack(_ranges(recorded_calls(window, name), RECORDED_USES[name], "buffer") for name in names)
        ranges = with_stretch(window, in_recordings(window, ranges), "view_mask")
        views = col("view_mask").bitwise_count_ones().fill_null(1).clip(1)
        fresh = _in_living_pools(window, ranges.with_columns(col("queries").fill_null(views))).select(fresh.columns)
    return window.with_earlier(query_commands, fresh)


@table(
    columns=OF_A_CALL
    | QUERY_RANGE
    | {"done": (MOMENT, "the call's return, or NEVER"), "result": (pl.Int32, "its VkResult, if it has one")},
    commands=HOST_USES,
)
def host_query_calls(window: Window) -> pl.DataFrame:
    """One row for each call of this window with which the host resets queries, or asks for their results."""
    if not (names := window.among(HOST_USES)):
        return no_rows(host_query_calls.columns)
    ranges = stack(
        _ranges(window.calls(name).keep(device=col("handle")), HOST_USES[name], "device", "done", "result")
        for name in names
    )
    return _in_living_pools(window, ranges).select(*host_query_calls.columns)


query_commands.carry(of_open_recordings)
created_query_pools.carry(living)
