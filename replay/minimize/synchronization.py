"""The calls on fences, semaphores and swapchains that a cut needs: to prove what completed, and to stay valid."""

import re
from collections.abc import Container

import polars as pl
from polars import col

from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.formats.schema import Call
from vktrace.replay.minimize.scanner import Scanner, canonical, commands_where, mentions
from vktrace.replay.minimize.signals import (
    OTHERS,
    QUEUED,
    WAITS,
    Act,
    States,
    Use,
    time_of_effect,
    uses_in,
    without_uses,
)
from vktrace.replay.minimize.trimming import trimmed

_MOST_CALLS = 10_000
_MOST_REPAIRS = 200
_IMAGE_ACTS = (Act.ACQUIRE, Act.PRESENT)

# What must come before each act; and what, if it is the latest, shows that the program itself left that out.
_BEFORE = {
    Act.SIGNAL_FENCE: (Act.RESET_FENCE, Act.SIGNAL_FENCE),
    Act.SEE_FENCE: (Act.SIGNAL_FENCE, Act.RESET_FENCE),
    Act.RESET_FENCE: (Act.SEE_FENCE, Act.SIGNAL_FENCE),
    Act.SIGNAL: (Act.WAIT, Act.SIGNAL),
    Act.WAIT: (Act.SIGNAL, Act.WAIT),
    Act.ACQUIRE: (Act.PRESENT, Act.ACQUIRE),
    Act.PRESENT: (Act.ACQUIRE, Act.PRESENT),
}


def _signalled(call: Call) -> set[int]:
    kinds = object_type("VkFence"), object_type("VkSemaphore")
    return {handle for kind, handle in call.objects if kind in kinds}


def _synchronizes() -> pl.Expr:
    return commands_where(lambda command: re.fullmatch(f"{QUEUED}|{WAITS}|{OTHERS}", command.canonical))


def _synchronizing(scanner: Scanner, first: int, last: int) -> dict[int, Call]:
    numbers: list[int] = []
    for frame in scanner.forward(first):
        numbers += frame.filter(_synchronizes(), col("call") <= last)["call"].to_list()
        if frame["call"][-1] >= last or len(numbers) > _MOST_CALLS:
            break
    return scanner.calls(numbers[:_MOST_CALLS])


def with_signals(scanner: Scanner, kept: dict[int, Call], everything: bool) -> tuple[dict[int, Call], set[int]]:
    """Adds the calls that signal what the chain waits for, or `everything` that synchronizes meanwhile.

    Also returns the fences and semaphores that matter.
    """
    submits = [number for number, call in kept.items() if re.fullmatch(QUEUED, canonical(call))]
    waits = {number: call for number, call in kept.items() if re.fullmatch(WAITS, canonical(call))}
    if not (submits and waits):
        return kept, set()
    last = max(number + (call.span or 0) for number, call in waits.items())
    between = _synchronizing(scanner, min(submits), last)
    handles = set().union(*map(_signalled, (between if everything else waits).values()))
    if not everything:
        between = {
            n: call
            for n, call in between.items()
            if re.fullmatch(QUEUED, canonical(call)) and handles & _signalled(call)
        }
    return between | kept, handles


def _missing_call(scanner: Scanner, number: int, use: Use) -> dict[int, Call]:
    """The earlier call that made this use valid in the program, if there was one."""
    needed, instead = _BEFORE[use.act]
    for frame in scanner.backward(number):
        naming = mentions(frame.filter(_synchronizes())).filter(handle=use.handle)["call"]
        for earlier in naming.unique().sort(descending=True):
            call = scanner.calls([earlier])[earlier]
            for other in reversed([other for other in uses_in(call) if other.handle == use.handle]):
                if use.act in _IMAGE_ACTS and other.value != use.value:
                    continue
                if other.act is needed and other.value >= use.value:
                    return {earlier: call}
                if other.act is (needed if use.act is Act.WAIT and use.value else instead):
                    return {}
    return {}


def _only_for(call: Call, handles: Container[int]) -> Call:
    call = trimmed(call, handles)
    others = [use for use in uses_in(call) if use.handle not in handles and use.act not in _IMAGE_ACTS]
    return (without_uses(call, others) if others else None) or call


def with_presented_images(scanner: Scanner, kept: dict[int, Call]) -> tuple[dict[int, Call], set[int]]:
    """Adds the acquire of each image that is presented, and the calls by which the present waits for that.

    Also returns the fences and semaphores that link them.
    """
    added: dict[int, Call] = {}
    links: set[int] = set()
    for number, present in kept.items():
        for image in (use for use in uses_in(present) if use.act is Act.PRESENT):
            for first, acquire in _missing_call(scanner, number, image).items():
                own = _signalled(acquire) | _signalled(present)
                between = _synchronizing(scanner, first, number).items()
                added |= {n: call for n, call in between if n == first or own & _signalled(call)}
                links |= own
    return added | kept, links


def _first_out_of_turn(calls: dict[int, Call], excused: set[tuple[int, Use]]) -> tuple[int, Use] | None:
    in_order = sorted(calls.items(), key=lambda item: time_of_effect(*item))
    uses = [(number, use) for number, call in in_order for use in uses_in(call)]
    states = States(use for _, use in uses)
    for number, use in uses:
        if not states.allow(use) and (number, use) not in excused:
            return number, use
        states.apply(use)
    return None


def in_turn(
    scanner: Scanner, kept: dict[int, Call], creates: dict[int, Call], focus: set[int], signals: set[int]
) -> dict[int, Call]:
    """Makes each fence, semaphore and swapchain image go through its states in order, as far as the program did.

    A use that is out of turn is dropped if the finding does not need it, and otherwise gets the call that it lacks.
    `focus` are the objects that the finding names, and `signals` those through which it learns what completed.
    """
    kept, excused = dict(kept), set[tuple[int, Use]]()
    failing = max(kept)
    for _ in range(_MOST_REPAIRS):
        if not (found := _first_out_of_turn(creates | kept, excused)):
            break
        number, use = found
        is_wait = use.act in (Act.WAIT, Act.SEE_FENCE)
        is_needed = use.handle in focus or use.act in _IMAGE_ACTS or (use.handle in signals and not is_wait)
        shorter = None if is_needed else without_uses(kept[number], [use])
        if shorter and shorter != kept[number]:
            kept[number] = shorter
        elif not is_needed and is_wait and number != failing and not canonical(kept[number]).startswith("vkQueue"):
            del kept[number]
        else:
            excused.add(found)
            for earlier, call in _missing_call(scanner, number, use).items():
                # A kept call may have been trimmed of this very use.
                named = {handle for _, handle in kept[earlier].objects} if earlier in kept else set()
                kept[earlier] = _only_for(call, {use.handle, *named})
                signals = signals | {use.handle}
    return kept
