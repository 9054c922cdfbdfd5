"""Looks through a trace before it is replayed: where to stop, and what cannot be reproduced anywhere."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

from vktrace.formats.container import Batch
from vktrace.formats.errors import VktraceError
from vktrace.formats.reader import TraceFile

_CREATE_DEVICE = "vkCreateDevice"
_MAPS = ("vkMapMemory",)
_CAVEATS = {
    r"vkGet(Buffer|AccelerationStructure)DeviceAddress|vkGetAccelerationStructureHandleNV": (
        "the program uses device addresses, which replay cannot pin: any that it stored in memory may lead elsewhere"
    ),
    r"vkGetRayTracingShaderGroupHandles": "the program's shader binding tables hold handles of the recording run",
    r"vkGetDescriptorEXT|vkWrite(Sampler|Resource)DescriptorsEXT": (
        "the program's descriptor buffers or heaps hold descriptors of the recording run"
    ),
    r"vkImport(Fence|Semaphore)|vkGetMemoryFdProperties": (
        "the program imports external memory, fences or semaphores, and whatever was at their other end is absent"
    ),
}


class Until(NamedTuple):
    """The last call or the last frame to replay."""

    number: int
    is_frame: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"(?:(call|frame)[:= ])?([0-9]{1,10})", text.strip())
        if not match or (match[1], int(match[2])) == ("frame", 0):
            raise VktraceError(f"--until: {text!r:.40} is no call or frame; write it like 912 or frame:3")
        return cls(int(match[2]), match[1] == "frame")


@dataclass
class Survey:
    stop: int  # how many calls to replay
    device_batches: list[Batch]  # those that create a device
    caveats: list[str]


def _stop(trace: TraceFile, until: Until | None) -> int:
    if until is None:
        return trace.calls
    if not until.is_frame:
        return min(until.number + 1, trace.calls)
    for batch in trace.batches:
        frames = trace.arrow_batch(batch, ["frame"])["frame"]
        if (frames[-1].as_py() or 0) > until.number:
            return batch.first_call + sum((frame or 0) <= until.number for frame in frames.to_pylist())
    return trace.calls


def _caveats(trace: TraceFile, commands: set[str]) -> Iterator[str]:
    info = trace.info
    if not info.memory and any(name.startswith(_MAPS) for name in commands):
        yield "the trace was made with --calls-only, so mapped memory lacks the program's data"
    if info.lost_calls:
        yield f"{info.lost_calls:,} calls are missing from the trace"
    for what, count in info.losses.items():
        yield f"the trace lacks {what} ({count:,})"
    if trace.cut_off:
        yield "the trace is cut off, and is replayed as far as it goes"
    for pattern, caveat in _CAVEATS.items():
        if any(re.match(pattern, name) for name in commands):
            yield caveat


def survey(trace: TraceFile, until: Until | None) -> Survey:
    stop = _stop(trace, until)
    commands: set[str] = set()
    device_batches = []
    for batch in trace.batches:
        if batch.first_call < stop:
            column = trace.arrow_batch(batch, ["command"])["command"][: stop - batch.first_call]
            names = set(column.dictionary.take(column.indices.unique()).drop_null().to_pylist())
            device_batches += [batch] * (_CREATE_DEVICE in names)
            commands |= names
    return Survey(stop, device_batches, list(_caveats(trace, commands)))
