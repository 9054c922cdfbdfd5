"""The descriptor sets that recordings bind. Binds are many, so only those of sets in question are looked at."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.chunks import calls_between
from vktrace.analyzer.engine.columns import HANDLE, MOMENT, Columns
from vktrace.analyzer.engine.moments import NEVER, TICK, entry, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, never, table
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.descriptor_calls import ALLOCATE
from vktrace.analyzer.objects.descriptor_sets import (
    THE_ROW,
    THE_SET,
    descriptor_sets,
    of_set,
    pool_ends,
    set_frees,
    updates,
    with_rows,
)
from vktrace.analyzer.objects.descriptors import lost_descriptors
from vktrace.analyzer.recordings.command_buffers import THE_RECORDING, of_open_recordings, recordings
from vktrace.analyzer.recordings.dependencies import still_recorded

_CARRIED: Columns = THE_RECORDING | THE_SET | {
    "object": (HANDLE, "the set's handle"),
    "device": (HANDLE, "its device"),
    "at": (MOMENT, "entry of the bind"),
    "outdated": (MOMENT, "entry of the first update after it that the binding's flags do not allow, or NEVER"),
}  # fmt: skip
BINDS: Columns = _CARRIED | THE_ROW | {"closed": recordings.columns["closed"]}


@table(columns=_CARRIED, commands=[ALLOCATE])
def _earlier_binds(window: Window) -> pl.DataFrame:
    """One row for the first bind of each set by each recording that an earlier window left open."""
    earlier = window.earlier(_earlier_binds)
    return _earlier_binds.no_rows if earlier is None else earlier


def _with_outdated(window: Window, binds: pl.DataFrame) -> pl.DataFrame:
    sets = descriptor_sets(window)
    places = binds.select(of_set(sets, "updated") > col("at")).to_series().arg_true()
    if places.is_empty():
        return binds
    asking = binds[["row", "at"]][places]
    later = updates(window).filter("invalidates", member_of("row", asking["row"]), col("at") < of_set(sets, "died"))
    found = first_after(asking, later.select("row", update="at"), "row", "update")["update"]
    known = binds["outdated"].gather(places)
    return binds.with_columns(binds["outdated"].rechunk().clone().scatter(places, found.zip_with(found < known, known)))


def _binds(window: Window, earlier: pl.DataFrame, named: pl.DataFrame) -> pl.DataFrame:
    """The BINDS, in order, of some `_earlier_binds` and some of the sets that this window's calls name."""
    if earlier.is_empty() and named.is_empty():
        return bound_sets.no_rows
    spans = recordings(window).select(
        "buffer", "recording", "device", "closed", stop=pl.min_horizontal("ended", "closed")
    )
    placed = last_before(named.select("buffer", "object", "set", at=entry(col("call"))), spans, "buffer", "recording")
    fresh = placed.filter(col("at") < col("stop")).with_columns(never("outdated")).select(*_CARRIED, "closed")
    if not earlier.is_empty():
        earlier = earlier.join(spans[["recording", "closed"]], on="recording", maintain_order="left")
        fresh = pl.concat([earlier[fresh.columns], fresh], rechunk=True)
    return _with_outdated(window, with_rows(window, fresh))


def binds_of(window: Window, sets: pl.Series) -> pl.DataFrame:
    """The BINDS of the sets with these numbers."""
    handles = descriptor_sets(window).filter(member_of("set", sets))["object"]
    named = window.extracted(descriptor_calls.named).filter(member_of("object", handles))
    return _binds(window, _earlier_binds(window).filter(member_of("set", sets)), named).filter(member_of("set", sets))


def _in_question(window: Window, handles: pl.Series) -> pl.Series:
    """Those of the handles whose sets end, or may have undefined descriptors."""
    sets = descriptor_sets(window)[["object", "set", "died", "written", "required"]].filter(
        member_of("object", handles)
    )
    is_whole = col("written") & col("required") == col("required")
    return sets.filter((col("died") < NEVER) | ~is_whole | member_of("set", lost_descriptors(window)["set"]))["object"]


def _noteworthy(window: Window, binds: pl.DataFrame) -> pl.Series:
    """For binds (call, object), whether something may be the matter with their set."""
    sets = descriptor_sets(window)
    is_updated = sets["updated"] >= 0
    # Hashing the handles costs more than testing them, so the smaller side is hashed.
    handles = binds["object"] if binds.height < sets.height else sets["object"]
    updated = sets[["object", "updated"]].filter(is_updated, member_of("object", handles))
    is_updated_later = (col("call") < (updated["updated"] // TICK).max()) if updated.height else pl.lit(False)
    is_noteworthy = is_updated_later & member_of("object", updated["object"])
    return binds.select(is_noteworthy | member_of("object", _in_question(window, handles))).to_series()


@table(columns=BINDS, commands=[ALLOCATE])
def bound_sets(window: Window) -> pl.DataFrame:
    """One row for each bind of a set that then ends or is updated, or that has undefined descriptors; and for others.

    The rows are in the order of the binds.
    """
    earlier, named = _earlier_binds(window), window.extracted(descriptor_calls.named)
    if set_frees(window)["failed"].any() or pool_ends(window)["failed"].any():
        return _binds(window, earlier, named)
    if not earlier.is_empty():
        earlier = earlier.filter(_noteworthy(window, earlier.select("object", call=col("at") // TICK)))
    # A bind that already knows its set costs little, so those are not sorted out.
    if (is_unknown := named["set"].is_null()).any():
        is_wanted = _noteworthy(window, named[["call", "object"]].filter(is_unknown))
        is_dropped = is_unknown.rechunk().clone().scatter(is_unknown.arg_true().filter(is_wanted), False)
        named = named.filter(~is_dropped)
    return _binds(window, earlier, named)


@_earlier_binds.carry
def _(window: Window, earlier: pl.DataFrame) -> pl.DataFrame:
    fed, first = still_recorded(window)
    named = calls_between(window.extracted(descriptor_calls.named), first, window.chunk.stop)
    found = _binds(window, of_open_recordings(window, earlier), named.filter(member_of("buffer", fed["buffer"])))
    found = found.filter(col("closed") == NEVER, of_set(descriptor_sets(window), "died") == NEVER)
    return found.filter(pl.struct("recording", "set").is_first_distinct()).select(*_CARRIED)
