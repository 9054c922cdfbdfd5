"""What descriptor sets hold. This is worked out only for the sets in question, and those that outlast the window."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, KEY, MOMENT, NUMBER, Columns, no_rows
from vktrace.analyzer.engine.moments import NEVER, entry, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.descriptor_calls import ALLOCATE, FIRST_COPY, UPDATES
from vktrace.analyzer.objects.descriptor_layouts import immutable_samplers
from vktrace.analyzer.objects.descriptor_sets import (
    THE_SET,
    at_entry,
    descriptor_sets,
    of_set,
    updates,
    with_rows,
    with_slots,
)
from vktrace.analyzer.objects.lifetimes import death_after, key_of, object_type
from vktrace.analyzer.objects.unusable import OF_A_LOSS, directly, losses
from vktrace.formats.errors import TraceError

MAX_COPIED = 1 << 24  # descriptors in one window

_SLOT: Columns = THE_SET | {
    "slot": (NUMBER, "the descriptor's slot"),
    "linked": (MOMENT, "entry of the update that gave it this value"),
    "until": (MOMENT, "its next update, the end of its set, or NEVER"),
}
_VALUE: Columns = {
    "key": (KEY, "the object that it refers to, if any"),
    "since": (MOMENT, "entry of the write that named that object; `linked` may be a copy"),
    "ends": (MOMENT, "the end of that object, or NEVER"),
    "sampled": (FLAG, "it is an image view, and no input attachment"),
    "loss": (pl.Struct(no_rows(OF_A_LOSS).schema), "how it first became unusable, if it did"),
}
# One row for each value that a descriptor is given. A combined image sampler has two.
CONTENTS: Columns = _SLOT | _VALUE | {
    "is_sampler": (FLAG, "this is the descriptor's sampler"),
    "order": (MOMENT, "`linked`, plus the update's place in its call"),
}  # fmt: skip


@table(columns=CONTENTS, commands=UPDATES)
def _earlier_contents(window: Window) -> pl.DataFrame:
    """One row for each value that a descriptor had at the start of the window."""
    earlier = window.earlier(_earlier_contents)
    return _earlier_contents.no_rows if earlier is None else earlier


@table(columns=THE_SET, commands=UPDATES)
def _sets_with_copies(window: Window) -> pl.DataFrame:
    """One row for each set that descriptors are copied to or from."""
    sources = window.extracted(descriptor_calls.copied_from)
    if sources.is_empty():
        return _sets_with_copies.no_rows
    targets = updates(window).filter(col("write") >= FIRST_COPY, col("count") > 0)
    sources = sources.filter(member_of("call", targets["call"]))
    return pl.concat([targets[["set"]], with_rows(window, at_entry(sources))[["set"]]]).unique()


def _descriptor(number: str, slot: pl.Expr) -> pl.Expr:
    return pl.struct(a=number, b=slot, c="is_sampler").hash()


def _written(window: Window, targets: pl.DataFrame) -> pl.DataFrame:
    handles = window.extracted(descriptor_calls.written).filter(member_of("call", targets["call"]))
    found = handles.join(targets, on=["call", "write"]).filter(col("index") < col("count"))
    is_sampler = col("type") == object_type("VkSampler")
    found = found.filter(~(is_sampler & col("immutable"))).with_columns(of_set(descriptor_sets(window), "device"))
    return found.select(
        *("set", "sampled"),
        slot=col("slot") + col("index"),
        is_sampler=is_sampler,
        linked="at",
        order=col("at") + col("write"),
        key=pl.when(col("handle") != 0).then(key_of(col("type"), col("handle"), "device")),
        since="at",
    )


def _copied(window: Window, targets: pl.DataFrame) -> pl.DataFrame:
    """One row for each value that is copied, with the descriptor that is its `origin`."""
    sources = with_slots(window, with_rows(window, at_entry(window.extracted(descriptor_calls.copied_from))))
    sources = sources.filter(col("room") > 0).select("call", "write", from_set="set", from_slot="slot")
    copies = targets.join(sources, on=["call", "write"], how="left")
    if copies["count"].sum() > MAX_COPIED:
        raise TraceError(f"it copies more than {MAX_COPIED:,} descriptors at a time")
    copies = copies.with_columns(index=pl.int_ranges(0, "count")).explode("index", empty_as_null=False)
    copies = copies.join(pl.DataFrame({"is_sampler": [False, True]}), how="cross")
    return copies.filter(~(col("is_sampler") & col("immutable"))).select(
        *("set", "is_sampler"),
        slot=col("slot") + col("index"),
        linked="at",
        order=col("at") + col("write"),
        since="at",
        origin=_descriptor("from_set", col("from_slot") + col("index")),
    )


def _with_copies_filled(values: pl.DataFrame) -> pl.DataFrame:
    """Gives each copy the value of the write that it stems from, through any number of copies."""
    values = values.with_row_index("place")
    origins = values.select(origin="descriptor", written="order", source="place")
    values = last_before(values, origins, "origin", "written", "order")
    source = values.select(pl.coalesce("source", "place")).to_series()
    while not (further := source.gather(source)).equals(source):
        source = further
    return values.with_columns(col(*_VALUE).gather(source))


def _with_losses(window: Window, values: pl.DataFrame) -> pl.DataFrame:
    near = losses(window).filter(member_of("key", values["key"]))
    if near.is_empty():
        return values
    first = near.select("key", "ends", when="broken", fresh=pl.struct(*OF_A_LOSS))
    values = first_after(death_after(window, values, "since", "key", "ends"), first, ["key", "ends"], "when", "since")
    return values.with_columns(loss=pl.coalesce("loss", "fresh"))


def contents_of(window: Window, sets: pl.Series, only_last: bool = False) -> pl.DataFrame:
    """The CONTENTS of the sets with these numbers. With `only_last`, values that are replaced may be left out."""
    if sets.is_empty() or not updates.may_have_rows(window):
        return _earlier_contents.no_rows
    copying = _sets_with_copies(window)["set"]
    involved = pl.concat([sets, copying]) if sets.is_in(copying.implode()).any() else sets
    targets = updates(window).filter(member_of("set", involved), col("count") > 0)
    copies = targets.filter(col("write") >= FIRST_COPY)
    if only_last and copies.is_empty():
        targets = targets.filter(pl.struct("set", "slot", "count").is_last_distinct())
    parts = [_earlier_contents(window).filter(member_of("set", involved)), _written(window, targets)]
    values = stack(parts if copies.is_empty() else [*parts, _copied(window, copies)]).sort("order")
    values = values.with_columns(descriptor=_descriptor("set", col("slot")), ends=col("ends").fill_null(NEVER))
    values = values if copies.is_empty() else _with_copies_filled(values)
    values = first_after(values, values.select("descriptor", replaced="order"), "descriptor", "replaced", "order")
    all_sets = descriptor_sets(window)
    died = pl.lit(all_sets["died"]).gather(pl.lit(all_sets["set"]).search_sorted(col("set"), "left"))
    values = values.filter(member_of("set", sets)).with_columns(until=pl.min_horizontal("replaced", died))
    return _with_losses(window, values).select(*CONTENTS)


def sets_that_hold(window: Window, objects: pl.DataFrame) -> pl.Series:
    """The sets that may hold one of the objects (key, handle, at) at some time up to its moment `at`."""
    if objects.is_empty() or not updates.may_have_rows(window):
        return _sets_with_copies.no_rows["set"]
    found = [_earlier_contents(window).filter(member_of("key", objects["key"]))["set"]]
    writes = window.extracted(descriptor_calls.written).filter(member_of("handle", objects["handle"]))
    if not writes.is_empty():
        writes = writes.select("call", "write", "handle", entered=entry(col("call")))
        writes = first_after(writes, objects[["handle", "at"]], "handle", "at", "entered").filter(col("at") < NEVER)
        found.append(updates(window).join(writes, on=["call", "write"], how="semi")["set"])
    holders, copying = pl.concat(found), _sets_with_copies(window)["set"]
    return (pl.concat([holders, copying]) if holders.is_in(copying.implode()).any() else holders).unique()


def holds_textures(window: Window) -> bool:
    return window.extracted(descriptor_calls.written)["sampled"].any() or _earlier_contents(window)["sampled"].any()


@table(columns=CONTENTS, commands=UPDATES)
def _contents_with_losses(window: Window) -> pl.DataFrame:
    """One row for each value of a descriptor whose object is unusable, from this window or an earlier one."""
    hit = sets_that_hold(window, losses(window).select("key", "handle", at="broken"))
    earlier = _earlier_contents(window).filter(col("loss").is_not_null())["set"]
    copying = _sets_with_copies(window)["set"] if len(earlier) else earlier
    return contents_of(window, pl.concat([hit, earlier, copying])).filter(col("loss").is_not_null())


@_earlier_contents.carry
def _(window: Window, earlier: pl.DataFrame) -> pl.DataFrame:
    alive = descriptor_sets(window).filter(col("died") == NEVER)
    is_touched = (col("updated") >= 0) | member_of("set", _contents_with_losses(window)["set"])
    touched, untouched = alive.filter(is_touched)["set"], alive.filter(~is_touched)["set"]
    latest = contents_of(window, touched, only_last=True).filter(col("until") == NEVER)
    return pl.concat([earlier.filter(member_of("set", untouched)), latest[earlier.columns]])


def samplers_of(window: Window, sets: pl.Series) -> pl.DataFrame:
    """The immutable samplers of the sets with these numbers, with the columns of CONTENTS that they have."""
    own = descriptor_sets(window).filter(member_of("set", sets)).select("set", "layout", until="died")
    found = own.join(immutable_samplers(window), on="layout")
    return found.select("set", "slot", "until", "key", linked="layout", since="layout", ends="died")


def _lost_samplers(window: Window) -> pl.DataFrame:
    samplers = immutable_samplers(window).filter(col("died") < NEVER)
    if samplers.is_empty():
        return lost_descriptors.no_rows
    # A set that is allocated after the destroy is reported at its allocation.
    sets = descriptor_sets(window).select("set", "layout", until="died")
    return sets.join(samplers, on="layout").filter(col("set") < col("died")).select(
        *("set", "slot", "until"),
        linked="layout",
        broken="died",
        command=pl.lit("vkDestroySampler", OF_A_LOSS["command"][0]),
        type=pl.lit(object_type("VkSampler"), OF_A_LOSS["type"][0]),
        object="handle",
        through=directly,
    )  # fmt: skip


@table(columns=_SLOT | OF_A_LOSS, commands=[ALLOCATE])
def lost_descriptors(window: Window) -> pl.DataFrame:
    """One row for each destroy that hits the value of a descriptor. Of earlier windows' destroys, only the first."""
    values = _contents_with_losses(window)
    parts = [_lost_samplers(window)]
    if not values.is_empty():
        parts.append(values.select(*_SLOT, col("loss").struct.unnest()))
        again = values.join(losses(window), on=["key", "ends"])
        parts.append(again.filter(col("broken") > col("loss").struct.field("broken")).select(*_SLOT, *OF_A_LOSS))
    return stack(parts).filter(col("broken") < col("until"))
