"""The lifetimes of descriptor sets, and which of their slots have been written.

An engine may allocate a set for every draw. So a call finds its set by a binary search for the set's number, and from
there on it has the set's `row` in `descriptor_sets`, which `of_set` reads with no join.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import CALL, COMMAND, FLAG, HANDLE, MOMENT, NUMBER, Columns, only, without
from vktrace.analyzer.engine.moments import NEVER, entry, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, succeeded, table
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.descriptor_calls import ALLOCATE, FREE, SET, UPDATES
from vktrace.analyzer.objects.descriptor_layouts import (
    THE_LAYOUT,
    UPDATE_AFTER_BIND,
    UPDATE_UNUSED,
    bindings,
    immutable_samplers,
    mask_of,
)
from vktrace.analyzer.objects.lifetimes import REMEMBERED_DEATHS, key_of, on_living_devices, type_literal

POOL_ENDS = ("vkResetDescriptorPool", "vkDestroyDescriptorPool")
_MANY_UPDATES = 10_000

THE_SET: Columns = {"set": (SET, "the set's number")}
THE_ROW: Columns = {"row": (pl.UInt32, "the set's row in `descriptor_sets`")}
_ALLOCATED: Columns = {
    **THE_SET,
    **THE_LAYOUT,
    "object": (HANDLE, "its handle"),
    "device": (HANDLE, "its device"),
    "pool": (HANDLE, "its descriptor pool"),
    "born": (MOMENT, "return of the call that allocated it"),
    "required": bindings.columns["required"],
    "died": (MOMENT, "entry of the call that freed it, or NEVER"),
    "command": (COMMAND, "that call's command"),
    "written": (NUMBER, "a mask of the slots that have been written"),
}


def of_set(sets: pl.DataFrame, column: str) -> pl.Expr:
    """A column of `descriptor_sets`, for rows that have `row`. Inside `over`, it would be copied for each group."""
    return pl.lit(sets[column]).gather(col("row")).alias(column)


@table(columns=_ALLOCATED, commands=[ALLOCATE])
def _allocated(window: Window) -> pl.DataFrame:
    """One row for each descriptor set, in the order of their numbers, as it was at the start of the window."""
    sets = window.extracted(descriptor_calls.allocated).rechunk()
    layouts = bindings(window).select("key", "layout", "required").unique()
    asking = sets.select(key=key_of("VkDescriptorSetLayout", col("layout"), "device"), at="set")
    found = last_before(asking, layouts, "key", "layout")
    fresh = sets[["set", "object", "device", "pool", "born"]].with_columns(
        *found[["layout", "required"]],
        died=pl.lit(NEVER, MOMENT),
        command=pl.lit(None, COMMAND),
        written=pl.lit(0, NUMBER),
    )
    earlier = window.earlier(descriptor_sets)
    return fresh if earlier is None else pl.concat([earlier[fresh.columns], fresh], rechunk=True)


def with_rows(window: Window, calls: pl.DataFrame) -> pl.DataFrame:
    """Adds `row` to calls (at, object, device, set) that are in order, and fills in `set`. Drops unknown sets."""
    sets = _allocated(window)
    if sets.is_empty() or calls.is_empty():
        return calls.clear().with_columns(row=pl.lit(None, pl.UInt32))
    # The number from the extract goes by the handle alone, and two devices may have equal handles.
    is_one_device = sets["device"].min() == sets["device"].max()
    numbers = calls["set"].rechunk() if is_one_device else calls["set"].clear(calls.height)
    if numbers.has_nulls():
        places = numbers.is_null().arg_true()
        key = key_of("VkDescriptorSet", col("object"), "device")
        asking = calls[["at", "object", "device"]][places]
        candidates = sets[["object", "device", "born", "set"]].filter(member_of("object", asking["object"]))
        found = last_before(asking.select("at", key=key), candidates.select("born", "set", key=key), "key", "born")
        numbers = numbers.clone().scatter(places, found["set"])
    rows = sets["set"].search_sorted(numbers.fill_null(-1), "left").clip(upper_bound=sets.height - 1)
    is_known = (sets["set"].gather(rows) == numbers).fill_null(False)
    found = calls.with_columns(numbers, row=rows)
    return found if is_known.all() else found.filter(is_known)


def at_entry(extracted: pl.DataFrame) -> pl.DataFrame:
    return extracted.with_columns(at=entry(col("call")))


_AT: Columns = {"call": (CALL, "the call"), "at": (MOMENT, "its entry")}


@table(columns=descriptor_calls.freed.columns | _AT | THE_SET | THE_ROW, commands=[FREE])
def set_frees(window: Window) -> pl.DataFrame:
    """One row for each known descriptor set that is given to `vkFreeDescriptorSets`."""
    return with_rows(window, at_entry(window.extracted(descriptor_calls.freed)))


@table(
    columns={
        "at": _AT["at"],
        "command": (COMMAND, "the call's command"),
        "device": (HANDLE, "its device"),
        "pool": (HANDLE, "the descriptor pool"),
        "failed": (FLAG, "the call returned an error, and so changed nothing"),
    },
    commands=POOL_ENDS,
)
def pool_ends(window: Window) -> pl.DataFrame:
    """One row for each reset or destroy of a descriptor pool."""
    return pl.concat(
        window.calls(name).select("at", "command", device=col("handle"), pool="descriptorPool", failed=~succeeded)
        for name in POOL_ENDS
    )


@table(
    columns={
        **without(descriptor_calls.updated.columns, "element", "device"),
        **_AT,
        **THE_SET,
        **THE_ROW,
        **only(bindings.columns, "immutable"),
        "slot": (NUMBER, "the first slot that is updated"),
        "count": (NUMBER, "how many slots are updated"),
        "invalidates": (FLAG, "the binding's flags do not allow an update while the set is bound"),
    },
    commands=UPDATES,
)
def updates(window: Window) -> pl.DataFrame:
    """One row for each write or copy to a known descriptor set, in order."""
    found = with_slots(window, with_rows(window, at_entry(window.extracted(descriptor_calls.updated))))
    return found.select(
        *("call", "at", "command", "object", "set", "row", "write", "binding", "immutable", "slot"),
        count=pl.min_horizontal("count", col("room").fill_null(0)).cast(NUMBER),
        invalidates=col("flags") & (UPDATE_AFTER_BIND | UPDATE_UNUSED) == 0,
    )


def with_slots(window: Window, rows: pl.DataFrame) -> pl.DataFrame:
    """Adds to rows (row, binding, element): slot, room (the slots left), and its binding's flags, immutable."""
    place = col("layout").reinterpret(signed=False).xor(col("binding").cast(pl.UInt64) * 0x2545F4914F6CDD1D)
    known = bindings(window).select("flags", "immutable", "slot", "slots", place=place, is_followed=col("count") > 0)
    asking = rows.select("binding", of_set(_allocated(window), "layout")).select(place=place)
    found = asking.join(known, on="place", how="left", maintain_order="left").hstack([rows["element"]])
    slot = col("slot") + col("element")
    return rows.hstack(
        found.select("flags", "immutable", slot, room=(col("slots") - slot).clip(0) * col("is_followed"))
    )


def _scattered(column: pl.Series, rows: pl.Series, values: pl.Series) -> pl.Series:
    return column.clone().scatter(rows, values) if len(rows) else column


def _with_deaths(window: Window, sets: pl.DataFrame) -> pl.DataFrame:
    if not (ends := pool_ends(window).filter(~col("failed"))).is_empty():
        pool = key_of("VkDescriptorPool", col("pool"), "device")
        resets = ends.select(key=pool, reset="at", by="command")
        found = first_after(sets.select("set", key=pool), resets, "key", "reset", "set")
        is_sooner = found["reset"] < sets["died"]
        sets = sets.with_columns(
            died=found["reset"].zip_with(is_sooner, sets["died"]),
            command=found["by"].zip_with(is_sooner, sets["command"]),
        )
    if not set_frees(window).is_empty():
        frees = set_frees(window).filter(~col("failed"), col("at") < of_set(sets, "died"), col("row").is_not_null())
        frees = frees.filter(col("row").is_first_distinct())
        died = _scattered(sets["died"], frees["row"], frees["at"])
        sets = sets.with_columns(
            died, command=pl.when(died != col("died")).then(pl.lit(FREE, COMMAND)).otherwise("command")
        )
    return sets


@table(
    columns={
        **_ALLOCATED,
        "written_before": (NUMBER, "what `written` was at the start of the window"),
        "updated": (MOMENT, "its last update in this window that a recording could mind, or -1"),
    },
    commands=[ALLOCATE],
)
def descriptor_sets(window: Window) -> pl.DataFrame:
    """One row for each descriptor set, in the order of their numbers."""
    sets = _with_deaths(window, _allocated(window))
    sets = sets.with_columns(written_before="written", updated=pl.lit(-1, MOMENT))
    minded = updates(window).select(
        "row", "at", mask=mask_of(col("slot"), col("count")), keep=col("invalidates") | (col("count") > 0)
    )
    minded = minded.filter("keep") if not minded["keep"].all(ignore_nulls=False) else minded
    if minded.is_empty():
        return sets
    # The streaming engine takes longer to start, and is then five times as fast at this.
    query = minded.lazy().group_by("row").agg(col("at").max(), col("mask").bitwise_or())
    by_set = query.collect(engine="streaming" if minded.height > _MANY_UPDATES else "in-memory")
    written = sets["written"].gather(by_set["row"]) | by_set["mask"]
    return sets.with_columns(
        _scattered(sets["written"], by_set["row"], written), _scattered(sets["updated"], by_set["row"], by_set["at"])
    )


@descriptor_sets.carry
def _(window: Window, sets: pl.DataFrame) -> pl.DataFrame:
    deaths = sets["died"].filter(sets["died"] < NEVER)
    if len(deaths) > REMEMBERED_DEATHS:
        sets = sets.filter(col("died") >= deaths.top_k(REMEMBERED_DEATHS).min())
    is_latest = key_of("VkDescriptorSet", col("object"), "device").is_last_distinct()
    return on_living_devices(window, sets.filter(is_latest | (col("died") == NEVER)), "set")


@bindings.carry
def _(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    """A layout outlives its handle while it has sets."""
    if (frame["died"] == NEVER).all():
        return frame
    in_use = descriptor_sets(window).filter(col("died") == NEVER)["layout"]
    return frame.filter((col("died") == NEVER) | member_of("layout", in_use))


@immutable_samplers.carry
def _(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.filter(member_of("layout", bindings(window)["layout"]))


def deaths_of_sets(window: Window, handles: pl.Series) -> pl.DataFrame:
    """The ends of the descriptor sets with these handles: type, object, died."""
    ended = descriptor_sets(window).filter(member_of("object", handles), col("died") < NEVER)
    return ended.select("object", "died", type=type_literal("VkDescriptorSet"))


def with_set_facts(window: Window, calls: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Adds these columns of `descriptor_sets` to calls (at, object, device). Drops those that name no living set."""
    sets = descriptor_sets(window)
    found = with_rows(window, calls.sort("at").with_columns(set=pl.lit(None, SET)))
    return found.filter(col("at") <= of_set(sets, "died")).select(*calls.columns, *(of_set(sets, c) for c in columns))
