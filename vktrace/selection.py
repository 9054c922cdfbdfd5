"""Picks calls out of a trace, and finds what the program named its objects."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import reduce
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import Call
from vktrace.ranges import NO_END, Ranges


class Life(NamedTuple):
    """A handle, and the calls during which it stands for one object."""

    handle: int
    first: int = 0
    last: int = NO_END


def _within(numbers: Any, ranges: Ranges) -> Any:
    tests = (pc.and_(pc.greater_equal(numbers, first), pc.less_equal(numbers, last)) for first, last in ranges.pairs)
    return reduce(pc.or_, tests)


def _rows_with(batch: Any, handles: set[int]) -> Any:
    wanted = pa.array(handles, pa.uint64())
    objects = batch["objects"]
    listed = pc.list_parent_indices(objects).filter(pc.is_in(objects.flatten().field("handle"), wanted))
    return pc.or_(pc.is_in(batch["handle"], wanted), pc.is_in(pa.arange(0, len(batch)), listed))


def matches(command: str, pattern: str) -> bool:
    """Case does not count, and the pattern may leave out `vk`."""
    return any(fnmatchcase(name.lower(), pattern.lower()) for name in (command, command.removeprefix("vk")))


@dataclass(frozen=True)
class Selection:
    """A call is selected if it passes every filter that is given."""

    calls: Ranges | None = None
    frames: Ranges | None = None
    threads: Ranges | None = None
    commands: Sequence[str] = ()  # patterns
    objects: Sequence[Life] = ()

    def _mask(self, batch: Any, first_call: int) -> Any:
        numbers = pa.arange(first_call, first_call + len(batch))
        filters = ((numbers, self.calls), (batch["frame"], self.frames), (batch["thread"], self.threads))
        masks = [_within(column, ranges) for column, ranges in filters if ranges]
        if self.commands:
            names = batch["command"].dictionary.to_pylist()
            wanted = [any(matches(name, pattern) for pattern in self.commands) for name in names]
            masks.append(pa.array(wanted, pa.bool_()).take(batch["command"].indices))
        if self.objects:
            masks.append(_rows_with(batch, {life.handle for life in self.objects}))
        return reduce(pc.and_, masks) if masks else None

    def read(self, trace: TraceFile, progress: Callable[[int, int], None] | None = None) -> Iterator[tuple[int, Call]]:
        """The selected calls, each with its number."""
        lives = defaultdict(list)
        for life in self.objects:
            lives[life.handle].append(life)
        for place in trace.batches:
            if progress:
                progress(place.first_call, trace.calls)
            if self.calls and not self.calls.overlaps(place.first_call, place.first_call + place.rows - 1):
                continue
            batch = trace.arrow_batch(place)
            mask = self._mask(batch, place.first_call)
            rows = None if mask is None else pc.indices_nonzero(mask).to_pylist()
            calls = trace.calls_in(batch, rows)
            for row, call in zip(range(place.rows) if rows is None else rows, calls, strict=True):
                number = place.first_call + row
                used = (life for handle in _handles(call) for life in lives.get(handle, ()))
                if not lives or any(life.first <= number <= life.last for life in used):
                    yield number, call


def _handles(call: Call) -> list[int]:
    return [call.handle, *(handle for _, handle in call.objects)]


class DebugNames:
    """The debug names in a trace. A name holds for the object's whole life, until its handle is handed out again."""

    def __init__(self, trace: TraceFile) -> None:
        self._trace = trace
        self._named: dict[int, list[tuple[int, str]]] = defaultdict(list)
        self._created: dict[int, list[int]] = defaultdict(list)
        for number, _, values in self._decoded(Selection(commands=["vkSetDebugUtilsObjectNameEXT", "*SetObjectName*"])):
            info = values.get("pNameInfo") or {}
            if name := info.get("pObjectName"):
                self._named[info["objectHandle" if "objectHandle" in info else "object"]].append((number, name))
        if self._named:
            self._find_creations()

    def _decoded(self, selection: Selection) -> Iterator[tuple[int, Call, dict[str, Any]]]:
        for number, call in selection.read(self._trace):
            with suppress(ArgumentError):  # the dump itself says what is wrong with such a call
                yield number, call, decode(call, self._trace.registry)

    def _find_creations(self) -> None:
        creating = Selection(commands=["vkCreate*", "vkAllocate*"], objects=[Life(handle) for handle in self._named])
        for number, call, values in self._decoded(creating):
            made = values.get(self._trace.registry.command(call.command).creates)
            for handle in made if isinstance(made, list) else [made]:
                if handle in self._named:
                    self._created[handle].append(number)

    def _life(self, handle: int, call: int) -> Life:
        creations = self._created[handle]
        at = bisect_right(creations, call)
        return Life(handle, creations[at - 1] if at else 0, creations[at] - 1 if at < len(creations) else NO_END)

    def of(self, handle: int, call: int) -> str | None:
        """The name that the object has at this call, or else the first that it is given later."""
        if handle not in self._named:
            return None
        life, names = self._life(handle, call), self._named[handle]
        at = bisect_right(names, call, key=lambda naming: naming[0])
        nearest = names[max(at - 1, 0) : at + 1]
        return next((name for number, name in nearest if life.first <= number <= life.last), None)

    def lives(self, name: str) -> list[Life]:
        """Every object that was given this name."""
        found = ((handle, number) for handle, names in self._named.items() for number, text in names if text == name)
        return sorted({self._life(handle, number) for handle, number in found})
