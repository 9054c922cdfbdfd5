"""Reads the actions of submits, sparse binds, presents and acquires."""

from collections.abc import Iterator

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.moments import TICK
from vktrace.analyzer.engine.window import Window
from vktrace.analyzer.queues.actions import (
    ACQUIRE,
    PRESENT,
    SPARSE,
    STRUCT,
    SUBMIT,
    SUBOPTIMAL,
    SUCCESS,
    Action,
    acquire_operation,
    actions_on,
    beside,
)
from vktrace.analyzer.queues.stages import work_covered_by
from vktrace.analyzer.queues.submissions import SUBMITS, batches, was_queued
from vktrace.formats.registry import registry

ACQUIRES = ("vkAcquireNextImageKHR", "vkAcquireNextImage2KHR")
QUEUE_COMMANDS = (*SUBMITS, "vkQueueBindSparse", "vkQueuePresentKHR")

_AFTER_ALL_BATCHES = col("at") + TICK // 2
_SIDES = {"Wait": Action.WAIT, "Signal": Action.SIGNAL}
# The presentation engine rejects these presents, but their waits are still made and their images are given back.
_REJECTED_BUT_QUEUED = (
    "VK_ERROR_OUT_OF_DATE_KHR",
    "VK_ERROR_SURFACE_LOST_KHR",
    "VK_ERROR_FULL_SCREEN_EXCLUSIVE_MODE_LOST_EXT",
    "VK_ERROR_PRESENT_TIMING_QUEUE_FULL_EXT",
)


def _has_any(rows: Rows, *paths: str) -> bool:
    return bool(rows.select(any=pl.sum_horizontal(map(rows.count, paths)).sum()).item())


def _semaphore_arrays(rows: Rows, kind: int) -> Iterator[pl.DataFrame]:
    """The semaphores of each VkSubmitInfo or VkBindSparseInfo."""
    if not _has_any(rows, "pWaitSemaphores", "pSignalSemaphores"):
        return
    timeline = rows.chained("VkTimelineSemaphoreSubmitInfo")
    struct = pl.when(timeline["sType"].is_not_null()).then(pl.lit("VkTimelineSemaphoreSubmitInfo", STRUCT))
    rows = rows.keep(struct=pl.lit(timeline.select(struct=struct).to_series()))
    for side, action in _SIDES.items():
        semaphores = rows.each(f"p{side}Semaphores")
        found = actions_on(semaphores, "", "VkSemaphore", action, kind, index=col("index"), struct=col("struct"))
        yield beside(found, timeline.each(f"p{side}SemaphoreValues"), "value") if timeline.is_anywhere else found


def _semaphore_infos(rows: Rows) -> Iterator[pl.DataFrame]:
    """The semaphores of each VkSubmitInfo2, and those that the stripes of its render passes signal."""
    for side, action in _SIDES.items():
        infos = rows.each(f"p{side}SemaphoreInfos")
        covers = work_covered_by(infos["stageMask"])
        yield actions_on(infos, "semaphore", "VkSemaphore", action, SUBMIT, value="value", covers=covers)
    stripes = rows.each("pCommandBufferInfos").chained("VkRenderPassStripeSubmitInfoARM")
    if stripes.is_anywhere:
        infos = stripes.each("pStripeSemaphoreInfos")
        yield actions_on(infos, "semaphore", "VkSemaphore", Action.SIGNAL, SUBMIT, covers=pl.lit(0, pl.Int64))


def _submits_and_binds(window: Window) -> Iterator[pl.DataFrame]:
    for name in window.among([*SUBMITS, "vkQueueBindSparse"]):
        kind, path = (SUBMIT, "pSubmits") if name in SUBMITS else (SPARSE, "pBindInfo")
        calls = window.calls(name).keep(operation=_AFTER_ALL_BATCHES, accepted=was_queued)
        yield actions_on(calls, "fence", "VkFence", Action.SIGNAL, kind)
        rows = batches(window, name, path).keep(operation=col("batch"), accepted=was_queued)
        yield from _semaphore_infos(rows) if name == "vkQueueSubmit2" else _semaphore_arrays(rows, kind)


def _presents(window: Window) -> Iterator[pl.DataFrame]:
    """A present waits for its semaphores. It signals its images for the next acquire, its IDs and its fences."""
    if not window.among(["vkQueuePresentKHR"]):
        return
    accepted = was_queued | col("result").is_in(list(map(registry().constant, _REJECTED_BUT_QUEUED)))
    rows = window.calls("vkQueuePresentKHR").keep(operation=col("at"), accepted=accepted)
    yield actions_on(rows.each("pPresentInfo.pWaitSemaphores"), "", "VkSemaphore", Action.WAIT, PRESENT)
    named = rows.each("pPresentInfo.pSwapchains")
    swapchains = actions_on(named, "", "VkSwapchainKHR", Action.SIGNAL, PRESENT, index=col("index"))
    yield beside(swapchains, rows.each("pPresentInfo.pImageIndices"), "image")
    if _has_any(rows, "pPresentInfo.pNext"):
        for struct in ("VkPresentIdKHR", "VkPresentId2KHR"):
            ids = beside(swapchains, rows.chained(struct, "pPresentInfo.pNext").each("pPresentIds"), "value")
            yield ids.filter(col("value") > 0).with_columns(struct=pl.lit(struct, STRUCT))
        fences = rows.chained("VkSwapchainPresentFenceInfoKHR", "pPresentInfo.pNext").each("pFences")
        yield actions_on(fences, "", "VkFence", Action.SIGNAL, PRESENT)


def _acquires(window: Window) -> Iterator[pl.DataFrame]:
    """An acquire waits for the last present of its image, and signals its semaphore and its fence."""
    for name in window.among(ACQUIRES):
        info = "pAcquireInfo." if "2" in name else ""
        got_an_image = col("result").is_in([SUCCESS, SUBOPTIMAL]).fill_null(False)
        rows = window.ended(name).keep(operation=acquire_operation(), accepted=got_an_image)
        swapchain, timeout = f"{info}swapchain", f"{info}timeout"
        yield actions_on(
            rows, swapchain, "VkSwapchainKHR", Action.WAIT, ACQUIRE,
            swapchain=swapchain, image="pImageIndex", timeout=timeout,
        )  # fmt: skip
        yield actions_on(rows, f"{info}semaphore", "VkSemaphore", Action.SIGNAL, ACQUIRE, swapchain=swapchain)
        yield actions_on(rows, f"{info}fence", "VkFence", Action.SIGNAL, ACQUIRE, swapchain=swapchain)


def queue_actions(window: Window) -> Iterator[pl.DataFrame]:
    for reader in (_submits_and_binds, _presents, _acquires):
        yield from reader(window)
