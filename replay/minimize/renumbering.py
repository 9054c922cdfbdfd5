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
    born: dict[int, dict[tuple[int, int], int]] = defaultdict(dict)  # by call
    for item, number in lives:
        born[number][item] = item.handle if last[item.handle] == (item, number) else next(spare)

    memory_type = object_type("VkDeviceMemory")
    aliases: dict[tuple[int, int], int] = {}
    returning: dict[int, dict[tuple[int, int], int]] = defaultdict(dict)
    renamed = []
    for number, call in enumerate(calls):
        # Until a create returns, another thread may still be destroying the object that had the handle before.
        own = born.get(number, {})
        if own:
            returning[number + (call.span or 0)] |= own
        writes = (w._replace(memory=aliases.get((memory_type, w.memory), w.memory)) for w in call.memory)
        renamed.append(
            call._replace(
                handle=aliases.get((_dispatch_type(call), call.handle), call.handle),
                objects=tuple((item[0], own.get(item) or aliases.get(item, item[1])) for item in call.objects),
                memory=tuple(writes),
            )
        )
        aliases |= returning.pop(number, {})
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
