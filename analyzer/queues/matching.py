"""Which signal each wait means. `observation` decides which of these rows later windows still need."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, MOMENT, Columns, only
from vktrace.analyzer.engine.moments import NEVER, first_after, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.queues.actions import Action, by_value, does, is_a, on_host
from vktrace.analyzer.queues.events import event_commands
from vktrace.analyzer.queues.signals import payload_of, sync_actions
from vktrace.analyzer.queues.sync_objects import has_every_action, sync_objects

NO_OPERATION = -1  # the signaler of a signal that the host made, or that an object was created with

_SIGNALER: Columns = {"signaler": (MOMENT, "the operation that signals, or NO_OPERATION; null if none is known")}
_SIGNAL: Columns = {**only(sync_actions.columns, "payload", "key"), "since": (MOMENT, "its `order`"), **_SIGNALER}
_BINARY_STATE: Columns = {
    "unsignaled": (FLAG, "nothing has been asked to signal the payload since it was reset or created"),
    "latest": (MOMENT, "the last operation that signals. A fence that was not reset keeps the first as its signaler"),
}
_WAIT: Columns = only(
    sync_actions.columns,
    *("at", "done", "order", "command", "thread", "result", "device", "object", "type", "born", "tracked"),
    *("payload", "action", "operation", "timeout", "any", "all"),
)

_is_wait = does(Action.WAIT, Action.MISS) & col("accepted")
_is_signal = does(Action.SIGNAL) & col("accepted")
never_returned = col("done") == NEVER


def is_racy(window: Window) -> bool:
    """Whether a wait may stand in the trace before the submit that ended it."""
    return not window.trace.info.timing or window.trace.cut_off


def _new_objects(window: Window) -> pl.DataFrame:
    new = sync_objects(window).filter(col("born") >= window.start)
    return new.select("key", "initial", "signaled", since="born", signaler=pl.lit(NO_OPERATION, pl.Int64))


def _binary_changes(window: Window) -> pl.DataFrame:
    """This window's changes. `sticky`: a wait leaves the payload signaled, so a second signal would add nothing."""
    events_are_tracked = has_every_action(window.trace) and not window.trace.info.mid_run
    unsignals = does(Action.RESET) | (does(Action.EXPORT) & is_a("VkFence"))
    changes = sync_actions(window).filter("accepted", ~by_value, does(Action.SIGNAL) | unsignals)
    changes = changes.select(
        *("payload", "key"),
        since="order",
        unsignaled=unsignals,
        latest=pl.when(~unsignals).then("operation"),
        signaler=pl.lit(None, pl.Int64),
        sticky=(is_a("VkFence") & col("tracked")) | (is_a("VkEvent") & events_are_tracked),
    )
    new = _new_objects(window).select(
        "key", "since", "signaler", payload="key", unsignaled=~col("signaled"), latest="signaler", sticky=False
    )
    return stack([changes, new])


@table(columns=_SIGNAL | _BINARY_STATE | {"sticky": (FLAG, "a later signal adds nothing until the payload is reset")})
def binary_signals(window: Window) -> pl.DataFrame:
    """One row for each signal, creation and reset of a payload that is matched by time, in order."""
    changes = window.with_earlier(binary_signals, _binary_changes(window)).sort("since", maintain_order=True)
    # A batch that both sets and resets an event may leave it either way.
    is_undone = col("unsignaled").any().over("payload", "since") if event_commands.may_have_rows(window) else False
    # A fence that is reset too early still signals, and a wait on it still counts.
    changes = changes.with_columns(
        col("latest").forward_fill().over("payload"), unsignaled=col("unsignaled") | is_undone
    )
    is_redundant = col("sticky") & ~col("unsignaled") & ~col("unsignaled").shift().fill_null(True)
    signaler = pl.when(~is_redundant).then(pl.coalesce("signaler", "latest"))
    return changes.with_columns(signaler=signaler.forward_fill().over("payload"))


@table(
    columns={
        **_SIGNAL,
        **only(sync_actions.columns, "value"),
        "seen": (MOMENT, "when its signaler was observed, if that was in an earlier window"),
    }
)
def timeline_signals(window: Window) -> pl.DataFrame:
    """One row for each signal and each initial value of a payload that is matched by value, by rising value."""
    signals = sync_actions(window).filter(_is_signal, by_value)
    new = _new_objects(window).filter(col("initial").is_not_null())
    fresh = stack(
        [
            signals.select("payload", "key", "value", since="order", signaler=col("operation").fill_null(NO_OPERATION)),
            new.select("key", "since", "signaler", payload=payload_of(col("since")), value="initial"),
        ]
    )
    fresh = fresh.with_columns(seen=pl.lit(None, pl.Int64))
    return window.with_earlier(timeline_signals, fresh).sort("value", "since", maintain_order=True)


def _with_later_signalers(window: Window, waits: pl.DataFrame) -> pl.DataFrame:
    later = binary_signals(window).filter(~col("unsignaled")).select("payload", next_since="since", next="signaler")
    waits = first_after(waits, later, "payload", "next_since", "order")
    return waits.with_columns(
        signaler=pl.when("early").then("next").otherwise("signaler"), early=col("early") & col("next").is_null()
    ).drop("next_since", "next")


@table(
    columns={
        **_WAIT,
        **_SIGNALER,
        **_BINARY_STATE,
        "since": (MOMENT, "the last signal, creation or reset of the payload before the wait"),
        "early": (FLAG, "the host waits for the next submit of an unsignaled fence, and there has been none yet"),
    }
)
def binary_waits(window: Window) -> pl.DataFrame:
    """One row for each wait or miss that is matched by time: it means the last signal before it."""
    waits = sync_actions(window).filter(_is_wait, ~by_value).select(*_WAIT)
    matched = last_before(waits, binary_signals(window).drop("key", "sticky"), "payload", "since", "order")
    may_precede_its_submit = never_returned | (does(Action.WAIT) & ~col("any") & is_racy(window))
    early = (is_a("VkFence") & col("unsignaled") & may_precede_its_submit).fill_null(False)
    matched = window.with_earlier(binary_waits, matched.with_columns(early=early))
    return _with_later_signalers(window, matched) if matched["early"].any() else matched


@table(
    columns={
        **_WAIT,
        **_SIGNALER,
        **only(sync_actions.columns, "exact", "value"),
        "signal": (pl.UInt32, "the row of `timeline_signals` that it means"),
    }
)
def timeline_waits(window: Window) -> pl.DataFrame:
    """One row for each wait or miss that is matched by value: it means the lowest signal that satisfies it.

    A value that was read from the counter means the highest signal that does not exceed it.
    """
    waits = sync_actions(window).filter(_is_wait, by_value).select(*_WAIT, "exact", "value")
    waits = window.with_earlier(timeline_waits, waits)
    if waits.is_empty():
        return waits.with_columns(signaler=pl.lit(None, pl.Int64), signal=pl.lit(None, pl.UInt32))
    waits, signals = waits.sort("value"), timeline_signals(window).with_row_index("signal").drop("key", "seen")
    # Of two signals with one value, the first shows the program nothing about the second.
    signals = signals.unique(["payload", "value"], keep="first", maintain_order=True)
    matched = pl.concat(
        waits.filter(col("exact") == exact).join_asof(
            signals, on="value", by="payload", strategy="backward" if exact else "forward", check_sortedness=False
        )
        for exact in (False, True)
    )
    signal_came_later = on_host & (col("since") > col("done")) & (does(Action.MISS) | (not is_racy(window)))
    return matched.with_columns(pl.when(~signal_came_later).then(col("signaler", "signal"))).drop("since")


@table(columns=binary_waits.columns | timeline_waits.columns)
def waits(window: Window) -> pl.DataFrame:
    """One row for each of the `binary_waits` and the `timeline_waits`."""
    return stack([binary_waits(window), timeline_waits(window)])
