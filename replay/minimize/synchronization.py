"""The signals through which a wait in the chain of causes learned that a submit had completed."""

import re
from collections import Counter

from polars import col

from vktrace.analyzer.engine.repeated_arguments import Values
from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.formats.schema import Call
from vktrace.replay.minimize.scanner import Scanner, canonical, commands_where, mentions
from vktrace.replay.minimize.trimming import batches_of, edited, keep_semaphores

_QUEUED = r"vkQueue(Submit2?|BindSparse|PresentKHR)"
_WAITS = r"vkWait(ForFences|Semaphores|ForPresent2?KHR)|vkGet(FenceStatus|SemaphoreCounterValue|EventStatus)"
_OTHERS = r"vkResetFences|vkSignalSemaphore|vkAcquireNextImage2?KHR"
_MOST_CALLS = 10_000


def _signalled(call: Call) -> set[int]:
    kinds = object_type("VkFence"), object_type("VkSemaphore")
    return {handle for kind, handle in call.objects if kind in kinds}


def with_signals(scanner: Scanner, kept: dict[int, Call], everything: bool) -> tuple[dict[int, Call], set[int]]:
    """Adds the calls that signal what the chain waits for, or `everything` that synchronizes meanwhile.

    Also returns the fences and semaphores that matter.
    """
    submits = [number for number, call in kept.items() if re.fullmatch(_QUEUED, canonical(call))]
    waits = {number: call for number, call in kept.items() if re.fullmatch(_WAITS, canonical(call))}
    if not (submits and waits):
        return kept, set()
    last = max(number + (call.span or 0) for number, call in waits.items())
    synchronizes = commands_where(lambda command: re.fullmatch(f"{_QUEUED}|{_WAITS}|{_OTHERS}", command.canonical))
    numbers: list[int] = []
    for frame in scanner.forward(min(submits)):
        numbers += frame.filter(synchronizes, col("call") <= last)["call"].to_list()
        if frame["call"][-1] >= last or len(numbers) > _MOST_CALLS:
            break
    between = scanner.calls(numbers[:_MOST_CALLS])
    handles = set().union(*map(_signalled, (between if everything else waits).values()))
    if not everything:
        between = {
            n: call
            for n, call in between.items()
            if re.fullmatch(_QUEUED, canonical(call)) and handles & _signalled(call)
        }
    return between | kept, handles


def earlier_signal(scanner: Scanner, kept: dict[int, Call]) -> dict[int, Call]:
    """If the finding is a destroyed semaphore that a queue waits for: the call that signals it, to keep that wait."""
    failing = kept[max(kept)]
    if failing.command != "vkDestroySemaphore" or not failing.objects:
        return {}
    kind, handle = failing.objects[0]
    signals = commands_where(lambda command: re.fullmatch(f"{_QUEUED}|{_OTHERS}", command.canonical))
    for frame in scanner.backward(min(kept)):
        found = mentions(frame.filter(signals)).filter(type=kind, handle=handle)
        if found.height:
            return scanner.calls([found["call"][-1]])
    return {}


def without_dangling_waits(kept: dict[int, Call]) -> dict[int, Call]:
    """A queue that waited for a semaphore whose signal was cut would hang."""
    highest: Counter[int] = Counter()
    signalled: set[int] = set()

    def note_value(handle: int, value: int) -> bool:
        highest[handle] = max(highest[handle], value)
        return True

    def note_values(values: Values) -> None:
        if info := values.get("pSignalInfo"):
            note_value(info["semaphore"], info["value"])
        for batch in batches_of(values):
            keep_semaphores(batch, "Signal", note_value)

    def is_answered(handle: int, value: int) -> bool:
        answered = 0 < value <= highest[handle] or (handle in signalled and not highest[handle])
        signalled.discard(handle)
        return answered

    def trim(values: Values) -> None:
        for batch in batches_of(values):
            keep_semaphores(batch, "Wait", is_answered)
            keep_semaphores(batch, "Signal", lambda handle, _: not signalled.add(handle))  # type: ignore[func-returns-value]

    result = dict(sorted(kept.items()))
    for call in result.values():
        if re.fullmatch(f"{_QUEUED}|vkSignalSemaphore", canonical(call)):
            edited(call, note_values)
    for number, call in result.items():
        if re.fullmatch(_QUEUED, canonical(call)):
            result[number] = edited(call, trim)
        elif call.command.startswith("vkAcquireNextImage"):
            signalled |= _signalled(call)
    return result
