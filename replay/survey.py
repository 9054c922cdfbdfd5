"""Looks through a trace before it is replayed: where to stop, and what cannot be reproduced anywhere."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

from vktrace.formats.container import Batch
from vktrace.formats.errors import VktraceError
from vktrace.formats.reader import TraceFile

_PREVIEWED = frozenset({"vkCreateInstance", "vkCreateDevice"})
_THREADS = 2
_MAPS = ("vkMapMemory",)


class Caveat(NamedTuple):
    text: str
    spoils_pictures: bool
    may_explain_failure: bool = True


_CAVEATS = {
    r"vkGetAccelerationStructureHandleNV|vkGetImageView(Handle|Address)|vkGetPipelineIndirectDeviceAddressNV": Caveat(
        "the program stores handles of NVIDIA's extensions in memory, which replay can neither pin nor translate", True
    ),
    r"vkGet(MemoryFd|MemoryWin32Handle|AndroidHardwareBuffer)Properties": Caveat(
        "the program imports external memory, and what others wrote to it is absent", True
    ),
    r"vkImport(Fence|Semaphore)": Caveat(
        "the program imports external fences or semaphores, and whatever was at their other end is absent", False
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
    device_batches: list[Batch]  # those that create an instance or a device
    caveats: list[Caveat]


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


def _caveats(trace: TraceFile, commands: set[str]) -> Iterator[Caveat]:
    info = trace.info
    if not info.memory and any(name.startswith(_MAPS) for name in commands):
        yield Caveat("the trace was made with --calls-only, so mapped memory lacks the program's data", True)
    if info.lost_calls:
        yield Caveat(f"{info.lost_calls:,} calls are missing from the trace", True)
    for what, count in info.losses.items():
        is_data = bool(re.search("memory|contents", what))
        yield Caveat(f"the trace lacks {what} ({count:,})", is_data, is_data)
    if trace.cut_off:
        yield Caveat("the trace is cut off, and is replayed as far as it goes", False, False)
    for pattern, caveat in _CAVEATS.items():
        if any(re.match(pattern, name) for name in commands):
            yield caveat


def _commands_in(trace: TraceFile, stop: int, batch: Batch) -> set[str]:
    column = trace.arrow_batch(batch, ["command"])["command"][: stop - batch.first_call]
    return set(column.dictionary.take(column.indices.unique()).drop_null().to_pylist())


def survey(trace: TraceFile, until: Until | None) -> Survey:
    stop = _stop(trace, until)
    batches = [batch for batch in trace.batches if batch.first_call < stop]
    with ThreadPoolExecutor(_THREADS) as threads:
        commands = list(threads.map(partial(_commands_in, trace, stop), batches))
    device_batches = [batch for batch, names in zip(batches, commands, strict=True) if _PREVIEWED & names]
    return Survey(stop, device_batches, list(_caveats(trace, set().union(*commands))))
