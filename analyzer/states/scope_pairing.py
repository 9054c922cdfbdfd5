"""How the begins and ends of a recording's scopes fit each other, and the subpasses and commands between them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, NUMBER, OF_A_CALL, no_rows, only, prefixed
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.recordings.command_buffers import THE_BUFFER, recordings
from vktrace.analyzer.recordings.queries import QUERY_RANGE, Action, does, query_commands
from vktrace.analyzer.recordings.render_pass_instances import LEAVING, moments_of
from vktrace.analyzer.recordings.render_pass_scope import STRETCH, with_stretch
from vktrace.analyzer.recordings.scopes import ENDINGS, Scope, active_scopes, in_scope, scope_events, scopes
from vktrace.analyzer.states.blamed_begins import unless_blamed
from vktrace.analyzer.states.invalidation import while_valid

_WHERE = only(STRETCH, "since", "in_pass", "entered")
_VIDEO = (*Scope.VIDEO.beginnings, *Scope.VIDEO.endings)


def _of_buffers(window: Window, rows: pl.DataFrame) -> pl.DataFrame:
    return while_valid(window, rows).join(recordings(window).select("recording", "buffer"), on="recording")


@table(columns=OF_A_CALL | THE_BUFFER | scopes.columns, commands=scopes.commands)
def begun_again(window: Window) -> pl.DataFrame:
    """One row for each scope that is begun in this window while another of its kind is active."""
    found = scopes(window).filter(col("outer").is_not_null(), col("opened") >= window.start)
    if found.is_empty():
        return no_rows(begun_again.columns)
    return _of_buffers(window, unless_blamed(window, found.with_columns(at="opened", command="begun_by"), "outer"))


@table(
    columns={
        **OF_A_CALL,
        **THE_BUFFER,
        **only(scopes.columns, "recording", "scope", "query_pool", "query", "stream", "opened", "until"),
        "active": (FLAG, "the scope is active; if not, `opened` and `until` are of its last time, if any"),
        "opened_stream": (NUMBER, "the index that the query was begun with"),
        **_WHERE,
        **prefixed(_WHERE, "opened_"),
    },
    commands=ENDINGS,
)
def scope_ends(window: Window) -> pl.DataFrame:
    """One row for each command of this window that ends a scope."""
    if not window.among(ENDINGS):
        return no_rows(scope_ends.columns)
    begun = with_stretch(window, scopes(window), "in_pass", "entered", at="opened")
    begun = begun.select("pair", "opened", "until", "outer", col("stream", *_WHERE).name.prefix("opened_"))
    found = last_before(scope_events(window, ENDINGS), begun, "pair", "opened")
    found = found.with_columns(active=col("until").eq_missing(col("at")))
    # The second end of a scope that was begun twice is no second mistake.
    found = while_valid(window, found.filter(col("active") | col("outer").is_null()))
    return with_stretch(window, found, "in_pass", "entered").select(*scope_ends.columns)


@table(
    columns={
        **OF_A_CALL,
        **THE_BUFFER,
        **scopes.columns,
        **only(STRETCH, "entered"),
        "video": (MOMENT, "the begin of the recording's latest video coding scope"),
        "named_pool": (HANDLE, "the pool whose queries the command resets or copies"),
        **only(QUERY_RANGE, "action", "first", "stop"),
    },
    commands=Scope.QUERY.beginnings,
)
def calls_in_queries(window: Window) -> pl.DataFrame:
    """One row for each command of this window that an active query can be in the way of, and each such query."""
    on_queries = query_commands(window).filter(~does(Action.WRITE), col("at") >= window.start)
    on_queries = on_queries.select("recording", "at", "command", "action", "first", "stop", named_pool="query_pool")
    calls = stack([on_queries, moments_of(window, (*LEAVING, *_VIDEO))])
    found = active_scopes(window, calls, "recording").filter(in_scope(Scope.QUERY))
    if found.is_empty():
        return no_rows(calls_in_queries.columns)
    video = scopes(window).filter(in_scope(Scope.VIDEO)).select("recording", video="opened")
    found = last_before(with_stretch(window, found, "entered"), video, "recording", "video")
    return _of_buffers(window, found).select(*calls_in_queries.columns)
