"""Suspended render pass instances, in `vkCmdExecuteCommands` and in submits."""

from polars import col

from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.rules.base import Check, rule
from vktrace.analyzer.rules.execute import VUID
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.states.suspension import executed_items, submitted_items

_GAP = "between a suspended render pass instance and the one that resumes it"


def _steps(story: Story) -> None:
    row = story.row
    if row["suspended"] and not row["never_resumed"]:
        story.tell(row["before_moment"], "this instance suspends", row["before_owner"])
    what = "this comes between" if row["acts_between"] or row["renders_between"] else "this instance is begun"
    story.tell(row["moment"], what, row["owner"])
    if row["acts_between"] or row["renders_between"]:
        story.tell(row["after_moment"], "this instance resumes", row["after_owner"])
    for owner in dict.fromkeys([row["before_owner"], row["owner"], row["after_owner"]]):
        if owner is not None:
            story.path(row["recording"], owner)


_FAULTS = {
    "acts_between": (
        f"No action or synchronization command may run {_GAP}.",
        f"in {BUFFER}, a command runs {_GAP}",
        "Move the command before the first instance or after the last.",
    ),
    "renders_between": (
        f"No other render pass instance may run {_GAP}.",
        f"in {BUFFER}, another render pass runs {_GAP}",
        "Move the other pass before the first instance or after the last.",
    ),
    "moves_samples": (
        "Without variableSampleLocations, all pipelines of a resumed pass must have equal sample locations.",
        f"in {BUFFER}, a resumed render pass binds a pipeline with other sample locations",
        "Use the same sample locations throughout the pass.",
    ),
    "never_suspended": (
        "A render pass instance may resume only one that was suspended earlier in the same batch.",
        f"{BUFFER} resumes a render pass that nothing before it in the batch has suspended",
        "Submit the suspending and the resuming buffer in one batch, in that order.",
    ),
    "never_resumed": (
        "A suspended render pass instance must be resumed later in the same batch.",
        f"{BUFFER} suspends a render pass that nothing after it in the batch resumes",
        "Submit the suspending and the resuming buffer in one batch, in that order.",
    ),
}
# For each command, in the order of the faults.
_IDS = {
    "vkCmdExecuteCommands": (VUID, "pCommandBuffers-06021 pCommandBuffers-06022 variableSampleLocations-06023"),
    "vkQueueSubmit": (
        "VUID-VkSubmitInfo-",
        "pCommandBuffers-06015 pCommandBuffers-06016 variableSampleLocations-06017 pCommandBuffers-06193 "
        "pCommandBuffers-06014",
    ),
    "vkQueueSubmit2": (
        "VUID-VkSubmitInfo2-",
        "commandBuffer-06011 commandBuffer-06012 variableSampleLocations-06013 commandBuffer-06192 commandBuffer-06010",
    ),
}

_DOUBT = "The device may have variableSampleLocations, or the locations that one pipeline gives may be the standard."
_COMPARED = "Only static sample locations are compared, of pipelines bound in the buffer that begins the instance."
_limit = col("variableSampleLocations")
for name, (prefix, endings) in _IDS.items():
    for ending, (fault, (title, message, fix)) in zip(endings.split(), _FAULTS.items(), strict=False):
        is_limited = fault == "moves_samples"
        rule(
            prefix + ending,
            title,
            on=executed_items if prefix == VUID else submitted_items,
            when=(command == name) & col(fault) & (_limit.fill_null(0) == 0 if is_limited else True),
            message=message,
            fix=fix,
            why=_steps,
            doubt=_DOUBT * is_limited,
            proven=_limit.is_not_null() & col("both_custom") if is_limited else None,
            notes=_COMPARED * is_limited,
        )

_CHANGED = f"in {BUFFER}, a render pass is resumed with other attachments or views than it was suspended with"
rule(
    "VKTRACE-resume-mismatch",
    "A render pass instance must be resumed with the attachments and the view mask that it was suspended with.",
    on=executed_items,
    when=col("changes_target"),
    message=_CHANGED,
    fix="Give both instances the same VkRenderingInfo, apart from the flags for suspending, resuming and contents.",
    why=_steps,
    notes="The specification requires this of VkRenderingInfo, with no VUID. Its other members are not compared.",
).also(Check(submitted_items, col("changes_target"), _CHANGED, _steps))
