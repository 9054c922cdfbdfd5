"""Makes the kept calls a trace of their own."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Protocol

from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import Registry, registry
from vktrace.formats.schema import PRESENT, Call, TraceInfo
from vktrace.formats.writer import TraceWriter
from vktrace.replay.minimize.objects import Object, made_by

_Life = tuple[Object, int]  # with the number of the call that made it
_Births = dict[tuple[int, int], int]  # the new handle of each object that a call makes


class _Numbers(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, position: int, /) -> int: ...


def _lives(calls: Sequence[Call]) -> list[_Life]:
    """A command that only lists objects, such as a swapchain's images, makes none when it lists them again."""
    lives: list[_Life] = []
    births: dict[int, int] = {}  # of the latest object with each handle
    listed_by: dict[Object, object] = {}
    for number, call in enumerate(calls):
        made = made_by(call)
        owners = None
        if made and call.command.startswith(("vkGet", "vkEnumerate")):
            handles = call.handle, *(handle for type, handle in call.objects if (type, handle) not in made)
            owners = [(handle, births.get(handle)) for handle in handles]
        for item in sorted(made):
            if owners is None or listed_by.get(item) != owners:
                lives.append((item, number))
                births[item.handle] = number
            listed_by[item] = owners
    return lives


def _dispatch_type(call: Call) -> int:
    name = registry().has_command(call.command) and registry().command(call.command).dispatch
    return object_type(name) if name else 0


class _Aliases:
    """The new handle of each object. Two devices may each have an object with one handle."""

    def __init__(self) -> None:
        self._latest: _Births = {}
        self._on_device: dict[int, _Births] = defaultdict(dict)
        self._parents: dict[int, int] = {}  # by new handle
        self._of_devices = object_type("VkQueue"), object_type("VkCommandBuffer")
        self._memory = object_type("VkDeviceMemory")

    def add(self, parent: int, births: _Births) -> None:
        self._latest |= births
        self._on_device[parent] |= births
        self._parents |= dict.fromkeys(births.values(), parent)

    def renamed(self, call: Call, births: _Births) -> Call:
        type = _dispatch_type(call)
        handle = self._latest.get((type, call.handle), call.handle)
        near = self._on_device.get(self._parents.get(handle, 0) if type in self._of_devices else handle, {})

        def alias(item: tuple[int, int]) -> int:
            return births.get(item) or near.get(item) or self._latest.get(item, item[1])

        return call._replace(
            handle=handle,
            objects=tuple((item[0], alias(item)) for item in call.objects),
            memory=tuple(write._replace(memory=alias((self._memory, write.memory))) for write in call.memory),
        )


def with_distinct_lives(calls: Sequence[Call]) -> list[Call]:
    """Two objects that had one handle in turn would overlap once the destroy between them is gone.

    The last keeps the handle.
    """
    lives = _lives(calls)
    last = {life[0].handle: life for life in lives}
    if len(last) == len(lives):
        return list(calls)
    taken = {handle for call in calls for _, handle in call.objects}
    spare = (handle for handle in count(0x10, 0x10) if handle not in taken)
    born: dict[int, _Births] = defaultdict(dict)  # by call
    for item, number in lives:
        born[number][item] = item.handle if last[item.handle] == (item, number) else next(spare)

    aliases = _Aliases()
    returning: dict[int, list[tuple[int, _Births]]] = defaultdict(list)
    renamed = []
    for number, call in enumerate(calls):
        own = born.get(number, {})
        renamed.append(aliases.renamed(call, own))
        # Until a create returns, another thread may still be destroying the object that had the handle before.
        if own:
            returning[number + (call.span or 0)].append((renamed[-1].handle, own))
        for parent, births in returning.pop(number, ()):
            aliases.add(parent, births)
    return renamed


def renumbered(kept: dict[int, Call]) -> list[Call]:
    numbers = sorted(kept)
    threads: dict[int, int] = {}
    frame, calls = 1, []
    for position, number in enumerate(numbers):
        call = kept[number]
        span = call.span and bisect_right(numbers, number + call.span) - 1 - position
        thread = threads.setdefault(call.thread, len(threads) + 1)
        is_same = (span, frame, thread) == (call.span, call.frame, call.thread)
        calls.append(call if is_same else call._replace(span=span, frame=frame, thread=thread))
        frame += call.command == PRESENT
    return calls


def info_for(trace: TraceFile, numbers: _Numbers, calls: Iterable[Call]) -> TraceInfo:
    """Of a trace of those `calls`, which had these `numbers`."""
    info = trace.info
    return replace(
        info,
        minimized=True,
        finished=not trace.cut_off,
        died=info.died and any(call.span is None for call in calls),
        failure="",
        snapshot_calls=bisect_left(numbers, info.snapshot_calls),
        unproven_from=None if info.unproven_from is None else bisect_left(numbers, info.unproven_from),
    )


def write_trace(path: Path, info: TraceInfo, calls: Sequence[Call], api: Registry) -> None:
    writer = TraceWriter(path, info, sorted({call.command for call in calls}), api)
    try:
        writer.write_calls(calls)
    finally:
        writer.close()
