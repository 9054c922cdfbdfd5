"""Time in a trace, and the two joins that look along it.

A moment is one integer for the entry or the return of a call. Moments sort in the order in which things happened, and
each leads back to its call. A destroy takes effect at its entry, and a create or a wait at its return.
"""

from collections.abc import Sequence

import polars as pl

TICK = 1 << 31  # between the entries of two calls; the returns in between are told apart by their spans
NEVER = (1 << 63) - 1


def entry(call: pl.Expr) -> pl.Expr:
    return call.cast(pl.Int64) * TICK


def return_of(call: pl.Expr, span: pl.Expr) -> pl.Expr:
    span = span.cast(pl.Int64).clip(0, TICK - 2)
    return ((call.cast(pl.Int64) + span).clip(0, NEVER // TICK - 1) * TICK + span + 1).fill_null(NEVER)


def call_at(moment: int) -> int:
    position, mark = divmod(moment, TICK)
    return position - max(mark - 1, 0)


def call_of(moment: pl.Expr) -> pl.Expr:
    return (moment // TICK - (moment % TICK - 1).clip(0)).cast(pl.UInt32)


def last_before(
    rows: pl.DataFrame, events: pl.DataFrame, by: str | Sequence[str], when: str, at: str = "at"
) -> pl.DataFrame:
    """Adds to each row the last event with its `by` whose `when` is before the row's `at`. Sorts the rows by `at`."""
    return _nearest(rows, events, by, when, at, forward=False)


def first_after(
    rows: pl.DataFrame, events: pl.DataFrame, by: str | Sequence[str], when: str, at: str = "at"
) -> pl.DataFrame:
    """Adds to each row the first event with its `by` whose `when` is after the row's `at`; if none, `when` is NEVER."""
    return _nearest(rows, events, by, when, at, forward=True)


def _nearest(
    rows: pl.DataFrame, events: pl.DataFrame, by: str | Sequence[str], when: str, at: str, forward: bool
) -> pl.DataFrame:
    if (rows.is_empty() or events.is_empty()) and (
        unmatched := _unmatched(rows, events, by, when, forward)
    ) is not None:
        return _in_order(unmatched, at)
    joined = _in_order(rows, at).join_asof(
        _in_order(events, when),
        left_on=at,
        right_on=when,
        by=by,
        strategy="forward" if forward else "backward",
        allow_exact_matches=False,
        coalesce=False,
        check_sortedness=False,
    )
    if forward and joined[when].has_nulls():
        joined.replace_column(joined.get_column_index(when), joined[when].fill_null(NEVER))
    return joined


def _unmatched(
    rows: pl.DataFrame, events: pl.DataFrame, by: str | Sequence[str], when: str, forward: bool
) -> pl.DataFrame | None:
    """What the join gives if nothing matches, at a tenth of its cost. None if it would have to rename columns."""
    keys = [by] if isinstance(by, str) else by
    added = [name for name in events.columns if name not in keys]
    if not set(added).isdisjoint(rows.columns):
        return None
    nulls = events[added].clear() if rows.is_empty() else _nulls(events[added], rows.height)
    if forward and rows.height:
        nulls.replace_column(
            added.index(when), pl.Series(when, [NEVER], nulls[when].dtype).new_from_index(0, rows.height)
        )
    return rows.hstack(nulls)


def _nulls(no_events: pl.DataFrame, height: int) -> pl.DataFrame:
    return no_events[pl.Series([None], dtype=pl.UInt32).new_from_index(0, height)]


def _in_order(frame: pl.DataFrame, column: str) -> pl.DataFrame:
    return frame if frame.height < 2 or frame[column].is_sorted() else frame.sort(column, maintain_order=True)
