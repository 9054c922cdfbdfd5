"""Reads the actions that the host makes by itself: waits, polls, signals, resets, imports, exports and destroys."""

from collections.abc import Callable, Iterator

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.window import Window
from vktrace.analyzer.queues.actions import SUBOPTIMAL, SUCCESS, Action, actions_on, beside
from vktrace.analyzer.queues.submissions import DEVICE_LOST
from vktrace.analyzer.queues.sync_objects import DESTROYS, SYNC_FD

BLOCKING_WAITS = ("vkWaitForFences", "vkWaitSemaphores")
IMPORTS = {
    "vkImportSemaphoreFdKHR": ("VkSemaphore", "pImportSemaphoreFdInfo"),
    "vkImportSemaphoreWin32HandleKHR": ("VkSemaphore", "pImportSemaphoreWin32HandleInfo"),
    "vkImportSemaphoreZirconHandleFUCHSIA": ("VkSemaphore", "pImportSemaphoreZirconHandleInfo"),
    "vkImportFenceFdKHR": ("VkFence", "pImportFenceFdInfo"),
    "vkImportFenceWin32HandleKHR": ("VkFence", "pImportFenceWin32HandleInfo"),
}
_EXPORTS = {"vkGetFenceFdKHR": "VkFence", "vkGetSemaphoreFdKHR": "VkSemaphore"}
_SIGNALS = {
    "vkSignalSemaphore": ("pSignalInfo.semaphore", "pSignalInfo.value"),
    "vkLatencySleepNV": ("pSleepInfo.signalSemaphore", "pSleepInfo.value"),
    "vkLatencySleepLegacyNV": ("signalSemaphore", "value"),
}
_WAIT_ANY_BIT, _TEMPORARY_BIT = 1, 1

# For what is pending, the specification counts a lost device as success.
_satisfied = col("result").is_in([SUCCESS, SUBOPTIMAL, DEVICE_LOST])
_WAIT_OR_MISS = pl.when(_satisfied).then(int(Action.WAIT)).otherwise(int(Action.MISS))


def _member_for(type_name: str) -> str:
    return type_name.removeprefix("Vk").removesuffix("KHR").lower()


def _waits(rows: Rows, path: str, type_name: str, **columns: str | pl.Expr) -> pl.DataFrame:
    return actions_on(rows, path, type_name, _WAIT_OR_MISS, None, accepted=pl.lit(True), **columns)


def _waits_for_several(rows: Rows, array: str, type_name: str, for_any: pl.Expr) -> pl.DataFrame:
    several = rows.count(array) > 1
    named = rows.keep(any=several & for_any, all=several & ~for_any, timeout="timeout").each(array)
    return _waits(named, "", type_name, **{name: col(name) for name in ("any", "all", "timeout", "index")})


def _fence_waits(window: Window, name: str) -> pl.DataFrame:
    rows = window.ended(name)
    return _waits_for_several(rows, "pFences", "VkFence", ~rows["waitAll"])


def _semaphore_waits(window: Window, name: str) -> pl.DataFrame:
    rows = window.ended(name)
    for_any = rows["pWaitInfo.flags"] & _WAIT_ANY_BIT != 0
    found = _waits_for_several(rows, "pWaitInfo.pSemaphores", "VkSemaphore", for_any)
    return beside(found, rows.each("pWaitInfo.pValues"), "value", by="at")


def _fence_polls(window: Window, name: str) -> pl.DataFrame:
    return _waits(window.ended(name), "fence", "VkFence")


def _counter_reads(window: Window, name: str) -> pl.DataFrame:
    rows = window.ended(name)
    value, was_read = "pValue", col("result").eq_missing(SUCCESS)
    return actions_on(rows, "semaphore", "VkSemaphore", Action.WAIT, value=value, exact=pl.lit(True), accepted=was_read)


def _present_waits(window: Window, name: str) -> pl.DataFrame:
    present_id = "pPresentWait2Info.presentId" if "2" in name else "presentId"
    return _waits(window.ended(name), "swapchain", "VkSwapchainKHR", value=present_id)


def _signals(window: Window, name: str) -> pl.DataFrame:
    semaphore, value = _SIGNALS[name]
    return actions_on(window.calls(name), semaphore, "VkSemaphore", Action.SIGNAL, value=value)


def _resets(window: Window, name: str) -> pl.DataFrame:
    return actions_on(window.calls(name).each("pFences"), "", "VkFence", Action.RESET)


def _imports(window: Window, name: str) -> pl.DataFrame:
    rows, (type_name, info) = window.calls(name), IMPORTS[name]
    temporary = rows[f"{info}.flags"] & _TEMPORARY_BIT != 0
    return actions_on(rows, f"{info}.{_member_for(type_name)}", type_name, Action.IMPORT, temporary=temporary)


def _exports(window: Window, name: str) -> pl.DataFrame:
    rows, type_name = window.calls(name), _EXPORTS[name]
    rows = rows.filter(rows["pGetFdInfo.handleType"] == SYNC_FD[type_name])
    return actions_on(rows, f"pGetFdInfo.{_member_for(type_name)}", type_name, Action.EXPORT)


def _releases(window: Window, name: str) -> pl.DataFrame:
    images = window.calls(name).keep(swapchain="pReleaseInfo.swapchain").each("pReleaseInfo.pImageIndices")
    return actions_on(images, "", "VkSwapchainKHR", Action.RELEASE, object=col("swapchain"), image="")


def _destroys(window: Window, name: str) -> pl.DataFrame:
    return actions_on(window.calls(name), _member_for(DESTROYS[name]), DESTROYS[name], Action.DESTROY)


_READERS: dict[str, Callable[[Window, str], pl.DataFrame]] = {
    "vkWaitForFences": _fence_waits,
    "vkWaitSemaphores": _semaphore_waits,
    "vkGetFenceStatus": _fence_polls,
    "vkGetSemaphoreCounterValue": _counter_reads,
    "vkWaitForPresentKHR": _present_waits,
    "vkWaitForPresent2KHR": _present_waits,
    "vkResetFences": _resets,
    "vkReleaseSwapchainImagesKHR": _releases,
    **dict.fromkeys(_SIGNALS, _signals),
    **dict.fromkeys(IMPORTS, _imports),
    **dict.fromkeys(_EXPORTS, _exports),
    **dict.fromkeys(DESTROYS, _destroys),
}


def host_actions(window: Window) -> Iterator[pl.DataFrame]:
    return (_READERS[name](window, name) for name in window.among(_READERS))
