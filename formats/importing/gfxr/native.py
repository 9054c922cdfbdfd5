"""The C in `formats/native/gfxr`, as Python classes."""

import ctypes
import os
from ctypes import POINTER, c_bool, c_char_p, c_int, c_int32, c_size_t, c_uint32, c_uint64, c_void_p
from enum import IntEnum, auto
from functools import cache
from typing import Any

import pyarrow as pa

from vktrace.formats.built import built_file
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call, arrow_schema


class Event(IntEnum):
    """As `event` in reader.c."""

    RUN_ENDED = 0
    ROWS_FULL = auto()
    OTHER_BLOCK = auto()
    WATCHED_CALL = auto()
    INCOMPLETE_CALL = auto()
    NULL_HANDLE = auto()
    UNKNOWN_CALL = auto()
    UNREADABLE_CALL = auto()
    UNREADABLE_WRITE = auto()
    UNMAPPED_WRITE = auto()
    MANY_WRITES = auto()
    OUT_OF_MEMORY = auto()


class _Buffer(ctypes.Structure):
    _fields_ = (("data", c_void_p), ("size", c_size_t), ("capacity", c_size_t))

    def borrowed(self) -> Any:
        return pa.foreign_buffer(self.data, self.size) if self.size else pa.py_buffer(b"")


class Piece(ctypes.Structure):
    """The compressed part of one block."""

    _fields_ = tuple((name, c_uint64) for name in ("at", "size", "unpacked_at", "unpacked_size", "is_damaged"))


class _Run(ctypes.Structure):
    _fields_ = (
        *((name, _Buffer) for name in ("pieces", "joined")),
        *((name, c_uint64) for name in ("unpacked_size", "scanned", "block_count")),
    )


class _Row(ctypes.Structure):
    _fields_ = (
        ("handle", c_uint64),
        ("object_types", POINTER(c_int32)),
        ("object_handles", POINTER(c_uint64)),
        *((name, c_void_p) for name in ("args", "blob")),
        *((name, c_uint32) for name in ("object_count", "args_size", "blob_size")),
        *((name, c_int32) for name in ("command", "result")),
    )


class _Status(ctypes.Structure):
    _fields_ = (
        ("calls", c_uint64),
        ("other_calls", c_uint64 * 9),
        ("body", c_void_p),
        ("body_size", c_uint32),
        ("block_type", c_uint32),
        ("command_name", c_char_p),
        ("unknown_stype", c_int32),
        ("call", _Row),
    )


# As in rows.h.
_BUFFERS = (
    *("commands", "threads", "frames", "results", "has_result", "handles"),
    *("object_ends", "object_types", "object_handles", "args_views", "args_bytes"),
    *("has_blob", "blob_ends", "blob_bytes"),
    *("memory_ends", "write_memories", "write_offsets", "write_ends", "write_bytes"),
)

_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "gfxr_run_create": (POINTER(_Run), c_uint32, c_bool),
    "gfxr_run_destroy": (None, c_void_p),
    "gfxr_run_scan": (c_bool, c_void_p, c_char_p, c_uint64, c_uint64, c_uint64),
    "gfxr_create": (POINTER(_Status), c_uint64),
    "gfxr_destroy": (None, c_void_p),
    "gfxr_watch": (None, c_void_p, c_uint32, c_bool),
    "gfxr_set_snapshot": (None, c_void_p, c_bool),
    "gfxr_advance": (c_int, c_void_p, c_void_p, c_char_p, c_uint64),
    "gfxr_add_write": (None, c_void_p, c_uint64, c_uint64, c_char_p, c_uint64),
    "gfxr_add_call": (c_bool, c_void_p, POINTER(_Row)),
    "gfxr_buffers": (POINTER(_Buffer), c_void_p),
    "gfxr_clear_rows": (None, c_void_p),
}


@cache
def _load() -> ctypes.CDLL | None:
    path = built_file("vktrace_gfxr.dll" if os.name == "nt" else "vktrace_gfxr.so")
    try:
        library = ctypes.CDLL(str(path)) if path else None
    except OSError:  # it was built for another kind of machine
        return None
    for name, (returns, *parameters) in _SIGNATURES.items() if library else ():
        function = getattr(library, name)
        function.restype, function.argtypes = returns, parameters
    return library


def is_built() -> bool:
    """Whether this installation has the reader."""
    return _load() is not None


def _created(function: str, *arguments: Any) -> tuple[Any, Any]:
    """The library, and the new object."""
    library = _load()
    if not (made := getattr(library, function)(*arguments)):
        raise MemoryError
    return library, made


class Run:
    """Some consecutive blocks. `unpacked` is for the caller to fill, with the pieces decompressed."""

    def __init__(self, compression: int, wants_memory: bool) -> None:
        self._native, self.address = _created("gfxr_run_create", compression, wants_memory)
        self.found: _Run = self.address.contents
        self.stretch = self.unpacked = b""  # the C points into these

    def close(self) -> None:
        self._native.gfxr_run_destroy(self.address)

    def scan(self, stretch: bytes, start: int, most_blocks: int) -> None:
        self.stretch, self.unpacked = stretch, b""
        if not self._native.gfxr_run_scan(self.address, stretch, start, len(stretch), most_blocks):
            raise MemoryError

    def pieces(self) -> "ctypes.Array[Piece]":
        listed = self.found.pieces
        kind = Piece * (listed.size // ctypes.sizeof(Piece))
        pieces: ctypes.Array[Piece] = kind.from_address(listed.data) if listed.size else kind()
        return pieces


class Reader:
    """Turns runs into rows. `status` says what the last event was about."""

    def __init__(self) -> None:
        self._native, self._self = _created("gfxr_create", int.from_bytes(os.urandom(8), "little"))
        self.status: _Status = self._self.contents
        self._names = registry().names("command")
        self._indices = {name: index for index, name in enumerate(self._names)}

    def close(self) -> None:
        self._native.gfxr_destroy(self._self)

    def watch(self, name: str, is_watched: bool) -> None:
        self._native.gfxr_watch(self._self, self._indices[name], is_watched)

    def set_snapshot(self, is_in_snapshot: bool) -> None:
        self._native.gfxr_set_snapshot(self._self, is_in_snapshot)

    def advance(self, run: Run) -> Event:
        event = Event(self._native.gfxr_advance(self._self, run.address, run.unpacked, len(run.unpacked)))
        if event is Event.OUT_OF_MEMORY:
            raise MemoryError
        return event

    def block_body(self) -> memoryview:
        """It lasts as long as the run does."""
        return memoryview((ctypes.c_char * self.status.body_size).from_address(self.status.body)).cast("B")

    def watched_call(self) -> Call:
        row = self.status.call
        return Call(
            self._names[row.command],
            result=row.result,
            handle=row.handle,
            objects=tuple(
                zip(row.object_types[: row.object_count], row.object_handles[: row.object_count], strict=True)
            ),
            args=ctypes.string_at(row.args, row.args_size),
            blob=ctypes.string_at(row.blob, row.blob_size) if row.blob_size else None,
        )

    def add(self, call: Call) -> bool:
        """Adds a call, on the thread of the last one. True if the rows are full."""
        for write in call.memory:
            self._native.gfxr_add_write(self._self, write.memory, write.offset, write.bytes, len(write.bytes))
        count, blob = len(call.objects), call.blob or b""
        types = (c_int32 * count)(*(kind for kind, _ in call.objects))
        handles = (c_uint64 * count)(*(handle for _, handle in call.objects))
        row = _Row(call.handle, types, handles, ctypes.cast(c_char_p(call.args), c_void_p))
        row.blob, row.blob_size = ctypes.cast(c_char_p(blob), c_void_p), len(blob)
        row.object_count, row.args_size = count, len(call.args)
        row.command, row.result = self._indices[call.command], call.result or 0
        return bool(self._native.gfxr_add_call(self._self, row))

    def batch(self, commands: Any) -> Any:
        """The rows as a `pyarrow.RecordBatch`, which lasts until they change."""
        if not (listed := self._native.gfxr_buffers(self._self)):
            raise MemoryError
        return _batch_of({name: listed[i].borrowed() for i, name in enumerate(_BUFFERS)}, commands)

    def clear_rows(self) -> None:
        self._native.gfxr_clear_rows(self._self)


def _batch_of(buffers: dict[str, Any], commands: Any) -> Any:
    schema, rows = arrow_schema(), buffers["commands"].size // 2

    def array(kind: Any, length: int, *names: str, valid: str = "", children: Any = None) -> Any:
        return pa.Array.from_buffers(kind, length, [buffers.get(valid), *map(buffers.get, names)], children=children)

    def lists(column: str, ends: str, length: int, *members: list[str]) -> Any:
        struct = schema.field(column).type.value_type
        fields = [array(field.type, length, *names) for field, names in zip(struct, members, strict=True)]
        return array(schema.field(column).type, rows, ends, children=[array(struct, length, children=fields)])

    objects, writes = buffers["object_handles"].size // 8, buffers["write_memories"].size // 8
    columns = {
        "command": pa.DictionaryArray.from_arrays(array(pa.int16(), rows, "commands"), commands, safe=False),
        "thread": array(pa.uint32(), rows, "threads"),
        "frame": array(pa.uint32(), rows, "frames"),
        "span": pa.repeat(pa.scalar(0, pa.uint32()), rows),
        "result": array(pa.int32(), rows, "results", valid="has_result"),
        "handle": array(pa.uint64(), rows, "handles"),
        "objects": lists("objects", "object_ends", objects, ["object_types"], ["object_handles"]),
        "args": array(pa.binary_view(), rows, "args_views", "args_bytes"),
        "blob": array(pa.binary(), rows, "blob_ends", "blob_bytes", valid="has_blob"),
        "memory": lists(
            "memory", "memory_ends", writes, ["write_memories"], ["write_offsets"], ["write_ends", "write_bytes"]
        ),
    }
    return pa.record_batch([columns.get(f.name, pa.nulls(rows, f.type)) for f in schema], schema=schema)
