"""Reads a trace piece by piece, and shrinks each piece to what the analysis needs. Nothing here has state."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import polars as pl
from polars import col

from vktrace.analyzer.engine.bursts import bursts_in
from vktrace.analyzer.engine.columns import (
    CALL,
    COMMAND,
    HANDLE,
    MOMENT,
    OBJECT_TYPE,
    OF_A_CALL,
    THREAD,
    Columns,
    gathered,
)
from vktrace.analyzer.engine.commands import is_decoded, is_recorded
from vktrace.analyzer.engine.extracts import EXTRACTS, Extract, Piece
from vktrace.analyzer.engine.interrupted import interrupted_in
from vktrace.analyzer.engine.moments import TICK, entry, return_of
from vktrace.formats.container import Batch
from vktrace.formats.errors import TraceError
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry

_COLUMNS = ("command", "thread", "span", "result", "handle", "objects", "args")
_CHUNK_CALLS = 1 << 18
_READ_AHEAD = 12  # chunks
_FEW_CALLS, _MOST_COPIED_BYTES = 1 << 12, 1 << 22
_NO_MOMENTS = pl.Series(dtype=MOMENT)

# One row for each call whose arguments are kept.
DECODED: Columns = OF_A_CALL | {
    "call": (CALL, "the call's number"),
    "done": (MOMENT, "its return, or NEVER"),
    "thread": (THREAD, "its thread"),
    "span": (pl.UInt32, "how many calls were entered before it returned"),
    "result": (pl.Int32, "its VkResult, if it has one"),
    "handle": (HANDLE, "its dispatchable first parameter"),
    "objects": (pl.List(pl.Struct({"type": OBJECT_TYPE, "handle": HANDLE})), "the other handles that it names"),
    "args": (pl.Binary, "its other arguments"),
}
# One row for each handle in a call's arguments, but for those of the types that are left to extracts.
NAMED_OBJECTS: Columns = {
    "call": (CALL, "the call's number"),
    "command": (COMMAND, "its command"),
    "buffer": (HANDLE, "its dispatchable first parameter: for a `vkCmd*` call, the command buffer"),
    "type": (OBJECT_TYPE, "the type of the object that it names"),
    "handle": (HANDLE, "that object"),
}
_LEFT_TO_EXTRACTS = ("VkPipelineLayout", "VkDescriptorSet")


@dataclass(frozen=True)
class Chunk:
    """The calls from `first` up to `stop`. Every frame is in the order of the calls."""

    first: int
    stop: int
    decoded: pl.DataFrame  # DECODED
    bursts: pl.DataFrame  # BURSTS
    named_objects: tuple[pl.DataFrame, ...]  # NAMED_OBJECTS, in pieces that fit the processor's cache
    extracts: dict[Extract, pl.DataFrame]
    interrupted: pl.DataFrame  # DECODED: see `interrupted_in`
    commands: frozenset[str]
    unknown: dict[str, int]  # commands that this registry lacks, and the first call of each

    @staticmethod
    def joined(chunks: Sequence["Chunk"]) -> "Chunk":
        if len(chunks) == 1:
            return chunks[0]
        return Chunk(
            first=chunks[0].first,
            stop=chunks[-1].stop,
            decoded=pl.concat([chunk.decoded for chunk in chunks], rechunk=True),
            bursts=pl.concat([chunk.bursts for chunk in chunks], rechunk=True),
            named_objects=tuple(piece for chunk in chunks for piece in chunk.named_objects),
            extracts={of: pl.concat([chunk.extracts[of] for chunk in chunks]) for of in chunks[0].extracts},
            interrupted=pl.concat([chunk.interrupted for chunk in chunks], rechunk=True),
            commands=frozenset().union(*(chunk.commands for chunk in chunks)),
            unknown={name: call for chunk in reversed(chunks) for name, call in chunk.unknown.items()},
        )

    def between(self, first: int, stop: int) -> tuple[pl.DataFrame, ...]:
        """The `named_objects` of these calls. There is always one frame."""
        near = (p for p in self.named_objects if p.height and p["call"][0] < stop and first <= p["call"][-1])
        return tuple(calls_between(piece, first, stop) for piece in near) or (self.named_objects[0].clear(),)

    def halves(self) -> tuple["Chunk", "Chunk"]:
        """Splits at the middle one of at least two decoded calls."""
        middle = self.decoded["call"][self.decoded.height // 2]
        return self._part(self.first, middle), self._part(middle, self.stop)

    def _part(self, first: int, stop: int) -> "Chunk":
        return replace(
            self,
            first=first,
            stop=stop,
            decoded=calls_between(self.decoded, first, stop),
            bursts=self.bursts.filter(col("at").is_between(first * TICK, stop * TICK, closed="left")),
            named_objects=self.between(first, stop),
            extracts={of: calls_between(frame, first, stop) for of, frame in self.extracts.items()},
            interrupted=calls_between(self.interrupted, first, stop),
        )


def calls_between(frame: pl.DataFrame, first: int, stop: int) -> pl.DataFrame:
    """The rows from the call `first` up to `stop`, of a frame that is in the order of its column `call`."""
    calls = frame["call"]
    start = bisect_left(calls, first)
    return frame.slice(start, max(bisect_left(calls, stop) - start, 0))


def _canonical(names: pl.Series) -> tuple[pl.Series, frozenset[str], list[str]]:
    """The canonical command of each name, which is null if the registry lacks it; those commands; and those names."""
    api, present = registry(), names.unique().drop_nulls()
    by_code = dict(zip(present.to_physical(), present, strict=True))
    known = {code: api.command(name).canonical for code, name in by_code.items() if api.has_command(name)}
    lookup = pl.Series("command", [known.get(code) for code in range(max(by_code, default=0) + 1)], COMMAND)
    unknown = [name for code, name in by_code.items() if code not in known]
    return gathered(lookup, names.to_physical()), frozenset(known.values()), unknown


def _timed(frame: pl.DataFrame, unreturned_is_unknown: bool) -> pl.DataFrame:
    """If the writer stopped before it learned how some calls ended, the program gets the benefit of the doubt."""
    return frame.with_columns(col(r"^(span|result)$").fill_null(0)) if unreturned_is_unknown else frame


def _as_decoded(calls: pl.DataFrame, among: int) -> pl.DataFrame:
    """Some of `among` calls, as DECODED."""
    if calls.is_empty():
        return calls.hstack([_NO_MOMENTS.alias("at"), _NO_MOMENTS.alias("done")])
    moments = {"at": entry(col("call")), "done": return_of(col("call"), col("span"))}
    # The arguments of a few calls would keep those of all in memory, so they are copied out.
    is_sparse = among > _FEW_CALLS and calls["args"].bin.size().cast(pl.Int64).sum() < _MOST_COPIED_BYTES
    return calls.with_columns(*([col("args") + pl.lit(b"")] if is_sparse else []), **moments)


def _named_objects(piece: Piece) -> pl.DataFrame:
    kept = piece.handles.filter(col("type") != registry().handle(name).object_type for name in _LEFT_TO_EXTRACTS)
    calls = piece.frame[["call", "command", "handle"]].rename({"handle": "buffer"})
    return calls[kept["row"]].hstack([kept["type"], kept["handle"]])


def _shrink(frame: pl.DataFrame, first: int) -> Chunk:
    names = frame["command"]
    if any(frame[name].has_nulls() for name in ("command", "thread", "handle")):
        raise TraceError(f"it is damaged: among the calls from {first} on, one has no command, thread or handle")
    commands, present, unknown = _canonical(names)
    frame = frame.with_columns(commands)
    piece = Piece(frame, present)
    decoded = commands.is_in(list(filter(is_decoded, present)))
    decoded = decoded.fill_null(False) if unknown else decoded
    return Chunk(
        first=first,
        stop=first + frame.height,
        decoded=_as_decoded(frame[decoded.arg_true()], frame.height),
        bursts=bursts_in(frame, decoded, list(filter(is_recorded, present))),
        named_objects=(_named_objects(piece),),
        extracts={of: piece.extracted(of) for of in EXTRACTS},
        interrupted=_as_decoded(interrupted_in(piece, decoded), frame.height),
        commands=present,
        unknown={name: first + (names.index_of(name) or 0) for name in unknown},
    )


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
    span = pl.DataFrame({"first": [chunk.first], "stop": [chunk.stop]})
    pieces = read_again(trace, span, ("command", "thread", "span", "handle"))
    return pl.concat(calls_between(piece.frame, chunk.first, chunk.stop).filter(wanted) for piece in pieces)


def _as_piece(trace: TraceFile, frame: pl.DataFrame) -> Piece:
    commands, present, _ = _canonical(frame["command"])
    return Piece(_timed(frame, trace.cut_off).with_columns(commands), present)


def read_again(trace: TraceFile, spans: pl.DataFrame, columns: Sequence[str] = _COLUMNS) -> Iterator[Piece]:
    """The whole batches that hold the calls of some spans (first, stop). There is always one piece."""
    spans = spans.sort("first")
    firsts, reach = spans["first"].to_list(), spans["stop"].cum_max().to_list()

    def is_wanted(batch: Batch) -> bool:
        begun = bisect_left(firsts, batch.first_call + batch.rows)
        return begun > 0 and reach[begun - 1] > batch.first_call

    for run in [[batch] for batch in trace.batches if is_wanted(batch)] or [[]]:
        yield _as_piece(trace, trace.frame(run, columns))


def calls_numbered(trace: TraceFile, calls: pl.Series, columns: Sequence[str] = _COLUMNS) -> Piece:
    """Reads these calls again."""
    return _as_piece(trace, trace.take(calls, columns))
