"""The opaque addresses with which replay can give buffers the device addresses that they had.

A capture holds each as metadata, before the call that makes its object. A trace holds the query that returns it.
"""

from vktrace.formats.encode import encode
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call

# By the command that makes the object: the query, and the member of its `pInfo` that names the object.
_QUERIES = {
    "vkCreateBuffer": ("vkGetBufferOpaqueCaptureAddress", "buffer"),
    "vkAllocateMemory": ("vkGetDeviceMemoryOpaqueCaptureAddress", "memory"),
}
_MOST_WAITING = 1 << 10  # one for each thread, and those of acceleration structures, which nothing claims


class OpaqueAddresses:
    def __init__(self) -> None:
        self._waiting: dict[int, int] = {}  # by object
        self.watched: frozenset[str] = frozenset()

    def note(self, handle: int, address: int) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            del self._waiting[next(iter(self._waiting))]
        self._waiting[handle] = address
        self.watched = frozenset(_QUERIES)

    def queries_after(self, call: Call, api_version: str) -> list[Call]:
        made = call.objects[-1][1] if call.command in _QUERIES and call.objects else 0
        if not (address := self._waiting.pop(made, 0) if made else 0):
            return []
        name, member = _QUERIES[call.command]
        query = registry().command(name + "KHR" * api_version.startswith(("1.0.", "1.1.")))
        return [encode(query, {"device": call.handle, "pInfo": {member: made}, "return": address})]
