"""A trace as JSON Lines, for a text editor: a header, then one call on each line. docs/import.md describes it."""

import json
from typing import Any

from .decode import decode
from .errors import ArgumentError
from .reader import TraceFile
from .registry import Registry
from .schema import FORMAT_VERSION, Call

_compact = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def result_name(api: Registry, result: int) -> str | int:
    return api.enum("VkResult").names.get(result, result)


def header_line(trace: TraceFile, filtered: bool) -> str:
    """`filtered` tells the importer that a gap in the call numbers is a loss, and not the user's edit."""
    info = vars(trace.info) | {"finished": not trace.cut_off}
    return _compact({"vktrace": FORMAT_VERSION, "filtered": filtered, "info": info})


def _arguments(call: Call, trace: TraceFile) -> dict[str, Any]:
    try:
        return {"args": decode(call, trace.registry, symbolic=True, strict=True)}
    except ArgumentError:  # from a newer Vulkan, or damaged: either way the columns are kept as they are
        objects = [{"type": kind, "handle": hex(handle)} for kind, handle in call.objects]
        blob = None if call.blob is None else call.blob.hex()
        return {"raw": {"handle": hex(call.handle), "objects": objects, "args": call.args.hex(), "blob": blob}}


def call_line(number: int, call: Call, trace: TraceFile) -> str:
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
    if call.memory:
        record["memory"] = [{"memory": hex(w.memory), "offset": w.offset, "bytes": w.bytes.hex()} for w in call.memory]
    return _compact(record)
