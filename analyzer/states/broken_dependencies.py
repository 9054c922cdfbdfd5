"""The destroys, frees and updates that hit what a recording depends on."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, KEY, MOMENT, NUMBER, Columns
from vktrace.analyzer.engine.moments import NEVER, first_after
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.descriptor_calls import ALLOCATE, FREE
from vktrace.analyzer.objects.descriptor_layouts import bindings
from vktrace.analyzer.objects.descriptor_sets import descriptor_sets, of_set, pool_ends, set_frees, updates
from vktrace.analyzer.objects.descriptors import lost_descriptors
from vktrace.analyzer.objects.lifetimes import type_literal
from vktrace.analyzer.objects.shaders import first_program, static_uses
from vktrace.analyzer.objects.unusable import OF_A_LOSS, directly, one_step_further
from vktrace.analyzer.queues.completion import runs
from vktrace.analyzer.recordings.bound_sets import bound_sets
from vktrace.analyzer.recordings.command_buffers import ONE_TIME, THE_BUFFER, THE_RECORDING, begun_with, recordings
from vktrace.analyzer.recordings.dependencies import lost_references
from vktrace.analyzer.recordings.descriptor_uses import descriptor_uses
from vktrace.analyzer.recordings.nesting import bounded_join

_BROKEN: Columns = {
    **THE_RECORDING,
    **THE_BUFFER,
    **OF_A_LOSS,
    "used": (MOMENT, "entry of the first call by which the recording depends on it"),
    "key": (KEY, "the object that this call names, unless that is a descriptor set"),
    "consumed": (MOMENT, "of a descriptor's object, entry of the first draw or dispatch that uses it"),
}
_ALL_SLOTS = {"first": pl.lit(0, NUMBER), "stop": pl.lit(NEVER, NUMBER)}


def _of_sets(binds: pl.DataFrame, broken: str, command: str | pl.Expr = "command") -> pl.DataFrame:
    return binds.select(
        "recording",
        "object",
        used="at",
        broken=broken,
        command=command,
        type=type_literal("VkDescriptorSet"),
        through=directly,
    )


def _first_of_each_call(binds: pl.DataFrame, moment: str) -> pl.DataFrame:
    """A pool takes many sets with it. The first that a recording bound stands for them all."""
    return binds.filter(pl.struct("recording", moment).is_first_distinct())


def _freed_sets(window: Window) -> pl.DataFrame:
    sets = descriptor_sets(window)
    died = of_set(sets, "died")
    binds = bound_sets(window).filter(died.is_between("at", "closed", closed="none")).with_columns(died)
    return _of_sets(_first_of_each_call(binds, "died"), "died", of_set(sets, "command"))


def first_binds(binds: pl.DataFrame) -> pl.DataFrame:
    return binds.filter(pl.struct("recording", "set").is_first_distinct())


def _updated_sets(window: Window) -> pl.DataFrame:
    """Only the first update of a set counts for a recording."""
    binds = first_binds(bound_sets(window).filter(col("outdated") < col("closed")))
    commands = updates(window).select("command", outdated="at").filter(member_of("outdated", binds["outdated"]))
    return _of_sets(binds.join(commands.unique(), on="outdated"), "outdated")


def _last_completions(window: Window) -> pl.DataFrame:
    return runs(window).group_by("recording").agg(col("completed").max())


def _binds_before_losses(window: Window, lost: pl.DataFrame) -> pl.DataFrame:
    """The first binds of sets that then lose a descriptor's object. `until` is when the recording stops caring."""
    binds = first_binds(bound_sets(window).filter(member_of("set", lost["set"])))
    once = recordings(window).filter(begun_with(ONE_TIME))["recording"]
    binds = binds.join(_last_completions(window), on="recording", how="left")
    spent = pl.when(member_of("recording", once)).then("completed")
    binds = binds.with_columns(until=pl.min_horizontal("closed", "outdated", spent))
    binds = first_after(binds, lost[["set", "broken"]], "set", "broken").filter(col("broken") < col("until"))
    return binds.select("recording", "set", "row", "until", "completed", set_handle="object", used="at")


def used_slots(window: Window, binds: pl.DataFrame) -> pl.DataFrame:
    """The binds, once for each range of slots (first, stop) that is used from the moment `consumed` on."""
    # A trace without any program, such as a minimized one, cannot show that a descriptor is unused.
    blind = binds.with_columns(**_ALL_SLOTS, until=pl.min_horizontal("until", first_program(window)))
    if first_program(window) == NEVER:
        return blind.with_columns(consumed=pl.lit(None, MOMENT))
    uses = descriptor_uses(window, binds[["recording", "set"]]).sort("at")
    uses = uses.unique(["recording", "set", "number", "program", "made"], keep="first").rename({"at": "consumed"})
    uses = uses.join(static_uses(window, uses), on=["program", "made"], nulls_equal=True, suffix="_used")
    unknown = uses.filter(col("binding").is_null()).with_columns(**_ALL_SLOTS)
    known = uses.filter(col("number") == col("number_used")).with_columns(of_set(descriptor_sets(window), "layout"))
    known = known.join(bindings(window), on=["layout", "binding"])
    known = known.with_columns(first="slot", stop=col("slot") + pl.min_horizontal("length", "count"))
    used = stack([unknown, known]).group_by("recording", "set", "first", "stop").agg(col("consumed").min())
    return stack([blind, binds.join(used, on=["recording", "set"])])


def _through_descriptors(window: Window) -> pl.DataFrame:
    """A recording depends on what a descriptor holds once one of its draws or dispatches statically uses it."""
    was_held = col("linked") < col("broken")  # else it was copied when it was undefined already
    lost = lost_descriptors(window).filter(col("broken") >= window.start, was_held).drop("until")
    if lost.is_empty() or (binds := _binds_before_losses(window, lost)).is_empty():
        return broken_dependencies.no_rows
    used = used_slots(window, binds).with_columns(
        range=pl.struct("set", "first", "stop").hash(), after=pl.coalesce("consumed", "used")
    )
    ranges = used[["range", "set", "first", "stop"]].unique()
    hits = bounded_join(ranges, lost, "set").filter(col("slot").is_between("first", "stop", closed="left"))
    hits = (
        hits.sort("broken", "slot", "linked")
        .unique(["range", "broken"], keep="first")
        .select("range", "linked", *OF_A_LOSS)
    )

    # The first loss invalidates the recording. The later ones matter only while it is pending.
    first = first_after(used, hits, "range", "broken", "after")
    later = bounded_join(first.filter(col("broken") < col("completed"))[used.columns], hits, "range")
    later = later.filter(col("broken").is_between("after", "completed"))
    found = stack([first, later]).filter(col("broken") < col("until")).sort("used", "consumed", "first")
    through = one_step_further("linked", type_literal("VkDescriptorSet"), "set_handle")
    return found.with_columns(through=through).select("recording", "used", "consumed", *OF_A_LOSS)


def of_standing_recordings(window: Window, parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Keeps the first row for each destroy, object and recording, unless the recording was gone by then."""
    if not any(map(len, parts)):
        return broken_dependencies.no_rows
    found = stack([broken_dependencies.no_rows, *parts]).drop("buffer")
    found = found.join(recordings(window)[["recording", "buffer", "closed"]], on="recording", maintain_order="left")
    found = found.filter(col("broken") < col("closed")).sort("used", "key", maintain_order=True)
    return found.unique(["recording", "broken", "object"], keep="first", maintain_order=True).select(*_BROKEN)


@table(columns=_BROKEN)
def broken_dependencies(window: Window) -> pl.DataFrame:
    """One row for each time that an object is destroyed or updated while a recording depends on it."""
    parts = [lost_references(window)]
    if not bound_sets(window).is_empty():
        parts += [_freed_sets(window), _updated_sets(window), _through_descriptors(window)]
    return of_standing_recordings(window, parts)


@table(columns=_BROKEN, commands=[ALLOCATE])
def refused_frees(window: Window) -> pl.DataFrame:
    """One row for each call that failed, and would else have freed a set that a recording depends on."""
    if not (pool_ends(window)["failed"].any() or set_frees(window)["failed"].any()):
        return refused_frees.no_rows
    sets = descriptor_sets(window)
    binds = bound_sets(window).with_columns(of_set(sets, "pool"), of_set(sets, "died"))
    resets = pool_ends(window).filter("failed").select("command", "pool", broken="at")
    frees = set_frees(window).filter("failed").select("set", command=pl.lit(FREE, COMMAND), broken="at")
    found = stack([bounded_join(binds, resets, "pool"), bounded_join(binds, frees, "set")]).sort(
        "at", maintain_order=True
    )
    found = _first_of_each_call(found.filter(col("broken").is_between("at", "died")), "broken")
    return of_standing_recordings(window, [_of_sets(found, "broken")])
