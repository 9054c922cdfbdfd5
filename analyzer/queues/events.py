"""The commands that set, reset and wait for events, and the actions that follow from them.

A change that a command buffer makes to an event may be how the program learns of its end, so it counts as a fence for
the batch. An event therefore has two payloads: a set signals the one and resets the other, and a reset the reverse.
"""

from collections.abc import Iterator

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, NUMBER, OF_A_CALL, no_rows
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.analyzer.queues.actions import SUBMIT, Action, actions_on
from vktrace.analyzer.queues.submissions import started_runs
from vktrace.analyzer.recordings.command_buffers import THE_BUFFER, THE_RECORDING, in_recordings, of_open_recordings

SETS = ("vkCmdSetEvent", "vkCmdSetEvent2")
RESETS = ("vkCmdResetEvent", "vkCmdResetEvent2")
WAITS = ("vkCmdWaitEvents", "vkCmdWaitEvents2")
_STAGES = {"vkCmdSetEvent": "stageMask", "vkCmdWaitEvents": "srcStageMask"}
_EVENT_SET, _EVENT_RESET = 3, 4  # VkResult


def _recorded(window: Window, name: str) -> pl.DataFrame:
    calls = window.calls(name).keep(buffer=col("handle"), stages=_STAGES.get(name, pl.lit(None, pl.Int64)))
    events, path = (calls.each("pEvents"), "") if name in WAITS else (calls, "event")
    return events.select("at", "command", "buffer", "stages", object=path)


@table(
    columns={
        **OF_A_CALL,
        **THE_BUFFER,
        **THE_RECORDING,
        "object": (HANDLE, "the event"),
        "stages": (NUMBER, "the stages that vkCmdSetEvent or vkCmdWaitEvents gives as the source"),
    },
    commands=[*SETS, *RESETS, *WAITS],
)
def event_commands(window: Window) -> pl.DataFrame:
    """One row for each event that a recorded command sets, resets or waits for."""
    fresh = no_rows(event_commands.columns)
    if names := window.among(event_commands.commands):
        fresh = in_recordings(window, stack(_recorded(window, name) for name in names)).select(fresh.columns)
    return window.with_earlier(event_commands, fresh)


event_commands.carry(of_open_recordings)


def _payload(is_set: pl.Expr) -> pl.Expr:
    return pl.when(~is_set).then(pl.lit(0, pl.Int64))


def _on_both_payloads(changes: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """`changes` say in the column `sets` which way they go."""
    for action, is_set in ((Action.SIGNAL, col("sets")), (Action.RESET, ~col("sets"))):
        yield changes.with_columns(action=pl.lit(int(action), pl.Int8), image=_payload(is_set))


def _changes_by_batches(window: Window) -> Iterator[pl.DataFrame]:
    recorded = event_commands(window).filter(~command.is_in(WAITS)).sort("at")
    ends_set = command.is_in(SETS).last().over("recording", "object")
    ways = recorded.select("recording", "object", sets=command.is_in(SETS), ends_set=ends_set).unique()
    changes = started_runs(window).join(ways, on="recording").select(
        "object", "sets", "ends_set", at="submitted", handle="queue", operation=col("batch") + 1, accepted=True,
        type=pl.lit(object_type("VkEvent"), pl.Int32), kind=pl.lit(SUBMIT, pl.Int8),
    ).unique()  # fmt: skip
    signals, resets = _on_both_payloads(changes)
    # A reset that the same recording follows with a set only says "not yet".
    yield from (signals.filter(col("sets") | ~col("ends_set")), resets)


def _changes_by_the_host(window: Window) -> Iterator[pl.DataFrame]:
    for name in window.among(["vkCreateEvent", "vkSetEvent", "vkResetEvent"]):
        calls, path = window.calls(name), "pEvent" if name == "vkCreateEvent" else "event"
        yield from _on_both_payloads(
            actions_on(calls, path, "VkEvent", Action.SIGNAL, sets=pl.lit(name == "vkSetEvent"))
        )


def event_actions(window: Window) -> Iterator[pl.DataFrame]:
    yield from _changes_by_the_host(window)
    if event_commands.may_have_rows(window):
        yield from _changes_by_batches(window)
    if window.among(["vkGetEventStatus"]):
        polls = window.returned("vkGetEventStatus").filter(col("result").is_in([_EVENT_SET, _EVENT_RESET]))
        yield actions_on(polls, "event", "VkEvent", Action.WAIT, image=_payload(col("result") == _EVENT_SET))
