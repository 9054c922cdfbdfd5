"""A trace as JSON Lines, for a text editor: a header, then one call on each line. docs/import.md describes it."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import Registry
from vktrace.formats.schema import FORMAT_VERSION, Call, MemoryWrite
from vktrace.formats.stacks import StackFrame

_MEMORY_PER_LINE = 16 << 20
_WRITES_PER_LINE = 1 << 16
_compact = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def result_name(api: Registry, result: int) -> str | int:
    return api.enum("VkResult").names.get(result, result)


def header_line(trace: TraceFile, filtered: bool) -> str:
    """`filtered` tells the importer that a gap in the call numbers is a loss, and not the user's edit."""
    info = vars(trace.info) | {"finished": not trace.cut_off}
    header = {"vktrace": FORMAT_VERSION, "filtered": filtered, "info": info}
    names = trace.arrow_batch(trace.batches[-1])["command"].dictionary.to_pylist() if trace.batches else []
    if unknown := [name for name in names if not trace.registry.has_command(name)]:
        header["unknown_commands"] = unknown
    return _compact(header)


def _arguments(call: Call, trace: TraceFile) -> dict[str, Any]:
    try:
        return {"args": decode(call, trace.registry, symbolic=True, strict=True)}
    except ArgumentError:  # from a newer Vulkan, or damaged: either way the columns are kept as they are
        objects = [{"type": kind, "handle": hex(handle)} for kind, handle in call.objects]
        blob = None if call.blob is None else call.blob.hex()
        return {"raw": {"handle": hex(call.handle), "objects": objects, "args": call.args.hex(), "blob": blob}}


def _memory(writes: Iterable[MemoryWrite]) -> list[dict[str, Any]]:
    return [{"memory": hex(write.memory), "offset": write.offset, "bytes": write.bytes.hex()} for write in writes]


def _frame(frame: StackFrame) -> dict[str, Any]:
    """A report's keys, and what `--symbols` needs to resolve the frame after an import."""
    return frame.to_json() | {key: value for key in ("build_id", "inlined") if (value := getattr(frame, key))}


def _pieces(write: MemoryWrite) -> Iterator[MemoryWrite]:
    for at in range(0, len(write.bytes), _MEMORY_PER_LINE):
        yield MemoryWrite(write.memory, write.offset + at, write.bytes[at : at + _MEMORY_PER_LINE])


def call_lines(number: int, call: Call, trace: TraceFile) -> Iterator[str]:
    """One line, unless the call has more mapped memory than an editor can hold in one."""
    record = {
        "call": number,
        "command": call.command,
        **_arguments(call, trace),
        "result": None if call.result is None else result_name(trace.registry, call.result),
        "thread": call.thread,
        "frame": call.frame,
        "time": call.time,
        "span": call.span,
    }
    if call.stack:
        record["stack"] = list(map(_frame, call.stack))
    if call.memory and (call.size > _MEMORY_PER_LINE or len(call.memory) > _WRITES_PER_LINE):
        yield from (_compact({"memory": _memory([piece])}) for write in call.memory for piece in _pieces(write))
    elif call.memory:
        record["memory"] = _memory(call.memory)
    yield _compact(record)
