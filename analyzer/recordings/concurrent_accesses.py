"""Calls that were inside one externally synchronized object at the same time. Command pools have their own module.

A call accesses each object that it names, and a few that it does not. Two accesses conflict if one needs the object
for itself. Only a call during which another was entered can be the earlier of two, so the search starts from those.
"""

from functools import cache

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    COMMAND,
    FLAG,
    HANDLE,
    MOMENT,
    NUMBER,
    OBJECT_TYPE,
    OF_A_CALL,
    THREAD,
    Columns,
    no_rows,
    only,
    without,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import call_of, entry, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.descriptor_sets import POOL_ENDS, updates, with_set_facts
from vktrace.analyzer.objects.dispatchables import dispatchables, has_several_devices, is_of_type
from vktrace.analyzer.objects.lifetimes import births, destroyed, object_type, type_literal
from vktrace.analyzer.objects.named_handles import calls_naming
from vktrace.analyzer.recordings.command_buffers import buffers
from vktrace.analyzer.recordings.concurrent_calls import overlaps
from vktrace.formats.built import registry_facts
from vktrace.formats.registry import registry

_INTERNALLY_SYNCHRONIZED_QUEUE = 4  # VkDeviceQueueCreateFlagBits
_EXTERNALLY_SYNCHRONIZED_CACHE, _INTERNALLY_SYNCHRONIZED_MERGE = 1, 8  # VkPipelineCacheCreateFlagBits
_HOST_ONLY = 4  # VkDescriptorPoolCreateFlagBits
_MERGE = "vkMergePipelineCaches"
_ANY_TYPE = -1

# The type, the handle and the flags that each of these gives out.
_FLAGS_OF = {
    "vkGetDeviceQueue2": ("VkQueue", "pQueue", "pQueueInfo.flags"),
    "vkCreatePipelineCache": ("VkPipelineCache", "pPipelineCache", "pCreateInfo.flags"),
    "vkCreateDescriptorPool": ("VkDescriptorPool", "pDescriptorPool", "pCreateInfo.flags"),
}
# These name objects of one type in two roles. The path leads to the one that they need for themselves.
_SOLE_BY_PATH = {
    "vkCreateSwapchainKHR": ("VkSwapchainKHR", "pCreateInfo.oldSwapchain"),
    _MERGE: ("VkPipelineCache", "dstCache"),
}
# These need all the queues, or all the physical devices, of their first parameter.
_OF_ALL_CHILDREN = {
    "vkDeviceWaitIdle": "VkQueue",
    "vkDestroyDevice": "VkQueue",
    "vkDestroyInstance": "VkPhysicalDevice",
}
# These are made to run beside acquires and presents. Only the swapchain's end must wait for them.
_BESIDE_PRESENTS = (
    *("vkWaitForPresentKHR", "vkWaitForPresent2KHR", "vkGetPastPresentationTimingEXT", "vkSetLatencySleepModeNV"),
    *("vkSetLatencyMarkerNV", "vkLatencySleepNV", "vkGetLatencyTimingsNV"),
)
# The state of a command buffer or a descriptor set says what other calls may do once these have been entered.
_SETTLED_AT_ENTRY = (
    *("vkQueueSubmit", "vkQueueSubmit2", "vkCmdExecuteCommands", "vkFreeCommandBuffers", "vkFreeDescriptorSets"),
)
_ONLY_IN_DECODED_CALLS = ("VkCommandBuffer", "VkCommandPool", "VkQueue", "VkFence", "VkSemaphore", "VkSwapchainKHR")
_BY_NUMBER = (entry(col("call")).alias("at"), command)

_ACCESS: Columns = {
    **OF_A_CALL,
    "owner": (HANDLE, "the call's dispatchable first parameter"),
    "type": (OBJECT_TYPE, "the type of the object"),
    "object": (HANDLE, "its handle"),
    "sole": (FLAG, "the call needs the object for itself"),
    "tolerant": (FLAG, "the call minds no other, except one that ends the object or resets it"),
}


@cache
def _types_of(name: str) -> tuple[int | None, int | None, list[int]]:
    """The types of a command's first parameter and of what it gives out, and those that it needs for itself."""
    found = registry().command(name)
    made = object_type(found.params.member(found.creates).type) if found.creates else None
    marked = [] if name == _MERGE else registry_facts("external_sync").get(name, {})
    sole = [_ANY_TYPE if kind == "*" else object_type(kind) for kind in marked]
    return object_type(found.dispatch) if found.dispatch else None, made, sole


def _per_command(names: list[str], field: int, dtype: pl.DataType | type[pl.DataType]) -> pl.Expr:
    values = pl.Series([_types_of(name)[field] for name in names], dtype=dtype)
    return command.replace_strict(pl.Series(names, dtype=COMMAND), values, return_dtype=dtype)


def _named_by(calls: pl.DataFrame) -> pl.DataFrame:
    """The `objects` of DECODED calls: at, command, owner, type, object."""
    listed = calls.select("at", "command", "objects", owner="handle")
    return (
        listed.explode("objects", empty_as_null=False, keep_nulls=False).unnest("objects").rename({"handle": "object"})
    )


def _accesses(named: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    """The accesses of some calls (at, command, owner) to their first parameter, and to `named` ones (type, object)."""
    names = pl.concat([named["command"], calls["command"]]).unique().to_list()
    if not names:
        return no_rows(without(_ACCESS, "tolerant"))
    marked = _per_command(names, 2, pl.List(OBJECT_TYPE))
    is_marked = marked.list.contains(col("type"))
    inputs = named.filter(col("type").ne_missing(_per_command(names, 1, OBJECT_TYPE)), col("object") != 0)
    own = calls.with_columns(type=_per_command(names, 0, OBJECT_TYPE), object="owner").drop_nulls("type")
    return stack(
        [own.with_columns(sole=is_marked), inputs.with_columns(sole=is_marked | marked.list.contains(_ANY_TYPE))]
    )


def _special_accesses(window: Window) -> pl.DataFrame:
    """The accesses of this window's calls that the types of their handles do not tell."""
    parts = [no_rows(without(_ACCESS, "tolerant"))]
    for name in window.among(_SOLE_BY_PATH):
        kind, path = _SOLE_BY_PATH[name]
        found = window.calls(name).select("at", "command", owner=col("handle"), type=type_literal(kind), object=path)
        parts.append(found.filter(col("object") != 0))
    for name in window.among(_OF_ALL_CHILDREN):
        children = dispatchables(window).filter(is_of_type(_OF_ALL_CHILDREN[name]))
        children = children.group_by("type", "object", "died", owner="parent").agg(col("born").min())
        found = window.calls(name).select("at", "command", owner=col("handle")).join(children, on="owner")
        parts.append(found.filter(col("at").is_between("born", "died")).drop("born", "died"))
    return stack(parts).with_columns(sole=True)


@table(
    columns={
        **only(_ACCESS, "type", "object"),
        "born": (MOMENT, "return of the call that gave it out"),
        "flags": (NUMBER, "the flags that it was created with"),
    },
    commands=_FLAGS_OF,
)
def _creation_flags(window: Window) -> pl.DataFrame:
    """One row for each object whose flags say whether it is externally synchronized."""
    parts = [_creation_flags.no_rows]
    for name in window.among(_FLAGS_OF):
        kind, handle, flags = _FLAGS_OF[name]
        parts.append(
            window.returned(name).select(type=type_literal(kind), object=handle, born=col("done"), flags=flags)
        )
    return window.with_earlier(_creation_flags, stack(parts))


@_creation_flags.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.unique(["type", "object"], keep="last", maintain_order=True)


def _guarded_updates(window: Window, accesses: pl.DataFrame) -> pl.DataFrame:
    """Those of the updates (at, object) for which neither the binding's flags nor the pool's lift the rule."""
    found = accesses.select("at", "object", device="owner")
    found = found.join(updates(window).filter("invalidates"), on=["at", "object"], how="semi")
    pools = _creation_flags(window).filter(is_of_type("VkDescriptorPool")).select("born", "flags", pool="object")
    found = last_before(with_set_facts(window, found, "pool"), pools, "pool", "born")
    return found.filter(col("flags") & _HOST_ONLY == 0).select("at", "object")


def _with_exceptions(window: Window, accesses: pl.DataFrame) -> pl.DataFrame:
    """Clears `sole` where the specification lifts the rule, and sets `tolerant`."""
    found = last_before(accesses, _creation_flags(window), ["type", "object"], "born")
    flags, call = col("flags"), pl.struct("at", "object")
    tolerant = command.is_in(_BESIDE_PRESENTS) & is_of_type("VkSwapchainKHR")
    is_update = command.is_in(updates.commands) & is_of_type("VkDescriptorSet")
    # Equal objects may share a handle, and then only the last destroy ends what the others use.
    is_destroy = command.cat.starts_with("vkDestroy") & ~is_of_type(
        "VkDevice", "VkInstance", "VkQueue", "VkPhysicalDevice"
    )
    is_plain_queue = flags.fill_null(0) & _INTERNALLY_SYNCHRONIZED_QUEUE == 0
    guarded = found.select("at", "object").clear()
    if not (updating := found.filter(is_update)).is_empty():
        guarded = _guarded_updates(window, updating)
    holds = (
        pl.when(is_destroy).then(member_of("at", destroyed(window)["died"]))
        .when(command.cat.starts_with("vkSetDebug") | command.cat.starts_with("vkDebugMarker")).then(True)
        .when(is_update).then(call.is_in(guarded.to_struct().implode()))
        .when(is_of_type("VkQueue")).then(is_plain_queue | (command == "vkDestroyDevice"))
        .when(command == _MERGE).then(flags & _INTERNALLY_SYNCHRONIZED_MERGE == 0)
        .when(is_of_type("VkPipelineCache")).then(flags & _EXTERNALLY_SYNCHRONIZED_CACHE != 0)
        .otherwise(~tolerant)
    )  # fmt: skip
    return found.with_columns(sole=col("sole") & holds.fill_null(False), tolerant=tolerant).drop("born", "flags")


def _through_their_pools(window: Window, accesses: pl.DataFrame) -> pl.DataFrame:
    """A call on a descriptor set keeps its pool from being reset."""
    may_meet_one = bool(window.among(POOL_ENDS)) | (col("done") >= window.end)
    sets = accesses.filter(is_of_type("VkDescriptorSet"), may_meet_one)
    if sets.is_empty():
        return sets
    found = with_set_facts(window, sets.with_columns(device=_device_of_owner(window)), "pool")
    pool = {"type": type_literal("VkDescriptorPool"), "object": col("pool")}
    return found.with_columns(**pool, sole=False, tolerant=True).drop("device", "pool")


def _device_of_owner(window: Window) -> pl.Expr:
    queues = dispatchables(window).filter(is_of_type("VkQueue")).select("born", owner="object", device="parent")
    owners = stack([queues, buffers(window).select("device", born="allocated", owner="buffer")])
    owners = owners.sort("born").unique("owner", keep="last")
    return col("owner").replace(owners["owner"], owners["device"])


@table(columns=_ACCESS | {"done": (MOMENT, "the call's return, or NEVER"), "thread": (THREAD, "its thread")})
def _running(window: Window) -> pl.DataFrame:
    """One row for each access by a call during which another call was entered."""
    calls = window.chunk.interrupted
    if calls.is_empty() or not window.trace.info.timing:
        return window.with_earlier(_running, _running.no_rows)
    named = _named_by(calls).filter(
        ~(command.is_in(_SETTLED_AT_ENTRY) & is_of_type("VkCommandBuffer", "VkDescriptorSet"))
    )
    # Two calls on one command buffer meet in its pool. What is left to find is a use of it before its end has returned.
    owned = calls.filter(~command.cat.starts_with("vkCmd"), command != "vkBeginCommandBuffer")
    found = stack([_accesses(named, owned.select("at", "command", owner="handle")), _special_accesses(window)])
    found = _with_exceptions(window, found.join(calls.select("at", "done", "thread"), on="at"))
    return window.with_earlier(_running, stack([found, _through_their_pools(window, found)]))


@_running.carry
def _(window: Window, running: pl.DataFrame) -> pl.DataFrame:
    if (running := running.filter(col("done") >= window.end)).is_empty():
        return running
    return _until_reuse(window, running)


def _until_reuse(window: Window, running: pl.DataFrame) -> pl.DataFrame:
    """Another thread may be given the same handle for a new object before a destroy has returned."""
    if not running.select(command.cat.starts_with("vkDestroy").any()).item():
        return running
    new = stack(table(window).select("type", "object", "born") for table in (births, dispatchables))
    found = first_after(running, new, ["type", "object"], "born")
    reused = pl.when(command.cat.starts_with("vkDestroy")).then("born")
    return found.with_columns(done=pl.min_horizontal("done", reused)).drop("born")


def _entering(window: Window, running: pl.DataFrame) -> pl.DataFrame:
    """This window's accesses that could conflict with the `running` ones."""
    handles, held = running["object"].unique(), running.filter("sole")
    decoded = window.chunk.decoded
    named = [_named_by(decoded).filter(member_of("object", handles))]
    # The calls that are not decoded are too many to look at, unless one of the two needs the object for itself.
    if not (wanted := held.filter(~is_of_type(*_ONLY_IN_DECODED_CALLS))["object"]).is_empty():
        named.append(
            calls_naming(window, wanted, during=held).select(*_BY_NUMBER, "type", owner="buffer", object="handle")
        )
    if not (sets := running.filter(is_of_type("VkDescriptorSet"))["object"]).is_empty():
        updated = window.extracted(descriptor_calls.updated).filter(member_of("object", sets))
        freed = window.extracted(descriptor_calls.freed).filter(member_of("object", sets))
        changed = stack([updated, freed.with_columns(command=pl.lit(descriptor_calls.FREE, COMMAND))])
        named.append(changed.select(*_BY_NUMBER, "object", type=type_literal("VkDescriptorSet"), owner="device"))
    calls = stack(
        [decoded.select("at", "command", owner="handle"), window.chunk.bursts.select("at", "command", owner="buffer")]
    )
    calls = calls.filter(
        member_of("owner", held["object"]) | command.cat.starts_with("vkQueue") | command.is_in(list(_OF_ALL_CHILDREN))
    )
    return stack([_accesses(stack(named), calls), _special_accesses(window)])


def _during(entering: pl.DataFrame, running: pl.DataFrame) -> pl.DataFrame:
    """The accesses that were entered during a `running` one to their object, with the one of those that ends last."""
    running = running.sort("at").filter(col("done") == col("done").cum_max().over("key"))
    earlier = running.select("key", "done", other="at", other_command="command", other_thread="thread")
    return last_before(entering, earlier, "key", "other").filter(col("at") < col("done"))


@table(
    columns={
        **OF_A_CALL,
        **only(_ACCESS, "type", "object"),
        "thread": (THREAD, "the call's thread"),
        "other": (MOMENT, "entry of the call that was still running"),
        "other_command": (COMMAND, "its command"),
        "other_thread": (THREAD, "its thread"),
    }
)
def conflicting_accesses(window: Window) -> pl.DataFrame:
    """One row for each call that entered an object while another thread was in it, unless `overlaps` has that call."""
    if (running := _running(window)).is_empty():
        return conflicting_accesses.no_rows
    # Two devices may have the same handle for different objects.
    of_instance = is_of_type("VkSurfaceKHR", "VkDisplayKHR", "VkDisplayModeKHR", "VkInstance", "VkPhysicalDevice")
    device = pl.when(~of_instance).then(_device_of_owner(window)) if has_several_devices(window) else pl.lit(0)
    key = pl.struct("type", "object", device=device).hash()
    running = _until_reuse(window, running).with_columns(key=key)
    entering = _entering(window, running).with_columns(key=key)

    # Nearly all calls that meet only share what they name.
    suspects = stack([_during(entering.filter("sole"), running), _during(entering, running.filter("sole"))])
    if suspects.is_empty():
        return conflicting_accesses.no_rows
    entering = _with_exceptions(window, suspects.select(entering.columns).unique())
    ends = command.cat.starts_with("vkDestroy") | command.is_in(POOL_ENDS)
    minds = ~col("tolerant")
    found = stack(
        _during(entering.filter(later), running.filter(earlier))
        for later, earlier in (
            (minds, col("sole")),
            (col("sole"), minds),
            (col("sole") & ends, ~minds),
            (~minds, col("sole") & ends),
        )
    )
    found = found.filter(~member_of("at", overlaps(window)["at"])) if found.height else found
    found = found.sort("at", "type", "object", "other").unique("at", keep="first", maintain_order=True)
    threads = window.trace.take(found.select(call_of(col("at"))).to_series(), ["thread"])
    found = found.join(threads.select("thread", at=entry(col("call"))), on="at")
    return found.filter(col("thread") != col("other_thread")).select(*conflicting_accesses.columns)
