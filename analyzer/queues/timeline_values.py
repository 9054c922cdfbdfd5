"""What the value of a timeline semaphore is known to have reached by the time that each signal of it is made."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, WIDE, no_rows, only
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.devices import devices, with_property
from vktrace.analyzer.queues.actions import Action, by_value, does, is_a, on_host
from vktrace.analyzer.queues.matching import NO_OPERATION, timeline_signals
from vktrace.analyzer.queues.observation import operations
from vktrace.analyzer.queues.signals import from_its_creation, submission_order, sync_actions

LARGEST_STEP = "maxTimelineSemaphoreValueDifference"
_LEAST_LARGEST_STEP = (1 << 31) - 1  # every device allows this much
_ACTION = only(sync_actions.columns, "at", "command", "object", "born", "action", "value", "operation")
_OTHER = {
    "other_value": (WIDE, "the value that it conflicts with"),
    "other": (MOMENT, "the `order` of the signal of that value, or the semaphore's creation"),
}


@table(
    columns={"device": (HANDLE, "the device"), "first_shared": (MOMENT, "entry of the call")},
    commands=["vkCreateSemaphore"],
)
def first_shared_signals(window: Window) -> pl.DataFrame:
    """One row for each device that has signaled a shared payload. From then on, `observed` may be too early."""
    fresh = sync_actions(window).filter("shared", does(Action.SIGNAL), ~on_host).select("device", first_shared="at")
    return window.with_earlier(first_shared_signals, fresh).unique("device", keep="first")


@first_shared_signals.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found


def _timeline_actions(window: Window) -> pl.DataFrame:
    on_timelines = is_a("VkSemaphore") & by_value & col("tracked") & col("initial").is_not_null()
    return sync_actions(window).filter(on_timelines, does(Action.SIGNAL) | (does(Action.WAIT) & ~on_host))


def _signals(window: Window) -> pl.DataFrame:
    """The `timeline_signals` in the host's order, with `in_order`, and `known`: from when on the value was reached."""
    queued = operations(window).select("observed", signaler="operation", in_order=submission_order)
    found = timeline_signals(window).join(queued, on="signaler", how="left")
    return found.with_columns(known=pl.coalesce("observed", "since")).sort("since", "value")


def _highest_before(rows: pl.DataFrame, signals: pl.DataFrame, by: list[str], when: str, at: str) -> pl.DataFrame:
    """Adds `other_value` and `other`: the highest of the signals with the row's `by` whose `when` is before `at`."""
    signals = signals.sort(when, maintain_order=True)
    records = signals.filter((col("value") == col("value").cum_max()).over(by))
    records = records.select(*by, other_value="value", other="since", _when=when)
    return last_before(rows, records, by, "_when", at).drop("_when")


def _with_higher_values(window: Window, suspects: pl.DataFrame, signals: pl.DataFrame) -> pl.DataFrame:
    """The suspects, once for each way in which another signal is certain to come first."""
    by_host = col("signaler") == NO_OPERATION
    suspects = suspects.join(first_shared_signals(window), on="device", how="left")
    unshared = suspects.filter((col("at") < col("first_shared")).fill_null(True))
    same_value = signals.select("payload", "value", other_value="value", other="since").unique(
        ["payload", "value"], keep="first"
    )
    return stack(
        [
            _highest_before(suspects, signals.filter(by_host), ["payload"], "since", "at"),
            _highest_before(unshared, signals, ["payload"], "known", "at"),
            _highest_before(suspects.filter(~on_host), signals, ["payload", "in_order"], "since", "order"),
            suspects.filter(~on_host).join(same_value, on=["payload", "value"]).filter(col("other") < col("order")),
        ]
    )


def _within_batches(actions: pl.DataFrame) -> pl.DataFrame:
    """The signals of a batch that waits for the same timeline, or signals it earlier in its list."""
    batches = actions.filter(~on_host)
    batches = batches.filter(pl.len().over("payload", "operation") > 1)
    highest = col("value").cum_max().shift().over("payload", "operation")
    waited = pl.when(does(Action.WAIT)).then("value").max().over("payload", "operation")
    found = batches.with_columns(other_value=highest, other="order", waits_for_it=waited >= col("value"))
    return found.filter(does(Action.SIGNAL))


@table(
    columns={
        **_ACTION,
        **_OTHER,
        "waits_for_it": (FLAG, "its own batch waits for this value or a higher one"),
        "is_certain": (FLAG, "the trace shows that the other signal came first"),
    },
    commands=["vkCreateSemaphore"],
)
def backward_signals(window: Window) -> pl.DataFrame:
    """One row for each signal of a timeline semaphore that would not raise its value."""
    if timeline_signals(window).is_empty() or (actions := _timeline_actions(window)).is_empty():
        return no_rows(backward_signals.columns)
    found, signals = _within_batches(actions), _signals(window)
    suspects = _highest_before(actions.filter(does(Action.SIGNAL)), signals, ["payload"], "since", "order")
    suspects = suspects.filter(col("value") <= col("other_value")).drop(*_OTHER)
    if not suspects.is_empty():
        found = stack([found, _with_higher_values(window, suspects.with_columns(in_order=submission_order), signals)])
    found = found.filter(col("value") <= col("other_value")).with_columns(
        col("waits_for_it").fill_null(False), is_certain=~on_host | window.trace.info.timing
    )
    best_first = found.sort("waits_for_it", "other_value", "other", descending=[True, True, False])
    return best_first.unique(["order", "payload", "value"], keep="first").select(*backward_signals.columns)


@table(columns=_ACTION | _OTHER, commands=["vkSignalSemaphore"])
def overtaking_signals(window: Window) -> pl.DataFrame:
    """One row for each signal by the host of a value that is not below that of a pending signal."""
    by_host = _timeline_actions(window).filter(on_host).sort("value")
    queued = _signals(window).filter(col("signaler") != NO_OPERATION).sort("value")
    queued = queued.select("payload", "value", "known", other_value="value", other="since")
    found = by_host.join_asof(queued, on="value", by="payload", check_sortedness=False)
    found = found.filter(col("at").is_between("other", "known"))
    return found.join(backward_signals(window), on="at", how="anti").select(*overtaking_signals.columns)


@table(
    columns={**_ACTION, **_OTHER, LARGEST_STEP: (WIDE, "the device's limit")},
    commands=["vkCreateSemaphore"],
)
def leaps(window: Window) -> pl.DataFrame:
    """One row for each signal or queued wait whose value is further above all earlier ones than the device allows."""
    if timeline_signals(window).is_empty():
        return no_rows(leaps.columns)
    large = _timeline_actions(window).filter(col("value") > _LEAST_LARGEST_STEP, from_its_creation(window))
    if large.is_empty():
        return no_rows(leaps.columns)
    found = _highest_before(large, _signals(window), ["payload"], "since", "order")
    found = with_property(window, last_before(found, devices(window), "device", "device_born"), LARGEST_STEP)
    found = found.filter(col("value") > col("other_value"), col("value") - col("other_value") > col(LARGEST_STEP))
    return found.select(*leaps.columns)
