"""Batches that are held back: they wait for a timeline value whose signal has not been submitted yet.

So is every later batch of the same queue.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, KEY, MOMENT, WIDE, Columns, no_rows
from vktrace.analyzer.engine.moments import NEVER, last_before
from vktrace.analyzer.engine.window import Window, member_of, table
from vktrace.analyzer.queues.actions import SUBMIT, Action, by_value, does, on_host
from vktrace.analyzer.queues.matching import timeline_signals
from vktrace.analyzer.queues.observation import is_unobserved, operations
from vktrace.analyzer.queues.signals import from_its_creation, submission_order, sync_actions

HELD_BACK: Columns = {
    "held_by": (MOMENT, "the operation whose wait holds it back; null if there is none"),
    "held_on": (HANDLE, "the timeline semaphore of that wait"),
    "held_for": (WIDE, "the value of that wait"),
    "held_until": (MOMENT, "when a signal of that value or a higher one was first submitted, or NEVER"),
}


def _unanswered(waits: pl.DataFrame, signals: pl.DataFrame) -> pl.DataFrame:
    """The waits that none of these `timeline_signals` satisfied when they were submitted, with `held_until`."""
    first_signal = col("since").cum_min(reverse=True).over("payload")
    answers = signals.select("payload", held_for="value", held_until=first_signal)
    found = waits.sort("held_for")
    found = found.join_asof(answers, on="held_for", by="payload", strategy="forward", check_sortedness=False)
    return found.with_columns(col("held_until").fill_null(NEVER)).filter(col("held_until") >= col("held_by"))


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
    found = _unanswered(window.with_earlier(waits_before_signals, fresh), timeline_signals(window))
    if found.is_empty():
        return found
    # A signal that stands behind the wait on its own queue cannot end it.
    submits = operations(window).filter(col("kind") == SUBMIT)
    for sequence in submits.filter(member_of("sequence", found["in_order"]))["sequence"].unique():
        own = member_of("signaler", submits.filter(col("sequence") == sequence)["operation"])
        is_its = col("in_order") == sequence
        again = _unanswered(found.filter(is_its).drop("held_until"), timeline_signals(window).filter(~own))
        found = pl.concat([found.filter(~is_its), again])
    return found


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
