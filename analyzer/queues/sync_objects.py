"""Fences, semaphores and swapchains, and what their creation says about them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import FLAG, KEY, MOMENT, WIDE, Columns, no_rows
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, TICK, first_after
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import created, destroyed
from vktrace.formats.reader import TraceFile

DESTROYS = {"vkDestroyFence": "VkFence", "vkDestroySemaphore": "VkSemaphore", "vkDestroySwapchainKHR": "VkSwapchainKHR"}
SYNC_FD = {"VkFence": 0x8, "VkSemaphore": 0x10}  # the only handle types that copy a payload; the others share it
THE_KEY: Columns = {"key": (KEY, "the fence, semaphore, event or swapchain")}

_ENDS = (*DESTROYS, "vkDestroyEvent")
_SIGNALED_BIT, _TIMELINE = 1, 1  # VkFenceCreateFlagBits, VkSemaphoreType
_SHARED_WITH_METAL = ("VkExportMetalObjectCreateInfoEXT", "VkImportMetalSharedEventInfoEXT")


def has_every_action(trace: TraceFile) -> bool:
    """Whether a signal, a wait or a reset that is not in the trace was never made.

    A loss whose place is known does not count: the findings after it are warnings anyway. Traces of format 1 were
    minimized with no regard for the state of fences and semaphores.
    """
    info = trace.info
    lost_somewhere = bool(info.lost_calls) and info.unproven_from is None
    return not lost_somewhere and not (info.minimized and trace.format_version == 1)


def snapshot_end(window: Window) -> int:
    """The state that objects were created with is not known before this moment, in a trace that starts mid-run."""
    info = window.trace.info
    return (info.snapshot_calls * TICK or NEVER) if info.mid_run else 0


def _created(calls: Rows, type_name: str) -> pl.DataFrame:
    export = calls.chained(f"VkExport{type_name.removeprefix('Vk')}CreateInfo", "pCreateInfo.pNext")
    handle_types = export["handleTypes"].fill_null(0)
    is_reference = (handle_types != 0) & (handle_types != SYNC_FD[type_name])
    return export.select("key", "born", exportable=handle_types != 0, external=is_reference)


def _created_fences(calls: Rows) -> pl.DataFrame:
    return _created(calls, "VkFence").hstack(calls.select(signaled=calls["pCreateInfo.flags"] & _SIGNALED_BIT != 0))


def _created_semaphores(calls: Rows) -> pl.DataFrame:
    typed = calls.chained("VkSemaphoreTypeCreateInfo", "pCreateInfo.pNext")
    initial = typed.select(initial=pl.when(typed["semaphoreType"] == _TIMELINE).then(typed["initialValue"]))
    found = _created(calls, "VkSemaphore").hstack(initial).with_columns(signaled=False)
    for struct in _SHARED_WITH_METAL:
        if (metal := calls.chained(struct, "pCreateInfo.pNext")).is_anywhere:
            is_shared = metal.select(type="sType")["type"].is_not_null()
            found = found.with_columns(col("exportable", "external") | is_shared)
    return found


def _created_swapchains(calls: Rows) -> pl.DataFrame:
    return calls.select("key", "born", exportable=pl.lit(False), external=pl.lit(False))


_CREATIONS = {
    "vkCreateFence": _created_fences,
    "vkCreateSemaphore": _created_semaphores,
    "vkCreateSwapchainKHR": _created_swapchains,
}


def with_destroy(window: Window, frame: pl.DataFrame, since: str = "born") -> pl.DataFrame:
    """Adds `died`: the first destroy of each row's object (key) after `since`, or NEVER."""
    if not (names := window.among(_ENDS)):
        return frame.with_columns(died=NEVER)
    return first_after(
        frame, destroyed(window).filter(command.is_in(names)).select("key", "died"), "key", "died", since
    )


def undestroyed(window: Window, frame: pl.DataFrame, since: str = "born") -> pl.DataFrame:
    """The rows (key) whose object outlasts the window."""
    if not window.among(_ENDS):
        return frame
    return with_destroy(window, frame.drop("died", strict=False), since).filter(col("died") == NEVER)


@table(
    columns={
        **THE_KEY,
        "born": (MOMENT, "return of the call that created it"),
        "initial": (WIDE, "a timeline semaphore's first value"),
        "signaled": (FLAG, "a fence or a semaphore was signaled from the start; null if the trace cannot tell"),
        "exportable": (FLAG, "it was created to be exported"),
        "external": (FLAG, "another process or API may change its payload"),
        "died": (MOMENT, "entry of the call that destroyed it, or NEVER"),
    }
)
def sync_objects(window: Window) -> pl.DataFrame:
    """One row for each fence, semaphore and swapchain."""
    fresh = no_rows(sync_objects.columns).drop("died")
    if names := window.among(_CREATIONS):
        fresh = stack([fresh, *(_CREATIONS[name](created(window, name)) for name in names)])
        fresh = fresh.with_columns(signaled=pl.when(col("born") >= snapshot_end(window)).then("signaled"))
    return with_destroy(window, window.with_earlier(sync_objects, fresh))


@sync_objects.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.filter(col("died") == NEVER)
