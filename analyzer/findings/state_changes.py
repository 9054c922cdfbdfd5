"""The changes of state of command buffers, for people to read."""

from collections.abc import Callable, Collection, Iterator

import polars as pl
from polars import col

from vktrace.analyzer.engine.moments import TICK, last_before
from vktrace.analyzer.engine.walk import WINDOW_CALLS, Progress, walk
from vktrace.analyzer.engine.window import Window, member_of
from vktrace.analyzer.findings.debug_names import as_text, names, with_names
from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.analyzer.recordings.command_buffers import buffers, recordings
from vktrace.analyzer.states.invalidation import invalidations
from vktrace.analyzer.states.lifecycle import State, in_state, transitions
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry

_BUFFER = "VkCommandBuffer"
_COLUMNS = ("at", "call", "buffer", "allocated", "name", "secondary", "state", "cause")
_OF_CULPRIT = ("object_type", "object", "object_name")


def _texts(names: pl.Series) -> pl.Expr:
    distinct = names.drop_nulls().unique()
    texts = pl.Series(list(map(as_text, distinct)), dtype=pl.String)
    return col(names.name).replace_strict(distinct, texts, default=None, return_dtype=pl.String)


def _with_name(window: Window, rows: pl.DataFrame, kind: pl.Expr, handle: str, column: str) -> pl.DataFrame:
    named = with_names(window, rows, kind, handle)
    return named.with_columns(_texts(named["name"])).rename({"name": column})


def changes(window: Window, only: pl.Expr | None = None) -> pl.DataFrame:
    """at, call, buffer, allocated, name, secondary, state; and where that is invalid: cause, and the object to blame.

    That is object_type, object, object_name: what was destroyed or updated, or the secondary that the buffer fell with.
    """
    found = transitions(window) if only is None else transitions(window).filter(only)
    kind = pl.lit(object_type(_BUFFER), pl.Int32)
    falls = invalidations(window).join(
        recordings(window).select(below="recording", child="buffer"), on="below", how="left"
    )
    falls = falls.select(
        "recording", invalid=True, object=pl.coalesce("child", "object"), type=pl.coalesce("type", kind)
    )
    found = found.with_columns(invalid=in_state(State.INVALID))
    found = found.join(falls, on=["recording", "invalid"], how="left", maintain_order="left")
    found = _with_name(window, found, col("type"), "object", "object_name")
    found = _with_name(window, found, kind, "buffer", "name")
    type_name = col("type").replace_strict(registry().type_names, default=None, return_dtype=pl.String)
    found = found.with_columns(
        col("state", "cause").cast(pl.String), object_type=pl.when(col("object").is_not_null()).then(type_name)
    )
    return found.select(*_COLUMNS, *_OF_CULPRIT)


def invalidated(window: Window) -> pl.DataFrame:
    return changes(window, in_state(State.INVALID))


def with_calls(trace: TraceFile, rows: pl.DataFrame) -> pl.DataFrame:
    """Adds the command, frame and thread of each row's `call`."""
    calls = trace.take(rows["call"], ["command", "frame", "thread"]).with_columns(col("command").cast(pl.String))
    return rows.join(calls, on="call", how="left", maintain_order="left")


def gathered(
    trace: TraceFile,
    visit: Callable[[Window], pl.DataFrame],
    progress: Progress | None = None,
    last_call: int | None = None,
    window_calls: int = WINDOW_CALLS,
) -> Iterator[pl.DataFrame]:
    """What `visit` makes of each window, as far as the one with `last_call`."""
    for frame, end in walk(trace, lambda window: (visit(window), window.end), progress, window_calls):
        yield frame
        if last_call is not None and end > last_call * TICK:
            return


def lives_named(trace: TraceFile, name: str, progress: Progress | None = None) -> pl.DataFrame:
    """The lives of the buffers that ever had this debug name: buffer, allocated."""

    def visit(window: Window) -> pl.DataFrame:
        given = names(window).filter(col("type") == object_type(_BUFFER), col("named") >= window.start)
        given = given.filter(_texts(given["name"]) == name).select(buffer="object", at="named")
        return last_before(given, buffers(window), "buffer", "allocated").select("buffer", "allocated").drop_nulls()

    return pl.concat(gathered(trace, visit, progress)).unique()


def changes_of(
    trace: TraceFile, handles: Collection[int], progress: Progress | None = None, last_call: int | None = None
) -> Iterator[pl.DataFrame]:
    """The `changes` of the buffers with these handles, window by window."""
    wanted = member_of("buffer", pl.Series(list(handles), dtype=pl.UInt64))
    return gathered(trace, lambda window: changes(window, wanted), progress, last_call)


def states_at(trace: TraceFile, call: int, progress: Progress | None = None) -> pl.DataFrame:
    """The last of each buffer's `changes` before the call was entered, with `then`: what the call makes of it.

    The names are those of that moment.
    """
    moment = call * TICK

    def visit(window: Window) -> pl.DataFrame:
        found = changes(window, (col("at") < moment) | (col("call") == call))
        known.append(
            names(window).filter(col("type") == object_type(_BUFFER), col("named") < moment, col("until") >= moment)
        )
        return found

    known: list[pl.DataFrame] = []
    latest: list[pl.DataFrame] = []
    own: list[pl.DataFrame] = []
    for found in gathered(trace, visit, progress, call):
        own.append(found.filter(col("at") >= moment))
        latest = [pl.concat([*latest, found.filter(col("at") < moment)]).unique("buffer", keep="last")]
        del known[:-1]
    alive = latest[0].filter(col("state") != State.FREED.value).drop("name")
    alive = alive.join(known[0].select(_texts(known[0]["name"]), buffer="object"), on="buffer", how="left")
    following = pl.concat(own).unique("buffer", keep="last").select("buffer", then="state")
    return alive.join(following, on="buffer", how="left").sort("allocated", "buffer")
