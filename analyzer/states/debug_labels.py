"""Debug labels and markers that are ended where none is open.

A secondary must balance its own. A primary may end those that an earlier one on its queue began.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, HANDLE, MOMENT, NUMBER, OF_A_CALL, Columns, no_rows, only
from vktrace.analyzer.engine.commands import command, command_type
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.queues.submissions import submitted
from vktrace.analyzer.recordings.command_buffers import in_recordings, of_open_recordings, recordings
from vktrace.analyzer.recordings.nesting import bounded_join, is_finished

END_LABEL, END_MARKER = "vkCmdEndDebugUtilsLabelEXT", "vkCmdDebugMarkerEndEXT"
END_QUEUE_LABEL = "vkQueueEndDebugUtilsLabelEXT"
# The command that ends what each of these begins.
_ENDINGS = {name.replace("End", "Begin"): name for name in (END_LABEL, END_MARKER, END_QUEUE_LABEL)}
_COMMANDS = (*_ENDINGS, *_ENDINGS.values())

_STEP: Columns = {
    **OF_A_CALL,
    "ending": (COMMAND, "the command that ends this kind of label"),
    "change": (NUMBER, "how many more labels are open after the call"),
    "buffer": (HANDLE, "the command buffer, if the label is in one"),
    "recording": (MOMENT, "its recording"),
    "recorded": (MOMENT, "when the command was recorded"),
    "queue": (HANDLE, "the queue"),
}


def _calls(window: Window, names: list[str]) -> pl.DataFrame:
    calls = window.decoded.filter(command.is_in(names), col("at") >= window.start)
    begins = command.is_in(list(_ENDINGS))
    ending = command.cast(pl.String).replace(_ENDINGS).cast(command_type())
    return calls.select("at", "command", "handle", ending=ending, change=begins.cast(NUMBER) * 2 - 1)


def _with_depths(steps: pl.DataFrame, owner: str) -> pl.DataFrame:
    """Adds to steps in order `depth`, the labels that are open after each, and whether each ended an `unopened` one."""
    balance = col("change").cum_sum()
    missing = (-balance).cum_max().clip(0)
    return steps.with_columns(
        depth=(balance + missing).over(owner, "ending"),
        unopened=(missing > missing.shift(1, fill_value=0)).over(owner, "ending"),
    )


@table(columns=only(_STEP, "at", "command", "ending", "change", "buffer", "recording"), commands=_COMMANDS)
def _recorded_steps(window: Window) -> pl.DataFrame:
    """One row for each begin and end of a label in a recording, except in ended recordings that are balanced."""
    calls = _calls(window, [name for name in _COMMANDS if name.startswith("vkCmd")]).rename({"handle": "buffer"})
    steps = window.with_earlier(_recorded_steps, in_recordings(window, calls).drop("device")).sort("at")
    balance = col("change").cum_sum()
    is_balanced = ((balance.min() >= 0) & (balance.last() == 0)).over("recording", "ending")
    return steps.filter(~is_balanced)


_recorded_steps.carry(of_open_recordings)


@table(columns=_STEP, commands=_COMMANDS)
def _queue_steps(window: Window) -> pl.DataFrame:
    """One row for each begin and end of a label on a queue, in order. One row stands for those of earlier windows."""
    own = _calls(window, [name for name in _COMMANDS if name.startswith("vkQueue")]).rename({"handle": "queue"})
    parts = [no_rows(_STEP), own]
    if not (steps := _recorded_steps(window)).is_empty():
        runs = submitted(window).filter("queued", is_finished, ~col("secondary"))
        runs = runs.select("at", "command", "batch", "index", "queue", "recording")
        found = bounded_join(runs, steps.drop("command").rename({"at": "recorded"}), "recording")
        parts.append(found.sort("batch", "index", "recorded").select(*_STEP))
    return window.with_earlier(_queue_steps, stack(parts).sort("at", maintain_order=True))


@_queue_steps.carry
def _(_window: Window, steps: pl.DataFrame) -> pl.DataFrame:
    last = _with_depths(steps, "queue").unique(["queue", "ending"], keep="last", maintain_order=True)
    return last.with_columns(change="depth")


@table(columns=_STEP, commands=_ENDINGS.values())
def unopened_labels(window: Window) -> pl.DataFrame:
    """One row for each end of a label that is not open: as it is recorded into a secondary, or else reaches a queue."""
    parts = [no_rows(_STEP)]
    if not (steps := _recorded_steps(window)).is_empty():
        secondaries = recordings(window).filter("secondary")["recording"]
        parts.append(_with_depths(steps.filter(member_of("recording", secondaries)), "recording").filter("unopened"))
    if not window.trace.info.mid_run and not _queue_steps(window).is_empty():
        parts.append(_with_depths(_queue_steps(window), "queue").filter("unopened"))
    return stack(parts).filter(col("at") >= window.start).select(*_STEP)
