"""The native collector: it reads one process's shared memory, and builds Arrow buffers in the order of the calls."""

import ctypes
import errno
import os
import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from ctypes import POINTER, c_bool, c_char_p, c_int, c_int32, c_int64, c_uint32, c_uint64, c_void_p
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, NewType

from vktrace.capture.environment import COLLECTOR_LIBRARY, built_library
from vktrace.formats.schema import arrow_schema
from vktrace.formats.stacks import StackMode

Batch = NewType("Batch", int)  # the address of a native batch

# As in native/channel.h and collector/collector.h.
_TEXT_SIZE, _NOTICE_SIZE = 256, 512
_TEXTS = ("application", "engine", "api_version", "device", "driver", "limits")
_INVITATION_SIZE = 16
_CALL_SITE_ADDRESS_BITS = 48
_AILMENTS = {
    1: os.strerror(errno.ENOMEM),
    2: "the program overwrote vktrace's buffers",
    3: "vktrace did not answer in time, so the program went on without it",
}


class CollectorError(Exception):
    """Nothing more can be collected. What came before is sound."""


class Progress(ctypes.Structure):
    _fields_ = (
        ("calls", c_uint64),
        ("doubtful_from", c_int64),
        ("dropped_writes", c_uint64),
        ("first_command", c_int32),
        ("health", c_int32),
    )


class _Buffer(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("data", c_void_p), ("size", c_uint64))


class _ModuleFile(ctypes.Structure):
    _fields_ = (("path", ctypes.c_char * 1024), ("id", ctypes.c_uint8 * 64), ("id_size", c_uint32))


_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "collector_create": (c_void_p, c_bool, c_bool, c_int),
    "collector_close": (None, c_void_p),
    "collector_destroy": (None, c_void_p),
    "collector_invitation": (c_void_p, c_void_p),
    "collector_progress_of": (POINTER(Progress), c_void_p),
    "collector_sleep": (None, c_void_p, c_uint32),
    "collector_collect": (c_bool, c_void_p, c_bool),
    "collector_seal": (c_void_p, c_void_p),
    "collector_release": (None, c_void_p, c_void_p),
    "collector_text": (None, c_void_p, c_int, c_char_p),
    "collector_loss": (c_int64, c_void_p, c_uint32, c_char_p),
    "collector_notice": (c_bool, c_void_p, c_uint32, c_char_p),
    "collector_site": (POINTER(c_uint64), c_void_p, c_uint32, POINTER(c_uint32)),
    "collector_stack": (POINTER(c_uint64), c_void_p, c_uint32, POINTER(c_uint32)),
    "collector_module": (POINTER(_ModuleFile), c_void_p, c_uint32),
    "collector_lost_calls": (c_uint64, c_void_p),
    "collector_saw_exit": (c_bool, c_void_p),
    "collector_unread_command": (c_char_p, c_void_p),
    "batch_export": (c_uint32, c_void_p, POINTER(_Buffer)),
    "batch_bytes": (c_uint64, c_void_p),
    "batch_running": (c_uint32, c_void_p),
}


@cache
def _native() -> ctypes.CDLL:
    library = ctypes.CDLL(str(built_library(COLLECTOR_LIBRARY)), use_errno=True)
    for name, (returns, *parameters) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = returns, parameters
    return library


def tsc_is_trusted() -> bool:
    """Linux keeps time by the TSC only while it finds all the cores' counters in step."""
    with suppress(OSError):
        source = Path("/sys/devices/system/clocksource/clocksource0/current_clocksource").read_text()
        with Path("/proc/cpuinfo").open() as cpus:
            flags = next((line.split() for line in cpus if line.startswith("flags")), [])
        return platform.machine() == "x86_64" and source.strip() == "tsc" and "rdtscp" in flags
    return False


class Channel:
    """Belongs to the thread that made it: the layer takes that thread's end for the end of the capture."""

    def __init__(self, record_memory: bool, stacks: StackMode) -> None:
        self._native = _native()
        self._self = self._native.collector_create(tsc_is_trusted(), record_memory, list(StackMode).index(stacks))
        if not self._self:
            raise CollectorError(f"there is no System V shared memory ({os.strerror(ctypes.get_errno())})")
        self._notices_told = 0
        self.progress: Progress = self._native.collector_progress_of(self._self).contents
        self.invitation = ctypes.string_at(self._native.collector_invitation(self._self), _INVITATION_SIZE)

    def close(self) -> None:
        """Lets the program go on unrecorded."""
        self._native.collector_close(self._self)

    def destroy(self) -> None:
        self._native.collector_destroy(self._self)

    def sleep(self, seconds: float) -> None:
        """Ends early if the program has much to send, or exits."""
        self._native.collector_sleep(self._self, round(1000 * seconds))

    def collect(self, to_the_end: bool) -> bool:
        """Takes in what the program has sent. True if the batch is full, and must be sealed."""
        is_full: bool = self._native.collector_collect(self._self, to_the_end)
        if self.progress.health:
            raise CollectorError(_AILMENTS[self.progress.health])
        return is_full

    def seal(self) -> Batch | None:
        batch: Batch | None = self._native.collector_seal(self._self)
        return batch

    def release(self, batch: Batch) -> None:
        self._native.collector_release(self._self, batch)

    def size_of(self, batch: Batch) -> int:
        """Roughly, in bytes."""
        return int(self._native.batch_bytes(batch))

    def running_calls(self, batch: Batch) -> int:
        return int(self._native.batch_running(batch))

    def texts(self) -> dict[str, Any]:
        """What the program and the driver have said of themselves, by the names of `TraceInfo`."""
        text, found = ctypes.create_string_buffer(_TEXT_SIZE), {}
        for index, name in enumerate(_TEXTS):
            self._native.collector_text(self._self, index, text)
            found[name] = text.value.decode(errors="surrogateescape")
        limits = {name: int(value) for name, value in re.findall(r"(\w+)=([0-9]{1,19}) ", found["limits"])}
        return found | {"limits": limits}

    def losses(self) -> dict[str, int]:
        what = ctypes.create_string_buffer(_TEXT_SIZE)
        found: list[tuple[str, int]] = []
        while (times := self._native.collector_loss(self._self, len(found), what)) >= 0:
            found.append((what.value.decode(errors="replace"), times))
        return dict(found)

    def notices(self) -> list[str]:
        """What the layer has had to tell the user since the last time."""
        text, found = ctypes.create_string_buffer(_NOTICE_SIZE), []
        while self._native.collector_notice(self._self, self._notices_told, text):
            found.append(text.value.decode(errors="replace"))
            self._notices_told += 1
        return found

    def module(self, number: int) -> tuple[str, str | None] | None:
        """Its path and build ID, or None past the last. The program waits a little until the next is asked for."""
        found = self._native.collector_module(self._self, number)
        if not found:
            return None
        file = found.contents
        return os.fsdecode(file.path), bytes(file.id)[: file.id_size].hex() or None

    def _lists(self, list_at: Any, first: int) -> Iterator[list[int]]:
        size = c_uint32()
        for number in count(first):
            if not (words := list_at(self._self, number, size)):
                return
            yield words[: size.value]

    def sites(self, first: int) -> list[tuple[int, int]]:
        """The call sites from this number on: each one's module, and its address in the module's file."""
        return [
            divmod(site, 1 << _CALL_SITE_ADDRESS_BITS) for [site] in self._lists(self._native.collector_site, first)
        ]

    def stacks(self, first: int) -> list[list[int]]:
        """The stacks from this number on, each as the numbers of its sites."""
        return list(self._lists(self._native.collector_stack, first))

    @property
    def lost_calls(self) -> int:
        return int(self._native.collector_lost_calls(self._self))

    @property
    def saw_exit(self) -> bool:
        """The program ran its exit handlers."""
        return bool(self._native.collector_saw_exit(self._self))

    @property
    def unread_command(self) -> str:
        """The command whose arguments the layer is in the middle of reading, if any."""
        return str((self._native.collector_unread_command(self._self) or b"").decode())

    def arrow_batch(self, batch: Batch, commands: Any) -> Any:
        """A `pyarrow.RecordBatch` over the batch's own memory."""
        import pyarrow as pa

        listed = (_Buffer * 32)()
        exported = self._native.batch_export(batch, listed)
        if not exported:
            raise CollectorError(os.strerror(errno.ENOMEM))
        buffers = {
            item.name.decode(): pa.foreign_buffer(item.data, item.size) if item.size else pa.py_buffer(b"")
            for item in listed[:exported]
        }
        return _assemble(buffers, commands)


def _assemble(buffers: dict[str, Any], commands: Any) -> Any:
    import pyarrow as pa

    schema, rows = arrow_schema(), buffers["command"].size // 2

    def array(kind: Any, length: int, *names: str | None, children: Any = None) -> Any:
        return pa.Array.from_buffers(kind, length, [name and buffers[name] for name in names], children=children)

    def column(name: str, *names: str | None) -> Any:
        return array(schema.field(name).type, rows, *names)

    def list_of_structs(name: str, ends: str, length: int, *fields: tuple[str, ...]) -> Any:
        kind = schema.field(name).type
        children = [array(f.type, length, None, *names) for f, names in zip(kind.value_type, fields, strict=True)]
        return array(kind, rows, None, ends, children=[array(kind.value_type, length, None, children=children)])

    objects, writes = buffers["object_handles"].size // 8, buffers["memory.memories"].size // 8
    write_fields = ("memory.memories",), ("memory.offsets",), ("memory.ends", "memory.bytes")
    columns = [
        pa.DictionaryArray.from_arrays(array(pa.int16(), rows, None, "command"), commands, safe=False),
        *(column(name, None, name) for name in ("thread", "frame", "time")),
        column("span", "has_span", "span"),
        column("result", "has_result", "result"),
        column("handle", None, "handle"),
        list_of_structs("objects", "object_ends", objects, ("object_types",), ("object_handles",)),
        column("args", None, "args", "args_bytes"),
        column("stack", "has_stack", "stack"),
        column("blob", "has_blob", "blob_ends", "blob_bytes"),
        list_of_structs("memory", "memory_ends", writes, *write_fields),
    ]
    return pa.record_batch(columns, schema=schema)
