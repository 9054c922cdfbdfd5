"""The lives of non-dispatchable objects.

An object is known by its key (type, handle and device) and a moment: drivers reuse handles, so a reference means the
last object created before it, and ends with the first destroy after it.
"""

from functools import cache

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import COMMAND, HANDLE, KEY, MOMENT, OBJECT_TYPE, Columns
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, first_after, last_before
from vktrace.analyzer.engine.window import Table, Window, member_of, stack, table
from vktrace.formats.registry import Kind, Member, registry

_POOLED = ("VkCommandBuffer", "VkDescriptorSet")
_HANDLE = Member("handle", "", Kind.HANDLE, 0, 8)

# What every table of facts about objects starts with.
OF_AN_OBJECT: Columns = {"key": (KEY, "the object"), "born": (MOMENT, "return of the call that created it")}
_OF_A_DEATH: Columns = {
    "key": (KEY, "the object"),
    "died": (MOMENT, "entry of the call that ended it"),
    "command": (COMMAND, "that call's command"),
    "type": (OBJECT_TYPE, "the object's type"),
    "object": (HANDLE, "its handle"),
}
_OF_AN_OWNED_OBJECT: Columns = OF_AN_OBJECT | {
    "object": (HANDLE, "its handle"),
    "device": (HANDLE, "its device"),
    "owner": (KEY, "the pool or swapchain that it came from"),
    "died": (MOMENT, "entry of the call that ended it or its owner, or NEVER"),
    "command": (COMMAND, "that call's command"),
}


@cache
def object_type(name: str) -> int:
    return registry().handle(name).object_type


def key_of(kind: str | pl.Expr, handle: pl.Expr, device: str = "handle") -> pl.Expr:
    """One number for a type, a handle and a device. `device` names a column: by default, the call's own handle."""
    number = pl.lit(object_type(kind), pl.UInt64) if isinstance(kind, str) else kind.cast(pl.UInt64)
    return handle.xor((col(device) + number * 0x2545F4914F6CDD1D) * 0x1E3779B97F4A7C15)


def _handles_in(window: Window, role: str) -> tuple[Rows, pl.Expr]:
    """The calls that create or destroy objects one by one, with the cursor on that parameter; and the objects' type."""
    api, members = registry(), {}
    for found in map(api.command, window.among(window.commands)):
        name = getattr(found, role)
        if name and name != found.dispatch_name and not found.name.startswith(("vkGet", "vkEnumerate")):
            member = found.params.member(name)
            if member.type not in _POOLED and not api.handle(member.type).dispatchable:
                members[found.name] = member
    creates = role == "creates"
    rows = window.rows(members, _HANDLE._replace(pointers=int(creates)), returned=creates)
    offsets = {name: member.offset for name, member in members.items()}
    types = {name: object_type(member.type) for name, member in members.items()}
    return (
        rows.keep(_offset=command.replace_strict(offsets, default=None, return_dtype=pl.Int64)),
        command.replace_strict(types, default=None, return_dtype=pl.Int32),
    )


@table(
    columns={
        "key": (KEY, "the object"),
        "at": (MOMENT, "return of the create, or entry of the destroy"),
        "device": (HANDLE, "its device"),
        "change": (pl.Int32, "1 for a create, -1 for a destroy; from earlier windows, their sum"),
        "type": (OBJECT_TYPE, "the object's type"),
        "object": (HANDLE, "its handle"),
        "command": (COMMAND, "the command of a destroy"),
    }
)
def creates_and_destroys(window: Window) -> pl.DataFrame:
    """One row for each object that a call creates or destroys.

    Equal objects may share a handle, which then lasts until it has been destroyed as often as it was created.
    """
    destroys, kind = _handles_in(window, "destroys")
    destroyed = destroys.select("at", "command", device=col("handle"), change=pl.lit(-1), type=kind, object="")
    creates, kind = _handles_in(window, "creates")
    created = creates.each("").select(at=col("done"), device=col("handle"), change=pl.lit(1), type=kind, object="")
    fresh = stack([destroyed, created]).filter(col("object") != 0)
    fresh = fresh.with_columns(key=key_of(col("type"), col("object"), "device")).sort("at", maintain_order=True)
    earlier = window.earlier(creates_and_destroys)
    return fresh if earlier is None else stack([earlier, fresh])


@table(columns=_OF_A_DEATH)
def destroyed(window: Window) -> pl.DataFrame:
    """One row for each destroy that ended an object."""
    events = creates_and_destroys(window)
    events = events.filter(member_of("key", events.filter(col("change") < 0)["key"]))
    balance = col("change").cum_sum()
    events = events.with_columns(left=(balance - balance.cum_min().clip(upper_bound=0)).over("key"))
    return events.filter(col("left") == 0).select("key", "command", "type", "object", died="at")


@creates_and_destroys.carry
def _(window: Window, events: pl.DataFrame) -> pl.DataFrame:
    last_death = destroyed(window).group_by("key").agg(col("died").max())
    since = events.join(last_death, on="key", how="left").filter(col("at") > col("died").fill_null(-1))
    alive = since.group_by("key").agg(col("at").min(), col("device").first(), col("change").sum())
    return _on_living_devices(window, alive, "at")


def _on_living_devices(window: Window, frame: pl.DataFrame, born: str) -> pl.DataFrame:
    if not window.among(["vkDestroyDevice"]):
        return frame
    ended = window.calls("vkDestroyDevice").select(device=col("handle"), _ended=col("at"))
    return first_after(frame, ended, "device", "_ended", born).filter(col("_ended") == NEVER).drop("_ended")


def _with_deaths(born: pl.DataFrame, ends: pl.DataFrame, by: str, column: str) -> pl.DataFrame:
    """Adds the first of `ends` (key, died, command) that hits the column `by`, as `column` and `{column}_by`."""
    named = ends.select(col("key").alias(by), col("died").alias(column), command.alias(f"{column}_by"))
    return first_after(born, named, by, column, "born")


def _ending(rows: Rows, kind: str, path: str) -> pl.DataFrame:
    return rows.select("command", key=key_of(kind, rows[path]), died=col("at"))


@table(
    columns=_OF_AN_OWNED_OBJECT | {"layout": (KEY, "its descriptor set layout")}, commands=["vkAllocateDescriptorSets"]
)
def descriptor_sets(window: Window) -> pl.DataFrame:
    """One row for each descriptor set."""
    allocations = window.returned("vkAllocateDescriptorSets")
    sets = allocations.keep(pool="pAllocateInfo.descriptorPool").each("pDescriptorSets")
    layouts = allocations.each("pAllocateInfo.pSetLayouts")
    fresh = sets.select(
        "done", "index", key=key_of("VkDescriptorSet", sets[""]), object="", device=col("handle"),
        owner=key_of("VkDescriptorPool", col("pool")),
    ).join(
        layouts.select("done", "index", layout=key_of("VkDescriptorSetLayout", layouts[""])), on=["done", "index"]
    )  # fmt: skip
    born = window.with_earlier(descriptor_sets, fresh.drop("index").rename({"done": "born"}))
    resets = _ending(window.calls("vkResetDescriptorPool"), "VkDescriptorPool", "descriptorPool")
    frees = _ending(window.calls("vkFreeDescriptorSets").each("pDescriptorSets"), "VkDescriptorSet", "")
    ended = _with_deaths(
        _with_deaths(born, stack([resets, destroyed(window)]), "owner", "reset"), frees, "key", "freed"
    )
    return ended.select(
        *born.columns,
        died=pl.min_horizontal("reset", "freed"),
        command=pl.when(col("freed") < col("reset")).then("freed_by").otherwise("reset_by"),
    )


@table(columns=_OF_AN_OWNED_OBJECT, commands=["vkGetSwapchainImagesKHR"])
def swapchain_images(window: Window) -> pl.DataFrame:
    """One row for each time that the program was told of a swapchain's image."""
    images = window.returned("vkGetSwapchainImagesKHR").keep(swapchain="swapchain").each("pSwapchainImages")
    fresh = images.select(
        key=key_of("VkImage", images[""]), object="", device=col("handle"), born=col("done"),
        owner=key_of("VkSwapchainKHR", col("swapchain")),
    )  # fmt: skip
    born = window.with_earlier(swapchain_images, fresh)
    ended = _with_deaths(born, destroyed(window), "owner", "died").rename({"died_by": "command"})
    # A retired swapchain may give up its images at once, and their handles then pass to others.
    births = stack(
        [
            born.select("key", again="born"),
            creates_and_destroys(window).filter(col("change") > 0).select("key", again="at"),
        ]
    )
    return first_after(ended, births, "key", "again", "born").filter(col("died") <= col("again")).drop("again")


@descriptor_sets.carry
@swapchain_images.carry
def _(window: Window, owned: pl.DataFrame) -> pl.DataFrame:
    return _on_living_devices(window, owned.filter(col("died") == NEVER).unique("key", keep="last"), "born")


@table(columns=_OF_A_DEATH)
def deaths(window: Window) -> pl.DataFrame:
    """One row for each object that ended, alone or with its owner, in order."""
    parts = [destroyed(window)]
    for owned, kind in ((descriptor_sets, "VkDescriptorSet"), (swapchain_images, "VkImage")):
        if owned.may_have_rows(window):
            gone = owned(window).filter(col("died") < NEVER)
            parts.append(gone.select("key", "command", "object", "died", type=pl.lit(object_type(kind), pl.Int32)))
    return stack(parts).sort("died", maintain_order=True)


def death_after(window: Window, frame: pl.DataFrame, at: str = "born", key: str = "key") -> pl.DataFrame:
    """Adds `died`: when the object that `key` meant at the moment `at` ended, or NEVER."""
    return first_after(frame, deaths(window).select(col("key").alias(key), "died"), key, "died", at)


def living(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    """The carry of a table of facts about objects, which has the columns `key` and `born`."""
    if deaths(window).is_empty():
        return frame
    return death_after(window, frame.drop("died", strict=False)).filter(col("died") == NEVER).drop("died")


def with_facts(window: Window, rows: pl.DataFrame, facts: Table, *columns: str) -> pl.DataFrame:
    """Adds to rows (key, at) these columns of a table of facts about objects: null unless the object was alive."""
    known = death_after(window, facts(window).select("key", "born", *columns))
    found = last_before(rows, known, "key", "born")
    return found.with_columns(pl.when(col("died") > col("at")).then(col(*columns))).drop("born", "died")


def created(window: Window, name: str) -> Rows:
    """The calls that made one object each with this command, with the columns `key` and `born`."""
    found, rows = registry().command(name), window.returned(name)
    return rows.keep(key=key_of(found.params.member(found.creates).type, rows[found.creates]), born=col("done"))
