"""Reads a trace piece by piece, and shrinks each piece to what the analysis needs. Nothing here has state."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import polars as pl
from polars import col

from vktrace.analyzer.engine.commands import command_type, decoded_among, is_recorded
from vktrace.analyzer.engine.moments import entry, return_of
from vktrace.formats.container import Batch
from vktrace.formats.errors import TraceError
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry

_COLUMNS = ("command", "thread", "span", "result", "handle", "objects", "args")
_CHUNK_CALLS = 1 << 18
_READ_AHEAD = 6  # chunks


@dataclass(frozen=True)
class Chunk:
    """The calls from `first` up to `stop`.

    decoded  The calls whose arguments matter, with the moments `at` and `done`.
    bursts   All `vkCmd*` calls. Between two decoded calls no buffer changes state, so there the calls of one command,
             buffer and thread are one row: buffer, command, thread, at (the first), last, done (the last), count.
    namings  The objects that calls name, in order, in frames that fit a cache: call, command (as the trace
             has it), buffer, type, handle. Pipeline layouts are half of them, and are left out: none is needed later.
    """

    first: int
    stop: int
    decoded: pl.DataFrame
    bursts: pl.DataFrame
    namings: tuple[pl.DataFrame, ...]
    commands: frozenset[str]
    unknown: dict[str, int]  # commands that this registry lacks, and the first call of each

    @staticmethod
    def joined(chunks: Sequence["Chunk"]) -> "Chunk":
        return Chunk(
            chunks[0].first,
            chunks[-1].stop,
            pl.concat([chunk.decoded for chunk in chunks], rechunk=True),
            pl.concat([chunk.bursts for chunk in chunks], rechunk=True),
            tuple(piece for chunk in chunks for piece in chunk.namings),
            frozenset().union(*(chunk.commands for chunk in chunks)),
            {name: call for chunk in reversed(chunks) for name, call in chunk.unknown.items()},
        )

    def between(self, first: int, stop: int) -> tuple[pl.DataFrame, ...]:
        """The `namings` by these calls. There is always one frame."""
        near = (p for p in self.namings if p.height and p["call"][0] < stop and first <= p["call"][-1])
        cut = (p[bisect_left(p["call"], first) : bisect_left(p["call"], stop)] for p in near)
        return tuple(cut) or (self.namings[0].clear(),)

    def halves(self) -> tuple["Chunk", "Chunk"]:
        """Splits at the middle one of at least two decoded calls."""
        half = self.decoded.height // 2
        call, early = self.decoded["call"][half], col("at") < self.decoded["at"][half]
        sides = (self.first, call, self.decoded[:half], early), (call, self.stop, self.decoded[half:], ~early)
        one, other = (
            Chunk(
                first, stop, decoded, self.bursts.filter(side), self.between(first, stop), self.commands, self.unknown
            )
            for first, stop, decoded, side in sides
        )
        return one, other


def _canonical(names: pl.Series) -> tuple[pl.Series, list[str]]:
    """The canonical command of each name, looked up by its code; and the names that the registry lacks."""
    api, present = registry(), names.unique().drop_nulls()
    found = dict(zip(present.to_physical(), present, strict=True))
    known = {code: api.command(name).canonical for code, name in found.items() if api.has_command(name)}
    lookup = pl.Series("command", [known.get(code) for code in range(max(found, default=0) + 1)], command_type())
    return lookup.gather(names.to_physical()), [name for code, name in found.items() if code not in known]


def _timed(frame: pl.DataFrame, unreturned_is_unknown: bool) -> pl.DataFrame:
    """If the writer stopped before it learned how some calls ended, the program gets the benefit of the doubt."""
    return frame.with_columns(col(r"^(span|result)$").fill_null(0)) if unreturned_is_unknown else frame


def _groups(frame: pl.DataFrame, decoded: pl.Series) -> pl.DataFrame:
    """The calls of one command, handle and thread between two decoded calls: their first and last row, and count."""
    epoch = pl.when(decoded).then(decoded).cum_count()  # five times as fast as a cumulative sum
    kind = (epoch.cast(pl.UInt64) * (1 << 32) + col("command").to_physical()) * 0x2545F4914F6CDD1D
    # Grouping by one number takes a third of the time that four take.
    keyed = frame.select("call", key=col("handle").xor((kind + col("thread")) * 0x1E3779B97F4A7C15))
    return keyed.group_by("key").agg(col("call").first(), last=col("call").last(), count=pl.len()).sort("call")


def _namings(frame: pl.DataFrame) -> pl.DataFrame:
    listed = frame.select("objects").with_row_index().explode("objects", empty_as_null=False, keep_nulls=False)
    objects = listed["objects"].struct.unnest().hstack([listed["index"]])
    objects = objects.filter(col("type") != registry().handle("VkPipelineLayout").object_type)
    calls = frame.select("call", "command", buffer="handle")[objects["index"]]
    return calls.hstack(objects.drop("index"))


def _shrink(frame: pl.DataFrame, first: int) -> Chunk:
    names = frame["command"]
    if any(frame[name].has_nulls() for name in ("command", "thread", "handle")):
        raise TraceError(f"it is damaged: among the calls from {first} on, one has no command, thread or handle")
    is_decoded = decoded_among(pl.Categories().to_series()).gather(names.to_physical())
    groups = _groups(frame, is_decoded)
    rows = groups["call"] - first
    commands, unknown = _canonical(names.gather(rows))
    firsts = frame.select("call", "thread", buffer="handle")[rows].hstack([commands, groups["count"], groups["last"]])
    bursts = firsts.hstack([frame["span"].gather(groups["last"] - first)])
    present = frozenset(commands.unique().drop_nulls())
    bursts = bursts.filter(col("command").is_in([name for name in present if is_recorded(name)])).select(
        *("command", "thread", "count", "buffer"),
        at=entry(col("call")),
        last=entry(col("last")),
        done=return_of(col("last"), col("span")),
    )
    kept = is_decoded.gather(rows) & commands.is_not_null()
    decoded = frame[rows.filter(kept)].with_columns(
        commands.filter(kept), at=entry(col("call")), done=return_of(col("call"), col("span"))
    )
    unknown_from = {name: first + (names.index_of(name) or 0) for name in unknown}
    return Chunk(first, first + frame.height, decoded, bursts, (_namings(frame),), present, unknown_from)


def _read(trace: TraceFile, run: Sequence[Batch], calls: int) -> list[Chunk]:
    frame, first = _timed(trace.frame(run, _COLUMNS), trace.cut_off), run[0].first_call if run else 0
    return [_shrink(frame[start : start + calls], first + start) for start in range(0, max(frame.height, 1), calls)]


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


def single_calls(trace: TraceFile, chunk: Chunk, wanted: pl.Expr) -> pl.DataFrame:
    """Reads some of a chunk's calls again, for what it has not kept: call, command, thread, span, handle."""
    own = [
        batch
        for batch in trace.batches
        if batch.first_call < chunk.stop and chunk.first < batch.first_call + batch.rows
    ]
    is_own = col("call").is_between(chunk.first, chunk.stop, closed="left")
    found = pl.concat(
        trace.frame([batch], ("command", "thread", "span", "handle")).filter(is_own, wanted) for batch in own
    )
    return _timed(found, trace.cut_off).with_columns(_canonical(found["command"])[0])
