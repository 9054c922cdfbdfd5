"""What the value of a timeline semaphore is known to have reached by the time that each signal of it is made."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, WIDE, Columns, no_rows, only
from vktrace.analyzer.engine.moments import NEVER, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.devices import devices, with_property
from vktrace.analyzer.queues.actions import Action, by_value, does, is_a, on_host
from vktrace.analyzer.queues.held_back import waits_before_signals
from vktrace.analyzer.queues.matching import NO_OPERATION, is_racy, timeline_signals
from vktrace.analyzer.queues.observation import operations
from vktrace.analyzer.queues.signals import from_its_creation, submission_order, sync_actions

LARGEST_STEP = "maxTimelineSemaphoreValueDifference"
_LEAST_LARGEST_STEP = (1 << 31) - 1  # every device allows this much
_ACTION = only(sync_actions.columns, "at", "command", "object", "born", "action", "value", "operation")
_OTHER: Columns = {
    "other_value": (WIDE, "the value that it conflicts with"),
    "other": (MOMENT, "the `order` of the signal of that value, or the semaphore's creation"),
    "other_known": (MOMENT, "from when on the program knew that value to be reached, or NEVER"),
}


@table(
    columns={"device": (HANDLE, "the device"), "first_open_wait": (MOMENT, "the operation")},
    commands=["vkCreateSemaphore"],
)
def first_open_waits(window: Window) -> pl.DataFrame:
    """One row for each device on which a queue has waited for a signal that was not, or not visibly, submitted.

    Some proofs of completion are generous. From then on, a signal that counts as observed may yet be overtaken.
    """
    unseen = sync_actions(window).filter(does(Action.WAIT), ~on_host, is_a("VkSemaphore"), ~from_its_creation(window))
    fresh = [
        unseen.select("device", first_open_wait="operation"),
        waits_before_signals(window).select("device", first_open_wait="held_by"),
    ]
    return window.with_earlier(first_open_waits, stack(fresh)).group_by("device").min()


@first_open_waits.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found


def _timeline_actions(window: Window) -> pl.DataFrame:
    on_timelines = is_a("VkSemaphore") & by_value & col("tracked") & col("initial").is_not_null()
    return sync_actions(window).filter(on_timelines, does(Action.SIGNAL) | (does(Action.WAIT) & ~on_host))


def _signals(window: Window) -> pl.DataFrame:
    """The `timeline_signals` in the host's order, with `in_order`, and `known`: from when on the value was reached."""
    queued = operations(window).select("observed", signaler="operation", in_order=submission_order)
    found = timeline_signals(window).join(queued, on="signaler", how="left")
    return found.with_columns(known=pl.coalesce("observed", "seen", "since")).sort("since", "value")


def _highest_before(rows: pl.DataFrame, signals: pl.DataFrame, by: list[str], when: str, at: str) -> pl.DataFrame:
    """Adds `other_value` and `other`: the highest of the signals with the row's `by` whose `when` is before `at`."""
    signals = signals.sort(when, maintain_order=True)
    records = signals.filter((col("value") == col("value").cum_max()).over(by))
    records = records.select(*by, other_value="value", other="since", other_known="known", _when=when)
    return last_before(rows, records, by, "_when", at).drop("_when")


def _with_higher_values(window: Window, suspects: pl.DataFrame, signals: pl.DataFrame) -> pl.DataFrame:
    """The suspects, once for each way in which another signal is certain to come first."""
    by_host = col("signaler") == NO_OPERATION
    suspects = suspects.join(first_open_waits(window), on="device", how="left")
    surely_seen = suspects.filter((col("at") < col("first_open_wait")).fill_null(True) & (not is_racy(window)))
    repeats = col("other") < col("order"), ~on_host | (col("other_known") < col("at"))
    firsts = signals.unique(["payload", "value"], keep="first")
    same_value = firsts.select("payload", "value", other_value="value", other="since", other_known="known")
    on_its_queue = _highest_before(suspects.filter(~on_host), signals, ["payload", "in_order"], "since", "order")
    return stack(
        [
            _highest_before(suspects, signals.filter(by_host), ["payload"], "since", "at"),
            _highest_before(surely_seen, signals, ["payload"], "known", "at"),
            on_its_queue.with_columns(on_one_queue=True),
            suspects.join(same_value, on=["payload", "value"]).filter(repeats),
        ]
    )


def _within_batches(actions: pl.DataFrame) -> pl.DataFrame:
    """The signals of a batch that waits for the same timeline, or signals it earlier in its list."""
    batches = actions.filter(~on_host)
    batches = batches.filter(pl.len().over("payload", "operation") > 1)
    highest = col("value").cum_max().shift().over("payload", "operation")
    waited = pl.when(does(Action.WAIT)).then("value").max().over("payload", "operation")
    found = batches.with_columns(
        other_value=highest, other="order", other_known=NEVER, on_one_queue=True, waits_for_it=waited >= col("value")
    )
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
    needs_no_timing = col("on_one_queue") | (col("other") == col("born")) | (col("value") == col("other_value"))
    found = found.filter(col("value") <= col("other_value")).with_columns(
        col("waits_for_it").fill_null(False), is_certain=needs_no_timing | window.trace.info.timing
    )
    strength = "waits_for_it", "is_certain", "other_value", -col("other")
    best_first = found.sort(strength, descending=True, nulls_last=True)
    return best_first.unique(["order", "payload", "value"], keep="first").select(*backward_signals.columns)


@table(columns=_ACTION | _OTHER, commands=["vkSignalSemaphore"])
def overtaking_signals(window: Window) -> pl.DataFrame:
    """One row for each signal by the host of a value that is not below that of a pending signal."""
    by_host = _timeline_actions(window).filter(on_host).sort("value")
    queued = _signals(window).filter(col("signaler") != NO_OPERATION).sort("value")
    queued = queued.select("payload", "value", other_value="value", other="since", other_known="known")
    found = by_host.join_asof(queued, on="value", by="payload", check_sortedness=False)
    found = found.filter(col("at").is_between("other", "other_known"))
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
