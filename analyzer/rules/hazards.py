"""What only the shaders could prove: attachments that are read while they are drawn to, and state that is relied on."""

import polars as pl
from polars import col

from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.execute import PARENT, VUID
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.states.feedback_loops import feedback_loops
from vktrace.analyzer.states.undefined_state import lost_state, uninherited_state

_SET = "{set:VkDescriptorSet}"
_RELIES = "The trace does not show what the shaders use."


def _loop(story: Story) -> None:
    row = story.row
    story.tell(row["entered"], f"{PARENT} entered the render pass", row["parent"])
    story.tell(row["linked"], f"{_SET} was given a view of the attachment")
    story.tell(row["used"], f"{_SET} was bound", row["reader"])
    story.tell(row["drew"], "this draws to the attachment", row["writer"])
    for recording in (row["reader"], row["writer"]):
        story.path(row["parent"], recording)


for name, reads, same_call in (
    ("commandBuffer-06533", True, False),
    ("commandBuffer-06534", False, False),
    ("pCommandBuffers-06535", True, True),
    ("pCommandBuffers-06536", False, True),
):
    other = "an earlier secondary of the same call" if same_call else "an earlier command of the subpass"
    rule(
        VUID + name,
        f"A secondary must not read, other than as an attachment, what {other} writes as one."
        if reads
        else f"A secondary must not write an attachment that {other} reads in another way.",
        on=feedback_loops,
        when=(col("reads") == reads) & (col("same_call") == same_call),
        message=f"{BUFFER} draws with an attachment bound through {_SET}, and {other} draws to that attachment"
        if reads
        else f"{BUFFER} draws to an attachment that {other} has bound through {_SET}",
        fix="Read it as an input attachment, or end the pass before it is sampled.",
        why=_loop,
        doubt="The trace does not show whether the shaders really read and write it.",
        notes="Found through descriptor sets without binding flags, where mip levels, layers and aspects overlap.",
    )


def _lost(story: Story) -> None:
    story.tell(story.row["given"], f"{BUFFER} set the {{what}}", story.row["recording"])
    story.tell(
        story.row["cut"], f"{BUFFER} executed secondaries, which left its state undefined", story.row["recording"]
    )


def _not_inherited(story: Story) -> None:
    story.tell(story.row["given"], f"{PARENT} set the {{what}}", story.row["parent"])
    story.tell(story.row["work"], f"{BUFFER} needs the {{what}} here, and has not set any", story.row["recording"])


_COVERED = (
    "Covers the pipeline, index and vertex buffers, descriptor sets, push constants and the common dynamic states."
)
rule(
    "VKTRACE-state-after-execute",
    "After vkCmdExecuteCommands, a buffer must bind and set again all that its draws and dispatches use.",
    on=lost_state,
    when=pl.lit(True),
    message=f"{BUFFER} relies on the {{what}} that it set before vkCmdExecuteCommands",
    fix="Bind the pipeline, and set all that it uses, again after each vkCmdExecuteCommands.",
    why=_lost,
    by=("what",),
    doubt=_RELIES,
    notes=_COVERED,
)
rule(
    "VKTRACE-state-not-inherited",
    "A secondary must bind and set all that its draws and dispatches use.",
    on=uninherited_state,
    when=pl.lit(True),
    message=f"{BUFFER} relies on the {{what}} of {PARENT}, which a secondary does not inherit",
    fix="Bind the pipeline, and set all that it uses, in each secondary.",
    why=_not_inherited,
    by=("what",),
    doubt=_RELIES,
    notes=_COVERED,
)
