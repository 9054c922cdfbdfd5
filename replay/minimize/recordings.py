"""The calls that make the kept commands part of well-formed recordings."""

import re
from collections import defaultdict
from collections.abc import Container, Iterator

import polars as pl
from polars import col

from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call
from vktrace.replay.minimize.scanner import Scanner, canonical, mentions
from vktrace.replay.minimize.scopes import Scopes, role_of

BEGIN, END, _ALLOCATE = "vkBeginCommandBuffer", "vkEndCommandBuffer", "vkAllocateCommandBuffers"
_EXECUTE = "vkCmdExecuteCommands"
RUNNING = (_EXECUTE, "vkQueueSubmit", "vkQueueSubmit2")
_WORK = r"vkCmd(Draw|Dispatch|TraceRays)\w*"
_STATE = r"vkCmd(Bind|Push|Set(?!Event|Checkpoint))\w*"
_INHERITED_STATE = r"vkCmd(Bind(SamplerHeap|ResourceHeap|TileMemory)|SetRendering|BeginCustomResolve)\w*"
_SLOTS = 8  # how many differing calls of one bind command are kept: there may be one for each set or binding

Recording = list[tuple[int, str]]  # calls and their canonical commands, from the begin


def _begin_before(scanner: Scanner, buffer: int, call: int) -> int | None:
    for frame in scanner.backward(call + 1):
        begun = frame.filter(col("handle") == buffer, col("command") == BEGIN)["call"]
        allocated = mentions(frame.filter(col("command") == _ALLOCATE)).filter(col("handle") == buffer)["call"]
        if len(latest := pl.concat([begun, allocated]).sort()):
            return int(latest[-1]) if latest[-1] in begun else None
    return None


def _recording(scanner: Scanner, buffer: int, begin: int) -> Recording:
    found = [(begin, BEGIN)]
    for frame in scanner.forward(begin + 1):
        for call, name in frame.filter(col("handle") == buffer).select("call", "command").iter_rows():
            if name in (BEGIN, "vkResetCommandBuffer"):
                return found
            found.append((call, canonical(name)))
            if name == END:
                return found
    return found


def _scopes(scanner: Scanner, recording: Recording, own: Container[int]) -> Iterator[int]:
    """All calls that begin, go through or end a scope which one of the `own` calls is part of, or must be inside."""
    calls = scanner.calls(number for number, name in recording if role_of(name))
    scopes, needed = Scopes(), set[int]()
    members: dict[int, list[int]] = defaultdict(list)  # by the call that begins the scope
    for number, name in recording:
        if number in own and name != END:
            needed.update(scopes.around(number))
        if number in calls:
            begin = scopes.follow(number, name, calls[number])
            members[number if begin is None else begin].append(number)
    for begin, numbers in members.items():
        if begin in needed or any(number in own for number in numbers):
            yield from numbers


def _query_resets(scanner: Scanner, recording: Recording, calls: dict[int, Call]) -> Iterator[int]:
    """The recording's resets of the query pools that these calls use later."""
    resets = scanner.calls(number for number, name in recording if name == "vkCmdResetQueryPool")
    for number, reset in resets.items():
        if any(later > number and not set(reset.objects).isdisjoint(call.objects) for later, call in calls.items()):
            yield number


def _state_before(scanner: Scanner, recording: Recording, call: int, pattern: str) -> Iterator[int]:
    by_command: dict[str, list[int]] = {}
    for number, name in recording:
        if number < call and re.fullmatch(pattern, name):
            by_command.setdefault(name, []).append(number)
    for name, numbers in by_command.items():
        if name.startswith("vkCmdSet"):
            yield numbers[-1]
        else:
            # Handles are no part of `args`, so equal ones mean the same slot.
            latest = {found.args[:32]: number for number, found in scanner.calls(numbers[-1000:]).items()}
            yield from sorted(latest.values())[-_SLOTS:]


def _needed(scanner: Scanner, recording: Recording, kept: dict[int, Call]) -> set[int]:
    own = {number: kept[number] for number, _ in recording if number in kept}
    needed = {number for number, name in recording if name in (BEGIN, END)} | own.keys()
    for number, call in own.items():
        if re.fullmatch(_WORK, name := canonical(call)) or name == _EXECUTE:
            needed.update(_state_before(scanner, recording, number, _INHERITED_STATE if name == _EXECUTE else _STATE))
    scopes = set(_scopes(scanner, recording, own))
    while more := set(_scopes(scanner, recording, scopes)) - scopes:  # a query may begin inside a render pass
        scopes |= more
    return needed | scopes | set(_query_resets(scanner, recording, own | scanner.calls(scopes)))


def _buffers_of(call: Call) -> Iterator[int]:
    name, kind = canonical(call), object_type("VkCommandBuffer")
    if (
        registry().has_command(name)
        and registry().command(name).dispatch == "VkCommandBuffer"
        and name != "vkResetCommandBuffer"
    ):
        yield call.handle
    if name in RUNNING:
        yield from (handle for found, handle in call.objects if found == kind)


def with_recordings(scanner: Scanner, kept: dict[int, Call], whole: bool) -> dict[int, Call]:
    """Adds the begin and end of each recording that a kept call is in or runs, and what its kept commands need.

    With `whole`, adds all of each such recording.
    """
    kept = dict(kept)
    waiting = [(buffer, number) for number, call in kept.items() for buffer in dict.fromkeys(_buffers_of(call))]
    seen: set[int] = set()
    while waiting:
        buffer, user = waiting.pop()
        if (begin := _begin_before(scanner, buffer, user)) is None or begin in seen:
            continue
        seen.add(begin)
        recording = _recording(scanner, buffer, begin)
        needed = {call for call, _ in recording} if whole else _needed(scanner, recording, kept)
        for number, call in scanner.calls(needed - kept.keys()).items():
            kept[number] = call
            waiting += [(other, number) for other in _buffers_of(call) if other != buffer]
    return kept
