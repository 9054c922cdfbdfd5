"""A trace as parts that can be removed one by one: its calls and its writes to mapped memory."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call, MemoryWrite
from vktrace.replay.minimize.addresses import ADDRESS_QUERIES, possible_addresses
from vktrace.replay.minimize.objects import made_by
from vktrace.replay.minimize.recordings import BEGIN, END, RUNNING
from vktrace.replay.minimize.renumbering import renumbered, with_distinct_lives
from vktrace.replay.minimize.scanner import canonical
from vktrace.replay.minimize.scopes import Scopes
from vktrace.replay.minimize.signals import Use, uses_in

WRITE = "a write to mapped memory"  # in the place of a command


@dataclass(eq=False)
class Part:
    number: int  # of the call; a write has that of the call which it precedes
    call: Call
    name: str  # the canonical command
    made: frozenset[int] = frozenset()
    within: tuple[int, ...] = ()  # the calls that begin its recording and the scopes which it cannot outlast
    is_closing: bool = False  # it ends the last of those, and goes only with it
    runs: dict[int, int] = field(default_factory=dict)  # the call that began the recording of each buffer that it runs
    addressed: frozenset[int] = frozenset()  # the buffers whose device addresses it holds

    @property
    def identity(self) -> tuple[int, int, int]:
        """It stays the same when the call's arrays are trimmed."""
        return self.number, *(self.call.memory[0][:2] if self.name == WRITE else (0, 0))

    @cached_property
    def used(self) -> frozenset[int]:
        written = (write.memory for write in self.call.memory)
        return frozenset([self.call.handle, *(handle for _, handle in self.call.objects), *written]) - self.made - {0}

    @cached_property
    def signals(self) -> tuple[Use, ...]:
        return uses_in(self.call)

    def with_call(self, call: Call) -> "Part":
        """This part, after elements were taken out of its arrays."""
        left = {handle for _, handle in call.objects}
        runs = {buffer: begin for buffer, begin in self.runs.items() if buffer in left}
        return replace(self, call=call, made=self.made & left, runs=runs)


@cache
def _is_recorded(name: str) -> bool:
    return name == END or name.startswith("vkCmd")


@cache
def _only_sets_state(name: str) -> bool:
    """Such a command still counts after the render pass instance in which it was recorded."""
    return registry().has_command(name) and registry().command(name).tasks == ("state",) and "Attachment" not in name


class _Addresses:
    """The ranges of the live buffers whose address the program asked for."""

    def __init__(self) -> None:
        self._sizes: dict[int, int] = {}
        self._ranges: dict[int, range] = {}

    def follow(self, part: Part) -> None:
        with suppress(ArgumentError, TypeError):
            if part.name == "vkCreateBuffer":
                self._sizes |= dict.fromkeys(part.made, decode(part.call)["pCreateInfo"]["size"])
            elif part.name in ADDRESS_QUERIES and part.call.objects and (start := decode(part.call)["return"]):
                owner = part.call.objects[0][1]
                self._ranges[owner] = range(start, start + self._sizes.get(owner, 1))
            elif re.fullmatch("vkDestroy(Buffer|AccelerationStructureKHR)", part.name) and part.call.objects:
                self._ranges.pop(part.call.objects[0][1], None)

    def held_by(self, call: Call) -> frozenset[int]:
        if not self._ranges or canonical(call) in ADDRESS_QUERIES:
            return frozenset()
        pieces = call.args, call.blob or b"", *(write.bytes for write in call.memory)
        values = sorted({value for data in pieces for _, value in possible_addresses(data, self._ranges.values())})
        if not values:
            return frozenset()
        return frozenset(
            owner
            for owner, buffer in self._ranges.items()
            if bisect_right(values, buffer.start - 1) < bisect_right(values, buffer.stop - 1)
        )


def _place_in_recordings(parts: Iterable[Part]) -> None:
    begins: dict[int, int] = {}  # of each buffer's latest recording
    scopes: dict[int, Scopes] = defaultdict(Scopes)  # by buffer or queue
    for part in parts:
        owner = part.call.handle
        if part.name in RUNNING:
            buffers = (handle for type, handle in part.call.objects if type == object_type("VkCommandBuffer"))
            part.runs = {buffer: begins[buffer] for buffer in buffers if buffer in begins}
        if part.name == BEGIN:
            begins[owner], scopes[owner] = part.number, Scopes()
        elif _is_recorded(part.name) or part.name.startswith("vkQueue"):
            opener = scopes[owner].follow(part.number, part.name, part.call)
            around = [] if _only_sets_state(part.name) else scopes[owner].around(part.number)
            begin = [begins[owner]] if owner in begins else []
            part.within = (*begin, *around, *([] if opener is None else [opener]))
            part.is_closing = opener is not None or (part.name == END and bool(begin))


def parts_of(calls: Sequence[Call]) -> list[Part]:
    """Each object gets a handle that no other has had."""
    parts, existing, addresses = [], set[int](), _Addresses()
    for number, call in enumerate(with_distinct_lives(calls)):
        for write in call.memory:
            carrier = Call(WRITE, frame=call.frame, memory=(write,))
            parts.append(Part(number, carrier, WRITE, addressed=addresses.held_by(carrier)))
        made = frozenset(item.handle for item in made_by(call)) - existing
        existing |= made
        call = call._replace(memory=()) if call.memory else call
        parts.append(Part(number, call, canonical(call), made, addressed=addresses.held_by(call)))
        addresses.follow(parts[-1])
    _place_in_recordings(parts)
    return parts


def _joined(writes: Iterable[MemoryWrite]) -> Iterator[MemoryWrite]:
    last = None
    for write in writes:
        if last and (last.memory, last.offset + len(last.bytes)) == (write.memory, write.offset):
            last = last._replace(bytes=last.bytes + write.bytes)
            continue
        if last:
            yield last
        last = write
    if last:
        yield last


def calls_of(parts: Iterable[Part]) -> dict[int, Call]:
    """The calls of a trace of their own, by their former numbers. Each write precedes the next call that is left."""
    kept: dict[int, Call] = {}
    writes: list[MemoryWrite] = []
    for part in parts:
        if part.name == WRITE:
            writes += part.call.memory
        else:
            kept[part.number] = part.call._replace(memory=tuple(_joined(writes))) if writes else part.call
            writes = []
    return dict(zip(kept, renumbered(kept), strict=True))
