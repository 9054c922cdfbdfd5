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


@table(columns=BINDS, commands=[ALLOCATE])
def bound_sets(window: Window) -> pl.DataFrame:
    """One row for each bind of a set that then ends or is updated, or that has undefined descriptors; and for others.

    The rows are in the order of the binds.
    """
    sets, named = descriptor_sets(window), window.extracted(descriptor_calls.named)
    if set_frees(window)["failed"].any() or pool_ends(window)["failed"].any():
        return _binds(window, _earlier_binds(window), named)
    is_whole = col("written") & col("required") == col("required")
    is_in_question = (col("died") < NEVER) | ~is_whole | member_of("set", lost_descriptors(window)["set"])
    always, updated = (
        sets[["object", "updated"]].filter(sets.select(q).to_series())
        for q in (is_in_question, ~is_in_question & (col("updated") >= 0))
    )
    last_update = (updated["updated"].max() or 0) // TICK  # type: ignore[operator]
    earlier = _earlier_binds(window)
    earlier = earlier.filter(member_of("object", always["object"]) | member_of("object", updated["object"]))

    # A bind that already knows its set costs little, so those are not sorted out.
    is_wanted = named["set"].is_not_null()
    if named["set"].has_nulls() and (always.height or updated.height):
        is_updated_later = (col("call") < last_update) & member_of("object", updated["object"])
        hits = named[["call", "object"]].select(member_of("object", always["object"]) | is_updated_later).to_series()
        is_wanted |= hits
    return _binds(window, earlier, named.filter(is_wanted))


@_earlier_binds.carry
def _(window: Window, earlier: pl.DataFrame) -> pl.DataFrame:
    fed, first = still_recorded(window)
    named = calls_between(window.extracted(descriptor_calls.named), first, window.chunk.stop)
    found = _binds(window, of_open_recordings(window, earlier), named.filter(member_of("buffer", fed["buffer"])))
    found = found.filter(col("closed") == NEVER, of_set(descriptor_sets(window), "died") == NEVER)
    return found.filter(pl.struct("recording", "set").is_first_distinct()).select(*_CARRIED)
