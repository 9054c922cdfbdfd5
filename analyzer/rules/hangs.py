"""Waits by the host that nothing which was submitted can end. They break no rule, but the program hangs."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, MOMENT, OF_A_CALL, Columns, no_rows, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.findings.incidents import unfinished_calls
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.queues.actions import SUBOPTIMAL, SUCCESS, TIMEOUT, Action, by_value, does, entry_of, is_a
from vktrace.analyzer.queues.held_back import (
    HELD_BACK,
    any_held_back,
    waits_before_signals,
    with_held_back,
)
from vktrace.analyzer.queues.host_actions import BLOCKING_WAITS
from vktrace.analyzer.queues.matching import NO_OPERATION, never_returned, timeline_signals, waits
from vktrace.analyzer.queues.observation import IDLE_WAITS, operations
from vktrace.analyzer.queues.queue_actions import ACQUIRES, QUEUE_COMMANDS
from vktrace.analyzer.queues.signals import submission_order
from vktrace.analyzer.queues.submissions import on_queues
from vktrace.analyzer.queues.sync_objects import snapshot_end
from vktrace.analyzer.rules.base import Check, rule
from vktrace.analyzer.rules.sync_stories import OBJECT, failed_call, holding_wait

_SECOND = 10**9
_CRASHES = ("SIGSEGV", "SIGBUS", "SIGILL", "SIGFPE")
_DOUBT = "Another thread could still make the signal."
_FAILURE: Columns = {
    "device": (HANDLE, "the device"),
    "failed": (MOMENT, "entry of the device's last such call that failed"),
}


@table(columns=_FAILURE, commands=[*QUEUE_COMMANDS, *ACQUIRES])
def failures(window: Window) -> pl.DataFrame:
    """One row for each submit, sparse bind, present and acquire that did not succeed."""
    failed = command.is_in(failures.commands) & ~col("result").is_in([SUCCESS, SUBOPTIMAL])
    calls = window.chunk.decoded.filter(failed).select("at", queue="handle")
    if not calls.is_empty():
        calls = on_queues(window, calls).with_columns(queue=pl.coalesce("device", "queue"))
    return window.with_earlier(failures, calls.select(device="queue", failed="at"))


@failures.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.unique("device", keep="last")


def _may_have_hung(window: Window) -> bool:
    info = window.trace.info
    busy = unfinished_calls(window).filter(~command.cast(pl.String).str.contains("Wait|AcquireNextImage"))
    return info.died and busy.is_empty() and not any(name in info.ending for name in _CRASHES)


def _suspects(window: Window) -> pl.DataFrame:
    """Fence waits that timed out after a second or more; and at the end, the waits that never returned."""
    suspect = is_a("VkFence") & (col("result") == TIMEOUT) & (col("timeout") >= _SECOND)
    if window.chunk.stop == window.trace.calls:
        # A program may well exit, or crash, while a worker waits for the next value of a timeline.
        suspect = suspect | (never_returned & (is_a("VkFence") | _may_have_hung(window)))
    return waits(window).filter(does(Action.MISS), command.is_in(BLOCKING_WAITS), suspect)


@table(
    columns={
        **only(waits.columns, "at", "command", "object", "type", "born", "payload", "value", "since", "signaler"),
        **HELD_BACK,
        **_FAILURE,
    },
    commands=BLOCKING_WAITS,
)
def endless_waits(window: Window) -> pl.DataFrame:
    """One row for each fence or timeline value that nothing submitted can signal, in a wait that depends on it."""
    if (found := _suspects(window)).is_empty():
        return no_rows(endless_waits.columns)
    signalers = operations(window).select(signaler="operation", in_order=submission_order)
    found = with_held_back(window, found.join(signalers, on="signaler", how="left"), "signaler", "in_order")
    has_signals = member_of("payload", timeline_signals(window)["payload"])  # a destroyed one's may be forgotten
    no_value = by_value & col("signaler").is_null() & (col("born") >= snapshot_end(window)) & has_signals
    has_no_signal = no_value | col("early").fill_null(False) | (col("unsignaled") & ~never_returned)
    is_stuck = never_returned & (col("held_until") == NEVER)
    is_endless = (col("tracked") & (has_no_signal | is_stuck)).fill_null(False)
    found = found.filter(is_endless & (~col("any") | is_endless.all().over("at")))
    found = found.with_columns(pl.when(is_stuck & ~has_no_signal.fill_null(False)).then(col(*HELD_BACK)))
    return last_before(found, failures(window), "device", "failed", "done").select(*endless_waits.columns)


@table(columns=OF_A_CALL | HELD_BACK, commands=IDLE_WAITS)
def endless_idle_waits(window: Window) -> pl.DataFrame:
    """One row for each batch that is held back for ever, and each idle wait for it that never returned."""
    if window.chunk.stop < window.trace.calls or not any_held_back(window):
        return no_rows(endless_idle_waits.columns)
    calls = unfinished_calls(window).filter(command.is_in(IDLE_WAITS))
    holds = waits_before_signals(window).filter(col("held_until") == NEVER)
    found = stack(calls.join(holds, left_on="handle", right_on=scope) for scope in ("queue", "device"))
    return found.filter(col("held_by") < col("at")).sort("held_by").select(*endless_idle_waits.columns)


def _fence_was_never_submitted(story: Story) -> None:
    row = story.row
    if row["since"] == row["born"]:
        story.tell(row["since"], f"{OBJECT} was created unsignaled")
        story.fix = "Create a fence that is waited for before its first submit with VK_FENCE_CREATE_SIGNALED_BIT."
    else:
        story.tell(row["since"], f"{OBJECT} was reset, and has not been submitted since")
    if (row["failed"] or -1) > row["since"]:
        failed_call(story, row["failed"], "the submit that would have signaled the fence may have been left out")


def _value_was_never_submitted(story: Story) -> None:
    row = story.row
    signals = timeline_signals(story.window).filter(col("payload") == row["payload"])
    value, since = signals.select("value", "since").row(-1)
    at = since if since == row["born"] else entry_of(since)
    story.tell(at, f"this call gives {OBJECT} its highest value, {{highest}}", highest=value)
    if (row["failed"] or -1) > since:
        failed_call(story, row["failed"], "the submit that would have signaled the value may have been left out")
    story.fix = "Count a timeline's value up only when its signal is really submitted."


def _signal_is_held_back(story: Story) -> None:
    holding_wait(story)
    if story.row.get("signaler") not in (None, NO_OPERATION):
        story.tell(entry_of(story.row["signaler"]), f"this call signals {OBJECT}, but only after that wait")
    story.fix = "Signal that value from the host, from another queue, or earlier on this one."


_NO_VALUE = "value {value} of {object:VkSemaphore} is waited for, but nothing has been submitted that signals it"
_STUCK = "this wait cannot end: the queue waits for value {held_for} of {held_on:VkSemaphore}, which nothing can signal"
_is_held_back = col("held_by").is_not_null()

endless_wait = rule(
    "VKTRACE-endless-wait",
    "The host should not wait for a signal that nothing has been submitted to make.",
    on=endless_waits,
    when=is_a("VkFence") & ~_is_held_back,
    message="{object:VkFence} is waited for, but nothing has been submitted that signals it",
    fix="Reset the fence only once its submit is certain: after the acquire has succeeded, and not before.",
    why=_fence_was_never_submitted,
    doubt=_DOUBT,
    notes="It reports waits that never returned, and waits for a fence that timed out after a second or more.",
)
endless_wait.also(Check(endless_waits, by_value & ~_is_held_back, _NO_VALUE, _value_was_never_submitted, doubt=_DOUBT))
endless_wait.also(Check(endless_waits, _is_held_back, _STUCK, _signal_is_held_back, by=("type",), doubt=_DOUBT))
endless_wait.also(Check(endless_idle_waits, _is_held_back, _STUCK, _signal_is_held_back, doubt=_DOUBT))
