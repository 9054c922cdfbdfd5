"""What both submit commands ask of their buffers, and of the secondaries in them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, NUMBER, OF_A_CALL, Columns, no_rows, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.queues.submissions import SUBMITS, batches
from vktrace.analyzer.recordings.command_buffers import (
    LOCATED,
    SIMULTANEOUS,
    THE_BUFFER,
    THE_RECORDING,
    begun_with,
    located,
    recordings,
)
from vktrace.analyzer.recordings.nesting import bounded_join, descendants, links
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.lifecycle import BUFFER, BY_STATE, KEEP_HANDLES, STATE, WAIT, state_and_remedy
from vktrace.analyzer.states.invalidation import invalidations, with_pending
from vktrace.analyzer.states.lifecycle import (
    STATE_COLUMNS,
    Role,
    State,
    in_role,
    in_state,
    is_gone,
    is_reported,
    is_usable,
    uses,
    with_state,
)

_PROTECTED_BIT = 1  # VkSubmitFlagBits
_PLACE = ("at", "command", "index")
_INDEX: Columns = {"index": (NUMBER, "the primary's place among all that this window submits")}
_REPEATED: Columns = {"repeated": (FLAG, "the recording stands earlier in the same call")}
_BELOW_A_PRIMARY: Columns = {
    **OF_A_CALL,
    **_INDEX,
    "primary": (HANDLE, "the command buffer that is submitted"),
    "parent": (MOMENT, "its recording"),
    "linked": (MOMENT, "entry of the vkCmdExecuteCommands that names the secondary"),
}
_repeated = ~pl.struct("at", "recording").is_first_distinct()


@table(columns=uses.columns | _INDEX | _REPEATED, commands=SUBMITS)
def submits(window: Window) -> pl.DataFrame:
    """One row for each of the `uses` by a submit, in order."""
    found = uses(window).filter(in_role(Role.SUBMIT)).sort("batch", "index")
    return found.with_columns(repeated=_repeated, index=pl.int_range(pl.len()))


@table(
    columns={**_BELOW_A_PRIMARY, "child": (MOMENT, "the recording that was executed"), **LOCATED, **STATE_COLUMNS},
    commands=SUBMITS,
)
def secondaries_of_invalid(window: Window) -> pl.DataFrame:
    """One row for each secondary that was recorded into a primary which is submitted while it is invalid."""
    invalid = submits(window).filter(in_state(State.INVALID), is_reported, ~col("secondary"))
    if invalid.is_empty():
        return no_rows(secondaries_of_invalid.columns)
    below = links(window).select("parent", "child", "linked", buffer="child_buffer")
    named = bounded_join(invalid.select(*_PLACE, primary="buffer", parent="recording"), below, "parent")
    return with_state(window, located(window, named))


@table(
    columns={
        **_BELOW_A_PRIMARY,
        **THE_BUFFER,
        **THE_RECORDING,
        **only(STATE_COLUMNS, "pending", "last_submit", "invalid"),
        **_REPEATED,
    },
    commands=SUBMITS,
)
def exclusive_secondaries(window: Window) -> pl.DataFrame:
    """One row for each recording without simultaneous use below a valid primary that is submitted."""
    valid = submits(window).filter(is_usable, ~col("secondary")).select(*_PLACE, primary="buffer", parent="recording")
    exclusive = recordings(window).filter(~begun_with(SIMULTANEOUS)).select("recording", "buffer")
    below = descendants(window).select("parent", "linked", recording="child").join(exclusive, on="recording")
    found = with_pending(window, bounded_join(valid, below, "parent").sort("at", "index"))
    # A secondary that was executed while it was invalid or pending has been reported there.
    found = found.join(
        invalidations(window).select("recording", "invalid"), on="recording", how="left", maintain_order="left"
    )
    found = found.filter(col("at") < col("invalid").fill_null(col("at") + 1))
    return found.with_columns(pending=col("pending") & (col("last_submit") > col("linked")), repeated=_repeated)


def _protection(window: Window, name: str) -> pl.DataFrame:
    rows = batches(window, name)
    if name == "vkQueueSubmit2":
        return rows.select("batch", protected_batch=rows["flags"] & _PROTECTED_BIT != 0)
    info = rows.chained("VkProtectedSubmitInfo")
    return info.select("batch", protected_batch=info["protectedSubmit"].fill_null(False))


@table(columns=submits.columns | {"protected_batch": (FLAG, "the batch is a protected submission")}, commands=SUBMITS)
def submits_with_protection(window: Window) -> pl.DataFrame:
    """One row for each of the `submits` of a command buffer that exists."""
    if not (names := window.among(SUBMITS)):
        return no_rows(submits_with_protection.columns)
    return submits(window).filter(~is_gone).join(stack(_protection(window, name) for name in names), on="batch")


def _exclusive_and_pending(story: Story) -> None:
    story.begun(story.row["recording"], "without SIMULTANEOUS_USE")
    story.pending(story.row["recording"])


def _exclusive_below(story: Story) -> None:
    story.path(story.row["parent"], story.row["recording"])
    _exclusive_and_pending(story)


def _fall_of_secondary(story: Story) -> None:
    story.invalidation(story.row["parent"])
    story.state()


_IDS = {
    "vkQueueSubmit": ("vkQueueSubmit-pCommandBuffers", 70, "VkSubmitInfo-pCommandBuffers", "00075"),
    "vkQueueSubmit2": ("vkQueueSubmit2-commandBuffer", 3874, "VkCommandBufferSubmitInfo-commandBuffer", "03890"),
}

for name, (prefix, first, info, level) in _IDS.items():
    here = command == name
    rule(
        f"VUID-{prefix}-{first:05}",
        "A submitted buffer must be executable or pending.",
        on=submits,
        when=here & is_reported & ~is_gone,
        message=f"{BUFFER} is submitted, but it {STATE}",
        fix="Record and end the buffer again after the last change to anything that it uses.",
        why=state_and_remedy,
        by=BY_STATE,
    )
    rule(
        f"VUID-{prefix}-{first + 1:05}",
        "A buffer without simultaneous use must not be submitted while it is pending.",
        on=submits,
        when=here & is_usable & ~begun_with(SIMULTANEOUS) & (col("pending") | col("repeated")),
        message=f"{BUFFER} is submitted again while it is pending, and was not recorded for simultaneous use",
        fix=WAIT,
        why=_exclusive_and_pending,
    )
    rule(
        f"VUID-{prefix}-{first + 2:05}",
        "The secondaries in a submitted buffer must be executable or pending.",
        on=secondaries_of_invalid,
        when=here & ~is_usable,
        message=f"{BUFFER}, which {{primary:VkCommandBuffer}} executes, {STATE}",
        fix="Record the secondary again, and then the primary.",
        why=_fall_of_secondary,
        by=BY_STATE,
    )
    rule(
        f"VUID-{prefix}-{first + 3:05}",
        "A secondary without simultaneous use must not be pending when a buffer that executes it is submitted.",
        on=exclusive_secondaries,
        when=here & (col("pending") | col("repeated")),
        message=f"{BUFFER}, which {{primary:VkCommandBuffer}} executes, is pending and lacks SIMULTANEOUS_USE",
        fix="Wait for the earlier submit, or begin the secondary with VK_COMMAND_BUFFER_USAGE_SIMULTANEOUS_USE_BIT.",
        why=_exclusive_below,
    )
    rule(
        f"VUID-{prefix}-{first + 4:05}",
        "A buffer must be submitted to a queue of the family that its pool was created for.",
        on=submits,
        when=here & ~is_gone & (col("family") != col("queue_family")),
        message=f"{BUFFER} is for queue family {{family}}, but {{queue:VkQueue}} is of family {{queue_family}}",
        fix="Allocate the buffer from a pool of the queue's family.",
        why=lambda story: story.allocation(how="from {pool:VkCommandPool}, of queue family {family}"),
    )
    rule(
        f"VUID-{info}-{level}",
        "A secondary must not be submitted.",
        on=submits,
        when=here & ~is_gone & col("secondary"),
        message=f"{BUFFER} is submitted directly",
        fix="Execute it from a primary with vkCmdExecuteCommands, and submit that.",
        why=lambda story: story.allocation(how="at the secondary level"),
    )
    rule(
        f"VUID-{info}-parameter",
        "A submitted buffer must exist.",
        on=submits,
        when=here & is_reported & is_gone,
        message=f"{BUFFER} {STATE}",
        fix=KEEP_HANDLES,
        why=Story.state,
        by=BY_STATE,
    )

for vuid, name, protected_batch in (
    ("VkSubmitInfo-pNext-04120", "vkQueueSubmit", False),
    ("VkSubmitInfo-pNext-04148", "vkQueueSubmit", True),
    ("VkSubmitInfo2-flags-03887", "vkQueueSubmit2", False),
    ("VkSubmitInfo2-flags-03886", "vkQueueSubmit2", True),
):
    own, other = ("protected", "unprotected") if protected_batch else ("unprotected", "protected")
    rule(
        f"VUID-{vuid}",
        f"A batch that is {own} must have only {own} command buffers.",
        on=submits_with_protection,
        when=(command == name) & (col("protected_batch") == protected_batch) & (col("protected") != protected_batch),
        message=f"{BUFFER} is {other}, but its batch is {own}",
        fix="Submit the command buffers of a protected pool in protected batches, and no others.",
        why=lambda story: story.allocation(how="from {pool:VkCommandPool}"),
    )
