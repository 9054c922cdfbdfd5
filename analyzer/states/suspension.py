"""Suspended render pass instances, and what runs between them and the instances that resume them.

An item is a pass instance, or a stretch of action and synchronization commands outside one. The items of a recording
include those of its secondaries, in the order in which they run.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    FLAG,
    HANDLE,
    MOMENT,
    NUMBER,
    OF_A_CALL,
    WIDE,
    Columns,
    no_rows,
    prefixed,
)
from vktrace.analyzer.engine.commands import command, is_recorded
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.devices import with_property
from vktrace.analyzer.objects.resources import GRAPHICS
from vktrace.analyzer.queues.submissions import SUBMITS
from vktrace.analyzer.recordings.command_buffers import CONTINUES, THE_RECORDING, begun_with, recorded, recordings
from vktrace.analyzer.recordings.nesting import EXECUTE, bounded_join, links, nesting_depth
from vktrace.analyzer.recordings.pipeline_binds import pipeline_binds
from vktrace.analyzer.recordings.render_pass_instances import (
    BEGIN_RENDERING,
    OF_PASSES,
    RESUMING,
    SUSPENDING,
    attachments,
    instances,
)
from vktrace.analyzer.states.executes import execute_calls
from vktrace.analyzer.states.lifecycle import Role, in_role, is_usable, uses
from vktrace.formats.registry import registry

_suspends, _resumes = col("suspends"), col("resumes")

_PLACE: Columns = {
    "moment": (MOMENT, "entry of the item's first command"),
    "owner": (MOMENT, "the recording that holds that command"),
    "depth": (pl.Int32, "how many executes lead down to that recording"),
    "linked": (MOMENT, "the execute through which the item came, or else its own moment"),
    "index": (NUMBER, "the element of that execute"),
}
_ITEM: Columns = {
    **THE_RECORDING,
    **_PLACE,
    "rank": (NUMBER, "sorts the items of a recording in the order in which they run"),
    "is_pass": (FLAG, "it is a render pass instance"),
    "suspends": (FLAG, "the instance suspends"),
    "resumes": (FLAG, "the instance resumes"),
    "target": (WIDE, "a hash of the instance's view mask and attachments"),
    "lowest": (WIDE, "the least hash of the sample locations of the pipelines that it binds"),
    "highest": (WIDE, "the greatest"),
}
_FAULT: Columns = {
    **OF_A_CALL,
    **_ITEM,
    "buffer": (HANDLE, "the command buffer of the recording"),
    **prefixed(_PLACE, "before_"),  # of the last instance before the item that suspends or resumes
    **prefixed(_PLACE, "after_"),  # of the first instance from the item on that resumes
    "suspended": (FLAG, "an instance is suspended when the item runs"),
    "acts_between": (FLAG, "the item is a command between a suspension and its resumption"),
    "renders_between": (FLAG, "the item is another instance between them"),
    "moves_samples": (FLAG, "the item resumes with other sample locations"),
    "changes_target": (FLAG, "the item resumes with other views or attachments"),
    "both_custom": (FLAG, "neither side of that has the standard locations"),
    "never_suspended": (FLAG, "the item resumes, and nothing is suspended"),
    "never_resumed": (FLAG, "the item suspends, and nothing resumes it"),
    "variableSampleLocations": (WIDE, "that property of the device, if the trace has it"),
}


def _is_relevant(window: Window) -> bool:
    if not window.has_seen(BEGIN_RENDERING):
        return False
    return bool((instances(window)["rendering_flags"] & (SUSPENDING | RESUMING) != 0).any())


def _sample_locations(window: Window, passes: pl.DataFrame) -> pl.DataFrame:
    """Adds the `lowest` and `highest` of the sample locations of the pipelines that each instance binds."""
    binds = pipeline_binds(window, passes.filter(_suspends | _resumes)["recording"]).filter(col("point") == GRAPHICS)
    binds = last_before(binds, passes.select("recording", "moment", "left"), "recording", "moment", "bound")
    found = binds.filter(col("bound") < col("left")).group_by("moment")
    return passes.join(
        found.agg(lowest=col("locations").min(), highest=col("locations").max()), on="moment", how="left"
    )


def _own_items(window: Window) -> pl.DataFrame:
    flags = col("rendering_flags").fill_null(0)
    each_view = pl.struct("aspect", "slot", "view", "resolve_view").hash()
    views = attachments(window).group_by("entered").agg(views=each_view.bitwise_xor())
    passes = (
        instances(window)
        .join(views, on="entered", how="left")
        .select(
            "recording",
            "left",
            target=pl.struct("view_mask", "views").hash(),
            moment="entered",
            suspends=flags & SUSPENDING != 0,
            resumes=flags & RESUMING != 0,
            is_pass=True,
        )
    )
    tasks = {name: set(registry().command(name).tasks) for name in window.commands if is_recorded(name)}
    acting = [name for name in tasks if tasks[name] & {"action", "synchronization"} and name not in OF_PASSES]
    in_pass = recordings(window).filter("secondary", begun_with(CONTINUES))["recording"]
    actions = recorded(window).filter(command.is_in(acting), ~member_of("recording", in_pass))
    actions = last_before(actions, passes.select("recording", "moment", "left"), "recording", "moment")
    actions = actions.filter(col("at") > col("left").fill_null(-1))
    actions = actions.select("recording", moment="at", suspends=False, resumes=False, is_pass=False)
    return stack([_sample_locations(window, passes).drop("left"), actions]).with_columns(owner="recording", depth=0)


def _condensed(items: pl.DataFrame) -> pl.DataFrame:
    """Numbers the items in `rank`. Of those in a row that neither suspend nor resume, one of each kind is enough."""
    ordered = items.sort("recording", "linked", "index", "rank").with_columns(
        stretch=(_suspends | _resumes).cum_sum(), rank=pl.int_range(pl.len())
    )
    return ordered.filter(pl.struct("recording", "stretch", "is_pass", "suspends", "resumes").is_first_distinct()).drop(
        "stretch"
    )


@table(columns=_ITEM)
def _items(window: Window) -> pl.DataFrame:
    """One row for each item that a recording runs, its own or a secondary's."""
    zero = pl.lit(0, pl.Int64)
    own = _own_items(window).with_columns(linked="moment", index=zero, rank=zero)
    found = _condensed(own)
    ties = links(window).select("parent", "linked", "index", recording="child")
    for _ in range(nesting_depth(window)):
        below = bounded_join(ties, found.drop("linked", "index"), "recording")
        below = below.with_columns(recording="parent", depth=col("depth") + 1).drop("parent")
        found = _condensed(stack([own, below]))
    return found


def _judged(items: pl.DataFrame, sequence: str) -> pl.DataFrame:
    """Adds to items in order the suspension before each (`before_*`) and the resumption from it on (`after_*`)."""
    turns = _suspends | _resumes

    def before(column: str) -> pl.Expr:
        return pl.when(turns).then(column).shift(1).forward_fill().over(sequence)

    chained = items.with_columns(
        *(before(name).alias(f"before_{name}") for name in _PLACE),
        *(pl.when(_resumes).then(name).backward_fill().over(sequence).alias(f"after_{name}") for name in _PLACE),
        suspended=before("suspends").fill_null(False),
        chain=(col("is_pass") & ~_resumes).cum_sum(),
    )
    earlier = col("lowest").shift(1).forward_fill().over(sequence, "chain")
    interrupts = col("suspended") & ~_resumes & col("after_moment").is_not_null()
    return chained.with_columns(
        acts_between=interrupts & ~col("is_pass"),
        renders_between=interrupts & col("is_pass"),
        moves_samples=col("suspended") & _resumes & ((col("lowest") != earlier) | (col("highest") != earlier)),
        changes_target=col("suspended") & _resumes & (col("target") != before("target")),
        both_custom=(earlier != 0) & (col("highest") != 0) & ((col("lowest") != 0) | (col("highest") != earlier)),
        never_suspended=_resumes & ~col("suspended"),
        never_resumed=_suspends & pl.when(_resumes).then(True).shift(-1).backward_fill().over(sequence).is_null(),
    )


_spans_secondaries = (col("before_depth") > 0) & (col("after_depth") > 0)


def _with_limit(window: Window, rows: pl.DataFrame) -> pl.DataFrame:
    faults = ("acts_between", "renders_between", "moves_samples", "changes_target", "never_suspended", "never_resumed")
    return with_property(window, rows.filter(pl.any_horizontal(faults)), "variableSampleLocations").select(*_FAULT)


@table(columns=_FAULT, commands=[EXECUTE])
def executed_items(window: Window) -> pl.DataFrame:
    """One row for each faulty item between two secondaries' instances, at the call that executes the resuming one."""
    if not _is_relevant(window):
        return no_rows(_FAULT)
    found = _judged(_items(window), "recording")
    same_element = (col("before_linked") == col("after_linked")) & (col("before_index") == col("after_index"))
    judged_below = same_element & (col("before_depth") > 1) & (col("after_depth") > 1)
    found = found.filter(_spans_secondaries, ~judged_below).with_columns(at="after_linked")
    return _with_limit(
        window, found.join(execute_calls(window).select("at", "command", "gpu", buffer="parent_buffer"), on="at")
    )


@table(columns=_FAULT, commands=SUBMITS)
def submitted_items(window: Window) -> pl.DataFrame:
    """One row for each faulty item of a batch whose command buffers are all valid, unless `executed_items` has it."""
    if not _is_relevant(window):
        return no_rows(_FAULT)
    batches = uses(window).filter(in_role(Role.SUBMIT)).filter((is_usable & ~col("secondary")).all().over("batch"))
    batches = batches.select("at", "command", "batch", "buffer", "gpu", "recording", place="index")
    found = bounded_join(batches, _items(window), "recording").sort("batch", "place", "rank")
    found = _judged(found.with_columns(linked="place"), "batch")
    judged_there = (_spans_secondaries & (col("before_linked") == col("after_linked"))).fill_null(False)
    gaps = col("acts_between", "renders_between", "moves_samples", "changes_target")
    return _with_limit(window, found.with_columns(gaps & ~judged_there))
