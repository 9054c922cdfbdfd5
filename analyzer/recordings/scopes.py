"""What else a recording begins and must end: queries, transform feedback, conditional rendering and the like."""

from enum import StrEnum

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, HANDLE, KEY, MOMENT, NUMBER, OF_A_CALL, Columns, no_rows
from vktrace.analyzer.engine.moments import NEVER, first_after, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.resources import query_pools
from vktrace.analyzer.recordings.command_buffers import THE_BUFFER, THE_RECORDING, in_recordings, of_open_recordings
from vktrace.analyzer.recordings.render_pass_instances import recorded_calls


class Scope(StrEnum):
    QUERY = "a query"
    FEEDBACK = "transform feedback"
    CONDITIONAL = "conditional rendering"
    VIDEO = "a video coding scope"
    INSTRUMENTATION = "shader instrumentation"
    PER_TILE = "per-tile execution"

    @property
    def beginnings(self) -> list[str]:
        return [f"vkCmdBegin{name}" for name in _NAMES[self]]

    @property
    def endings(self) -> list[str]:
        return [f"vkCmdEnd{name}" for name in _NAMES[self] if name != "ConditionalRendering2EXT"]


# The names that follow `vkCmdBegin` and `vkCmdEnd`.
_NAMES = {
    Scope.QUERY: ("Query", "QueryIndexedEXT"),
    Scope.FEEDBACK: ("TransformFeedbackEXT", "TransformFeedback2EXT"),
    Scope.CONDITIONAL: ("ConditionalRenderingEXT", "ConditionalRendering2EXT"),
    Scope.VIDEO: ("VideoCodingKHR",),
    Scope.INSTRUMENTATION: ("ShaderInstrumentationARM",),
    Scope.PER_TILE: ("PerTileExecutionQCOM",),
}
_BEGINNINGS = {name: scope for scope in Scope for name in scope.beginnings}
ENDINGS = {name: scope for scope in Scope for name in scope.endings}

_NAMED: Columns = {
    "scope": (pl.String, "a `Scope`"),
    "query_pool": (HANDLE, "of a query: its pool"),
    "query": (NUMBER, "its index in the pool"),
    "stream": (NUMBER, "the index of an indexed query; 0 for other queries"),
    "query_flags": (NUMBER, "its VkQueryControlFlags"),
}


def in_scope(scope: Scope) -> pl.Expr:
    return col("scope") == scope.value


def _query_fields(name: str) -> dict[str, str | pl.Expr]:
    stream = "index" if "Indexed" in name else pl.lit(0, NUMBER)
    flags = "flags" if name in _BEGINNINGS else pl.lit(None, NUMBER)
    return {"query_pool": "queryPool", "query": "query", "stream": stream, "query_flags": flags}


def scope_events(window: Window, commands: dict[str, Scope]) -> pl.DataFrame:
    """This window's recorded calls of these commands, with their `pair` and what they name."""
    parts = [no_rows(OF_A_CALL | THE_BUFFER | _NAMED)]
    for name in window.among(commands):
        fields = _query_fields(name) if commands[name] is Scope.QUERY else {}
        calls = recorded_calls(window, name)
        parts.append(calls.select("at", "command", "buffer", scope=pl.lit(commands[name].value), **fields))
    placed = in_recordings(window, stack(parts))
    return placed.with_columns(pair=pl.struct("recording", "scope", "query_pool", "query").hash())


@table(
    columns={
        **THE_RECORDING,
        **_NAMED,
        "query_type": (NUMBER, "the pool's VkQueryType"),
        "statistics": (NUMBER, "the pool's VkQueryPipelineStatisticFlags"),
        "opened": (MOMENT, "entry of the command that began it"),
        "begun_by": (COMMAND, "that command"),
        "until": (MOMENT, "entry of the command that ended it, or NEVER"),
        "pair": (KEY, "what that command must have in common with the first"),
        "outer": (MOMENT, "when the one before it of its kind was begun, if that was still active"),
    },
    commands=_BEGINNINGS,
)
def scopes(window: Window) -> pl.DataFrame:
    """One row for each scope that a recording begins."""
    fresh = scope_events(window, _BEGINNINGS)
    fresh = fresh.with_columns(key=key_of("VkQueryPool", col("query_pool"), "device"), until=NEVER)
    fresh = with_facts(window, fresh, query_pools, "query_type", "statistics").drop("key", "buffer", "device")
    found = window.with_earlier(scopes, fresh.rename({"at": "opened", "command": "begun_by"}))
    ends = scope_events(window, ENDINGS).select("pair", end="at")
    found = first_after(found, ends, "pair", "end", "opened")
    found = found.with_columns(until=pl.min_horizontal("until", "end")).drop("end")
    # Queries are of one kind if they have one type and index. One whose type is unknown is a kind of its own.
    kind = pl.struct("recording", "scope", "query_type", "stream", pl.when(col("query_type").is_null()).then("pair"))
    outer = pl.when(col("until").shift(1) > col("opened")).then(col("opened").shift(1))
    return found.with_columns(kind=kind.hash()).with_columns(outer=outer.over("kind")).drop("kind")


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
