"""Which objects a call accesses, and which of them it needs for itself because they are externally synchronized.

A call accesses each object that it names, and a few that it does not. The registry marks parameters; the implicit ones,
and the flags that lift a mark, are in the specification's text.
"""

from collections.abc import Callable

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
    Columns,
    no_rows,
    only,
    without,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.descriptor_sets import updates, with_set_facts
from vktrace.analyzer.objects.dispatchables import dispatchables, is_of_type
from vktrace.analyzer.objects.lifetimes import destroyed, object_type, type_literal
from vktrace.formats.built import registry_facts
from vktrace.formats.registry import registry

_INTERNALLY_SYNCHRONIZED_QUEUE = 4  # VkDeviceQueueCreateFlagBits
_EXTERNALLY_SYNCHRONIZED_CACHE, _INTERNALLY_SYNCHRONIZED_MERGE = 1, 8  # VkPipelineCacheCreateFlagBits
_HOST_ONLY = 4  # VkDescriptorPoolCreateFlagBits
_MERGE, _MERGE_VALIDATION = "vkMergePipelineCaches", "vkMergeValidationCachesEXT"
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
    _MERGE_VALIDATION: ("VkValidationCacheEXT", "dstCache"),
}
# These need all the queues, or all the physical devices, of their first parameter.
OF_ALL_CHILDREN = {
    "vkDeviceWaitIdle": "VkQueue",
    "vkDestroyDevice": "VkQueue",
    "vkDestroyInstance": "VkPhysicalDevice",
}
# These are made to run beside acquires and presents. Only the swapchain's end must wait for them.
_BESIDE_PRESENTS = (
    *("vkWaitForPresentKHR", "vkWaitForPresent2KHR", "vkGetPastPresentationTimingEXT", "vkSetLatencySleepModeNV"),
    *("vkSetLatencyMarkerNV", "vkLatencySleepNV", "vkGetLatencyTimingsNV"),
)

ACCESS: Columns = {
    **OF_A_CALL,
    "owner": (HANDLE, "the call's dispatchable first parameter"),
    "type": (OBJECT_TYPE, "the type of the object"),
    "object": (HANDLE, "its handle"),
    "sole": (FLAG, "the call needs the object for itself"),
    "tolerant": (FLAG, "the call minds no other, except one that ends the object or resets it"),
}


destroys = command.cat.starts_with("vkDestroy") | command.is_in(
    ["vkFreeMemory", "vkReleasePerformanceConfigurationINTEL"]
)


def _dispatch_type(name: str) -> int | None:
    kind = registry().command(name).dispatch
    return object_type(kind) if kind else None


def _output_type(name: str) -> int | None:
    """A handle that a call gives out is no access: it may be that of an object which is still being destroyed."""
    if name == "vkCreatePipelineBinariesKHR":
        return object_type("VkPipelineBinaryKHR")
    found = registry().command(name)
    return object_type(found.params.member(found.creates).type) if found.creates else None


def _marked_types(name: str) -> list[int]:
    marked = [] if name in (_MERGE, _MERGE_VALIDATION) else registry_facts("external_sync").get(name, {})
    return [_ANY_TYPE if kind == "*" else object_type(kind) for kind in marked]


def _per_command(names: list[str], fact: Callable[[str], object], dtype: pl.DataType | type[pl.DataType]) -> pl.Expr:
    values = pl.Series(list(map(fact, names)), dtype=dtype)
    return command.replace_strict(pl.Series(names, dtype=COMMAND), values, return_dtype=dtype)


def named_by(calls: pl.DataFrame) -> pl.DataFrame:
    """The `objects` of DECODED calls: at, command, owner, type, object."""
    listed = calls.select("at", "command", "objects", owner="handle")
    return (
        listed.explode("objects", empty_as_null=False, keep_nulls=False).unnest("objects").rename({"handle": "object"})
    )


def accesses_of(named: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    """The accesses of some calls (at, command, owner) to their first parameter, and to `named` ones (type, object)."""
    names = pl.concat([named["command"], calls["command"]]).unique().to_list()
    if not names:
        return no_rows(without(ACCESS, "tolerant"))
    marked = _per_command(names, _marked_types, pl.List(OBJECT_TYPE))
    is_marked = marked.list.contains(col("type"))
    inputs = named.filter(col("type").ne_missing(_per_command(names, _output_type, OBJECT_TYPE)), col("object") != 0)
    own = calls.with_columns(type=_per_command(names, _dispatch_type, OBJECT_TYPE), object="owner").drop_nulls("type")
    return stack(
        [own.with_columns(sole=is_marked), inputs.with_columns(sole=is_marked | marked.list.contains(_ANY_TYPE))]
    )


def special_accesses(window: Window) -> pl.DataFrame:
    """The accesses of this window's calls that the types of their handles do not tell."""
    parts = [no_rows(without(ACCESS, "tolerant"))]
    for name in window.among(_SOLE_BY_PATH):
        kind, path = _SOLE_BY_PATH[name]
        found = window.calls(name).select("at", "command", owner=col("handle"), type=type_literal(kind), object=path)
        parts.append(found.filter(col("object") != 0))
    for name in window.among(OF_ALL_CHILDREN):
        children = dispatchables(window).filter(is_of_type(OF_ALL_CHILDREN[name]))
        children = children.group_by("type", "object", "died", owner="parent").agg(col("born").min())
        found = window.calls(name).select("at", "command", owner=col("handle")).join(children, on="owner")
        parts.append(found.filter(col("at").is_between("born", "died")).drop("born", "died"))
    return stack(parts).with_columns(sole=True)


@table(
    columns={
        **only(ACCESS, "type", "object"),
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


def with_exceptions(window: Window, accesses: pl.DataFrame) -> pl.DataFrame:
    """Clears `sole` where the specification lifts the rule, and sets `tolerant`."""
    found = last_before(accesses, _creation_flags(window), ["type", "object"], "born")
    flags, call = col("flags"), pl.struct("at", "object")
    tolerant = command.is_in(_BESIDE_PRESENTS) & is_of_type("VkSwapchainKHR")
    is_update = command.is_in(updates.commands) & is_of_type("VkDescriptorSet")
    # Equal objects may share a handle, and then only the last destroy ends what the others use.
    is_destroy = destroys & ~is_of_type("VkDevice", "VkInstance", "VkQueue", "VkPhysicalDevice")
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
