"""Lays a record batch out for the player, which reads Arrow's own buffers. `native/base/batch.c` reads it."""

import struct
from array import array
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

from vktrace.formats.registry import registry

SENT = ("command", "frame", "span", "result", "handle", "objects", "args", "blob", "memory")
_UNKNOWN_COMMAND = 0xFFFF


class Pass(IntEnum):
    """As in native/base/batch.h."""

    PREVIEW, REHEARSAL, PLAY = range(3)


class Message(NamedTuple):
    header: bytes
    buffers: list[Any]


@cache
def _command_ids() -> dict[str, int]:
    return {name: number for number, name in enumerate(registry().names("command"))}


def columns_for(which: Pass) -> tuple[str, ...]:
    return SENT if which is Pass.PLAY else SENT[:-1]


def _writes(batch: Any) -> list[Any]:
    if "memory" not in batch.schema.names:
        return [bytes(4 * (batch.num_rows + 1)), *[None] * 4]
    fields = (batch["memory"].values.field(name) for name in ("memory", "offset", "bytes"))
    return [batch["memory"].buffers()[1], *(buffer for field in fields for buffer in field.buffers()[1:])]


def message(batch: Any, first_call: int, which: Pass = Pass.PLAY) -> Message:
    """For a batch with the pass's columns, whose first row is that of its buffers."""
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
        *_writes(batch),
        *batch["args"].buffers()[1:],
    ]
    pieces = [b"" if buffer is None else buffer for buffer in buffers]
    header = struct.pack(f"<4I{len(pieces)}Q", first_call, batch.num_rows, which, len(pieces), *map(len, pieces))
    return Message(header, pieces)
