"""What else a recording begins and must end: queries, transform feedback, conditional rendering and the like."""

from enum import StrEnum

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    HANDLE,
    KEY,
    MOMENT,
    NUMBER,
)
from vktrace.analyzer.engine.moments import NEVER, first_after, last_before
from vktrace.analyzer.engine.window import Window, empty, stack, table
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.resources import query_pools
from vktrace.analyzer.recordings.command_buffers import THE_RECORDING, in_recordings, of_open_recordings
from vktrace.analyzer.recordings.render_pass_instances import recorded_calls


class Scope(StrEnum):
    QUERY = "a query"
    FEEDBACK = "transform feedback"
    CONDITIONAL = "conditional rendering"
    VIDEO = "a video coding scope"
    INSTRUMENTATION = "shader instrumentation"
    PER_TILE = "per-tile execution"


# The names that follow `vkCmdBegin` and `vkCmdEnd`.
_NAMES = {
    Scope.QUERY: ("Query", "QueryIndexedEXT"),
    Scope.FEEDBACK: ("TransformFeedbackEXT", "TransformFeedback2EXT"),
    Scope.CONDITIONAL: ("ConditionalRenderingEXT", "ConditionalRendering2EXT"),
    Scope.VIDEO: ("VideoCodingKHR",),
    Scope.INSTRUMENTATION: ("ShaderInstrumentationARM",),
    Scope.PER_TILE: ("PerTileExecutionQCOM",),
}
_OPENING = {f"vkCmdBegin{name}": scope for scope, names in _NAMES.items() for name in names}
_CLOSING = {f"vkCmdEnd{name}": scope for scope, names in _NAMES.items() for name in names}
_EVENT = {"at": pl.Int64, "buffer": pl.UInt64, "scope": pl.String, "query_pool": pl.UInt64, "query": pl.Int64}


def in_scope(scope: Scope) -> pl.Expr:
    return col("scope") == scope.value


def _events(window: Window, commands: dict[str, Scope]) -> pl.DataFrame:
    parts = [empty(**_EVENT, query_flags=pl.Int64)]
    for name in window.among(commands):
        fields = {"query_pool": "queryPool", "query": "query"} if commands[name] is Scope.QUERY else {}
        fields |= {"query_flags": "flags"} if fields and name in _OPENING else {}
        parts.append(recorded_calls(window, name).select("at", "buffer", scope=pl.lit(commands[name].value), **fields))
    placed = in_recordings(window, stack(parts))
    return placed.with_columns(pair=pl.struct("recording", "scope", "query_pool", "query").hash())


@table(
    columns={
        **THE_RECORDING,
        "scope": (pl.String, "a `Scope`"),
        "opened": (MOMENT, "entry of the command that began it"),
        "until": (MOMENT, "entry of the command that ended it, or NEVER"),
        "pair": (KEY, "what that command must have in common with the first"),
        "query_pool": (HANDLE, "of a query: its pool"),
        "query": (NUMBER, "its index in the pool"),
        "query_flags": (NUMBER, "its VkQueryControlFlags"),
        "query_type": (NUMBER, "the pool's VkQueryType"),
        "statistics": (NUMBER, "the pool's VkQueryPipelineStatisticFlags"),
    },
    commands=_OPENING,
)
def scopes(window: Window) -> pl.DataFrame:
    """One row for each scope that a recording begins."""
    fresh = _events(window, _OPENING).with_columns(key=key_of("VkQueryPool", col("query_pool"), "device"), until=NEVER)
    fresh = with_facts(window, fresh, query_pools, "query_type", "statistics").drop("key", "buffer", "device")
    ends = _events(window, _CLOSING).select("pair", end="at")
    frame = first_after(window.with_earlier(scopes, fresh.rename({"at": "opened"})), ends, "pair", "end", "opened")
    return frame.with_columns(until=pl.min_horizontal("until", "end")).drop("end")


scopes.carry(of_open_recordings)


def active_scopes(window: Window, calls: pl.DataFrame, recording: str) -> pl.DataFrame:
    """One row for each of the calls (at) and each scope that is open around it in the column `recording`."""
    found = scopes(window).filter(col("recording").is_in(calls[recording].implode())).rename({"recording": recording})
    # A buffer may have thousands of short scopes and thousands of calls, so each scope looks up its own range of calls.
    calls = calls.sort(recording, "at")
    places = calls.select(recording, "at", place=pl.int_range(pl.len())).unique([recording, "at"], keep="first")
    found = first_after(found, places, recording, "at", "opened").filter(col("at") < col("until")).drop("at")
    lasts = calls.select(recording, "at", last=pl.int_range(pl.len())).unique([recording, "at"], keep="last")
    found = last_before(found, lasts, recording, "at", "until").drop("at", recording)
    found = found.with_columns(place=pl.int_ranges("place", col("last") + 1)).explode("place", empty_as_null=False)
    return calls[found["place"]].hstack(found.drop("place", "last"))
