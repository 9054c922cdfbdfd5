"""Removes parts of a trace together with all that cannot stay without them, so that the rest is likely valid."""

from collections.abc import Container, Iterable, Iterator, Sequence

from vktrace.replay.minimize.parts import WRITE, Part
from vktrace.replay.minimize.signals import States, Use, time_of_effect, without_uses
from vktrace.replay.minimize.trimming import without

Mistakes = set[tuple[int, Use]]  # with the number of the call


def _states(parts: Iterable[Part]) -> States:
    return States(use for part in parts for use in part.signals)


def _in_order_of_effect(parts: Sequence[Part]) -> list[Part]:
    return sorted((part for part in parts if part.signals), key=lambda part: time_of_effect(part.number, part.call))


def own_mistakes(parts: Sequence[Part]) -> Mistakes:
    """What the program itself did out of turn. That is not mended, since it may be the reason for the failure."""
    states, found = _states(parts), set()
    for part in _in_order_of_effect(parts):
        for use in part.signals:
            if not states.allow(use):
                found.add((part.number, use))
            states.apply(use)
    return found


def _in_turn(parts: list[Part], mistakes: Mistakes) -> list[Part]:
    """Drops the waits that lost their signal, the signals that lost the reset or wait before them, and so on."""
    while True:
        states = _states(parts)
        changed: dict[Part, Part | None] = {}
        for part in _in_order_of_effect(parts):
            if refused := states.out_of_turn(part.signals, lambda use: (part.number, use) in mistakes):  # noqa: B023
                call = without_uses(part.call, refused)
                changed[part] = part.with_call(call) if call and call != part.call else None
                if not changed[part] and len(refused) < len(part.signals):
                    break  # its other uses go with it, so the states are wrong from here on
        if not changed:
            return parts
        parts = [kept for part in parts if (kept := changed.get(part, part))]


def _with_what_they_need(parts: Iterable[Part], removed: Container[object], objects: Iterable[int]) -> Iterator[Part]:
    gone, gone_calls = set(objects), set[int]()
    for part in parts:
        is_gone = (
            part.identity in removed or not gone_calls.isdisjoint(part.within) or (part.made and part.made <= gone)
        )
        if not is_gone:
            unwanted = {buffer for buffer, begin in part.runs.items() if begin in gone_calls}
            unwanted.update(gone.intersection(part.used), gone.intersection(part.made))
            if unwanted:
                made = part.made
                part = part.with_call(without(part.call, unwanted))
                gone |= made - part.made
                is_gone = bool(part.used & unwanted) or (bool(made) and not part.made)
        if is_gone or not gone.isdisjoint(part.addressed):
            gone |= part.made
            gone_calls.update([part.number] * (part.name != WRITE))
        else:
            yield part


def mended(parts: Sequence[Part], removed: Container[object], objects: Iterable[int], mistakes: Mistakes) -> list[Part]:
    """The parts less those whose identity is among the `removed`, and less those `objects`."""
    return _in_turn(list(_with_what_they_need(parts, removed, objects)), mistakes)
