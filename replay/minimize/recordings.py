"""The calls that make the kept commands part of well-formed recordings."""

import re
from collections.abc import Iterator

import polars as pl
from polars import col

from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.analyzer.recordings.render_pass_instances import ENTERING, OF_PASSES
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call
from vktrace.replay.minimize.scanner import Scanner, canonical, mentions

_BEGIN, _END, _ALLOCATE = "vkBeginCommandBuffer", "vkEndCommandBuffer", "vkAllocateCommandBuffers"
_EXECUTE = "vkCmdExecuteCommands"
_RUNNING = (_EXECUTE, "vkQueueSubmit", "vkQueueSubmit2")
_WORK = r"vkCmd(Draw|Dispatch|TraceRays)\w*"
_STATE = r"vkCmd(Bind|Push|Set(?!Event|Checkpoint))\w*"
_INHERITED_STATE = r"vkCmd(Bind(SamplerHeap|ResourceHeap|TileMemory)|SetRendering|BeginCustomResolve)\w*"
_SLOTS = 8  # how many differing calls of one bind command are kept: there may be one for each set or binding

Recording = list[tuple[int, str]]  # calls and their canonical commands, from the begin


def _begin_before(scanner: Scanner, buffer: int, call: int) -> int | None:
    for frame in scanner.backward(call + 1):
        begun = frame.filter(col("handle") == buffer, col("command") == _BEGIN)["call"]
        allocated = mentions(frame.filter(col("command") == _ALLOCATE)).filter(col("handle") == buffer)["call"]
        if len(latest := pl.concat([begun, allocated]).sort()):
            return int(latest[-1]) if latest[-1] in begun else None
    return None


def _recording(scanner: Scanner, buffer: int, begin: int) -> Recording:
    found = [(begin, _BEGIN)]
    for frame in scanner.forward(begin + 1):
        for call, name in frame.filter(col("handle") == buffer).select("call", "command").iter_rows():
            if name in (_BEGIN, "vkResetCommandBuffer"):
                return found
            found.append((call, canonical(name)))
            if name == _END:
                return found
    return found


def _passes(recording: Recording) -> Iterator[list[int]]:
    """The calls that begin, go through and end each render pass instance. One that is still open has no end."""
    calls: list[int] = []
    for call, name in recording:
        if name in OF_PASSES and (calls or name in ENTERING):
            calls.append(call)
            if name.startswith("vkCmdEnd"):
                yield calls
                calls = []
    if calls:
        yield [*calls, recording[-1][0] + 1]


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


def _needed(scanner: Scanner, recording: Recording, kept: dict[int, Call]) -> Iterator[int]:
    own = [(call, name) for call, name in recording if call in kept]
    yield from (call for call, name in recording if name in (_BEGIN, _END))
    for calls in _passes(recording):
        if any(calls[0] <= call <= calls[-1] for call, _ in own if recording[-1] != (call, _END)):
            yield from (call for call in calls if call <= recording[-1][0])
    for call, name in own:
        if re.fullmatch(_WORK, name) or name == _EXECUTE:
            yield from _state_before(scanner, recording, call, _INHERITED_STATE if name == _EXECUTE else _STATE)
        elif "Begin" in name and name not in (*OF_PASSES, _BEGIN):
            closing = name.replace("Begin", "End").replace("2EXT", "")
            ends = scanner.calls(number for number, other in recording if number > call and other.startswith(closing))
            yield from [n for n, end in ends.items() if set(end.objects) <= set(kept[call].objects)][:1]


def _buffers_of(call: Call) -> Iterator[int]:
    name, kind = canonical(call), object_type("VkCommandBuffer")
    if (
        registry().has_command(name)
        and registry().command(name).dispatch == "VkCommandBuffer"
        and name != "vkResetCommandBuffer"
    ):
        yield call.handle
    if name in _RUNNING:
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
        needed = {call for call, _ in recording} if whole else set(_needed(scanner, recording, kept))
        for number, call in scanner.calls(needed - kept.keys()).items():
            kept[number] = call
            waiting += [(other, number) for other in _buffers_of(call) if other != buffer]
    return kept
