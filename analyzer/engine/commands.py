"""What the analyzer needs to know of each command before it looks at any arguments."""

import re
from enum import IntFlag
from functools import cache

import polars as pl

from vktrace.formats.registry import registry

# The commands of a command buffer whose arguments some rule reads. Of the rest, which are nearly all of a trace,
# only the name and the objects are kept.
_DECODED = re.compile(
    r"vkCmd(ExecuteCommands|Begin|End|NextSubpass|(Set|Reset)Event|WaitEvents|DebugMarker(Begin|End)|SetRendering"
    r"|Bind(SamplerHeap|ResourceHeap|TileMemory)"
    r"|ResetQueryPool|WriteTimestamp|CopyQueryPoolResults|Write(AccelerationStructures|Micromaps)Properties)"
)

# Some engines make these calls for every draw, so they are not decoded. Extracts take what the rules need of them.
FREQUENT = (
    "vkAllocateDescriptorSets",
    "vkFreeDescriptorSets",
    "vkUpdateDescriptorSets",
    "vkUpdateDescriptorSetWithTemplate",
)

command = pl.col("command")


class Work(IntFlag):
    """The pipelines that a command runs on."""

    GRAPHICS = 1
    COMPUTE = 2
    TRANSFER = 4
    OTHER = 8
    UNFINISHED = 16  # as what a signal waits for: a stage, though perhaps not the last of any work
    ALL = 31


_WORK = {
    r"vkCmd(Draw|ClearAttachments|(Begin|End)Render|NextSubpass)": Work.GRAPHICS,
    r"vkCmdDispatch": Work.COMPUTE,
    r"vkCmd(Copy(Buffer|Image|Query)|Blit|Resolve|Fill|Update|Clear)": Work.TRANSFER,
    r"vkCmd(TraceRays|Build|Copy|Decode|Encode|ExecuteGenerated|.*Launch)": Work.OTHER,
}


@cache
def command_type() -> pl.Enum:
    """The type of every `command` column. An alias has the name of the command that it stands for."""
    return pl.Enum(registry().names("command"))


def is_recorded(name: str) -> bool:
    return name.startswith("vkCmd")


def is_decoded(name: str) -> bool:
    return bool(_DECODED.match(name)) if is_recorded(name) else name not in FREQUENT


def is_barrier(name: str) -> bool:
    return name.startswith(("vkCmdPipelineBarrier", "vkCmdWaitEvents"))


def work_of(name: str) -> int:
    return next((int(work) for pattern, work in _WORK.items() if re.match(pattern, name)), 0)
