"""What was submitted: the batches of both submit commands, and the recordings that each one runs.

A batch is a `node`: the moment of its call plus twice its index, so that nodes sort in submission order.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.devices import queues
from vktrace.analyzer.recordings.command_buffers import located
from vktrace.analyzer.recordings.nesting import bounded_join, descendants, is_finished

SUBMITS = ("vkQueueSubmit", "vkQueueSubmit2")
DEVICE_LOST = -4
_BUFFERS = {"vkQueueSubmit": ("pCommandBuffers", ""), "vkQueueSubmit2": ("pCommandBufferInfos", "commandBuffer")}

# A submit that ran out of memory changed nothing. One that lost the device counts as made.
was_queued = (col("result").fill_null(0) >= 0) | (col("result") == DEVICE_LOST)


def batches(window: Window, name: str, path: str = "pSubmits") -> Rows:
    return window.calls(name).each(path, index="batch").keep(node=col("at") + 2 * col("batch"))


def on_queues(window: Window, calls: pl.DataFrame) -> pl.DataFrame:
    """Adds `device` and `queue_family` to calls (queue, at)."""
    return last_before(calls, queues(window), "queue", "queue_born").drop("queue_born")


@table(columns={})
def submitted(window: Window) -> pl.DataFrame:
    """The buffers that each submit names, `located`: at, command, queue, queue_family, node, index, queued, buffer."""
    elements = stack(
        batches(window, name)
        .each(_BUFFERS[name][0])
        .select("at", "command", "node", "index", queue=col("handle"), queued=was_queued, buffer=_BUFFERS[name][1])
        for name in window.among(SUBMITS) or SUBMITS[:1]
    )
    return located(window, on_queues(window, elements).rename({"device": "queue_device"}))


@table(columns={})
def started_runs(window: Window) -> pl.DataFrame:
    """A run is one recording in one submit, directly or below its `primary`.

    recording, primary, submitted, node, index, queue, device.
    """
    accepted = submitted(window).filter("queued", ~col("secondary"), is_finished, col("queue_device").is_not_null())
    primaries = accepted.select("node", "index", "queue", device="queue_device", primary="recording", submitted="at")
    below = descendants(window).select(primary="parent", recording="child")
    return pl.concat([primaries.with_columns(recording="primary"), bounded_join(primaries, below, "primary")])
