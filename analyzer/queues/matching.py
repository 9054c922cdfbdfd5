"""Which signal each wait means. `observation` decides which of these rows later windows still need."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, MOMENT, Columns, only
from vktrace.analyzer.engine.moments import first_after, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.queues.signals import by_value, on_host, payload_of, signals_and_waits
from vktrace.analyzer.queues.sync_objects import fence_resets, sync_objects

NO_OPERATION = -1  # the signaler of a signal that the host made, or that an object was created with

_SIGNALER: Columns = {"signaler": (MOMENT, "the operation that signals, or NO_OPERATION; null if none is known")}
_SIGNAL: Columns = {**only(signals_and_waits.columns, "payload", "key"), "born": (MOMENT, "its `order`"), **_SIGNALER}
_UNSIGNALED: Columns = {"unsignaled": (FLAG, "the fence has not been submitted since it was reset or created")}
_WAIT: Columns = only(signals_and_waits.columns, "payload", "operation", "done", "any") | _SIGNALER


def is_racy(window: Window) -> bool:
    """Whether a wait may stand in the trace before the submit that ended it."""
    return not window.trace.info.timing or window.trace.cut_off


def _new_objects(window: Window) -> pl.DataFrame:
    new = sync_objects(window).filter(col("born") >= window.start)
    return new.with_columns(signaler=pl.lit(NO_OPERATION, pl.Int64))


@table(columns=_SIGNAL | _UNSIGNALED)
def binary_signals(window: Window) -> pl.DataFrame:
    """One row for each signal, creation and reset of a payload that is matched by time."""
    signals = signals_and_waits(window).filter("signals", ~by_value)
    fresh = stack(
        [
            signals.select("payload", "key", born="order", signaler="operation", unsignaled=False),
            _new_objects(window).select("key", "born", "unsignaled", "signaler", payload="key"),
            fence_resets(window).select("key", payload="key", born="at", unsignaled=True),
        ]
    )
    # A fence that is reset too early still signals, and a wait on it still counts.
    changes = window.with_earlier(binary_signals, fresh).sort("born")
    return changes.with_columns(col("signaler").forward_fill().over("payload"))


@table(columns=_SIGNAL | only(signals_and_waits.columns, "value"))
def timeline_signals(window: Window) -> pl.DataFrame:
    """One row for each signal and each initial value of a payload that is matched by value, by rising value."""
    signals = signals_and_waits(window).filter("signals", by_value)
    new = _new_objects(window).filter(col("initial").is_not_null())
    fresh = stack(
        [
            signals.select("payload", "key", "value", born="order", signaler=col("operation").fill_null(NO_OPERATION)),
            new.select("key", "born", "signaler", payload=payload_of(col("born")), value="initial"),
        ]
    )
    return window.with_earlier(timeline_signals, fresh).sort("value", "born")


def _with_later_signalers(window: Window, waits: pl.DataFrame) -> pl.DataFrame:
    """A wait that succeeded on an unsignaled fence means the next submit of that fence."""
    later = binary_signals(window).filter(~col("unsignaled")).select("payload", "born", next="signaler")
    waits = first_after(waits, later, "payload", "born", "order")
    return waits.with_columns(signaler=pl.when("early").then("next").otherwise("signaler")).drop("born", "next")


@table(
    columns={
        **_WAIT,
        **_UNSIGNALED,
        **only(signals_and_waits.columns, "order"),
        "early": (FLAG, "the host's wait succeeded although the fence was unsignaled"),
    }
)
def binary_waits(window: Window) -> pl.DataFrame:
    """One row for each wait that is matched by time: it means the last signal before it."""
    waits = signals_and_waits(window).filter(~col("signals"), ~by_value)
    waits = waits.select("payload", "order", "operation", "done", "any")
    matched = last_before(waits, binary_signals(window).drop("key"), "payload", "born", "order").drop("born")
    matched = window.with_earlier(binary_waits, matched.with_columns(early=on_host & ~col("any") & col("unsignaled")))
    return _with_later_signalers(window, matched) if is_racy(window) else matched


@table(
    columns={
        **_WAIT,
        **only(signals_and_waits.columns, "exact", "value"),
        "signal": (pl.UInt32, "the row of `timeline_signals` that it means"),
    }
)
def timeline_waits(window: Window) -> pl.DataFrame:
    """One row for each wait that is matched by value: it means the lowest signal that satisfies it.

    A value that was read from the counter means the highest signal that does not exceed it.
    """
    waits = signals_and_waits(window).filter(~col("signals"), by_value)
    waits = window.with_earlier(timeline_waits, waits.select("payload", "operation", "done", "any", "exact", "value"))
    if waits.is_empty():
        return waits.with_columns(signaler=pl.lit(None, pl.Int64), signal=pl.lit(None, pl.UInt32))
    waits, signals = waits.sort("value"), timeline_signals(window).with_row_index("signal").drop("key")
    matched = pl.concat(
        waits.filter(col("exact") == exact).join_asof(
            signals, on="value", by="payload", strategy="backward" if exact else "forward", check_sortedness=False
        )
        for exact in (False, True)
    )
    signal_came_later = on_host & (col("born") > col("done")) & (not is_racy(window))
    return matched.with_columns(pl.when(~signal_came_later).then(col("signaler", "signal"))).drop("born")
