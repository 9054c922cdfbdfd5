"""Makes the kept calls a trace of their own."""

from bisect import bisect_right
from itertools import count

from vktrace.formats.schema import PRESENT, Call
from vktrace.replay.minimize.objects import made_by


def _with_distinct_lives(calls: list[Call]) -> list[Call]:
    """Two objects that had one handle in turn would now overlap, since the destroy between them may be gone.

    The last keeps the handle.
    """
    taken = {handle for call in calls for _, handle in call.objects}
    spare = (handle for handle in count(0x10, 0x10) if handle not in taken)
    # These commands list objects that exist already.
    made = [set() if call.command.startswith(("vkGet", "vkEnumerate")) else made_by(call) for call in calls]
    last = {item: number for number, items in enumerate(made) for item in items}
    aliases: dict[int, int] = {}
    renamed = []
    for number, call in enumerate(calls):
        aliases |= {item.handle: item.handle if last[item] == number else next(spare) for item in made[number]}
        objects = tuple((kind, aliases.get(handle, handle)) for kind, handle in call.objects)
        renamed.append(call._replace(handle=aliases.get(call.handle, call.handle), objects=objects))
    return renamed


def renumbered(kept: dict[int, Call]) -> list[Call]:
    numbers = sorted(kept)
    threads: dict[int, int] = {}
    frame, calls = 1, []
    for position, number in enumerate(numbers):
        call = kept[number]
        span = None if call.span is None else bisect_right(numbers, number + call.span) - 1 - position
        calls.append(call._replace(span=span, frame=frame, thread=threads.setdefault(call.thread, len(threads) + 1)))
        frame += call.command == PRESENT
    return _with_distinct_lives(calls)
