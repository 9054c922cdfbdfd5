"""What was submitted: the batches of both submit commands, and the recordings that each one runs.

A batch is known by a number: the entry of its call plus twice its index. So batches sort in submission order.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, NUMBER, OF_A_CALL, Columns
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.devices import queues
from vktrace.analyzer.recordings.command_buffers import LOCATED, located
from vktrace.analyzer.recordings.nesting import bounded_join, descendants, is_finished

SUBMITS = ("vkQueueSubmit", "vkQueueSubmit2")
DEVICE_LOST = -4
_BUFFERS = {"vkQueueSubmit": ("pCommandBuffers", ""), "vkQueueSubmit2": ("pCommandBufferInfos", "commandBuffer")}

# A submit that ran out of memory changed nothing. One that lost the device counts as made.
was_queued = (col("result").fill_null(0) >= 0) | (col("result") == DEVICE_LOST)


def batches(window: Window, name: str, path: str = "pSubmits") -> Rows:
    """The batches in a command's array at `path`, each with its number in the column `batch`."""
    return window.calls(name).each(path, index="batch").keep(batch=col("at") + 2 * col("batch"))


def on_queues(window: Window, calls: pl.DataFrame) -> pl.DataFrame:
    """Adds `device` and `queue_family` to calls (queue, at)."""
    return last_before(calls, queues(window), "queue", "queue_born").drop("queue_born")


_IN_BATCH: Columns = {
    "batch": (MOMENT, "the batch's number"),
    "index": (NUMBER, "the primary's place in its batch"),
    "queue": (HANDLE, "the queue that the batch was submitted to"),
}


@table(
    columns={
        **OF_A_CALL,
        **_IN_BATCH,
        "queued": (FLAG, "the queue took the batch"),
        "queue_device": (HANDLE, "the queue's device; null, like its family, if the trace does not show it"),
        "queue_family": (NUMBER, "the queue's family"),
        **LOCATED,
    }
)
def submitted(window: Window) -> pl.DataFrame:
    """One row for each command buffer that a submit of this window names."""
    elements = stack(
        batches(window, name)
        .each(_BUFFERS[name][0])
        .select("at", "command", "batch", "index", queue=col("handle"), queued=was_queued, buffer=_BUFFERS[name][1])
        for name in window.among(SUBMITS) or SUBMITS[:1]
    )
    return located(window, on_queues(window, elements).rename({"device": "queue_device"}))


@table(
    columns={
        **_IN_BATCH,
        "device": (HANDLE, "the queue's device"),
        "primary": (MOMENT, "the recording that the batch names"),
        "submitted": (MOMENT, "entry of the submit"),
        "recording": (MOMENT, "the primary itself, or a secondary at any depth below it"),
    }
)
def started_runs(window: Window) -> pl.DataFrame:
    """One row for each run that this window submits. A run is one recording in one batch."""
    accepted = submitted(window).filter("queued", ~col("secondary"), is_finished, col("queue_device").is_not_null())
    primaries = accepted.select("batch", "index", "queue", device="queue_device", primary="recording", submitted="at")
    below = descendants(window).select(primary="parent", recording="child")
    return pl.concat([primaries.with_columns(recording="primary"), bounded_join(primaries, below, "primary")])
