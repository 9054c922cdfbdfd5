"""Objects that may no longer be used: those that were destroyed, and those that are built on one that was.

Destroys are few and uses many, so the loss travels upward first: from memory to the image, to its view, to the
framebuffer. Only then does it meet the calls, the recordings and the descriptors that name those.
"""

from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import COMMAND, HANDLE, KEY, MOMENT, NUMBER, OBJECT_TYPE, Columns
from vktrace.analyzer.engine.moments import NEVER, first_after
from vktrace.analyzer.engine.window import Window, member_of, never, stack, table
from vktrace.analyzer.objects.lifetimes import (
    PARENT_DESTROYS,
    REMEMBERED_DEATHS,
    belongs_to_instance,
    births,
    death_after,
    deaths,
    key_of,
    never_destroyed,
    on_living_devices,
    type_literal,
    with_parent_destroy,
)
from vktrace.formats.registry import registry

_DEFERRED = 1000268002  # VK_OPERATION_DEFERRED_KHR
_REMEMBERED_FOUNDATIONS = 10_000  # of objects that have ended


class _Foundation(NamedTuple):
    """Where a command says that one object is built on another."""

    level: int  # higher than that of all that the base itself is built on
    kind: str
    base: str
    path: str  # to the object
    base_path: str
    arrays: tuple[str, ...] = ()  # that both paths start from; or only `base_path`, if the call creates the object
    base_in: str = ""  # the struct in the pNext chain that `base_path` starts from


_BINDS, _MEMORY = ("pBindInfos",), "VkDeviceMemory"
_FOUNDATIONS = {
    "vkBindBufferMemory": [_Foundation(0, "VkBuffer", _MEMORY, "buffer", "memory")],
    "vkBindImageMemory": [_Foundation(0, "VkImage", _MEMORY, "image", "memory")],
    "vkBindBufferMemory2": [_Foundation(0, "VkBuffer", _MEMORY, "buffer", "memory", _BINDS)],
    "vkBindImageMemory2": [
        _Foundation(0, "VkImage", _MEMORY, "image", "memory", _BINDS),
        _Foundation(0, "VkImage", "VkSwapchainKHR", "image", "swapchain", _BINDS, "VkBindImageMemorySwapchainInfoKHR"),
    ],
    "vkBindTensorMemoryARM": [_Foundation(0, "VkTensorARM", _MEMORY, "tensor", "memory", _BINDS)],
    "vkBindAccelerationStructureMemoryNV": [
        _Foundation(0, "VkAccelerationStructureNV", _MEMORY, "accelerationStructure", "memory", _BINDS)
    ],
    "vkCreateDescriptorSetLayout": [
        _Foundation(
            0, "VkDescriptorSetLayout", "VkSampler", "pSetLayout", "", ("pCreateInfo.pBindings", "pImmutableSamplers")
        )
    ],
    "vkCreateImageView": [_Foundation(1, "VkImageView", "VkImage", "pView", "pCreateInfo.image")],
    "vkCreateBufferView": [_Foundation(1, "VkBufferView", "VkBuffer", "pView", "pCreateInfo.buffer")],
    "vkCreateTensorViewARM": [_Foundation(1, "VkTensorViewARM", "VkTensorARM", "pView", "pCreateInfo.tensor")],
    "vkCreateMicromapEXT": [_Foundation(1, "VkMicromapEXT", "VkBuffer", "pMicromap", "pCreateInfo.buffer")],
    "vkCreateAccelerationStructureKHR": [
        _Foundation(1, "VkAccelerationStructureKHR", "VkBuffer", "pAccelerationStructure", "pCreateInfo.buffer")
    ],
    "vkCreateFramebuffer": [
        _Foundation(2, "VkFramebuffer", "VkImageView", "pFramebuffer", "", ("pCreateInfo.pAttachments",))
    ],
}
# Where the commands that link pipelines name their libraries, unless that is in the pNext chain.
_LINKS = {"vkCreateGraphicsPipelines": "", "vkCreateRayTracingPipelinesKHR": "pLibraryInfo."}
_ON_A_LIBRARY = _Foundation(0, "VkPipeline", "VkPipeline", "pPipelines", "pLibraries")
_LEVELS = 3
_STEP = pl.Struct({"linked": MOMENT, "type": OBJECT_TYPE, "object": HANDLE})

# What became of an object. `Story.use` tells it.
OF_A_LOSS: Columns = {
    "broken": (MOMENT, "entry of the call that made it unusable"),
    "command": (COMMAND, "that call's command"),
    "type": (OBJECT_TYPE, "the type of what that call destroyed or updated"),
    "object": (HANDLE, "the handle of that"),
    "through": (pl.List(_STEP), "what was built on that, step by step"),
}
directly = pl.lit([], pl.List(_STEP))


def one_step_further(linked: str | pl.Expr, kind: pl.Expr, handle: str) -> pl.Expr:
    """`through`, and then the object that was built on its last at the moment `linked`."""
    return pl.concat_list("through", pl.struct(linked=linked, type=kind, object=handle))


def _at_bases(calls: Rows, name: str, foundation: _Foundation) -> Rows:
    """The rows with the column `handle_built`, and with the cursor where `base_path` starts."""
    is_created = bool(registry().command(name).creates)
    rows = calls.keep(handle_built=foundation.path, index=pl.lit(0, NUMBER)) if is_created else calls
    if name == "vkCreateFramebuffer":
        rows = rows.filter(rows["pCreateInfo.flags"] & 1 == 0)  # an imageless one has no attachments
    for array in foundation.arrays:
        if array == "pImmutableSamplers":
            rows = rows.filter(rows["descriptorType"] <= 1)  # the other types ignore them
        rows = rows.each(array)
    rows = rows if is_created else rows.keep(handle_built=foundation.path, index=pl.lit(0, NUMBER))
    return rows.chained(foundation.base_in) if foundation.base_in else rows


def _foundations_of(window: Window, name: str, foundation: _Foundation) -> pl.DataFrame:
    rows = _at_bases(window.returned(name), name, foundation).keep(base=foundation.base_path)
    return _as_foundations(rows.frame, foundation)


def _libraries_of(window: Window, name: str) -> pl.DataFrame:
    """A linked pipeline needs its libraries for as long as it is used."""
    calls = window.returned(name)
    infos = calls.each("pCreateInfos", "place")
    if not _LINKS[name] and not (infos := infos.chained("VkPipelineLibraryCreateInfoKHR")).is_anywhere:
        return foundations.no_rows
    libraries = infos.each(_LINKS[name] + _ON_A_LIBRARY.base_path).select("done", "place", "index", "handle", base="")
    linked = calls.each(_ON_A_LIBRARY.path, "place").select("done", "place", handle_built="")
    return _as_foundations(libraries.join(linked, on=["done", "place"]), _ON_A_LIBRARY)


def _as_foundations(rows: pl.DataFrame, foundation: _Foundation) -> pl.DataFrame:
    """From rows (handle, done, handle_built, base, index)."""
    return rows.filter(col("base") != 0, col("handle_built") != 0).select(
        key=key_of(foundation.kind, col("handle_built")),
        kind=type_literal(foundation.kind),
        handle=col("handle_built"),
        device=col("handle"),
        base=key_of(foundation.base, col("base")),
        slot=col("index"),
        linked=col("done"),
        level=pl.lit(foundation.level, pl.Int32),
        ends=pl.lit(NEVER, MOMENT),
        base_ends=pl.lit(NEVER, MOMENT),
    )


_OF_A_LIFETIME: Columns = {
    "key": (KEY, "the object"),
    "kind": (OBJECT_TYPE, "its type"),
    "handle": (HANDLE, "its handle"),
    "device": (HANDLE, "its device"),
    "ends": (MOMENT, "its own end, or NEVER; this tells it from other objects with its key"),
}


@table(
    columns={
        **_OF_A_LIFETIME,
        "base": (KEY, "the object that it is built on"),
        "base_ends": (MOMENT, "the end of that, or NEVER"),
        "slot": (NUMBER, "the place of that among a framebuffer's attachments"),
        "linked": (MOMENT, "return of the call that joined them"),
        "level": (pl.Int32, "0 on memory or a library, 1 on a buffer or an image, 2 on a view"),
    },
    commands=[*_FOUNDATIONS, *_LINKS],
)
def foundations(window: Window) -> pl.DataFrame:
    """One row for each time that an object is bound to memory or made from another."""
    parts = [_foundations_of(window, name, each) for name in window.among(_FOUNDATIONS) for each in _FOUNDATIONS[name]]
    parts += [_libraries_of(window, name) for name in window.among(_LINKS)]
    found = window.with_earlier(foundations, stack(parts) if parts else foundations.no_rows)
    if deaths(window).is_empty():
        return found
    found = death_after(window, found, "linked", "key", "ends")
    return death_after(window, found, "linked", "base", "base_ends")


@foundations.carry
def _(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """Work that is still in flight may have used an object that has ended, and then its memory must stay too."""
    ended = found.filter(col("ends") < NEVER).top_k(_REMEMBERED_FOUNDATIONS, by="ends")
    return on_living_devices(window, pl.concat([found.filter(col("ends") == NEVER), ended]), "linked")


@table(
    columns={
        **_OF_A_LIFETIME,
        **OF_A_LOSS,
        "born": (MOMENT, "return of the call that created what was destroyed, if that is in the trace"),
    }
)
def losses(window: Window) -> pl.DataFrame:
    """One row for each object that a destroy of this window hits: the destroyed one, and all that was built on it."""
    if deaths(window).is_empty():
        return losses.no_rows
    found = deaths(window).select(
        *("key", "device", "command", "type", "object", "born"),
        kind="type",
        handle="object",
        ends="died",
        broken="died",
        through=directly,
    )
    for level in range(_LEVELS):
        above = foundations(window).filter(col("level") == level, member_of("base", found["key"]))
        if above.is_empty():
            continue
        bases = found.select("born", *OF_A_LOSS, base="key", base_ends="ends")
        hit = above.join(bases, on=["base", "base_ends"]).filter(col("linked") < col("broken"))
        hit = hit.sort("broken", "linked", "slot", "base").unique(["key", "ends", "broken"], keep="first")
        passed = hit.with_columns(through=one_step_further("linked", col("kind"), "handle"))
        found = pl.concat([found, passed[found.columns]])
    return found


def on_any_device(kind: pl.Expr, handle: pl.Expr) -> pl.Expr:
    """One number for a type and a handle."""
    return handle.xor(kind.cast(KEY) * 0x2545F4914F6CDD1D)


def _orphans(window: Window) -> pl.DataFrame:
    """The objects that end with their device or instance, as `losses`."""
    destroy_instance, destroy_device = (pl.lit(name, COMMAND) for name in ("vkDestroyInstance", "vkDestroyDevice"))
    return never_destroyed(window).filter(col("orphaned") < NEVER).select(
        *("key", "device", "type", "object"),
        command=pl.when(belongs_to_instance(col("type"))).then(destroy_instance).otherwise(destroy_device),
        born="at", kind="type", handle="object", ends="orphaned", broken="orphaned", through=directly,
    )  # fmt: skip


def _with_reuse(window: Window, dead: pl.DataFrame) -> pl.DataFrame:
    """Adds `until`: when the handle may first stand for a new object."""
    dead = first_after(dead, births(window).select("key", until="born"), "key", "until", "broken")
    if (dead["orphaned"] < NEVER).any():
        anew = births(window).select(anywhere=on_any_device(col("type"), col("object")), elsewhere="born")
        dead = dead.with_columns(anywhere=on_any_device(col("kind"), col("handle")))
        dead = first_after(dead, anew, "anywhere", "elsewhere", "orphaned").sort("broken", maintain_order=True)
        dead = dead.with_columns(until=pl.min_horizontal("until", "elsewhere")).drop("anywhere", "elsewhere")
    if (is_deferred := window.chunk.decoded["result"] == _DEFERRED).any():
        # A deferred call gives out its pipelines after it has returned, so the trace lacks their handles.
        deferrals = window.chunk.decoded.filter(is_deferred).select(kind=type_literal("VkPipeline"), deferred="at")
        dead = first_after(dead, deferrals, "kind", "deferred", "broken")
        dead = dead.with_columns(until=pl.min_horizontal("until", "deferred")).drop("deferred")
    return dead


@table(
    columns={
        **losses.columns,
        "orphaned": (MOMENT, "the end of its device, or NEVER"),
        "until": (MOMENT, "when the handle stops meaning this object, or NEVER"),
    }
)
def unusable_objects(window: Window) -> pl.DataFrame:
    """One row for each stretch of time in which a handle must not be used, because of one of the `losses`."""
    fresh = losses(window)
    if window.among(PARENT_DESTROYS):
        fresh = pl.concat([fresh, _orphans(window)[fresh.columns]])
    if fresh.is_empty() and window.earlier(unusable_objects) is None:
        return unusable_objects.no_rows
    fresh = fresh.filter(col("broken") <= col("ends")).with_columns(never("orphaned"))
    found = death_after(window, window.with_earlier(unusable_objects, fresh), "broken", "key", "ends")
    if window.among(PARENT_DESTROYS):
        found = found.rename({"orphaned": "before"}).with_columns(just_before=col("broken") - 1)
        found = with_parent_destroy(window, found, "just_before")
        found = found.with_columns(orphaned=pl.min_horizontal("before", "orphaned")).drop("before", "just_before")
    own_end = pl.when(col("ends") > col("broken")).then("ends")
    return _with_reuse(window, found).with_columns(until=pl.min_horizontal("until", own_end))


@unusable_objects.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.filter(col("until") == NEVER).tail(REMEMBERED_DEATHS)
