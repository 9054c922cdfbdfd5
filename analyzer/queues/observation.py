"""When the program observed that each operation had signaled.

The host sees a few signals directly. Each proves the earlier operations of its sequence, the lower values of its
timeline, and the signals that its operation waited for. Those prove others in turn.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, MOMENT, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, TICK, first_after
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.queues.actions import Action, does, on_host
from vktrace.analyzer.queues.host_actions import BLOCKING_WAITS
from vktrace.analyzer.queues.matching import (
    binary_signals,
    binary_waits,
    is_racy,
    never_returned,
    timeline_signals,
    timeline_waits,
    waits,
)
from vktrace.analyzer.queues.signals import sync_actions
from vktrace.analyzer.queues.submissions import DEVICE_LOST, SUBMITS, on_queues
from vktrace.analyzer.queues.sync_objects import undestroyed
from vktrace.analyzer.queues.wait_any import candidates, proved_by_any

IDLE_WAITS = ("vkQueueWaitIdle", "vkDeviceWaitIdle")
# For these a lost device counts as success. Of any other call that reports one, the trace cannot show what the program
# took it to mean, so it ends all work of the device.
_LOSS_IS_SUCCESS = (
    *SUBMITS,
    *BLOCKING_WAITS,
    *IDLE_WAITS,
    "vkQueueBindSparse",
    "vkQueuePresentKHR",
    "vkGetFenceStatus",
)
_AS_ITS_CALL_RETURNS = col("operation") // TICK * TICK + 1  # the earliest that an operation can be observed


@table(
    columns={
        "scope": (HANDLE, "the queue or the device"),
        "asked": (MOMENT, "just after the operations of the call itself"),
        "idle": (MOMENT, "the first return of this call or of a later one with its scope"),
    }
)
def idle_waits(window: Window) -> pl.DataFrame:
    """One row for each call that returned in this window, and outlasted all earlier work of a queue or a device."""
    lost = (col("result") == DEVICE_LOST) & ~command.is_in(_LOSS_IS_SUCCESS)
    waited = command.is_in([*IDLE_WAITS, "vkDestroyDevice"]) & col("result").fill_null(0).is_in([0, DEVICE_LOST])
    calls = window.decoded.filter(waited | lost, col("done") < window.end).select(
        "at", "done", queue="handle", lost=lost
    )
    if calls["lost"].any():
        calls = on_queues(window, calls).with_columns(queue=pl.coalesce(pl.when("lost").then("device"), "queue"))
    return calls.select(scope="queue", asked=col("at") + TICK - 1, idle=col("done").cum_min(reverse=True).over("queue"))


def ended_by_idle_waits(window: Window, work: pl.DataFrame, start: str, end: str) -> pl.DataFrame:
    """Lowers the column `end` to the return of the first idle wait after `start` on the row's queue or device."""
    for scope in () if idle_waits(window).is_empty() else ("queue", "device"):
        near = idle_waits(window).filter(member_of("scope", work[scope])).rename({"scope": scope})
        if not near.is_empty():
            work = first_after(work, near, scope, "asked", start)
            work = work.with_columns(pl.min_horizontal(end, "idle").alias(end)).drop("asked", "idle")
    return work


def _new_operations(window: Window) -> pl.DataFrame:
    own = sync_actions(window).filter("accepted", ~on_host, col("device").is_not_null())
    found = own.group_by("operation").agg(
        col("sequence", "kind", "queue", "device").first(),
        col("covers").bitwise_or(),
        signals_shared=(col("shared") & does(Action.SIGNAL)).any(),
    )
    # Whoever else can see a signal may have told the program of it, so it is taken as observed at once.
    observed = pl.when("signals_shared").then(_AS_ITS_CALL_RETURNS).otherwise(NEVER)
    return found.with_columns(observed=observed, call_observed=NEVER).drop("signals_shared")


def _taking_in(known: pl.DataFrame, sightings: pl.DataFrame) -> pl.DataFrame:
    """Lowers `observed` by the sightings (operation, seen), and passes that back along each sequence."""
    earliest = sightings.group_by("operation").agg(col("seen").min())
    seen = pl.max_horizontal(col("seen").fill_null(NEVER), _AS_ITS_CALL_RETURNS)
    observed = pl.min_horizontal("observed", seen).cum_min(reverse=True).over("sequence")
    joined = known.join(earliest, on="operation", how="left", maintain_order="left")
    return joined.with_columns(observed=observed).drop("seen")


def _seen_by_host(window: Window, known: pl.DataFrame) -> pl.DataFrame:
    """The sightings by the host's own waits: operation, signal, seen."""
    satisfied = waits(window).filter(on_host, does(Action.WAIT), ~col("any"))
    sightings = satisfied.select("signal", operation="signaler", seen="done")
    if candidates.may_have_rows(window) and not candidates(window).is_empty():
        return stack([sightings, proved_by_any(window, known)])
    return sightings


def _seen_on_timelines(known: pl.DataFrame, signals: pl.DataFrame, sightings: pl.DataFrame) -> pl.DataFrame:
    """A timeline only rises, so a signal that was seen, or whose operation was, proves the lower ones."""
    first_seen = sightings.group_by("signal").agg(col("seen").min())
    signals = signals.drop("seen").with_row_index("signal").rename({"signaler": "operation"})
    signals = signals.join(first_seen, on="signal", how="left", maintain_order="left")
    signals = signals.join(known.select("operation", "observed"), on="operation", how="left", maintain_order="left")
    earliest = pl.min_horizontal("seen", "observed").fill_null(NEVER)
    return signals.select("operation", seen=earliest.cum_min(reverse=True).over("payload"))


def _through_semaphores(window: Window, known: pl.DataFrame, by_host: pl.DataFrame) -> pl.DataFrame:
    """Passes each observation on to the signals that its operation waited for, until nothing more follows."""
    queued_waits = waits(window).filter(~on_host).select("operation", "signaler", "signal")
    timelines = timeline_signals(window)
    while not (queued_waits.is_empty() and timelines.is_empty()):
        waited = queued_waits.join(known.select("operation", seen="observed"), on="operation")
        sightings = waited.select("signal", "seen", operation="signaler")
        if not timelines.is_empty():
            sightings = stack([sightings, _seen_on_timelines(known, timelines, stack([sightings, by_host]))])
        before, known = known, _taking_in(known, sightings)
        if known["observed"].equals(before["observed"]):
            break
    return known


@table(
    columns={
        **only(sync_actions.columns, "operation", "sequence", "kind", "queue", "device", "covers"),
        "observed": (MOMENT, "when the program first knew that it had signaled, or NEVER"),
        "call_observed": (MOMENT, "when it first knew that of any operation of the same call"),
    }
)
def operations(window: Window) -> pl.DataFrame:
    """One row for each operation that signals or waits, in order, unless an earlier window observed it."""
    known = window.with_earlier(operations, _new_operations(window)).sort("operation")
    known = ended_by_idle_waits(window, known, "operation", "observed")
    by_host = _seen_by_host(window, known)
    known = _through_semaphores(window, _taking_in(known, by_host), by_host)
    first_of_call = col("observed").min().over(col("operation") // TICK)
    return known.with_columns(call_observed=pl.min_horizontal("call_observed", first_of_call))


@operations.carry
def _(_window: Window, known: pl.DataFrame) -> pl.DataFrame:
    return known.filter(col("observed") == NEVER)


def is_unobserved(window: Window, column: str) -> pl.Expr:
    """Whether the operation in this column is still in doubt at the end of the window."""
    return member_of(column, operations(window).filter(col("observed") == NEVER)["operation"])


def with_observed(window: Window, rows: pl.DataFrame, operation: str = "operation") -> pl.DataFrame:
    """Adds `observed` and `call_observed` of the operation in this column: null if an earlier window observed it."""
    known = operations(window).select("observed", "call_observed", col("operation").alias(operation))
    return rows.join(known, on=operation, how="left", maintain_order="left")


@binary_signals.carry
def _(window: Window, changes: pl.DataFrame) -> pl.DataFrame:
    return undestroyed(window, changes.unique("payload", keep="last"), "since")


@timeline_signals.carry
def _(window: Window, signals: pl.DataFrame) -> pl.DataFrame:
    """The signals still in doubt, and the highest that is not, which answers every lower wait."""
    if signals.is_empty():
        return signals
    lowest_in_doubt = pl.when(is_unobserved(window, "signaler")).then("value").min().over("payload")
    highest_known = signals.filter((col("value") < lowest_in_doubt).fill_null(True)).unique("payload", keep="last")
    in_doubt = signals.filter(col("value") >= lowest_in_doubt)
    kept = pl.concat([undestroyed(window, highest_known, "since").select(signals.columns), in_doubt])
    seen = pl.coalesce(col("observed").replace(NEVER, None), "seen")
    return with_observed(window, kept, "signaler").with_columns(seen=seen)


@binary_waits.carry
def _(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    may_prove_more = is_unobserved(window, "operation") & is_unobserved(window, "signaler")
    return found.filter(may_prove_more | col("early") | never_returned)


@timeline_waits.carry
def _(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    if found.is_empty():
        return found
    precedes_its_signal = on_host & does(Action.WAIT) & ~col("any") & col("signaler").is_null() & is_racy(window)
    return found.filter(is_unobserved(window, "operation") | precedes_its_signal | never_returned)


@candidates.carry
def _(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """A wait-any has nothing more to prove once one of its remaining candidates has been observed."""
    if found.is_empty():
        return found
    remaining = found.filter(col("eliminated") == NEVER)
    return remaining.filter(is_unobserved(window, "signaler").all().over("done"))
