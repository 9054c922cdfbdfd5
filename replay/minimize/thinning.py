"""The first stage for a long trace: takes the bulk out of whole frames, in Arrow, one batch at a time."""

import re
from collections.abc import Collection, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
from polars import col

from vktrace.formats.container import Batch
from vktrace.formats.reader import TraceFile
from vktrace.formats.rewrite import rewrite
from vktrace.formats.schema import PRESENT
from vktrace.replay.minimize.objects import UPDATES
from vktrace.replay.minimize.renumbering import info_for
from vktrace.replay.minimize.scanner import commands_where
from vktrace.replay.minimize.signals import QUEUED
from vktrace.replay.minimize.stages import has_frames
from vktrace.replay.minimize.trials import Trials, remove_what_can_go

# A trace within both limits is left to the finer stages, which hold it in memory.
MOST_CALLS, MOST_FILE_BYTES = 50_000, 64 << 20
_VIEW = pa.binary(16)  # one element of `args`: its size, and where its bytes are


class Bulk(StrEnum):
    """What a frame can lose while its objects, submits and waits stay as valid as they were."""

    COMMANDS = "recorded commands"
    UPDATES = "descriptor updates"
    WRITES = "mapped memory"


def _is_call_of(bulk: Bulk | None) -> pl.Expr:
    if bulk is Bulk.COMMANDS:
        return commands_where(lambda command: command.name.startswith("vkCmd"))
    return commands_where(lambda command: command.canonical in UPDATES) if bulk is Bulk.UPDATES else pl.lit(False)


def _rows(column: Any, rows: Any) -> Any:
    if not pa.types.is_binary_view(column.type):
        return column.take(rows)
    validity, views, *data = column.buffers()  # pyarrow cannot take from views
    taken = pa.Array.from_buffers(_VIEW, len(column), [validity, views], offset=column.offset).take(rows)
    return pa.Array.from_buffers(column.type, len(taken), [*taken.buffers(), *data])


def _shortened_spans(spans: Any, kept: pl.Series, start: int) -> Any:
    """For the calls that are `kept` from position `start` on."""
    calls = pl.DataFrame({"span": spans, "call": kept[start : start + len(spans)]}).with_row_index("position", start)
    last_entered = (col("call").cast(pl.Int64) + col("span")).clip(upper_bound=kept[-1]).cast(kept.dtype)
    span = pl.lit(kept).search_sorted(last_entered.fill_null(col("call")), "right") - 1 - col("position")
    return calls.select(pl.when(col("span").is_not_null()).then(span).cast(pl.UInt32)).to_series().to_arrow()


def _without_writes(memory: Any, is_emptied: pl.Series) -> Any:
    choices = pa.concat_arrays([memory, pa.array([[]], memory.type)])
    choice = pl.when(is_emptied).then(len(memory)).otherwise(pl.int_range(len(memory)))
    return choices.take(pl.select(choice).to_series().to_arrow())


def _frame_ends(trace: TraceFile) -> pl.Series:
    """The numbers of the calls that end a frame."""
    queued = commands_where(lambda command: re.fullmatch(QUEUED, command.canonical))
    calls = pl.concat([trace.frame([batch], ["command"]).filter(queued) for batch in trace.batches], rechunk=True)
    presents = calls.filter(command=PRESENT)
    return (presents if has_frames(presents.height, calls.height) else calls)["call"].rechunk()


def _write(trace: TraceFile, path: Path, stop: int, bulk: Bulk | None, frames: Collection[int]) -> pl.Series:
    """Writes the calls before `stop`, less that bulk of those frames. Returns the former numbers of those calls."""
    ends = _frame_ends(trace)

    def in_frames(calls: pl.Series) -> pl.Series:
        return ends.search_sorted(calls, "left").is_in(list(frames))

    def staying(batch: Batch) -> pl.Series:
        table = trace.frame([batch], ["command", "memory"]).filter(col("call") < stop)
        goes = pl.lit(in_frames(table["call"])) & _is_call_of(bulk) & (col("memory").list.len().fill_null(0) == 0)
        return table.filter(~goes.fill_null(False))["call"]

    kept = pl.concat([staying(batch) for batch in trace.batches if batch.first_call < stop], rechunk=True)

    def edit(first_call: int, batch: Any) -> Any:
        start, end = kept.search_sorted(pl.Series([first_call, first_call + batch.num_rows], dtype=kept.dtype), "left")
        if start == end:
            return batch[:0]
        columns = {name: _rows(batch[name], (kept[start:end] - first_call).to_arrow()) for name in batch.schema.names}
        columns["span"] = _shortened_spans(columns["span"], kept, start)
        if bulk is Bulk.WRITES:
            columns["memory"] = _without_writes(columns["memory"], in_frames(kept[start:end]))
        return pa.record_batch(list(columns.values()), schema=batch.schema)

    trace.info = info_for(trace, kept, ())
    rewrite(trace, path, edit=edit)
    return kept


def _is_short(trace: TraceFile) -> bool:
    return trace.calls <= MOST_CALLS and trace.size <= MOST_FILE_BYTES


class _Thinning:
    def __init__(self, source: Path, trials: Trials, folder: Path) -> None:
        self._trials, self._folder = trials, folder
        self.best = source

    def can_go(self, bulk: Bulk | None, frames: Sequence[int], stop: int | None = None) -> bool:
        trials = self._trials
        candidate = self._folder / "thinner.arrow"
        with TraceFile(self.best) as trace:
            if bulk and _is_short(trace):
                return True  # nothing more is asked about these frames
            kept = _write(trace, candidate, stop or trace.calls, bulk, frames)
        pinned = [int(kept.search_sorted(number)) for number in trials.pinned]
        if is_accepted := trials.accepts(candidate, pinned):
            self.best, trials.pinned = candidate.replace(self._folder / "thinned.arrow"), pinned
        return is_accepted

    def frames_to_try(self) -> list[int]:
        """From 0. There are none once the trace is short enough."""
        with TraceFile(self.best) as trace:
            if _is_short(trace):
                return []
            ends = _frame_ends(trace)
        return sorted(set(range(len(ends) + 1)) - {ends.search_sorted(call, "left") for call in self._trials.pinned})


def thinned(source: Path, trials: Trials, folder: Path) -> Path:
    """Returns the trace that is left, to which the pinned calls of `trials` now refer."""
    thinning = _Thinning(source, trials, folder)
    stop = max([trials.outcome.verdict.call, *trials.pinned]) + 1
    if stop < trials.outcome.calls and thinning.can_go(None, (), stop):
        trials.stage_done("calls after the failure")
    for bulk in Bulk:
        before = trials.outcome.calls, thinning.best.stat().st_size
        remove_what_can_go(thinning.frames_to_try(), partial(thinning.can_go, bulk))
        if before != (trials.outcome.calls, thinning.best.stat().st_size):
            trials.stage_done(f"{bulk} of whole frames")
    return thinning.best
