"""What a wait for any of several signals proves: only what each of its candidates would."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.moments import last_before


def _dependencies(sequences: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    """From `waited` on, the operations of a `sequence` come after the `signaler` of a `signaler_sequence`."""
    of_signalers = sequences.rename({"operation": "signaler", "sequence": "signaler_sequence"})
    found = waits.select("operation", "signaler").join(sequences, on="operation").join(of_signalers, on="signaler")
    latest_signaler = col("signaler").cum_max().over("sequence", "signaler_sequence")
    return found.sort("operation").with_columns(latest_signaler, waited=col("operation") - 1).drop("operation")


def _reach(candidates: pl.DataFrame, sequences: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    """For each candidate and each sequence, the last `operation` that has signaled once the candidate has."""
    dependencies = _dependencies(sequences, waits)
    routes = dependencies.select("sequence", "signaler_sequence").unique()
    reach = candidates.with_columns(operation="candidate").join(sequences, on="operation")
    for _ in range(routes.height):
        steps = last_before(reach.join(routes, on="sequence"), dependencies, routes.columns, "waited", "operation")
        steps = steps.select("done", "candidate", operation="signaler", sequence="signaler_sequence").drop_nulls()
        furthest = pl.concat([reach, steps]).group_by("done", "candidate", "sequence").agg(col("operation").max())
        reach = furthest.select(reach.columns)
    return reach


def proved_by_any(operations: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    """The operations that the wait-anys among `waits` prove, and when: operation, seen."""
    # A fence that was reset, or a value that nothing signals, cannot be the one that ended the wait.
    possible = waits.filter("any", ~col("unsignaled").fill_null(False), col("signaler").is_not_null())
    candidates = possible.select("done", candidate="signaler").unique()
    reach = _reach(candidates, operations.select("operation", "sequence"), waits)
    least = reach.group_by("done", "sequence").agg(col("operation").min(), pl.len())
    reached_by_all = least.join(candidates.group_by("done").len(), on=["done", "len"])
    return reached_by_all.select("operation", seen="done")
