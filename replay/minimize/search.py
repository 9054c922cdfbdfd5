"""Shrinks a trace by trial: removes something, asks a judge whether the rest still shows the fault, and goes on.

This is delta debugging, on units that follow Vulkan's structure (`stages`), with each candidate mended (`mending`).
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import MemoryWrite
from vktrace.replay.minimize import stages
from vktrace.replay.minimize.features import requests_in, without_requests
from vktrace.replay.minimize.mending import mended, own_mistakes
from vktrace.replay.minimize.parts import WRITE, Part, calls_of, parts_of
from vktrace.replay.minimize.renumbering import info_for, write_trace
from vktrace.replay.minimize.stages import Needs, Stage, Unit
from vktrace.replay.minimize.thinning import thinned
from vktrace.replay.minimize.trials import OutOfTime, Trials, remove_what_can_go

_PIECES, _SMALLEST_PIECE = 16, 64  # into how many a write is split in one round, and their bytes
_CREATE_DEVICE = "vkCreateDevice"


def _pieces(part: Part) -> Iterator[Part]:
    [write] = part.call.memory
    size = max(len(write.bytes) // _PIECES // _SMALLEST_PIECE, 1) * _SMALLEST_PIECE
    for start in range(0, len(write.bytes), size):
        piece = MemoryWrite(write.memory, write.offset + start, write.bytes[start : start + size])
        yield replace(part, call=part.call._replace(memory=(piece,)))


def _written_bytes(parts: Sequence[Part]) -> int:
    return sum(len(write.bytes) for part in parts for write in part.call.memory)


class _Search:
    def __init__(self, trace: TraceFile, trials: Trials, candidate: Path) -> None:
        self._trace, self._trials, self._candidate = trace, trials, candidate
        self._parts = parts_of(list(trace.read_calls()))
        self._mistakes = own_mistakes(self._parts)
        self._failing = trials.outcome.verdict.call  # by the numbers of the parts
        self._refused: set[int] = set()  # hashes of candidates
        trials.outcome.written_bytes = _written_bytes(self._parts)

    def _try(self, parts: list[Part]) -> bool:
        if parts == self._parts:
            return True
        kept = calls_of(parts)
        if not kept or not all(number in kept for number in self._trials.pinned):
            return False
        calls, numbers = list(kept.values()), list(kept)
        if (
            digest := hash(tuple((call.command, call.handle, call.objects, call.args, call.memory) for call in calls))
        ) in self._refused:
            return False
        write_trace(self._candidate, info_for(self._trace, numbers, calls), calls, self._trace.registry)
        if not self._trials.accepts(self._candidate, [bisect_left(numbers, number) for number in self._trials.pinned]):
            self._refused.add(digest)
            return False
        self._parts, self._failing = parts, numbers[min(self._trials.outcome.verdict.call, len(numbers) - 1)]
        self._trials.outcome.written_bytes = _written_bytes(parts)
        return True

    def _can_go(self, units: Sequence[Unit]) -> bool:
        removed = {part.identity for unit in units for part in unit.parts}
        objects = (handle for unit in units for handle in unit.objects)
        return self._try(mended(self._parts, removed, objects, self._mistakes))

    def _size(self) -> tuple[int, int]:
        return self._trials.outcome.calls, _written_bytes(self._parts)

    def _run_stage(self, title: str, stage: Stage) -> None:
        before = self._size()
        remove_what_can_go(stage(Needs(self._parts, self._trials.pinned)), self._can_go)
        if self._size() != before:
            self._trials.stage_done(title)

    def _tail(self, needs: Needs) -> list[Unit]:
        last = max([self._failing, *self._trials.pinned])
        return [Unit([part for part in needs.parts if part.number > last])]

    def shrink(self) -> None:
        """Goes through the stages again and again, since what one removes may free what another had to keep."""
        before = None
        while before != self._size():
            before = self._size()
            self._run_stage("calls after the failure", self._tail)
            for title, stage in stages.IN_ORDER:
                self._run_stage(title, stage)
            self._parts = [piece for part in self._parts for piece in (_pieces(part) if part.name == WRITE else [part])]
            self._run_stage("pieces of mapped memory", stages.writes)

    def turn_off_features(self) -> None:
        def without(part: Part, names: Sequence[str]) -> Part:
            return part.with_call(without_requests(part.call, names)) if part.name == _CREATE_DEVICE else part

        before = self._parts
        requests = (name for part in self._parts if part.name == _CREATE_DEVICE for name in requests_in(part.call))
        remove_what_can_go(
            list(dict.fromkeys(requests)), lambda names: self._try([without(part, names) for part in self._parts])
        )
        if self._parts != before:
            self._trials.stage_done("extensions and features")


def search(source: Path, trials: Trials, with_features: bool = False) -> None:
    """The output of `trials` holds the best result however this ends.

    Only a judge that knows which extensions and features the calls need may be asked `with_features`.
    """
    trials.save(source, trials.outcome.verdict)
    with TemporaryDirectory(prefix="vktrace-") as folder, suppress(OutOfTime):
        with TraceFile(thinned(source, trials, Path(folder))) as trace:
            fine = _Search(trace, trials, Path(folder, "candidate.arrow"))
            fine.shrink()
            if with_features:
                fine.turn_off_features()
        trials.outcome.is_final = True
