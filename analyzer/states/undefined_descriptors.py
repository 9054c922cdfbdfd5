"""Draws and dispatches whose shaders statically use a descriptor that was never written, or whose object is gone.

A gap is a slot of a set that is undefined for some time. Many sets may lack the same slots for all their life, so gaps
are listed by pattern: such sets share one, and any other set is a pattern of its own.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, NUMBER
from vktrace.analyzer.engine.moments import NEVER, TICK, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.descriptor_calls import ALLOCATE
from vktrace.analyzer.objects.descriptor_layouts import MASK_SLOTS, TOO_MANY_FOR_A_MASK, bindings, mask_of
from vktrace.analyzer.objects.descriptor_sets import descriptor_sets, of_set
from vktrace.analyzer.objects.descriptors import contents_of, lost_descriptors
from vktrace.analyzer.objects.shaders import first_program, static_uses
from vktrace.analyzer.objects.unusable import OF_A_LOSS
from vktrace.analyzer.recordings.bound_sets import bound_sets
from vktrace.analyzer.recordings.command_buffers import recordings
from vktrace.analyzer.recordings.descriptor_uses import DESCRIPTOR_USES, descriptor_uses
from vktrace.analyzer.recordings.nesting import bounded_join
from vktrace.analyzer.states.invalidation import invalidations

_GAP = ("pattern", "layout", "slot", "since", "until")


def _suspects(window: Window) -> pl.DataFrame:
    """The binds, by recordings that this window adds to, of sets that may have a gap; with the set's `pattern`."""
    sets, lost = descriptor_sets(window), lost_descriptors(window)
    first_losses = lost.group_by("set").agg(first_loss=col("broken").min())
    required = of_set(sets, "required")
    lacks_slots = of_set(sets, "written") & required != required
    is_written_late = (of_set(sets, "updated") > col("at")) & (of_set(sets, "written_before") & required != required)
    binds = bound_sets(window).filter(lacks_slots | is_written_late | member_of("set", lost["set"]))
    if binds.is_empty():
        return binds
    fed = recordings(window).filter(col("ended") >= window.start)
    fed = fed.select("recording", stop=pl.min_horizontal("ended", "closed", window.end))
    binds = binds.filter(col("at") < of_set(sets, "died")).join(fed, on="recording", maintain_order="left")
    has_loss = (col("first_loss") < col("stop")).fill_null(False)
    binds = binds.join(first_losses, on="set", how="left", maintain_order="left")
    binds = binds.filter(lacks_slots | is_written_late | has_loss).with_columns(
        of_set(sets, "layout"),
        missing=required & ~of_set(sets, "written"),
        is_alone=(required == TOO_MANY_FOR_A_MASK) | is_written_late | has_loss,
    )
    binds = binds.with_columns(is_alone=member_of("set", binds["set"].filter(binds["is_alone"])))
    # The snapshot of a trace that starts mid-run leaves out the writes that it cannot repeat.
    is_watched = (col("set") >= window.trace.info.snapshot_calls * TICK).alias("is_watched")
    shared = pl.struct("layout", "missing", is_watched).hash()
    return binds.with_columns(is_watched, pattern=pl.when("is_alone").then(col("set").hash()).otherwise(shared))


def _shared_gaps(patterns: pl.DataFrame) -> pl.DataFrame:
    slots = patterns.join(pl.int_range(MASK_SLOTS, eager=True).to_frame("slot"), how="cross")
    lacking = slots.filter(col("missing") & mask_of(col("slot"), pl.lit(1)) != 0)
    return lacking.select("pattern", "layout", "slot", since=pl.lit(0, MOMENT), until=pl.lit(NEVER, MOMENT))


def _unwritten_gaps(window: Window, sets: pl.DataFrame) -> pl.DataFrame:
    """Shaders use a binding from its start, so of slots that are never written only the first of a run matters."""
    first_writes = contents_of(window, sets["set"]).group_by("set", "slot").agg(until=col("linked").min())
    starts = sets.join(bindings(window), on="layout")[["set", "slot"]]
    nexts = first_writes.select("set", slot=col("slot") + 1)
    slots = pl.concat([starts, nexts, first_writes[["set", "slot"]]]).unique()
    found = slots.join(first_writes, on=["set", "slot"], how="left").join(sets, on="set")
    found = found.with_columns(since=pl.lit(0, MOMENT), until=col("until").fill_null(NEVER))
    return found.filter(col("until") > pl.max_horizontal("at", window.start)).select(_GAP)


def _gaps(window: Window, suspects: pl.DataFrame) -> pl.DataFrame:
    """pattern, since, until, binding, element; and for an object that is gone, `linked` and the loss."""
    patterns = suspects.unique("pattern", keep="first")
    alone = patterns.filter("is_alone")
    lost = lost_descriptors(window).join(alone[["set", "pattern", "layout"]], on="set")
    parts = [
        _shared_gaps(patterns.filter(~col("is_alone"), "is_watched")),
        _unwritten_gaps(window, alone.filter("is_watched")[["set", "pattern", "layout", "at"]]),
        lost.with_columns(since=pl.max_horizontal("broken", "linked")).drop("set"),
    ]
    owners = bindings(window).filter(col("count") > 0)
    owners = owners.select("layout", "binding", "count", "undefined_at_first", before=col("slot") - 1)
    found = last_before(stack(parts), owners, "layout", "before", "slot").with_columns(
        element=col("slot") - col("before") - 1
    )
    found = found.filter(col("element") < col("count"), col("undefined_at_first") | col("broken").is_not_null())
    return found.select("pattern", "since", "until", "binding", "element", "linked", *OF_A_LOSS)


def _bound_during_gaps(suspects: pl.DataFrame, gaps: pl.DataFrame) -> pl.DataFrame:
    """The sets that have a gap between their bind and the end of the recording: recording, set, pattern."""
    open_until = gaps.sort("since").select("pattern", "since", col("until").cum_max().over("pattern"))
    found = last_before(suspects[["recording", "set", "pattern", "at", "stop"]], open_until, "pattern", "since", "stop")
    return found.filter(col("until") > col("at"))[["recording", "set", "pattern"]].unique()


def _used_gaps(window: Window, uses: pl.DataFrame, gaps: pl.DataFrame) -> pl.DataFrame:
    """For each `way` in which a pattern meets a program, the gaps that the program uses."""
    ways = uses[["way", "pattern", "number", "program", "made"]].unique()
    needs = ways.join(static_uses(window, ways), on=["program", "made", "number"])
    where = pl.struct("pattern", "binding").hash().alias("where")
    found = bounded_join(needs.with_columns(where).drop("pattern", "binding"), gaps.with_columns(where), "where")
    found = found.filter(col("element") < col("length")).with_columns(is_reached=col("element") < col("reach"))
    found = found.sort(~col("is_reached"), "binding", "element").unique(["way", "since", "until"], keep="first")
    return found.select("way", "is_reached", *gaps.drop("pattern").columns)


@table(
    columns={
        **DESCRIPTOR_USES,
        **{f"lost_{name}": column for name, column in OF_A_LOSS.items()},
        "set_handle": (HANDLE, "the set's handle"),
        "allocated": (MOMENT, "return of the call that allocated it"),
        "binding": (pl.UInt32, "the descriptor's binding"),
        "element": (NUMBER, "its array element"),
        "is_reached": (FLAG, "an instruction may pick this element, and does not only name its array"),
        "linked": (MOMENT, "entry of the update that gave it the object which is gone; null if it was never written"),
        "culprit": (MOMENT, "entry of the destroy, or else of the allocation"),
    },
    commands=[ALLOCATE],
)
def undefined_descriptors(window: Window) -> pl.DataFrame:
    """One row for each draw, dispatch or trace that uses an undefined descriptor, with the first such descriptor."""
    if bound_sets(window).is_empty() or first_program(window) == NEVER or (suspects := _suspects(window)).is_empty():
        return undefined_descriptors.no_rows
    gaps = _gaps(window, suspects)
    if (pairs := _bound_during_gaps(suspects, gaps)).is_empty():
        return undefined_descriptors.no_rows
    uses = descriptor_uses(window, pairs).filter(col("at") >= window.start).drop_nulls("made")
    uses = uses.join(pairs, on=["recording", "set"])
    uses = uses.with_columns(way=pl.struct("pattern", "number", "program", "made").hash())
    found = bounded_join(uses, _used_gaps(window, uses, gaps).rename({"command": "lost_command"}), "way")
    found = found.filter(col("at").is_between("since", "until"))

    # A recording that is invalid is reported as that.
    found = found.join(invalidations(window)[["recording", "invalid"]], on="recording", how="left")
    found = found.filter(col("at") < col("invalid").fill_null(NEVER))
    found = found.sort("at", ~col("is_reached"), "number", "binding", "element", "since").unique("at", keep="first")
    sets = descriptor_sets(window)
    found = found.rename({name: f"lost_{name}" for name in OF_A_LOSS if name != "command"})
    found = found.with_columns(set_handle=of_set(sets, "object"), allocated=of_set(sets, "born"))
    return found.with_columns(culprit=pl.coalesce("lost_broken", "allocated")).select(*undefined_descriptors.columns)
