"""Takes a trace through the analysis one window at a time, so that memory does not grow with the trace."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import TypeVar

import polars as pl

from vktrace.analyzer.engine.chunks import Chunk, read_chunks
from vktrace.analyzer.engine.window import Carryover, TooLargeError, Window
from vktrace.formats.errors import TraceError
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry

WINDOW_CALLS = 5 << 20  # each window costs a thousand small queries, and 20 bytes for each call
_WINDOW_DETAIL = 240_000

T = TypeVar("T")
Progress = Callable[[int, int], None]


def _detail(chunk: Chunk) -> int:
    """Roughly the memory that the chunk will take, counted in decoded calls."""
    types = chunk.decoded["objects"].explode(empty_as_null=False, keep_nulls=False).struct.field("type")
    command_buffers = int((types == registry().handle("VkCommandBuffer").object_type).sum())
    extracted = sum(frame.height * frame.width for frame in chunk.extracts.values())
    return chunk.decoded.height + len(types) // 2 + command_buffers + chunk.bursts.height // 4 + extracted // 120


def _digestible(chunk: Chunk) -> Iterator[tuple[Chunk, int]]:
    if (detail := _detail(chunk)) <= _WINDOW_DETAIL or chunk.decoded.height < 2:
        yield chunk, detail
    else:
        yield from chain.from_iterable(map(_digestible, chunk.halves()))


def _stretches(trace: TraceFile, window_calls: int) -> Iterator[Chunk]:
    waiting: list[Chunk] = []

    def joined() -> Chunk:
        waiting[:] = [Chunk.joined(waiting)]
        return waiting.pop()  # so that nothing here keeps the window's memory

    total = 0
    for chunk, detail in chain.from_iterable(map(_digestible, read_chunks(trace, window_calls))):
        if waiting and total + detail > _WINDOW_DETAIL:
            yield joined()
        total = total + detail if waiting else detail
        waiting.append(chunk)
        if chunk.stop == trace.calls or chunk.stop - waiting[0].first >= window_calls:
            yield joined()


@contextmanager
def _naming_the_trace(trace: TraceFile) -> Iterator[None]:
    """Whatever a damaged trace does to the analysis becomes an error that names the file."""
    try:
        yield
    except TraceError as error:
        if str(trace.path) in str(error):
            raise
        raise TraceError(f"cannot check {trace.path}: {error}") from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).partition("\n")[0]
        raise TraceError(
            f"cannot check {trace.path}: its calls make no sense to the analysis ({reason:.120})"
        ) from None


def walk(
    trace: TraceFile, visit: Callable[[Window], T], progress: Progress | None = None, window_calls: int = WINDOW_CALLS
) -> Iterator[T]:
    """Yields what `visit` makes of each window. A visit may be abandoned and made again, so it must change nothing."""
    with _naming_the_trace(trace):
        yield from _visits(trace, visit, progress, window_calls)


def _visits(
    trace: TraceFile, visit: Callable[[Window], T], progress: Progress | None, window_calls: int
) -> Iterator[T]:
    carryover = Carryover()
    for stretch in _stretches(trace, window_calls):
        chunks = [stretch]
        del stretch
        while chunks:
            chunk = chunks.pop()
            window = Window(trace, chunk, carryover)
            try:
                result = visit(window)
                if chunk.stop < trace.calls:
                    carryover = window.carryover()
            except TooLargeError:
                if chunk.decoded.height < 2:
                    raise TraceError(f"call {chunk.first} involves too many recordings at once") from None
                chunks += reversed(chunk.halves())
                continue
            finally:
                window.tables.clear()
            stop = chunk.stop
            del chunk, window
            yield result
            if progress:
                progress(stop, trace.calls)
