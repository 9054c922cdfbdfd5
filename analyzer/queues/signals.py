"""The signals and waits of every queue operation and of the host, in one form.

An operation is a node on a lane: the submits of one queue are a lane, and so are its presents, its sparse binds, and
the acquires of one swapchain. A node that is known to have signalled proves that the earlier ones on its lane have.

Fences, binary semaphores, events and swapchain images are matched by time: a wait means the last signal before it.
Timeline semaphores and present IDs have a `value`, and are matched by that.
"""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.commands import Work
from vktrace.analyzer.engine.moments import TICK, last_before
from vktrace.analyzer.engine.window import Window, empty, stack, table
from vktrace.analyzer.objects.lifetimes import created, key_of, living, object_type
from vktrace.analyzer.queues.submissions import batches, on_queues, started_runs, was_queued
from vktrace.analyzer.recordings.command_buffers import in_recordings, of_open_recordings
from vktrace.formats.registry import registry

SUBMIT, PRESENT, SPARSE, ACQUIRE = range(4)  # the kinds of lane
_AFTER_ALL_BATCHES = col("at") + TICK // 2
_SET_EVENT = ("vkCmdSetEvent", "vkCmdSetEvent2")
_EVENT_SET = 3  # VkResult

# The last stage of each kind of work. A signal that waits for none of these says nothing of a buffer's end.
_LAST_STAGES = {
    Work.ALL: "ALL_COMMANDS BOTTOM_OF_PIPE",
    Work.GRAPHICS: "ALL_GRAPHICS COLOR_ATTACHMENT_OUTPUT LATE_FRAGMENT_TESTS",
    Work.COMPUTE: "COMPUTE_SHADER",
    Work.TRANSFER: "ALL_TRANSFER COPY BLIT RESOLVE CLEAR",
    Work.OTHER: "RAY_TRACING_SHADER ACCELERATION_STRUCTURE_BUILD ACCELERATION_STRUCTURE_COPY MICROMAP_BUILD "
    "VIDEO_DECODE VIDEO_ENCODE",
}
_IMPORTS = {
    "vkImportSemaphoreFdKHR": ("VkSemaphore", "pImportSemaphoreFdInfo.semaphore"),
    "vkImportSemaphoreWin32HandleKHR": ("VkSemaphore", "pImportSemaphoreWin32HandleInfo.semaphore"),
    "vkImportSemaphoreZirconHandleFUCHSIA": ("VkSemaphore", "pImportSemaphoreZirconHandleInfo.semaphore"),
    "vkImportFenceFdKHR": ("VkFence", "pImportFenceFdInfo.fence"),
    "vkImportFenceWin32HandleKHR": ("VkFence", "pImportFenceWin32HandleInfo.fence"),
}


class _Use(NamedTuple):
    """How a node or the host uses the objects at one place in a call's arguments."""

    kind: str
    signals: bool
    lane: int | None = None  # None: the host


def _covered_by(stages: pl.Expr) -> pl.Expr:
    values = registry().enum("VkPipelineStageFlagBits2").values
    bits = {name.removeprefix("VK_PIPELINE_STAGE_2_").partition("_BIT")[0]: bit for name, bit in values.items()}
    masks = {work: sum(bits[name] for name in names.split()) for work, names in _LAST_STAGES.items()}
    masks[Work.UNFINISHED] = sum(set(bits.values()) - {bits["TOP_OF_PIPE"], bits["HOST"]})
    return pl.sum_horizontal((stages & mask != 0) * int(work) for work, mask in masks.items()).clip(0, int(Work.ALL))


def _operations(rows: Rows, use: _Use, path: str = "", **columns: str | pl.Expr) -> pl.DataFrame:
    fields: dict[str, str | pl.Expr] = {"node": col("node")} if use.lane is not None else {}
    return rows.select(
        *("at", "done", "command", "handle"),
        object=path,
        type=pl.lit(object_type(use.kind), pl.Int32),
        signals=pl.lit(use.signals),
        lane_kind=pl.lit(use.lane, pl.Int8),
        **fields | columns,
    )


def _beside(operations: pl.DataFrame, values: Rows, name: str) -> pl.DataFrame:
    """Adds a parallel array."""
    parallel = values.select("node", "index", **{name: ""})
    return operations.join(parallel, on=["node", "index"], how="left")


def _classic_batches(window: Window, name: str, path: str, lane: int) -> Iterator[pl.DataFrame]:
    rows = batches(window, name, path).filter(was_queued)
    if not rows.select(any=(rows.count("pWaitSemaphores") + rows.count("pSignalSemaphores")).sum()).item():
        return
    timeline = rows.chained("VkTimelineSemaphoreSubmitInfo")
    for side in ("Wait", "Signal"):
        found = _operations(
            rows.each(f"p{side}Semaphores"), _Use("VkSemaphore", side == "Signal", lane), index=col("index")
        )
        yield _beside(found, timeline.each(f"p{side}SemaphoreValues"), "value")


def _submits(window: Window) -> Iterator[pl.DataFrame]:
    for name, lane in (("vkQueueSubmit", SUBMIT), ("vkQueueSubmit2", SUBMIT), ("vkQueueBindSparse", SPARSE)):
        if not window.among([name]):
            continue
        calls = window.calls(name).filter(was_queued).keep(node=_AFTER_ALL_BATCHES)
        yield _operations(calls, _Use("VkFence", True, lane), "fence")
        if name != "vkQueueSubmit2":
            yield from _classic_batches(window, name, "pSubmits" if lane == SUBMIT else "pBindInfo", lane)
            continue
        rows = batches(window, name).filter(was_queued)
        for side in ("Wait", "Signal"):
            infos, use = rows.each(f"p{side}SemaphoreInfos"), _Use("VkSemaphore", side == "Signal", lane)
            yield _operations(
                infos, use, "semaphore", value="value", covers=_covered_by(infos["stageMask"]).cast(pl.Int64)
            )


def _presents(window: Window) -> Iterator[pl.DataFrame]:
    if window.among(["vkQueuePresentKHR"]):
        rows = window.calls("vkQueuePresentKHR").keep(node=col("at"))
        yield _operations(rows.each("pPresentInfo.pWaitSemaphores"), _Use("VkSemaphore", False, PRESENT))
        shown = _Use("VkSwapchainKHR", True, PRESENT)
        swapchains = _operations(rows.each("pPresentInfo.pSwapchains"), shown, index=col("index"))
        yield _beside(swapchains, rows.each("pPresentInfo.pImageIndices"), "image")
        if rows.select(any=rows.count("pPresentInfo.pNext").sum()).item():
            for struct in ("VkPresentIdKHR", "VkPresentId2KHR"):
                ids = rows.chained(struct, "pPresentInfo.pNext").each("pPresentIds")
                yield _beside(swapchains, ids, "value").filter(col("value") > 0)
            fences = rows.chained("VkSwapchainPresentFenceInfoKHR", "pPresentInfo.pNext").each("pFences")
            yield _operations(fences, _Use("VkFence", True, PRESENT))
    for name in window.among(["vkAcquireNextImageKHR", "vkAcquireNextImage2KHR"]):
        info = "pAcquireInfo." if "2" in name else ""
        rows = window.returned(name).filter(~col("result").is_in([1, 2]))  # VK_NOT_READY, VK_TIMEOUT
        rows = rows.keep(node=col("done") // TICK * TICK + TICK - 2, swapchain=f"{info}swapchain")
        lane = {"lane": col("swapchain")}
        yield _operations(rows, _Use("VkSwapchainKHR", False, ACQUIRE), f"{info}swapchain", image="pImageIndex", **lane)
        yield _operations(rows, _Use("VkSemaphore", True, ACQUIRE), f"{info}semaphore", **lane)
        yield _operations(rows, _Use("VkFence", True, ACQUIRE), f"{info}fence", **lane)


@table(columns={}, commands=_SET_EVENT)
def event_setters(window: Window) -> pl.DataFrame:
    """recording, object (an event that it sets)."""
    calls = stack(window.calls(name).select("at", buffer=col("handle"), object="event") for name in _SET_EVENT)
    return window.with_earlier(event_setters, in_recordings(window, calls).select("recording", "object"))


event_setters.carry(of_open_recordings)


def _events(window: Window) -> Iterator[pl.DataFrame]:
    """An event that a buffer sets may be how the program learns of its end, so it counts as a fence for the batch."""
    if event_setters.may_have_rows(window):
        yield started_runs(window).join(event_setters(window).unique(), on="recording").select(
            "object", at="submitted", handle="queue", node=col("node") + 1, signals=True,
            type=pl.lit(object_type("VkEvent"), pl.Int32), lane_kind=pl.lit(SUBMIT, pl.Int8),
        )  # fmt: skip


def _host(window: Window) -> Iterator[pl.DataFrame]:
    fence, semaphore, swapchain = (_Use(kind, False) for kind in ("VkFence", "VkSemaphore", "VkSwapchainKHR"))
    for name in window.among(window.commands):
        if name.startswith(("vkWaitFor", "vkWaitSemaphores", "vkGetFenceStatus", "vkGetSemaphoreCounterValue")):
            rows = window.returned(name).filter(col("result").is_in([0, 1000001003]))  # or VK_SUBOPTIMAL_KHR
        if name == "vkWaitForFences":
            rows = rows.keep(any=~rows["waitAll"] & (rows.count("pFences") > 1))
            yield _operations(rows.each("pFences"), fence, any=col("any"))
        elif name == "vkWaitSemaphores":
            any_one = (rows["pWaitInfo.flags"] & 1 != 0) & (rows.count("pWaitInfo.pSemaphores") > 1)
            rows = rows.keep(any=any_one, node=col("at"))
            named = rows.each("pWaitInfo.pSemaphores")
            found = _operations(named, semaphore, any=col("any"), index=col("index"), node=col("node"))
            yield _beside(found, rows.each("pWaitInfo.pValues"), "value").drop("node")
        elif name == "vkGetFenceStatus":
            yield _operations(rows, fence, "fence")
        elif name == "vkGetSemaphoreCounterValue":
            yield _operations(rows, semaphore, "semaphore", value="pValue", exact=pl.lit(True))
        elif name in ("vkWaitForPresentKHR", "vkWaitForPresent2KHR"):
            yield _operations(
                rows, swapchain, "swapchain", value="pPresentWait2Info.presentId" if "2" in name else "presentId"
            )
        elif name == "vkGetEventStatus":
            yield _operations(
                window.returned(name).filter(col("result") == _EVENT_SET), _Use("VkEvent", False), "event"
            )
        elif name == "vkSignalSemaphore":
            use = _Use("VkSemaphore", True)
            yield _operations(window.calls(name), use, "pSignalInfo.semaphore", value="pSignalInfo.value")


@table(columns={})
def sync_objects(window: Window) -> pl.DataFrame:
    """Fences, semaphores and swapchains: key, born, initial (a timeline's first value), unsignalled, exported."""
    parts = [empty(key=pl.UInt64, born=pl.Int64, initial=pl.UInt64, unsignalled=pl.Boolean, exported=pl.Boolean)]
    for kind in ("Fence", "Semaphore"):
        if window.among([f"vkCreate{kind}"]):
            rows = created(window, f"vkCreate{kind}")
            exported = rows.chained(f"VkExport{kind}CreateInfo", "pCreateInfo.pNext")
            part = exported.select("key", "born", exported=exported["handleTypes"] != 0)
            if kind == "Fence":
                parts.append(part.hstack(rows.select(unsignalled=rows["pCreateInfo.flags"] & 1 == 0)))
            else:
                typed = rows.chained("VkSemaphoreTypeCreateInfo", "pCreateInfo.pNext")
                parts.append(
                    part.hstack(typed.select(initial=pl.when(typed["semaphoreType"] == 1).then(typed["initialValue"])))
                )
    if window.among(["vkCreateSwapchainKHR"]):
        parts.append(created(window, "vkCreateSwapchainKHR").select("key", "born"))
    return window.with_earlier(sync_objects, stack(parts))


@table(columns={}, commands=_IMPORTS)
def imports(window: Window) -> pl.DataFrame:
    """Fences and semaphores that took on a payload from elsewhere: key, born."""
    calls = ((window.calls(name), *place) for name, place in _IMPORTS.items())
    return window.with_earlier(
        imports, stack(r.select(key=key_of(kind, r[path]), born=col("at")) for r, kind, path in calls)
    )


sync_objects.carry(living)
imports.carry(living)


@table(columns={})
def operations(window: Window) -> pl.DataFrame:
    """This window's signals and waits.

    key, object, type, signals, at, done, command
    channel   what a wait and its signal have in common
    order     when, among the operations on its channel
    value     for those that are matched by value; `exact` if it was read from the counter
    node      with its lane, lane_kind, queue, device and `covers` (the Work that it signals after); null on the host
    any       one of several that a wait-any names
    shared    another process or API can see it
    """
    template = empty(
        at=pl.Int64, done=pl.Int64, command=window.decoded.schema["command"], handle=pl.UInt64, object=pl.UInt64,
        type=pl.Int32, signals=pl.Boolean, lane_kind=pl.Int8, node=pl.Int64, value=pl.UInt64, image=pl.Int64,
        covers=pl.Int64, lane=pl.UInt64, any=pl.Boolean, exact=pl.Boolean,
    )  # fmt: skip
    found = stack([template, *_submits(window), *_presents(window), *_events(window), *_host(window)])
    on_queue = col("lane_kind") < ACQUIRE
    found = found.filter(col("object") != 0).with_columns(queue=pl.when(on_queue).then("handle"))
    found = on_queues(window, found).with_columns(device=pl.when(on_queue).then("device").otherwise("handle"))
    found = found.with_columns(
        key=key_of(col("type"), col("object"), "device"),
        order=pl.coalesce("node", pl.when("signals").then("at").otherwise(col("done") // TICK * TICK + TICK - 1)),
    )
    found = last_before(found, sync_objects(window), "key", "born", "order")
    shared = col("exported")
    if imports.may_have_rows(window):
        found = last_before(found, imports(window).rename({"born": "imported"}), "key", "imported", "order")
        shared = shared | (col("imported") > col("born").fill_null(-1))
    # A binary semaphore ignores its value. Of one whose creation is not in the trace, a value other than 0 tells.
    is_binary = (col("type") == object_type("VkSemaphore")) & col("initial").is_null()
    value = pl.when(~is_binary | (col("born").is_null() & (col("value") > 0))).then("value")
    part = pl.when(value.is_not_null()).then(col("born").fill_null(-1)).otherwise(col("image") + 1).fill_null(0)
    return found.select(
        *("key", "object", "type", "signals", "at", "done", "command", "order", "node", "lane_kind", "queue", "device"),
        col("any", "exact").fill_null(False),
        "initial",
        channel=channel_of(part),
        value=value,
        lane=pl.coalesce("lane", "queue") * 4 + col("lane_kind").cast(pl.UInt64),
        covers=pl.when("signals").then(col("covers").fill_null(int(Work.ALL))).otherwise(0),
        shared=shared.fill_null(False),
    )


def channel_of(part: pl.Expr) -> pl.Expr:
    """Tells apart the images of one swapchain, and the timelines that have had one handle."""
    return col("key") + part.reinterpret(signed=False) * 0x1E3779B97F4A7C15
