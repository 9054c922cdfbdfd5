"""Devices, their queues and their command pools.

A program has few devices and asks the same things of them again and again, so their calls are decoded in Python.
"""

from collections.abc import Iterator
from typing import Any

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, NUMBER, WIDE, no_rows, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.repeated_arguments import decoded
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import OF_AN_OBJECT, created, living

# The features that rules ask about. Each is one bit of the column `features`.
FEATURES = (
    "commandBufferInheritance",
    "descriptorHeap",
    "dynamicRendering",
    "dynamicRenderingLocalRead",
    "inheritedConditionalRendering",
    "inheritedQueries",
    "inheritedViewportScissor2D",
    "linearColorAttachment",
    "multiview",
    "multiViewport",
    "nestedCommandBuffer",
    "nestedCommandBufferRendering",
    "nestedCommandBufferSimultaneousUse",
    "occlusionQueryPrecise",
    "pipelineStatisticsQuery",
    "presentWait",
    "presentWait2",
    "shaderTileImageColorReadAccess",
    "shaderTileImageDepthReadAccess",
    "shaderTileImageStencilReadAccess",
    "swapchainMaintenance1",
    "variableMultisampleRate",
)
_PROPERTIES = ("vkGetPhysicalDeviceProperties", "vkGetPhysicalDeviceProperties2")
_FAMILIES = ("vkGetPhysicalDeviceQueueFamilyProperties", "vkGetPhysicalDeviceQueueFamilyProperties2")
_PROTECTED, _RESETTABLE = 4, 2  # VkCommandPoolCreateFlagBits


def enabled(feature: str) -> pl.Expr:
    """Null where the device's creation is not in the trace."""
    return col("features") & (1 << FEATURES.index(feature)) != 0


inherits_all_state = enabled("commandBufferInheritance").fill_null(False)  # both into a secondary and out of it


def _decoded(window: Window, *commands: str) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """The return, the handle and the arguments of each call; of equal queries of one instance, only the first."""
    if not window.among(commands):
        return
    calls = window.decoded.filter(command.is_in(commands), col("done") < window.end, col("result").fill_null(0) >= 0)
    if "vkCreateDevice" not in commands:
        # After a new instance, the same handle may stand for another physical device.
        instances = window.decoded.filter(command == "vkCreateInstance")["at"]
        asked = pl.struct("handle", "args", instance=pl.lit(instances).search_sorted(col("at")))
        calls = calls.filter(asked.is_first_distinct())
    for row in calls.iter_rows(named=True):
        yield row["done"], row["handle"], decoded(row)


def _members(value: Any) -> Iterator[tuple[str, Any]]:
    """The scalar members of a struct, of the structs in it, and of its chain."""
    for name, member in (value or {}).items():
        if isinstance(member, dict):
            yield from _members(member)
        else:
            yield name, member


@table(
    columns={
        "device": (HANDLE, "the device"),
        "device_born": (MOMENT, "return of the call that created it"),
        "gpu": (HANDLE, "its physical device"),
        "features": (NUMBER, "a bit for each of FEATURES that the device has enabled"),
    },
    commands=["vkCreateDevice"],
    steady=True,
)
def devices(window: Window) -> pl.DataFrame:
    """One row for each device."""
    rows = []
    for done, gpu, values in _decoded(window, "vkCreateDevice"):
        asked = {name for name, value in _members(values["pCreateInfo"]) if value}
        rows.append((values["pDevice"], done, gpu, sum(1 << i for i, name in enumerate(FEATURES) if name in asked)))
    schema = no_rows(devices.columns).schema
    return window.with_earlier(devices, pl.DataFrame(rows, schema, orient="row"))


@devices.carry
def _(_window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.sort("device_born").unique("device", keep="last")


@table(
    columns={
        "gpu": (HANDLE, "the physical device"),
        "property": (pl.String, "the member's name"),
        "value": (WIDE, "its value"),
        "known": (MOMENT, "return of the first call that told it"),
    }
)
def gpu_properties(window: Window) -> pl.DataFrame:
    """One row for each integer property of a physical device that the layer or the program asked for."""
    rows = [
        (gpu, name, value, done)
        for done, gpu, values in _decoded(window, *_PROPERTIES)
        for name, value in _members(values["pProperties"])
        if isinstance(value, int) and value >= 0
    ]
    limits = window.trace.info.limits if window.earlier(gpu_properties) is None else {}
    if not rows and "gpu" not in limits:
        return window.with_earlier(gpu_properties, gpu_properties.no_rows)
    rows += [(limits["gpu"], name, value, -1) for name, value in limits.items() if "gpu" in limits]
    schema = no_rows(gpu_properties.columns).schema
    found = window.with_earlier(gpu_properties, pl.DataFrame(rows, schema, orient="row"))
    return _changed_answers(found, "property", "value")


@table(
    columns=only(gpu_properties.columns, "gpu", "known")
    | {
        "family": (NUMBER, "the family's index"),
        "queue_flags": (NUMBER, "its VkQueueFlags"),
    },
    commands=_FAMILIES,
    steady=True,
)
def queue_families(window: Window) -> pl.DataFrame:
    """One row for each queue family that the program asked about."""
    rows = [
        (gpu, index, family.get("queueFamilyProperties", family)["queueFlags"], done)
        for done, gpu, values in _decoded(window, *_FAMILIES)
        for index, family in enumerate(values["pQueueFamilyProperties"] or ())
    ]
    schema = {"gpu": pl.UInt64, "family": pl.Int64, "queue_flags": pl.Int64, "known": pl.Int64}
    found = window.with_earlier(queue_families, pl.DataFrame(rows, schema, orient="row"))
    return _changed_answers(found, "family", "queue_flags")


def _changed_answers(frame: pl.DataFrame, question: str, answer: str) -> pl.DataFrame:
    """The first answer to each question, and each that differs from the one before: handles of GPUs are reused too."""
    before = col(answer).shift(1).over("gpu", question)
    return frame.sort("known", maintain_order=True).filter(col(answer).ne_missing(before))


@gpu_properties.carry
@queue_families.carry
def _(_window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return frame


def with_property(window: Window, rows: pl.DataFrame, name: str) -> pl.DataFrame:
    """Adds a property of each row's `gpu`, as the column `name`. Null until it has been asked for."""
    answers = gpu_properties(window).filter(col("property") == name).select("gpu", "known", col("value").alias(name))
    return last_before(rows, answers, "gpu", "known").drop("known")


@table(
    columns={
        "queue": (HANDLE, "the queue"),
        "queue_born": (MOMENT, "return of the call that gave it out"),
        "device": (HANDLE, "its device"),
        "queue_family": (NUMBER, "the index of its family"),
    },
    commands=["vkGetDeviceQueue", "vkGetDeviceQueue2"],
    steady=True,
)
def queues(window: Window) -> pl.DataFrame:
    """One row for each time that the program got a queue."""
    paths = {"vkGetDeviceQueue": "queueFamilyIndex", "vkGetDeviceQueue2": "pQueueInfo.queueFamilyIndex"}
    fresh = stack(
        window.returned(name).select(
            queue="pQueue", queue_born=col("done"), device=col("handle"), queue_family=paths[name]
        )
        for name in window.among(paths) or ["vkGetDeviceQueue"]
    )
    return window.with_earlier(queues, fresh)


@queues.carry
def _(_window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.sort("queue_born").unique("queue", keep="last")


@table(
    columns=OF_AN_OBJECT
    | only(devices.columns, "gpu", "features")
    | {
        "family": (NUMBER, "the index of the pool's queue family"),
        "resettable": (FLAG, "its command buffers may be reset one by one"),
        "protected": (FLAG, "its command buffers are protected"),
    },
    commands=["vkCreateCommandPool"],
    steady=True,
)
def pools(window: Window) -> pl.DataFrame:
    """One row for each command pool."""
    calls = created(window, "vkCreateCommandPool")
    fresh = calls.select(
        "key",
        "born",
        device=col("handle"),
        family="pCreateInfo.queueFamilyIndex",
        resettable=calls["pCreateInfo.flags"] & _RESETTABLE != 0,
        protected=calls["pCreateInfo.flags"] & _PROTECTED != 0,
    )
    fresh = last_before(fresh, devices(window), "device", "device_born", "born").drop("device", "device_born")
    return window.with_earlier(pools, fresh)


pools.carry(living)
