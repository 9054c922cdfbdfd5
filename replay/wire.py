"""Lays a record batch out for the player, which reads Arrow's own buffers. `native/batch.c` is the other end."""

import struct
from array import array
from functools import cache
from typing import Any, NamedTuple

from vktrace.formats.registry import registry

SENT = ("command", "frame", "span", "result", "handle", "objects", "args", "blob", "memory")
_UNKNOWN_COMMAND = 0xFFFF


class Message(NamedTuple):
    header: bytes
    buffers: list[Any]


@cache
def _command_ids() -> dict[str, int]:
    return {name: number for number, name in enumerate(registry().names("command"))}


def message(batch: Any, first_call: int, is_preview: bool = False) -> Message:
    """For a batch with the `SENT` columns, whose first row is that of its buffers."""
    ids = _command_ids()
    buffers = [
        array("H", [ids.get(name, _UNKNOWN_COMMAND) for name in batch["command"].dictionary.to_pylist()]).tobytes(),
        batch["command"].indices.buffers()[1],
        batch["frame"].buffers()[1],
        *batch["span"].buffers(),
        *batch["result"].buffers(),
        batch["handle"].buffers()[1],
        batch["objects"].buffers()[1],
        batch["objects"].values.field("handle").buffers()[1],
        *batch["blob"].buffers()[1:],
        batch["memory"].buffers()[1],
        *(
            buffer
            for name in ("memory", "offset", "bytes")
            for buffer in batch["memory"].values.field(name).buffers()[1:]
        ),
        *batch["args"].buffers()[1:],
    ]
    pieces = [b"" if buffer is None else buffer for buffer in buffers]
    header = struct.pack(f"<4I{len(pieces)}Q", first_call, batch.num_rows, is_preview, len(pieces), *map(len, pieces))
    return Message(header, pieces)
