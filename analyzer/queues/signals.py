"""The signals and waits of the queues and of the host, in one form.

An *operation* is a batch, the fence signal of a submit or of a sparse bind, a present or an acquire. It is known by a
number near the moment of its call. Operations fall into *sequences*: the submits of one queue, its presents, its sparse
binds, and the acquires of one swapchain. Once an operation has signaled, so have the earlier ones of its sequence.

A wait meets its signal in a *payload*: that of a fence, a semaphore or an event, a swapchain's image, or a swapchain's
present ID. Timeline semaphores and present IDs are matched by value, and the others by time.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, KEY, MOMENT, no_rows, only, without
from vktrace.analyzer.engine.commands import Work
from vktrace.analyzer.engine.moments import TICK, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import key_of, object_type
from vktrace.analyzer.queues.submissions import on_queues
from vktrace.analyzer.queues.sync_calls import ACQUIRE, READ, read_all
from vktrace.analyzer.queues.sync_objects import THE_KEY, imports, sync_objects

on_host = col("operation").is_null()
by_value = col("value").is_not_null()


def payload_of(part: pl.Expr) -> pl.Expr:
    """`part` tells apart the images of one swapchain, and the timeline semaphores that have had one handle."""
    return col("key") + part.reinterpret(signed=False) * 0x1E3779B97F4A7C15


def _placed(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """Adds queue, device, key and order."""
    on_queue = col("kind") < ACQUIRE
    found = on_queues(window, found.with_columns(queue=pl.when(on_queue).then("handle")))
    found = found.with_columns(device=pl.when(on_queue).then("device").otherwise("handle"))
    order_on_host = pl.when("signals").then("at").otherwise(col("done") // TICK * TICK + TICK - 1)
    return found.with_columns(
        key=key_of(col("type"), col("object"), "device"), order=pl.coalesce("operation", order_on_host)
    )


def _with_creation(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """Adds the columns of `sync_objects`, and `shared`."""
    found = last_before(found, sync_objects(window), "key", "born", "order")
    shared = col("exported")
    if imports.may_have_rows(window):
        found = last_before(found, imports(window).rename({"born": "imported"}), "key", "imported", "order")
        shared = shared | (col("imported") > col("born").fill_null(-1))
    return found.with_columns(shared=shared.fill_null(False))


@table(
    columns={
        **without(READ, "handle", "image", "swapchain"),
        **THE_KEY,
        **only(sync_objects.columns, "initial"),
        "order": (MOMENT, "its place among the signals and waits of its payload"),
        "payload": (KEY, "what a wait and its signal have in common"),
        "sequence": (KEY, "the operation's sequence"),
        "queue": (HANDLE, "the operation's queue; an acquire has none"),
        "device": (HANDLE, "the device; null if the trace does not show the queue's"),
        "shared": (FLAG, "another process or API can see the payload"),
    }
)
def signals_and_waits(window: Window) -> pl.DataFrame:
    """One row for each signal and each wait in this window. A wait of the host counts only if it was satisfied."""
    found = stack([no_rows(READ), *read_all(window)]).filter(col("object") != 0)
    found = _with_creation(window, _placed(window, found))
    # A binary semaphore ignores its value. Of one whose creation is not in the trace, a value other than 0 tells.
    is_binary = (col("type") == object_type("VkSemaphore")) & col("initial").is_null()
    value = pl.when(~is_binary | (col("born").is_null() & (col("value") > 0))).then("value")
    part = pl.when(value.is_not_null()).then(col("born").fill_null(-1)).otherwise(col("image") + 1).fill_null(0)
    return found.with_columns(
        col("any", "exact").fill_null(False),
        payload=payload_of(part),
        value=value,
        sequence=pl.coalesce("swapchain", "queue") * 4 + col("kind").cast(pl.UInt64),
        covers=pl.when("signals").then(col("covers").fill_null(int(Work.ALL))).otherwise(0),
    ).select(*signals_and_waits.columns)
