"""What pending work still needs of a descriptor set that was freed or updated under it.

That free or update is a mistake, so a valid program has no rows here. To destroy what the set held is a second one.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, MOMENT, only
from vktrace.analyzer.engine.window import Window, member_of, table
from vktrace.analyzer.objects.descriptor_calls import ALLOCATE
from vktrace.analyzer.objects.descriptor_sets import descriptor_sets, of_set
from vktrace.analyzer.objects.descriptors import CONTENTS, contents_of, samplers_of
from vktrace.analyzer.objects.lifetimes import death_after, object_type, type_literal
from vktrace.analyzer.objects.unusable import OF_A_LOSS, losses, one_step_further
from vktrace.analyzer.recordings.bound_sets import bound_sets
from vktrace.analyzer.recordings.command_buffers import of_open_recordings
from vktrace.analyzer.recordings.nesting import bounded_join
from vktrace.analyzer.states.broken_dependencies import (
    broken_dependencies,
    first_binds,
    of_standing_recordings,
    used_slots,
)
from vktrace.analyzer.states.invalidation import with_pending


def _abandoned_binds(window: Window) -> pl.DataFrame:
    """The first binds of the sets that are first freed or updated while the recording is pending, at `abandoned`."""
    if (hit := broken_dependencies(window)).height:
        hit = hit.filter(col("type") == object_type("VkDescriptorSet"))
    if hit.is_empty() or (hit := with_pending(window, hit, at="broken").filter("pending")).is_empty():
        return hit
    binds = first_binds(bound_sets(window).filter(member_of("recording", hit["recording"])))
    binds = binds.with_columns(abandoned=pl.min_horizontal("outdated", of_set(descriptor_sets(window), "died")))
    binds = with_pending(window, binds.filter(col("abandoned").is_between(window.start, window.end)), at="abandoned")
    return binds.filter("pending").select(
        "recording", "set", "row", "abandoned", until="abandoned", set_handle="object", used="at"
    )


@table(
    columns={
        **only(broken_dependencies.columns, "recording", "used", "consumed"),
        **only(CONTENTS, "key", "since", "ends", "linked"),
        "set_handle": (HANDLE, "the set's handle"),
        "abandoned": (MOMENT, "entry of the call that freed or updated it"),
    },
    commands=[ALLOCATE],
)
def _abandoned_descriptors(window: Window) -> pl.DataFrame:
    """One row for each object that a pending recording used through a set when that was freed or updated."""
    fresh = _abandoned_descriptors.no_rows
    if not (binds := _abandoned_binds(window)).is_empty():
        used = used_slots(window, binds).filter(col("until") == col("abandoned")).drop("until")
        held = contents_of(window, binds["set"]).drop_nulls("key")
        samplers = samplers_of(window, binds["set"])
        values = bounded_join(used, pl.concat([held[samplers.columns], samplers]), "set")
        fresh = values.filter(
            col("slot").is_between("first", "stop", closed="left"),
            col("abandoned").is_between("linked", "until", closed="right"),
        )
        fresh = fresh.sort("consumed", "slot").select(*_abandoned_descriptors.columns)
    found = window.with_earlier(_abandoned_descriptors, fresh)
    return found if found.is_empty() else death_after(window, found, "since", column="ends")


_abandoned_descriptors.carry(of_open_recordings)


def losses_after_their_sets(window: Window) -> pl.DataFrame:
    """Like `broken_dependencies`, for the destroys that hit what a recording used through such a set."""
    if (held := _abandoned_descriptors(window)).is_empty():
        return broken_dependencies.no_rows
    found = held.join(losses(window), on=["key", "ends"], maintain_order="left")
    found = found.filter(col("broken") > col("abandoned")).with_columns(
        through=one_step_further("linked", type_literal("VkDescriptorSet"), "set_handle")
    )
    return of_standing_recordings(window, [found.select("recording", "used", "consumed", *OF_A_LOSS)])
