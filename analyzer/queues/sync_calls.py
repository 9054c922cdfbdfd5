"""Reads signals and waits out of the arguments of every command that has any. `signals` gives them their meaning.

Each reader yields frames with some of the columns `READ`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, NUMBER, OBJECT_TYPE, OF_A_CALL, WIDE, Columns
from vktrace.analyzer.engine.moments import TICK
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.analyzer.queues.stages import work_covered_by
from vktrace.analyzer.queues.submissions import batches, started_runs, was_queued
from vktrace.analyzer.recordings.command_buffers import THE_RECORDING, in_recordings, of_open_recordings

SUBMIT, PRESENT, SPARSE, ACQUIRE = range(4)  # the kinds of operation

READ: Columns = {
    **OF_A_CALL,
    "done": (MOMENT, "return of the call"),
    "handle": (HANDLE, "the queue or the device that the call was made on"),
    "object": (HANDLE, "the fence, semaphore, event or swapchain"),
    "type": (OBJECT_TYPE, "its type"),
    "signals": (FLAG, "this is a signal, and not a wait"),
    "operation": (MOMENT, "the operation that signals or waits; null if the host does"),
    "kind": (pl.Int8, "of the operation: SUBMIT, PRESENT, SPARSE or ACQUIRE"),
    "value": (WIDE, "the timeline value or the present ID"),
    "image": (NUMBER, "the index of the swapchain image"),
    "covers": (NUMBER, "the `Work` that has ended when the signal is made"),
    "swapchain": (HANDLE, "the swapchain of an acquire"),
    "any": (FLAG, "it is one of several, of which the host waits for any"),
    "exact": (FLAG, "the value was read from the counter, and not waited for"),
}

_AFTER_ALL_BATCHES = col("at") + TICK // 2
_AFTER_THE_RETURN = col("done") // TICK * TICK + TICK - 2
_SET_EVENT = ("vkCmdSetEvent", "vkCmdSetEvent2")
_SUCCESS, _NOT_READY, _TIMEOUT, _EVENT_SET, _SUBOPTIMAL = 0, 1, 2, 3, 1000001003  # VkResult
_WAIT_ANY_BIT = 1


class _Use(NamedTuple):
    """How an operation or the host uses the objects at one place in a call's arguments."""

    type: str
    signals: bool
    kind: int | None = None  # None: the host


def _read(rows: Rows, use: _Use, path: str = "", **columns: str | pl.Expr) -> pl.DataFrame:
    """The objects at `path`. The rows of an operation must have the column `operation`."""
    fields: dict[str, str | pl.Expr] = {"operation": col("operation")} if use.kind is not None else {}
    return rows.select(
        *("at", "done", "command", "handle"),
        object=path,
        type=pl.lit(object_type(use.type), pl.Int32),
        signals=pl.lit(use.signals),
        kind=pl.lit(use.kind, pl.Int8),
        **fields | columns,
    )


def _beside(found: pl.DataFrame, values: Rows, name: str, by: str = "operation") -> pl.DataFrame:
    """Adds the elements of a parallel array, as the column `name`."""
    return found.join(values.select(by, "index", **{name: ""}), on=[by, "index"], how="left")


def _queued_batches(window: Window, name: str, path: str) -> Rows:
    return batches(window, name, path).filter(was_queued).keep(operation=col("batch"))


def _semaphore_arrays(rows: Rows, kind: int) -> Iterator[pl.DataFrame]:
    """The semaphores of each VkSubmitInfo or VkBindSparseInfo."""
    if not rows.select(any=(rows.count("pWaitSemaphores") + rows.count("pSignalSemaphores")).sum()).item():
        return
    timeline = rows.chained("VkTimelineSemaphoreSubmitInfo")
    for side in ("Wait", "Signal"):
        found = _read(rows.each(f"p{side}Semaphores"), _Use("VkSemaphore", side == "Signal", kind), index=col("index"))
        yield _beside(found, timeline.each(f"p{side}SemaphoreValues"), "value")


def _semaphore_infos(rows: Rows) -> Iterator[pl.DataFrame]:
    """The semaphores of each VkSubmitInfo2."""
    for side in ("Wait", "Signal"):
        infos, use = rows.each(f"p{side}SemaphoreInfos"), _Use("VkSemaphore", side == "Signal", SUBMIT)
        yield _read(infos, use, "semaphore", value="value", covers=work_covered_by(infos["stageMask"]))


def _submits_and_binds(window: Window) -> Iterator[pl.DataFrame]:
    for name in window.among(["vkQueueSubmit", "vkQueueSubmit2", "vkQueueBindSparse"]):
        kind, path = (SPARSE, "pBindInfo") if name == "vkQueueBindSparse" else (SUBMIT, "pSubmits")
        calls = window.calls(name).filter(was_queued).keep(operation=_AFTER_ALL_BATCHES)
        yield _read(calls, _Use("VkFence", True, kind), "fence")
        rows = _queued_batches(window, name, path)
        yield from _semaphore_infos(rows) if name == "vkQueueSubmit2" else _semaphore_arrays(rows, kind)


def _presents(window: Window) -> Iterator[pl.DataFrame]:
    """A present waits for its semaphores. It signals its images for the next acquire, its IDs and its fences."""
    if not window.among(["vkQueuePresentKHR"]):
        return
    rows = window.calls("vkQueuePresentKHR").keep(operation=col("at"))
    yield _read(rows.each("pPresentInfo.pWaitSemaphores"), _Use("VkSemaphore", False, PRESENT))
    swapchains = _read(rows.each("pPresentInfo.pSwapchains"), _Use("VkSwapchainKHR", True, PRESENT), index=col("index"))
    yield _beside(swapchains, rows.each("pPresentInfo.pImageIndices"), "image")
    if rows.select(any=rows.count("pPresentInfo.pNext").sum()).item():
        for struct in ("VkPresentIdKHR", "VkPresentId2KHR"):
            ids = rows.chained(struct, "pPresentInfo.pNext").each("pPresentIds")
            yield _beside(swapchains, ids, "value").filter(col("value") > 0)
        fences = rows.chained("VkSwapchainPresentFenceInfoKHR", "pPresentInfo.pNext").each("pFences")
        yield _read(fences, _Use("VkFence", True, PRESENT))


def _acquires(window: Window) -> Iterator[pl.DataFrame]:
    """An acquire waits for the last present of its image, and signals its semaphore and its fence."""
    for name in window.among(["vkAcquireNextImageKHR", "vkAcquireNextImage2KHR"]):
        info = "pAcquireInfo." if "2" in name else ""
        rows = window.returned(name).filter(~col("result").is_in([_NOT_READY, _TIMEOUT]))
        rows = rows.keep(operation=_AFTER_THE_RETURN)
        swapchain = f"{info}swapchain"
        yield _read(rows, _Use("VkSwapchainKHR", False, ACQUIRE), swapchain, image="pImageIndex", swapchain=swapchain)
        yield _read(rows, _Use("VkSemaphore", True, ACQUIRE), f"{info}semaphore", swapchain=swapchain)
        yield _read(rows, _Use("VkFence", True, ACQUIRE), f"{info}fence", swapchain=swapchain)


@table(columns=THE_RECORDING | {"object": (HANDLE, "the event")}, commands=_SET_EVENT)
def event_setters(window: Window) -> pl.DataFrame:
    """One row for each recorded command that sets an event."""
    calls = stack(window.calls(name).select("at", buffer=col("handle"), object="event") for name in _SET_EVENT)
    return window.with_earlier(event_setters, in_recordings(window, calls).select("recording", "object"))


event_setters.carry(of_open_recordings)


def _events(window: Window) -> Iterator[pl.DataFrame]:
    """An event that a buffer sets may be how the program learns of its end, so it counts as a fence for the batch."""
    if event_setters.may_have_rows(window):
        yield started_runs(window).join(event_setters(window).unique(), on="recording").select(
            "object", at="submitted", handle="queue", operation=col("batch") + 1, signals=True,
            type=pl.lit(object_type("VkEvent"), pl.Int32), kind=pl.lit(SUBMIT, pl.Int8),
        )  # fmt: skip


def _satisfied(window: Window, name: str) -> Rows:
    return window.returned(name).filter(col("result").is_in([_SUCCESS, _SUBOPTIMAL]))


def _host(window: Window) -> Iterator[pl.DataFrame]:
    fence, semaphore, swapchain = (_Use(kind, False) for kind in ("VkFence", "VkSemaphore", "VkSwapchainKHR"))
    for name in window.among(window.commands):
        if name == "vkWaitForFences":
            rows = _satisfied(window, name)
            rows = rows.keep(any=~rows["waitAll"] & (rows.count("pFences") > 1))
            yield _read(rows.each("pFences"), fence, any=col("any"))
        elif name == "vkWaitSemaphores":
            rows = _satisfied(window, name)
            rows = rows.keep(
                any=(rows["pWaitInfo.flags"] & _WAIT_ANY_BIT != 0) & (rows.count("pWaitInfo.pSemaphores") > 1)
            )
            found = _read(rows.each("pWaitInfo.pSemaphores"), semaphore, any=col("any"), index=col("index"))
            yield _beside(found, rows.each("pWaitInfo.pValues"), "value", by="at")
        elif name == "vkGetFenceStatus":
            yield _read(_satisfied(window, name), fence, "fence")
        elif name == "vkGetSemaphoreCounterValue":
            yield _read(_satisfied(window, name), semaphore, "semaphore", value="pValue", exact=pl.lit(True))
        elif name in ("vkWaitForPresentKHR", "vkWaitForPresent2KHR"):
            present_id = "pPresentWait2Info.presentId" if "2" in name else "presentId"
            yield _read(_satisfied(window, name), swapchain, "swapchain", value=present_id)
        elif name == "vkGetEventStatus":
            yield _read(window.returned(name).filter(col("result") == _EVENT_SET), _Use("VkEvent", False), "event")
        elif name == "vkSignalSemaphore":
            use = _Use("VkSemaphore", True)
            yield _read(window.calls(name), use, "pSignalInfo.semaphore", value="pSignalInfo.value")


def read_all(window: Window) -> Iterator[pl.DataFrame]:
    for reader in (_submits_and_binds, _presents, _acquires, _events, _host):
        yield from reader(window)
