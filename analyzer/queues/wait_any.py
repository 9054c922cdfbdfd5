"""What a wait for any of several signals proves: only what each of its candidates would.

A candidate that the program finds unsignaled afterwards cannot have ended the wait. From then on, the wait proves what
the remaining ones would.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import MOMENT, WIDE, only
from vktrace.analyzer.engine.moments import NEVER, first_after, last_before
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.queues.actions import NOT_READY, TIMEOUT, Action, does, on_host
from vktrace.analyzer.queues.host_actions import BLOCKING_WAITS
from vktrace.analyzer.queues.matching import NO_OPERATION, timeline_signals, waits


def _denials(found: pl.DataFrame) -> pl.DataFrame:
    """The calls that showed a payload to be unsignaled, or to be `below` a value."""
    missed = does(Action.MISS) & col("result").is_in([NOT_READY, TIMEOUT]) & ~col("all")
    denials = found.filter(on_host, (missed & ~col("unsignaled").fill_null(False)) | col("exact"))
    below = col("value") + col("exact").cast(pl.UInt64)
    return denials.select("payload", asked="at", answered="done", denied="signaler", below=below)


@table(
    columns={
        **only(waits.columns, "done", "payload", "signaler"),
        "value": (WIDE, "the timeline value that was waited for"),
        "eliminated": (MOMENT, "when the program learned that this one had not ended the wait, or NEVER"),
    },
    commands=BLOCKING_WAITS,
)
def candidates(window: Window) -> pl.DataFrame:
    """One row for each signal that may have ended a wait-any, which is known by its return."""
    # A fence that was reset, or a value that nothing signals, cannot be the one that ended the wait.
    possible = does(Action.WAIT) & col("any") & ~col("unsignaled").fill_null(False) & col("signaler").is_not_null()
    fresh = waits(window).filter(possible).select("done", "payload", "signaler", "value", eliminated=NEVER)
    found = window.with_earlier(candidates, fresh)
    if found.is_empty():
        return found
    found = first_after(found, _denials(waits(window)), "payload", "asked", "done")
    is_denied = pl.coalesce(col("below") <= col("value"), col("denied") == col("signaler"))
    eliminated = pl.min_horizontal("eliminated", pl.when(is_denied).then("answered"))
    return found.with_columns(eliminated=eliminated).select(fresh.columns)


def _dependencies(window: Window, sequences: pl.DataFrame) -> pl.DataFrame:
    """From `waited` on, the operations of a `sequence` come after the `signaler` of a `signaler_sequence`."""
    of_signalers = sequences.rename({"operation": "signaler", "sequence": "signaler_sequence"})
    # A timeline only rises, so each signal also comes after the one below it.
    rising = timeline_signals(window).filter(col("signaler") != NO_OPERATION)
    rising = rising.select(operation="signaler", signaler=col("signaler").shift().over("payload"))
    found = pl.concat([waits(window).select("operation", "signaler"), rising]).join(sequences, on="operation")
    found = found.join(of_signalers, on="signaler").sort("operation")
    latest_signaler = col("signaler").cum_max().over("sequence", "signaler_sequence")
    return found.with_columns(latest_signaler, waited=col("operation") - 1).drop("operation")


def _reach(window: Window, sequences: pl.DataFrame) -> pl.DataFrame:
    """For each `candidate` and each sequence, the last `operation` that has signaled once the candidate has."""
    dependencies = _dependencies(window, sequences)
    routes = dependencies.select("sequence", "signaler_sequence").unique()
    reach = (
        candidates(window).select(candidate="signaler", operation="signaler").unique().join(sequences, on="operation")
    )
    for _ in range(routes.height):
        steps = last_before(reach.join(routes, on="sequence"), dependencies, routes.columns, "waited", "operation")
        steps = steps.select("candidate", operation="signaler", sequence="signaler_sequence").drop_nulls()
        furthest = pl.concat([reach, steps]).group_by("candidate", "sequence").agg(col("operation").max())
        before, reach = reach, furthest.select(reach.columns).sort("candidate", "sequence")
        if reach.equals(before):
            break
    return reach


def proved_by_any(window: Window, operations: pl.DataFrame) -> pl.DataFrame:
    """The operations that wait-anys prove, and when: operation, seen."""
    reach = _reach(window, operations.select("operation", "sequence"))
    each = candidates(window).select("done", "eliminated", candidate="signaler")
    sequences_of_wait = each.join(reach, on="candidate").select("done", "sequence").unique()
    each = each.join(sequences_of_wait, on="done").join(reach, on=["candidate", "sequence"], how="left")
    # An operation is proved once every candidate that falls short of it has been eliminated.
    by_reach = each.with_columns(col("operation").fill_null(NO_OPERATION)).sort("operation")
    shorter_eliminated = col("eliminated").cum_max().shift().over("done", "sequence")
    return by_reach.select("operation", seen=pl.max_horizontal("done", shorter_eliminated))
