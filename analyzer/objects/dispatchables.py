"""The lifetimes of instances, physical devices, devices and queues."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, HANDLE, MOMENT, OBJECT_TYPE
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, first_after
from vktrace.analyzer.engine.window import Window, succeeded, table
from vktrace.analyzer.objects.lifetimes import PARENT_DESTROYS, object_type

_GIVEN_BY = {
    "vkCreateInstance": "VkInstance",
    "vkEnumeratePhysicalDevices": "VkPhysicalDevice",
    "vkEnumeratePhysicalDeviceGroups": "VkPhysicalDevice",
    "vkCreateDevice": "VkDevice",
    "vkGetDeviceQueue": "VkQueue",
    "vkGetDeviceQueue2": "VkQueue",
}


def is_of_type(*names: str) -> pl.Expr:
    return col("type").is_in(list(map(object_type, names)))


@table(
    columns={
        "type": (OBJECT_TYPE, "the object's type"),
        "object": (HANDLE, "its handle"),
        "parent": (HANDLE, "the object that gave it out"),
        "born": (MOMENT, "return of the call that gave it out"),
        "died": (MOMENT, "entry of its destroy, or of its parent's if it has none of its own; or NEVER"),
        "command": (COMMAND, "that call's command"),
    }
)
def dispatchables(window: Window) -> pl.DataFrame:
    """One row for each time that the program got an instance, a physical device, a device or a queue."""
    earlier = window.earlier(dispatchables)
    if earlier is not None and not window.among([*_GIVEN_BY, *PARENT_DESTROYS]):
        return earlier
    calls = window.decoded.filter(command.is_in(list(_GIVEN_BY)), col("done") < window.end, succeeded)
    given_type = command.replace_strict({name: object_type(kind) for name, kind in _GIVEN_BY.items()}, default=None)
    named = calls.select("objects", parent="handle", born="done", given=given_type)
    named = named.explode("objects", empty_as_null=False, keep_nulls=False).unnest("objects")
    fresh = named.filter(col("type") == col("given")).select(
        "type", "parent", "born", object="handle", died=pl.lit(NEVER, MOMENT), command=pl.lit(None, COMMAND)
    )
    found = window.with_earlier(dispatchables, fresh)
    if not window.among(PARENT_DESTROYS):
        return found
    destroys = window.chunk.decoded.filter(command.is_in(PARENT_DESTROYS)).select("command", owner="handle", died="at")
    owner = pl.when(is_of_type("VkInstance", "VkDevice")).then("object").otherwise("parent")
    alive = found.filter(col("died") == NEVER).select("type", "parent", "born", "object", owner=owner)
    ended = first_after(alive, destroys, "owner", "died", "born")
    return pl.concat([found.filter(col("died") < NEVER), ended[found.columns]])


@dispatchables.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.sort("born").unique(["type", "object"], keep="last")


def has_several_devices(window: Window) -> bool:
    """Whether two devices exist at the same time in this window."""
    if window.earlier(dispatchables) is None and window.count("vkCreateDevice") < 2:
        return False
    devices = dispatchables(window).filter(is_of_type("VkDevice"), col("died") >= window.start).sort("born")
    return bool(devices.select((col("born") < col("died").cum_max().shift(1)).any()).item())
