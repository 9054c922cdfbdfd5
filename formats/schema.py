"""The trace format's columns and metadata. docs/format.md is its specification."""

import json
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple

from vktrace.formats.errors import TraceError
from vktrace.formats.stacks import Stack

FORMAT_VERSION = 2

FORMAT_KEY = "vktrace.format"
REGISTRY_KEY = "vktrace.registry"
LAYOUTS_KEY = "vktrace.layouts"
INFO_KEY = "vktrace.info"
COMMANDS_KEY = "vktrace.commands_crc32"

# In the metadata of a record batch.
FIRST_CALL_KEY = "vktrace.first_call"
CHECKSUM_KEY = "vktrace.crc32"
BULK_KEY = "vktrace.bulk_crc32"
STACKS_KEY = "vktrace.stacks"  # of a batch with no rows

BULK_COLUMNS = ("blob", "memory")
COLUMNS = ("command", "thread", "frame", "time", "span", "result", "handle", "objects", "args", "stack", *BULK_COLUMNS)
BULK_BUFFERS = 13  # the last buffers of a batch, which hold those columns

IN_BLOB = 1 << 31  # set in the offset of a pointer that leads into `blob`
PRESENT = "vkQueuePresentKHR"  # the last call of a frame


@cache
def arrow_schema() -> Any:
    import pyarrow as pa

    write = pa.struct([("memory", pa.uint64()), ("offset", pa.uint64()), ("bytes", pa.large_binary())])
    types = {
        "command": pa.dictionary(pa.int16(), pa.string()),
        "thread": pa.uint32(),
        "frame": pa.uint32(),
        "time": pa.duration("us"),
        "span": pa.uint32(),
        "result": pa.int32(),
        "handle": pa.uint64(),
        "objects": pa.list_(pa.struct([("type", pa.int32()), ("handle", pa.uint64())])),
        "args": pa.binary_view(),
        "stack": pa.uint32(),
        "blob": pa.binary(),
        "memory": pa.list_(write),
    }
    return pa.schema([(name, types[name]) for name in COLUMNS])


class MemoryWrite(NamedTuple):
    """Bytes that the program wrote to mapped memory before a call."""

    memory: int
    offset: int  # from the start of the VkDeviceMemory
    bytes: bytes


class Call(NamedTuple):
    """One row, as Python values."""

    command: str
    thread: int = 1
    frame: int = 1
    time: int | None = None  # microseconds from the start of the trace to the call's entry
    span: int | None = 0  # how many later calls entered before this one returned; None if it never did
    result: int | None = None
    handle: int = 0
    objects: tuple[tuple[int, int], ...] = ()  # (VkObjectType, handle)
    args: bytes = b""
    blob: bytes | None = None
    memory: tuple[MemoryWrite, ...] = ()
    stack: Stack = ()

    @property
    def size(self) -> int:
        """About how many bytes the call takes in a batch."""
        written = sum(len(write.bytes) for write in self.memory) if self.memory else 0
        return len(self.args) + len(self.blob or b"") + written


@dataclass
class TraceInfo:
    """What a trace says about itself."""

    source: str = "built"  # "capture", "gfxreconstruct" or "built"
    application: str = ""
    engine: str = ""
    api_version: str = ""
    device: str = ""
    driver: str = ""
    limits: dict[str, int] = field(default_factory=dict)  # those that rules ask about, of the physical device `gpu`
    command_line: str = ""
    started: str = ""  # ISO 8601
    ending: str = ""  # how the program ended, in words
    died: bool = False  # the program did not exit by itself
    finished: bool = True  # the writer saw the program's end; false while it is writing, and if it gave up
    memory: bool = True  # writes to mapped memory were recorded
    timing: bool = True  # rows are in entry order and `span` was measured; otherwise rows are in return order
    mid_run: bool = False  # the first calls are a snapshot of a program that was already running
    snapshot_calls: int = 0  # how many calls that snapshot has
    minimized: bool = False
    failure: str = ""  # how the replay failed that `minimize --replay` kept, in words
    failing_call: int = 0  # where it failed; it holds only with `failure`
    lost_calls: int = 0
    unproven_from: int | None = None  # from this call on, lost calls may explain what looks like an error
    losses: dict[str, int] = field(default_factory=dict)  # what could not be recorded, in words, and how often
    unreplayable: str = ""  # why the trace cannot be replayed

    def lose(self, what: str, count: int = 1, doubt_from: int | None = None) -> None:
        """Counts a loss. With `doubt_from`, it may explain what looks like an error from that call on."""
        self.losses[what] = self.losses.get(what, 0) + count
        if doubt_from is not None and (self.unproven_from is None or doubt_from < self.unproven_from):
            self.unproven_from = doubt_from

    def to_json(self) -> str:
        return json.dumps(vars(self), separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "TraceInfo":
        """Keys of later releases are passed over."""
        try:
            values = dict(json.loads(text))
        except (ValueError, TypeError, RecursionError):
            raise TraceError("its metadata is damaged") from None
        info = cls()
        for name in (f.name for f in fields(cls) if f.name in values):
            expected = (int, type(None)) if name == "unproven_from" else type(getattr(info, name))
            if not isinstance(values[name], expected):
                raise TraceError(f"its metadata is damaged at `{name}`")
            setattr(info, name, values[name])
        for name in ("losses", "limits"):
            if not all(isinstance(number, int) and 0 <= number < 1 << 64 for number in getattr(info, name).values()):
                raise TraceError(f"its metadata is damaged at `{name}`")
        return info
