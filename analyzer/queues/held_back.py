"""Batches that are held back: they wait for a timeline value whose signal has not been submitted yet.

So is every later batch of the same queue.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, KEY, MOMENT, WIDE, Columns, no_rows
from vktrace.analyzer.engine.moments import NEVER, last_before
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.queues.actions import Action, by_value, does, on_host
from vktrace.analyzer.queues.matching import timeline_signals
from vktrace.analyzer.queues.observation import is_unobserved
from vktrace.analyzer.queues.signals import from_its_creation, submission_order, sync_actions

HELD_BACK: Columns = {
    "held_by": (MOMENT, "the operation whose wait holds it back; null if there is none"),
    "held_on": (HANDLE, "the timeline semaphore of that wait"),
    "held_for": (WIDE, "the value of that wait"),
    "held_until": (MOMENT, "when a signal of that value or a higher one was first submitted, or NEVER"),
}


@table(
    columns={
        **HELD_BACK,
        "payload": (KEY, "the timeline's payload"),
        "in_order": (KEY, "the operation's `submission_order`"),
        "queue": (HANDLE, "its queue"),
        "device": (HANDLE, "its device"),
    },
    commands=["vkCreateSemaphore"],
)
def waits_before_signals(window: Window) -> pl.DataFrame:
    """One row for each timeline wait of a queue that was submitted before any signal that satisfies it."""
    if timeline_signals(window).is_empty() or not window.trace.info.timing:
        return no_rows(waits_before_signals.columns)
    queued = sync_actions(window).filter("accepted", does(Action.WAIT), by_value, ~on_host, from_its_creation(window))
    fresh = queued.select(
        "payload", "queue", "device", held_by="operation", held_on="object", held_for="value", in_order=submission_order
    )
    first_signal = col("since").cum_min(reverse=True).over("payload")
    signals = timeline_signals(window).select("payload", held_for="value", held_until=first_signal)
    found = window.with_earlier(waits_before_signals, fresh).sort("held_for")
    found = found.join_asof(signals, on="held_for", by="payload", strategy="forward", check_sortedness=False)
    return found.with_columns(col("held_until").fill_null(NEVER)).filter(col("held_until") > col("held_by"))


@waits_before_signals.carry
def _(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found if found.is_empty() else found.filter(col("held_until") == NEVER, is_unobserved(window, "held_by"))


def any_held_back(window: Window) -> bool:
    return waits_before_signals.may_have_rows(window) and not waits_before_signals(window).is_empty()


def with_held_back(window: Window, rows: pl.DataFrame, operation: str, in_order: str) -> pl.DataFrame:
    """Adds HELD_BACK of the operations in one column. The other has their `submission_order`."""
    if not any_held_back(window):
        return rows.with_columns(pl.lit(None, dtype).alias(name) for name, (dtype, _) in HELD_BACK.items())
    holds = waits_before_signals(window).sort("held_by", "held_on", "held_for")
    outlasts_earlier_ones = col("held_until") > col("held_until").cum_max().shift(fill_value=-1)
    holds = holds.filter(outlasts_earlier_ones.over("in_order"))
    holds = holds.select(*HELD_BACK, col("in_order").alias(in_order), _from=col("held_by") - 1)
    asking = rows.with_row_index("_row").with_columns(_operation=col(operation).fill_null(-1))
    found = last_before(asking, holds, in_order, "_from", "_operation")
    return found.sort("_row").drop("_row", "_from", "_operation")
