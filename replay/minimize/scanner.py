"""Looks through the calls up to a finding, forward or backward, one batch at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby

import polars as pl
from polars import col

from vktrace.formats.container import Batch
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import Command, registry
from vktrace.formats.schema import Call

_COLUMNS = ("command", "handle", "objects")


def canonical(call: Call | str) -> str:
    name = call if isinstance(call, str) else call.command
    return registry().command(name).canonical if registry().has_command(name) else name


def commands_where(test: Callable[[Command], object]) -> pl.Expr:
    return col("command").is_in([name for name in registry().names("command") if test(registry().command(name))])


def mentions(frame: pl.DataFrame) -> pl.DataFrame:
    """One row for each of the `objects`: call, command, type, handle."""
    listed = frame.select("call", "command", "objects").explode("objects", empty_as_null=False, keep_nulls=False)
    return listed.unnest("objects")


class Scanner:
    """Its frames have the columns call, command, handle and objects."""

    def __init__(self, trace: TraceFile, last_call: int, progress: Callable[[int, int], None]) -> None:
        self.trace, self._last_call, self._progress = trace, last_call, progress
        self._frame = lru_cache(4)(self._read_frame)
        self._batch = lru_cache(2)(trace.arrow_batch)

    def _read_frame(self, batch: Batch) -> pl.DataFrame:
        self._progress(self._last_call - batch.first_call, self._last_call)
        return self.trace.frame([batch], _COLUMNS)[: self._last_call + 1 - batch.first_call]

    def _batches(self, first: int, stop: int) -> Sequence[Batch]:
        stop = min(stop, self._last_call + 1)
        return [b for b in self.trace.batches if b.first_call < stop and first < b.first_call + b.rows]

    def forward(self, first: int) -> Iterator[pl.DataFrame]:
        for batch in self._batches(first, self.trace.calls):
            yield self._frame(batch)[max(first - batch.first_call, 0) :]

    def backward(self, stop: int) -> Iterator[pl.DataFrame]:
        """The frames come last first, but each is in order."""
        for batch in reversed(self._batches(0, stop)):
            yield self._frame(batch)[: stop - batch.first_call]

    def calls(self, numbers: Iterable[int]) -> dict[int, Call]:
        """These calls, less their writes to mapped memory."""
        found: dict[int, Call] = {}
        for batch, group in groupby(sorted(set(numbers)), self.trace.batch_with):
            wanted = list(group)
            rows = self.trace.calls_in(self._batch(batch), [number - batch.first_call for number in wanted])
            found |= {number: call._replace(memory=()) for number, call in zip(wanted, rows, strict=True)}
        return found
