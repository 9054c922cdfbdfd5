"""Reads a trace piece by piece, and shrinks each piece to what the analysis needs. Nothing here has state."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import polars as pl
from polars import col

from ..formats.container import Batch
from ..formats.reader import TraceFile
from ..formats.registry import registry
from .commands import command_type, is_decoded, is_recorded
from .moments import entry, return_of

_COLUMNS = ("command", "thread", "span", "result", "handle", "objects", "args")
_CHUNK_CALLS = 1 << 17
_READ_AHEAD = 8


@dataclass(frozen=True)
class Chunk:
    """The calls from `first` up to `stop`.

    decoded  The calls whose arguments matter, with the moments `at` and `done`.
    bursts   All `vkCmd*` calls. Between two decoded calls no buffer changes state, so there the calls of one command,
             buffer and thread are one row: buffer, command, thread, at (the first), last, done (the last), count.
    rows     Every call, without arguments: call, command, thread, span, handle, objects.
    """

    first: int
    stop: int
    decoded: pl.DataFrame
    bursts: pl.DataFrame
    rows: pl.DataFrame
    commands: frozenset[str]
    unknown: dict[str, int]  # commands that this registry lacks, and the first call of each

    @staticmethod
    def joined(chunks: Sequence["Chunk"]) -> "Chunk":
        return Chunk(
            chunks[0].first,
            chunks[-1].stop,
            pl.concat([chunk.decoded for chunk in chunks], rechunk=True),
            pl.concat([chunk.bursts for chunk in chunks], rechunk=True),
            pl.concat([chunk.rows for chunk in chunks], rechunk=False),
            frozenset().union(*(chunk.commands for chunk in chunks)),
            {name: call for chunk in reversed(chunks) for name, call in chunk.unknown.items()},
        )

    def halves(self) -> tuple["Chunk", "Chunk"]:
        """Splits at the middle one of at least two decoded calls."""
        half = self.decoded.height // 2
        call, at = self.decoded["call"][half], self.decoded["at"][half]
        early, split = col("at") < at, call - self.first
        rest = self.commands, self.unknown
        return (
            Chunk(self.first, call, self.decoded[:half], self.bursts.filter(early), self.rows[:split], *rest),
            Chunk(call, self.stop, self.decoded[half:], self.bursts.filter(~early), self.rows[split:], *rest),
        )


def _by_command(frame: pl.DataFrame) -> tuple[dict[str, pl.Series], frozenset[str], dict[str, int]]:
    """Each row's canonical command and its traits, looked up by the code of its name."""
    api, codes = registry(), frame["command"].to_physical()
    present = frame["command"].unique().drop_nulls()
    found = dict(zip(present.to_physical(), present, strict=True))
    known = {code: api.command(name).canonical for code, name in found.items() if api.has_command(name)}
    unknown = {name: frame["call"][codes.index_of(code) or 0] for code, name in found.items() if code not in known}
    names = [known.get(code) for code in range(max(found, default=0) + 1)]
    lookups = {
        "command": pl.Series(names, dtype=command_type()),
        "decoded": pl.Series([name is not None and is_decoded(name) for name in names]),
        "recorded": pl.Series([name is not None and is_recorded(name) for name in names]),
    }
    return {name: lookup.gather(codes) for name, lookup in lookups.items()}, frozenset(known.values()), unknown


def _shrink(frame: pl.DataFrame, first: int, unreturned_is_unknown: bool) -> Chunk:
    traits, commands, unknown = _by_command(frame)
    frame = frame.with_columns(**traits)
    if unreturned_is_unknown:
        # The writer stopped before it learned how these calls ended, so the program gets the benefit of the doubt.
        frame = frame.with_columns(col("span").fill_null(0), col("result").fill_null(0))
    decoded = frame.filter("decoded").select(
        "call",
        *_COLUMNS,
        at=entry(col("call")),
        done=return_of(col("call"), col("span")),
    )
    recorded = frame.select("call", "command", "thread", "span", "handle", "recorded", epoch=col("decoded").cum_sum())
    bursts = (
        recorded.filter("recorded")
        .group_by("epoch", "handle", "command", "thread")
        .agg(col("call").first(), last=col("call").last(), span=col("span").last(), count=pl.len())
        .sort("call")
        .select(
            "command",
            "thread",
            "count",
            buffer="handle",
            at=entry(col("call")),
            last=entry(col("last")),
            done=return_of(col("last"), col("span")),
        )
    )
    rows = frame.select("call", "command", "thread", "span", "handle", "objects")
    return Chunk(first, first + frame.height, decoded, bursts, rows, commands, unknown)


def _read(trace: TraceFile, run: Sequence[Batch], calls: int) -> list[Chunk]:
    frame, first = trace.frame(run, _COLUMNS), run[0].first_call if run else 0
    starts = range(0, max(frame.height, 1), calls)
    return [_shrink(frame[start : start + calls], first + start, trace.cut_off) for start in starts]


def read_chunks(trace: TraceFile, most_calls: int) -> Iterator[Chunk]:
    """Reads ahead on other threads, so that decompression overlaps with the analysis."""
    calls = min(most_calls, _CHUNK_CALLS)
    runs = list(trace.runs(calls))
    if len(runs) <= 1:
        yield from _read(trace, runs[0] if runs else [], calls)
        return
    reading: deque[Future[list[Chunk]]] = deque()
    with ThreadPoolExecutor(min(pl.thread_pool_size(), _READ_AHEAD)) as readers:
        for run in runs:
            reading.append(readers.submit(_read, trace, run, calls))
            if len(reading) > _READ_AHEAD:
                yield from reading.popleft().result()
        while reading:
            yield from reading.popleft().result()
