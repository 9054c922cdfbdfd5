"""Puts a snapshot's nested secondary command buffers in a valid order.

GFXReconstruct records them in the order of their allocation, so one may execute another that is yet to be recorded.
"""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from vktrace.formats.schema import Call

_MOST_HELD_BYTES = 64 << 20
_CALL_OVERHEAD = 256


class Secondaries:
    def __init__(self) -> None:
        self.handles: set[int] = set()
        self._recordings: dict[int, list[Call]] = {}
        self._size = 0

    def reordered(self, call: Call) -> list[Call]:
        """Takes each call on a command buffer, and gives those whose turn has come. Primaries are recorded last."""
        if call.handle not in self.handles or self._size > _MOST_HELD_BYTES:
            return [*self.release(), call]
        self._recordings.setdefault(call.handle, []).append(call)
        self._size += call.size + _CALL_OVERHEAD
        return []

    def release(self) -> Iterator[Call]:
        recordings, self._recordings, self._size = self._recordings, {}, 0
        executed = {
            handle: [other for call in calls if call.command == "vkCmdExecuteCommands" for _, other in call.objects]
            for handle, calls in recordings.items()
        }
        try:
            order = list(TopologicalSorter(executed).static_order())
        except CycleError:  # a stale recording may execute a buffer that has since come to execute it
            order = list(recordings)
        for handle in order:
            yield from recordings.get(handle, ())
