"""Takes sealed batches to the trace file, in order, without making the program wait for the disk."""

import os
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from vktrace.capture.channel import Batch, Channel
from vktrace.capture.stack_feed import StackFeed
from vktrace.formats.schema import TraceInfo

if TYPE_CHECKING:
    from vktrace.formats.writer import TraceWriter

# A batch waits this long for its running calls. Then it is written without their results, and again once it has them.
_PATIENCE_SECONDS = 1.0
_PATIENCE_BATCHES = 4
_MOST_IN_FLIGHT = 3
_QUEUE_BYTES, _LONGEST_QUEUE = 64 << 20, 32  # more batches may be in flight, within these
_SYMBOL_SECONDS = 2.0  # how long symbols wait for a batch to go with


def _open_writer(path: Path, info: TraceInfo) -> "TraceWriter":
    from vktrace.formats.writer import (
        TraceWriter,  # importing pyarrow takes a while, and the program is already running
    )

    return TraceWriter(path, info)


class Spool:
    """Its methods raise `OSError` when the disk refuses. Only the writing thread touches the file."""

    def __init__(self, channel: Channel, stacks: StackFeed, path: Path, info: TraceInfo) -> None:
        self._channel, self._stacks = channel, stacks
        self._stacks_taken_at = time.monotonic()
        # For each batch pyarrow reserves far more than it fills, and its own allocator has all of that zeroed.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        self._thread = ThreadPoolExecutor(1)
        self._writer = self._thread.submit(_open_writer, path, info)
        self._held: deque[tuple[Batch, float]] = deque()
        self._in_flight: deque[tuple[Batch, Future[int]]] = deque()
        self._to_amend: dict[Batch, int] = {}
        self._refusal: OSError | None = None

    @property
    def calls_written(self) -> int:
        return 0 if self._writer.exception() else self._writer.result().calls

    def _write(self, batch: Batch, index: int | None = None) -> int:
        if self._refusal:  # a later batch must not follow a gap
            raise self._refusal
        try:
            writer = self._writer.result()
            self._stacks.fill(writer.stacks)
            rows = self._channel.arrow_batch(batch, writer.commands)
            if index is None:
                writer.save_info()  # first, so that what was lost is on disk before the calls that it explains
                return writer.write(rows)
            writer.amend(index, rows)
            return index
        except OSError as error:
            self._refusal = error
            raise

    def _write_symbols(self) -> None:
        """For a program that hangs. If the disk refuses, the next batch finds that out."""
        writer = self._writer.result()
        self._stacks.fill(writer.stacks)
        writer.save_stacks()

    def add(self, batch: Batch | None) -> None:
        self._stacks.collect()
        if batch is not None:
            self._stacks_taken_at = time.monotonic()
            self._held.append((batch, self._stacks_taken_at))

    def _is_due(self, batch: Batch, since: float) -> bool:
        waited_enough = len(self._held) > _PATIENCE_BATCHES or time.monotonic() - since > _PATIENCE_SECONDS
        return waited_enough or not self._channel.running_calls(batch)

    def _is_crowded(self) -> bool:
        """The program must then wait. A huge upload takes long to write, so more may queue behind it, in proportion."""
        if len(self._in_flight) <= _MOST_IN_FLIGHT:
            return False
        *others, largest = sorted(self._channel.size_of(batch) for batch, _ in self._in_flight)
        return len(others) > _LONGEST_QUEUE or sum(others) > _QUEUE_BYTES + largest // 4

    def _send(self, batch: Batch, index: int | None = None) -> None:
        self._in_flight.append((batch, self._thread.submit(self._write, batch, index)))

    def pump(self, to_the_end: bool = False) -> None:
        """Writes what is due. With `to_the_end` no call will return any more, and all is due."""
        self._stacks.collect()
        if self._stacks.has_changes and time.monotonic() - self._stacks_taken_at > _SYMBOL_SECONDS:
            self._stacks_taken_at = time.monotonic()
            self._thread.submit(self._write_symbols)
        while self._held and (to_the_end or self._is_due(*self._held[0])):
            batch, _ = self._held[0]
            if to_the_end or not self._channel.running_calls(batch):
                self._send(batch)
            else:  # collecting would change it, so that must wait until it is written
                self._to_amend[batch] = self._thread.submit(self._write, batch).result()
            self._held.popleft()
        for batch in [b for b in self._to_amend if to_the_end or not self._channel.running_calls(b)]:
            self._send(batch, self._to_amend.pop(batch))
        while self._in_flight and (to_the_end or self._in_flight[0][1].done() or self._is_crowded()):
            self._in_flight[0][1].result()
            self._channel.release(self._in_flight.popleft()[0])

    def close(self) -> None:
        self._thread.shutdown()
        for batch in [*self._to_amend, *(batch for batch, _ in (*self._held, *self._in_flight))]:
            self._channel.release(batch)
        writer = self._writer.result()
        self._stacks.fill(writer.stacks)
        writer.close()
