"""The first stage for a long trace: takes the bulk out of whole frames, in Arrow, one batch at a time."""

from collections.abc import Collection, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
from polars import col

from vktrace.formats.reader import TraceFile
from vktrace.formats.rewrite import rewrite
from vktrace.replay.minimize.objects import UPDATES
from vktrace.replay.minimize.renumbering import info_for
from vktrace.replay.minimize.scanner import commands_where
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


def _without_writes(memory: Any, frames: Any, emptied: Collection[int]) -> Any:
    choices = pa.concat_arrays([memory, pa.array([[]], memory.type)])
    choice = pl.when(col("frame").is_in(list(emptied))).then(pl.len()).otherwise(pl.int_range(pl.len()))
    return choices.take(pl.DataFrame({"frame": frames}).select(choice).to_series().to_arrow())


def _write(trace: TraceFile, path: Path, stop: int, bulk: Bulk | None, frames: Collection[int]) -> pl.Series:
    """Writes the calls before `stop`, less that bulk of those frames. Returns the former numbers of those calls."""
    goes = col("frame").is_in(list(frames)) & _is_call_of(bulk) & (col("memory").list.len().fill_null(0) == 0)
    tables = (
        trace.frame([batch], ["command", "frame", "memory"]) for batch in trace.batches if batch.first_call < stop
    )
    kept = pl.concat(
        [table.filter(col("call") < stop, ~goes.fill_null(False))["call"] for table in tables], rechunk=True
    )

    def edit(first_call: int, batch: Any) -> Any:
        start, end = kept.search_sorted(pl.Series([first_call, first_call + batch.num_rows], dtype=kept.dtype), "left")
        if start == end:
            return batch[:0]
        columns = {name: _rows(batch[name], (kept[start:end] - first_call).to_arrow()) for name in batch.schema.names}
        columns["span"] = _shortened_spans(columns["span"], kept, start)
        if bulk is Bulk.WRITES:
            columns["memory"] = _without_writes(columns["memory"], columns["frame"], frames)
        return pa.record_batch(list(columns.values()), schema=batch.schema)

    trace.info = info_for(trace, kept, ())
    rewrite(trace, path, edit=edit)
    return kept


class _Thinning:
    def __init__(self, source: Path, trials: Trials, folder: Path) -> None:
        self._trials, self._folder = trials, folder
        self.best = source

    def can_go(self, bulk: Bulk | None, frames: Sequence[int], stop: int | None = None) -> bool:
        trials = self._trials
        candidate = self._folder / "thinner.arrow"
        with TraceFile(self.best) as trace:
            kept = _write(trace, candidate, stop or trace.calls, bulk, frames)
        pinned = [int(kept.search_sorted(number)) for number in trials.pinned]
        if is_accepted := trials.accepts(candidate, pinned):
            self.best, trials.pinned = candidate.replace(self._folder / "thinned.arrow"), pinned
        return is_accepted

    def frames_to_try(self) -> list[int]:
        """None once the trace is short enough."""
        with TraceFile(self.best) as trace:
            if trace.calls <= MOST_CALLS and trace.size <= MOST_FILE_BYTES:
                return []
            frames = {frame for batch in trace.batches for frame in trace.frame([batch], ["frame"])["frame"].unique()}
            return sorted(frames - {None, *trace.take(self._trials.pinned, ["frame"])["frame"]})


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
