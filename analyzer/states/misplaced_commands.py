"""Commands that are recorded at a place in a recording where a rule forbids them."""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import MOMENT, NUMBER, OF_A_CALL, Columns, no_rows, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.recordings.command_buffers import (
    FAMILY_FLAGS,
    LOCATED,
    active_recordings,
    of_open_recordings,
    placed_bursts,
    recorded,
    with_family_flags,
)
from vktrace.analyzer.recordings.render_pass_instances import ENTERING, LEAVING
from vktrace.analyzer.recordings.render_pass_scope import STRETCH, stretches
from vktrace.analyzer.recordings.scopes import Scope, in_scope, scopes
from vktrace.analyzer.states.invalidation import while_valid
from vktrace.formats.registry import registry

_BEGIN_RESOLVE = "vkCmdBeginCustomResolveEXT"
_OF_RECORDING = ("recording", "allocated", "secondary", "flags", "pool", "family", "features")
_SCOPES = {"video": Scope.VIDEO, "feedback": Scope.FEEDBACK, "per_tile": Scope.PER_TILE}


@dataclass(frozen=True, eq=False)
class Place:
    """A kind of place in a recording."""

    words: str  # they go on from "a command is recorded into the command buffer"
    holds: pl.Expr  # over the columns of `misplaced_commands`
    cause: str = "entered the subpass or the rendering"  # what the command buffer did to get there
    cause_at: str = "since"  # the column that says when
    blames: str | None = None  # the column of the begin whose missing end, or missing flag, would explain the command


_FORBIDDEN: dict[Place, set[str]] = {}


def forbidden(place: Place, commands: Collection[str]) -> pl.Expr:
    """Has `misplaced_commands` look for these commands at the place, and returns the condition for their rows."""
    _FORBIDDEN.setdefault(place, set()).update(commands)
    return (col("place") == list(_FORBIDDEN).index(place)) & command.is_in(list(commands))


_MISPLACED: Columns = {
    **OF_A_CALL,
    **only(placed_bursts.columns, "buffer", "count"),
    "place": (pl.Int32, "the number of the `Place`"),
    "stay": (MOMENT, "the call that led to the place"),
    "blamed": (MOMENT, "the begin that the `Place` blames, if any"),
    "needs": (NUMBER, "the VkQueueFlags of which the command needs one"),
    **only(LOCATED, *_OF_RECORDING),
    **FAMILY_FLAGS,
    **STRETCH,
    **{name: (MOMENT, f"the begin of {scope}, if that is active") for name, scope in _SCOPES.items()},
    "resolving": (MOMENT, "the recording's last vkCmdBeginCustomResolveEXT"),
}


def _with_active_scopes(window: Window, bursts: pl.DataFrame) -> pl.DataFrame:
    bursts = stack([bursts, no_rows(only(_MISPLACED, "resolving", *_SCOPES))])
    for name, scope in _SCOPES.items():
        if window.has_seen(*scope.beginnings):
            spans = scopes(window).filter(in_scope(scope)).select("recording", "opened", "until")
            bursts = last_before(bursts, spans, "recording", "opened")
            active = pl.when(col("at") <= col("until")).then("opened")
            bursts = bursts.with_columns(active.alias(name)).drop("opened", "until")
    if window.among([_BEGIN_RESOLVE]):
        begun = recorded(window).filter(command == _BEGIN_RESOLVE).select("recording", resolving="at")
        bursts = last_before(bursts.drop("resolving"), begun, "recording", "resolving")
    return bursts


def _placed_commands(window: Window, names: set[str]) -> pl.DataFrame:
    """This window's bursts of these commands, with all that a `Place` asks about."""
    owners = with_family_flags(window, active_recordings(window), "recording").select(*_OF_RECORDING, *FAMILY_FLAGS)
    needs = {name: registry().command(name).queues or None for name in names}
    bursts = placed_bursts(window).filter(col("at") < col("stop"))
    bursts = bursts.select(
        *("at", "command", "buffer", "count", "recording"),
        needs=command.replace_strict(needs, default=None, return_dtype=NUMBER),
    )
    places = stretches(window).join(owners, on="recording", maintain_order="left")
    return _with_active_scopes(window, last_before(bursts, places, "recording", "since"))


def _at_place(bursts: pl.DataFrame, place: Place) -> pl.DataFrame:
    number = pl.lit(list(_FORBIDDEN).index(place))
    return bursts.with_columns(place=number, stay=place.cause_at, blamed=place.blames or pl.lit(None, MOMENT))


@table(columns=_MISPLACED)
def _offences(window: Window) -> pl.DataFrame:
    """One row for each burst and each place that forbids it; of earlier windows, the first of each stay at a place."""
    parts = [no_rows(_MISPLACED)]
    if not window.chunk.bursts.is_empty():
        present = {place: names & window.chunk.commands for place, names in _FORBIDDEN.items()}
        tests = {place: command.is_in(list(names)) & place.holds for place, names in present.items() if names}
        bursts = _placed_commands(window, set().union(*present.values()))
        suspects = bursts.filter(pl.any_horizontal(False, *tests.values()))
        if not suspects.is_empty():
            suspects = while_valid(window, suspects)
            parts += [_at_place(suspects.filter(test), place) for place, test in tests.items()]
    return window.with_earlier(_offences, stack(parts).sort("at") if parts[1:] else parts[0])


_STAY = ("recording", "place", "stay")


@_offences.carry
def _(window: Window, offences: pl.DataFrame) -> pl.DataFrame:
    if offences.is_empty():
        return offences
    return of_open_recordings(window, offences).unique(_STAY, keep="first", maintain_order=True)


def blamed_by_commands(window: Window) -> pl.DataFrame:
    """The begins that misplaced commands are blamed on, in this window or before it: blamed, at (the command)."""
    return _offences(window).select("blamed", "at").drop_nulls("blamed")


@table(columns=_MISPLACED)
def misplaced_commands(window: Window) -> pl.DataFrame:
    """One row for each burst of this window and each place that forbids it.

    One forgotten begin or end misplaces all that follows. So in each stay at a place only the first command counts,
    with its repeats. The second end of a render pass that was begun twice does not count either.
    """
    if (offences := _offences(window)).is_empty():
        return offences
    was_begun_twice = (command.is_in(ENTERING) & col("in_pass")).cum_max().over("recording")
    is_second_end = command.is_in(LEAVING) & ~col("in_pass") & was_begun_twice
    firsts = offences.filter(command == command.first().over(_STAY))
    return firsts.filter(~is_second_end, col("at") >= window.start)
