"""Fences, semaphores and swapchains, and what their creation says about them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, KEY, MOMENT, OF_A_CALL, WIDE, Columns, no_rows
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import created, key_of, living

_SIGNALED_BIT, _TIMELINE = 1, 1  # VkFenceCreateFlagBits, VkSemaphoreType
_IMPORTS = {
    "vkImportSemaphoreFdKHR": ("VkSemaphore", "pImportSemaphoreFdInfo.semaphore"),
    "vkImportSemaphoreWin32HandleKHR": ("VkSemaphore", "pImportSemaphoreWin32HandleInfo.semaphore"),
    "vkImportSemaphoreZirconHandleFUCHSIA": ("VkSemaphore", "pImportSemaphoreZirconHandleInfo.semaphore"),
    "vkImportFenceFdKHR": ("VkFence", "pImportFenceFdInfo.fence"),
    "vkImportFenceWin32HandleKHR": ("VkFence", "pImportFenceWin32HandleInfo.fence"),
}
THE_KEY: Columns = {"key": (KEY, "the fence, semaphore, event or swapchain")}


def _created_fences(window: Window) -> pl.DataFrame:
    calls = created(window, "vkCreateFence")
    calls = calls.keep(unsignaled=calls["pCreateInfo.flags"] & _SIGNALED_BIT == 0)
    export = calls.chained("VkExportFenceCreateInfo", "pCreateInfo.pNext")
    return export.select("key", "born", "unsignaled", exported=export["handleTypes"] != 0)


def _created_semaphores(window: Window) -> pl.DataFrame:
    calls = created(window, "vkCreateSemaphore")
    typed = calls.chained("VkSemaphoreTypeCreateInfo", "pCreateInfo.pNext")
    initial = typed.select(initial=pl.when(typed["semaphoreType"] == _TIMELINE).then(typed["initialValue"]))
    export = calls.chained("VkExportSemaphoreCreateInfo", "pCreateInfo.pNext")
    return export.select("key", "born", exported=export["handleTypes"] != 0).hstack(initial)


def _created_swapchains(window: Window) -> pl.DataFrame:
    return created(window, "vkCreateSwapchainKHR").select("key", "born")


_CREATIONS = {
    "vkCreateFence": _created_fences,
    "vkCreateSemaphore": _created_semaphores,
    "vkCreateSwapchainKHR": _created_swapchains,
}


@table(
    columns={
        **THE_KEY,
        "born": (MOMENT, "return of the call that created it"),
        "initial": (WIDE, "a timeline semaphore's first value"),
        "unsignaled": (FLAG, "a fence was created unsignaled"),
        "exported": (FLAG, "it was created to be exported"),
    }
)
def sync_objects(window: Window) -> pl.DataFrame:
    """One row for each fence, semaphore and swapchain."""
    fresh = [_CREATIONS[name](window) for name in window.among(_CREATIONS)]
    return window.with_earlier(sync_objects, stack([no_rows(sync_objects.columns), *fresh]))


@table(columns=THE_KEY | {"born": (MOMENT, "entry of the import")}, commands=_IMPORTS)
def imports(window: Window) -> pl.DataFrame:
    """One row for each time that a fence or semaphore took on a payload from elsewhere."""
    fresh = []
    for name, (kind, path) in _IMPORTS.items():
        calls = window.calls(name)
        fresh.append(calls.select(key=key_of(kind, calls[path]), born=col("at")))
    return window.with_earlier(imports, stack(fresh))


sync_objects.carry(living)
imports.carry(living)


@table(columns=OF_A_CALL | THE_KEY)
def fence_resets(window: Window) -> pl.DataFrame:
    """One row for each fence that a `vkResetFences` of this window names."""
    fences = window.calls("vkResetFences").each("pFences")
    return fences.select("at", "command", key=key_of("VkFence", fences[""]))
