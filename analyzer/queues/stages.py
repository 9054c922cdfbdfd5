"""Which kinds of work a semaphore signal waits for, if `vkQueueSubmit2` limits it to some pipeline stages."""

import polars as pl

from vktrace.analyzer.engine.commands import Work
from vktrace.formats.registry import registry

# The last stage of each kind of work. A signal that waits for none of these says nothing of a buffer's end.
_LAST_STAGES = {
    Work.ALL: "ALL_COMMANDS BOTTOM_OF_PIPE",
    Work.GRAPHICS: "ALL_GRAPHICS COLOR_ATTACHMENT_OUTPUT LATE_FRAGMENT_TESTS",
    Work.COMPUTE: "COMPUTE_SHADER",
    Work.TRANSFER: "ALL_TRANSFER COPY BLIT RESOLVE CLEAR",
    Work.OTHER: "RAY_TRACING_SHADER ACCELERATION_STRUCTURE_BUILD ACCELERATION_STRUCTURE_COPY MICROMAP_BUILD "
    "VIDEO_DECODE VIDEO_ENCODE",
}


def work_covered_by(stages: pl.Expr) -> pl.Expr:
    """The bits of `Work` that have ended once these VkPipelineStageFlags2 have."""
    values = registry().enum("VkPipelineStageFlagBits2").values
    bits = {name.removeprefix("VK_PIPELINE_STAGE_2_").partition("_BIT")[0]: bit for name, bit in values.items()}
    masks = {work: sum(bits[name] for name in names.split()) for work, names in _LAST_STAGES.items()}
    masks[Work.UNFINISHED] = sum(set(bits.values()) - {bits["TOP_OF_PIPE"], bits["HOST"]})
    covered = pl.sum_horizontal((stages & mask != 0) * int(work) for work, mask in masks.items())
    return covered.clip(0, int(Work.ALL)).cast(pl.Int64)
