"""The lifetimes of non-dispatchable objects, but for descriptor sets.

An object is known by its key (type, handle and device) and a moment: drivers reuse handles, so a reference means the
last object created before it, and ends with the first destroy after it.
"""

from functools import cache

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import COMMAND, FLAG, HANDLE, KEY, MOMENT, OBJECT_TYPE, Columns
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, first_after, last_before
from vktrace.analyzer.engine.window import Table, Window, member_of, stack, table
from vktrace.formats.registry import Kind, Member, registry

# Of the objects that have ended, this many are remembered from one window to the next.
REMEMBERED_DEATHS = 100_000
PARENT_DESTROYS = ("vkDestroyDevice", "vkDestroyInstance")

_POOLED = ("VkCommandBuffer", "VkDescriptorSet")
OF_INSTANCES = ("VkSurfaceKHR", "VkDebugReportCallbackEXT", "VkDebugUtilsMessengerEXT")
_CREATE_BINARIES = "vkCreatePipelineBinariesKHR"  # the only create whose handles come out inside a struct
_REFUSED = -1000011001  # VK_ERROR_VALIDATION_FAILED
_HANDLE = Member("handle", "", Kind.HANDLE, 0, 8)

# What every table of facts about objects starts with.
OF_AN_OBJECT: Columns = {"key": (KEY, "the object"), "born": (MOMENT, "return of the call that created it")}
_IDENTITY: Columns = {
    "key": (KEY, "the object"),
    "type": (OBJECT_TYPE, "its type"),
    "object": (HANDLE, "its handle"),
    "device": (HANDLE, "its device, or its instance"),
}
_OF_A_DEATH: Columns = _IDENTITY | {
    "born": (MOMENT, "return of the call that created it, if that is in the trace"),
    "died": (MOMENT, "entry of the call that ended it"),
    "command": (COMMAND, "that call's command"),
}


@cache
def object_type(name: str) -> int:
    return registry().handle(name).object_type


def type_literal(name: str) -> pl.Expr:
    return pl.lit(object_type(name), OBJECT_TYPE)


def key_of(kind: str | pl.Expr, handle: pl.Expr, device: str = "handle") -> pl.Expr:
    """One number for a type, a handle and a device. `device` names a column: by default, the call's own handle.

    An instance's objects are named through its physical devices and devices too, so their keys leave that part out.
    """
    if isinstance(kind, str):
        owner = pl.lit(0, HANDLE) if kind in OF_INSTANCES else col(device)
        scrambled_type = pl.lit(object_type(kind) * 0x2545F4914F6CDD1D % (1 << 64), KEY)
    else:
        owner = pl.when(belongs_to_instance(kind)).then(pl.lit(0, HANDLE)).otherwise(device)
        scrambled_type = kind.cast(KEY) * 0x2545F4914F6CDD1D
    return handle.xor((owner + scrambled_type) * 0x1E3779B97F4A7C15)


def belongs_to_instance(kind: pl.Expr) -> pl.Expr:
    return kind.is_in(list(map(object_type, OF_INSTANCES)))


@cache
def _parameter(name: str, role: str) -> Member | None:
    """The parameter through which the command `creates` or `destroys` objects one by one."""
    found = registry().command(name)
    parameter = getattr(found, role)
    if not parameter or parameter == found.dispatch_name or name.startswith(("vkGet", "vkEnumerate")):
        return None
    member = found.params.member(parameter)
    kind = registry().handle(member.type)
    return None if member.type in _POOLED or kind.dispatchable or kind.name == "VkDisplayModeKHR" else member


def _at_parameter(window: Window, role: str, returned: bool) -> Rows:
    """The calls that have such a `_parameter`, with the cursor on it, and with its `type` as a column."""
    members = {name: member for name in window.among(window.commands) if (member := _parameter(name, role))}
    rows = window.rows(members, _HANDLE._replace(pointers=int(role == "creates")), returned)
    offsets = {name: member.offset for name, member in members.items()}
    types = {name: object_type(member.type) for name, member in members.items()}
    return rows.keep(
        _offset=command.replace_strict(offsets, default=None, return_dtype=pl.Int64),
        type=command.replace_strict(types, default=None, return_dtype=OBJECT_TYPE),
    )


def _creates(window: Window) -> list[Rows]:
    """The handles that come out of calls."""
    found = [_at_parameter(window, "creates", returned=True).each("")]
    if window.among([_CREATE_BINARIES]):
        binaries = window.returned(_CREATE_BINARIES).keep(type=type_literal("VkPipelineBinaryKHR"))
        found.append(binaries.each("pBinaries.pPipelineBinaries"))
    if (window.chunk.decoded["result"] < 0).any():
        # A call for several pipelines or shaders may fail and yet create some of them.
        in_batches = col("type").is_in([object_type("VkPipeline"), object_type("VkShaderEXT")])
        failed = (col("result") < 0) & (col("result") != _REFUSED)
        found.append(_at_parameter(window, "creates", returned=False).filter(in_batches & failed).each(""))
    return found


def with_parent_destroy(window: Window, frame: pl.DataFrame, at: str) -> pl.DataFrame:
    """Adds `orphaned`: entry of the first destroy of the row's `device` after `at`, or NEVER."""
    if not window.among(PARENT_DESTROYS):
        return frame.with_columns(orphaned=pl.lit(NEVER, MOMENT))
    ends = window.rows(PARENT_DESTROYS, _HANDLE).select(device=col("handle"), orphaned=col("at"))
    return first_after(frame, ends, "device", "orphaned", at)


def on_living_devices(window: Window, frame: pl.DataFrame, at: str) -> pl.DataFrame:
    if not window.among(PARENT_DESTROYS):
        return frame
    return with_parent_destroy(window, frame, at).filter(col("orphaned") == NEVER).drop("orphaned")


@table(
    columns={
        **_IDENTITY,
        "at": (MOMENT, "return of the create, or entry of the destroy"),
        "change": (pl.Int32, "1 for a create, -1 for a destroy; from earlier windows, their sum"),
        "command": (COMMAND, "the call's command"),
        "failed": (FLAG, "the call returned an error"),
        "orphaned": (MOMENT, "entry of the next destroy of the device, or NEVER"),
    }
)
def creates_and_destroys(window: Window) -> pl.DataFrame:
    """One row for each object that a call creates or destroys, in order.

    Equal objects may share a handle, which then lasts until it has been destroyed as often as it was created.
    """
    shared = ("type", "command", col("handle").alias("device"), (col("result").fill_null(0) < 0).alias("failed"))
    parts = [rows.select(*shared, at=col("done"), change=pl.lit(1), object="") for rows in _creates(window)]
    if any(_parameter(name, "destroys") for name in window.among(window.commands)):
        destroys = _at_parameter(window, "destroys", returned=False)
        parts.append(destroys.select(*shared, "at", change=pl.lit(-1), object=""))
    fresh = stack(parts).filter(col("object") != 0).with_columns(key=key_of(col("type"), col("object"), "device"))
    events = window.with_earlier(creates_and_destroys, fresh).sort("at", maintain_order=True)
    return with_parent_destroy(window, events, "at")


@table(columns=_OF_A_DEATH)
def destroyed(window: Window) -> pl.DataFrame:
    """One row for each destroy that ended an object, or that named one which is not known to exist."""
    events = creates_and_destroys(window)
    if events["change"].min() != -1:
        return destroyed.no_rows
    is_destroy = events["change"] < 0
    events = events.filter(member_of("key", events["key"].filter(is_destroy)))
    balance, one_handle = col("change").cum_sum(), ("key", "orphaned")
    events = events.with_columns(
        left=(balance - balance.cum_min().clip(upper_bound=0)).over(one_handle),
        born=pl.when(col("change") > 0).then("at").forward_fill().over(one_handle),
    )
    return events.filter(col("left") == 0).select(*_IDENTITY, "born", "command", died="at")


@table(columns=creates_and_destroys.columns)
def never_destroyed(window: Window) -> pl.DataFrame:
    """One row for each object that exists at the end of the window or of its device. `at` is its latest create."""
    events = creates_and_destroys(window)
    is_touched = member_of("key", events.filter((col("change") < 0) | col("key").is_duplicated())["key"])
    touched = events.filter(is_touched)
    if touched.is_empty():
        return events
    ends = with_parent_destroy(window, destroyed(window), "died").group_by("key", "orphaned").agg(col("died").max())
    since_death = touched.join(ends, on=["key", "orphaned"], how="left").filter(col("at") > col("died").fill_null(-1))
    latest = since_death.sort("at").with_columns(total=col("change").sum().over("key", "orphaned"))
    latest = latest.filter(col("change") > 0).unique(["key", "orphaned"], keep="last").with_columns(change="total")
    return pl.concat([events.filter(~is_touched), latest.select(events.columns)])


@creates_and_destroys.carry
def _(window: Window, _events: pl.DataFrame) -> pl.DataFrame:
    return never_destroyed(window).filter(col("orphaned") == NEVER)


@table(
    columns=_OF_A_DEATH | {"owner": (KEY, "its swapchain"), "died": (MOMENT, "the end of that, or NEVER")},
    commands=["vkGetSwapchainImagesKHR"],
)
def swapchain_images(window: Window) -> pl.DataFrame:
    """One row for each time that the program was told of a swapchain's image."""
    images = window.returned("vkGetSwapchainImagesKHR").keep(swapchain="swapchain").each("pSwapchainImages")
    fresh = images.select(
        key=key_of("VkImage", images[""]),
        type=type_literal("VkImage"),
        object="",
        device=col("handle"),
        born=col("done"),
        owner=key_of("VkSwapchainKHR", col("swapchain")),
    )
    ends = destroyed(window).select("died", "command", owner="key")
    return first_after(window.with_earlier(swapchain_images, fresh), ends, "owner", "died", "born")


@table(columns=_IDENTITY | OF_AN_OBJECT)
def births(window: Window) -> pl.DataFrame:
    """One row for each time that an object of this window was created, or given out by its swapchain."""
    creates = creates_and_destroys(window).filter(col("change") > 0).select(*_IDENTITY, born="at")
    return pl.concat([creates, swapchain_images(window)[creates.columns]])


def _latest_images(window: Window) -> pl.DataFrame:
    """A retired swapchain may give up its images at once, and their handles then pass to others."""
    images = swapchain_images(window)
    again = births(window).filter(member_of("key", images["key"])).select("key", again="born")
    return first_after(images, again, "key", "again", "born").filter(col("died") <= col("again")).drop("again")


@swapchain_images.carry
def _(window: Window, _images: pl.DataFrame) -> pl.DataFrame:
    return on_living_devices(window, _latest_images(window).filter(col("died") == NEVER), "born")


@table(columns=_OF_A_DEATH)
def deaths(window: Window) -> pl.DataFrame:
    """One row for each object that ended in this window, alone or with its swapchain, in order."""
    found = destroyed(window)
    if not (swapchain_images.may_have_rows(window) and window.among(["vkDestroySwapchainKHR"])):
        return found
    images = _latest_images(window).filter(col("died") < NEVER)
    return pl.concat([found, images[found.columns]]).sort("died", maintain_order=True)


def death_after(
    window: Window, frame: pl.DataFrame, at: str = "born", key: str = "key", column: str = "died"
) -> pl.DataFrame:
    """Adds `column`: when the object that `key` meant at the moment `at` ended, or NEVER.

    If the frame has that column from an earlier window, the moments that it knows stay.
    """
    if column in frame.columns and deaths(window).is_empty():
        return frame
    ends = deaths(window)[["key", "died"]].rename({"key": key, "died": "_died"})
    found = first_after(frame, ends, key, "_died", at)
    if column not in frame.columns:
        return found.rename({"_died": column})
    return found.select(pl.min_horizontal(column, "_died") if name == column else name for name in frame.columns)


def living(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    """The carry of a table of facts about objects, which has the columns `key` and `born`."""
    if (
        frame.is_empty()
        or deaths(window).is_empty()
        or not frame.select(member_of("key", deaths(window)["key"]).any()).item()
    ):
        return frame
    return death_after(window, frame.drop("died", strict=False)).filter(col("died") == NEVER).drop("died")


def with_facts(window: Window, rows: pl.DataFrame, facts: Table, *columns: str) -> pl.DataFrame:
    """Adds to rows (key, at) these columns of a table of facts about objects: null unless the object was alive."""
    if rows.is_empty() or not facts.may_have_rows(window):
        return last_before(rows, facts.no_rows[["key", "born", *columns]], "key", "born")[[*rows.columns, *columns]]
    known = facts(window)[["key", "born", *columns]]
    if deaths(window).is_empty():
        return last_before(rows, known, "key", "born")[[*rows.columns, *columns]]
    known = known.filter(member_of("key", rows["key"]))
    found = last_before(rows, death_after(window, known), "key", "born")
    return found.select(*rows.columns, pl.when(col("died") > col("at")).then(col(*columns)))


def created(window: Window, name: str) -> Rows:
    """The calls that made one object each with this command, with the columns `key` and `born`."""
    found, rows = registry().command(name), window.returned(name)
    return rows.keep(key=key_of(found.params.member(found.creates).type, rows[found.creates]), born=col("done"))
