"""The state that a buffer must be in to be recorded into, begun, ended, reset or freed."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    FLAG,
    OF_A_CALL,
    no_rows,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.window import Window, stack, succeeded, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.lifetimes import key_of
from vktrace.analyzer.recordings.command_buffers import recordings
from vktrace.analyzer.recordings.nesting import EXECUTE, bounded_join
from vktrace.analyzer.rules.base import Check, Rule, rule
from vktrace.analyzer.states.invalidation import PENDING_COLUMNS, Cause, with_pending
from vktrace.analyzer.states.lifecycle import Role, State, in_role, in_state, is_gone, is_reported, uses

BUFFER = "{buffer:VkCommandBuffer}"
STATE = "{state:is}{cause:because}"
BY_STATE = ("state", "cause")
WAIT = "Wait for the fence or timeline value of the submit first, or keep one set of buffers for each frame in flight."
KEEP_HANDLES = "Drop every copy of the handle when the buffer or its pool goes."
RECORD_AGAIN = (
    "Record only between vkBeginCommandBuffer and vkEndCommandBuffer, and leave alone what the buffer uses meanwhile."
)


_AFTER_INVALIDATION = {
    Cause.TAKEN: "Give each primary its own secondaries, or begin the secondary with SIMULTANEOUS_USE.",
    Cause.RESET: "Record a secondary before those that execute it, and record them again when it changes.",
    Cause.FREED: "Keep a secondary for as long as the command buffers that execute it, or record those again.",
    Cause.ONE_TIME: "Record it again before each submit, or begin it without ONE_TIME_SUBMIT.",
    Cause.DESTROYED: "Keep the object for as long as the recording is used, or record it again with the new object.",
    Cause.UPDATED: "Update the set before it is bound, use another set, or give the binding UPDATE_AFTER_BIND.",
    Cause.END_FAILED: "Check the result of vkEndCommandBuffer, and record the command buffer again if it fails.",
}
_TO_RECORD = {
    State.INITIAL: "Call vkBeginCommandBuffer first. An allocation or a reset does not begin a command buffer.",
    State.EXECUTABLE: "Record all commands before vkEndCommandBuffer and call that once, or begin the buffer again.",
    State.PENDING: "Wait for its submit and begin it again, or record into another command buffer.",
}
_TO_RUN = {
    State.INITIAL: "Begin, record and end it first. An allocation or a reset leaves it without a recording.",
    State.RECORDING: "Call vkEndCommandBuffer first. If another thread records it, wait until that thread has.",
}
_TO_BEGIN = {State.RECORDING: "End or reset it first: it is still recording since its last begin.", State.PENDING: WAIT}


def state_and_remedy(story: Story) -> None:
    """How the command buffer of a row of `uses` came to be in its state, and the fix for that very state."""
    row = story.row
    if row["role"] == Role.BEGIN:
        story.fix = _TO_BEGIN.get(row["activity"])
    elif row["state"] == State.INVALID:
        story.fix = _AFTER_INVALIDATION.get(row["cause"])
    else:
        story.fix = (_TO_RECORD if row["role"] in (Role.RECORD, Role.END) else _TO_RUN).get(row["state"])
    story.state()


@table(
    columns=OF_A_CALL | recordings.columns | PENDING_COLUMNS | {"index": (FLAG, "sorts primaries first")},
    commands=["vkResetCommandPool", "vkDestroyCommandPool"],
)
def pool_discards(window: Window) -> pl.DataFrame:
    """One row for each recording that a call on its pool threw away, or would have if the call had not failed."""
    if not window.among(pool_discards.commands):
        return no_rows(pool_discards.columns)
    by_pool = col("closed_by").is_in(pool_discards.commands) & (col("closed") >= window.start)
    discarded = recordings(window).filter(by_pool).with_columns(at="closed", command="closed_by")
    if not (failed := window.calls("vkResetCommandPool").filter(~succeeded)).frame.is_empty():
        calls = failed.select("at", "command", pool_key=key_of("VkCommandPool", failed["commandPool"]))
        spared = bounded_join(recordings(window), calls, "pool_key").filter(col("at").is_between("recording", "closed"))
        discarded = stack([discarded, spared])
    return with_pending(window, discarded.with_columns(index="secondary"))


@table(columns=uses.columns, commands=["vkFreeCommandBuffers"])
def freed_twice(window: Window) -> pl.DataFrame:
    """One row for each command buffer that a `vkFreeCommandBuffers` has named already."""
    if not window.among(freed_twice.commands):
        return no_rows(uses.columns)
    return uses(window).filter(in_role(Role.FREE)).filter(~pl.struct("at", "buffer").is_first_distinct())


def submit_of_recording(story: Story) -> None:
    story.pending(story.row["recording"])


def _list_once(story: Story) -> None:
    story.fix = "List each command buffer once."


def _state_and_pool(story: Story) -> None:
    story.allocation(how="from {pool:VkCommandPool}")
    story.state()


def _recording_rule(name: str, is_meant: pl.Expr, notes: str = "") -> Rule:
    return rule(
        f"VUID-{name}-commandBuffer-recording",
        "The buffer that a command is recorded into must be in the recording state.",
        on=uses,
        when=in_role(Role.RECORD) & is_meant & is_reported & ~is_gone,
        message=f"a command is recorded into {BUFFER}, which {STATE}",
        fix=RECORD_AGAIN,
        why=state_and_remedy,
        by=BY_STATE,
        notes=notes,
    )


_recording_rule(EXECUTE, command == EXECUTE)
RECORDING_RULE = _recording_rule(
    "vkCmd*",
    command != EXECUTE,
    "Also reported for an inline command in a subpass or rendering whose contents are secondaries, which has no ID.",
)

for name, is_meant in ((EXECUTE, command == EXECUTE), ("vk*", command != EXECUTE)):
    rule(
        f"VUID-{name}-commandBuffer-parameter",
        "The buffer that is recorded into, begun, ended or reset must exist.",
        on=uses,
        when=in_role(Role.RECORD, Role.BEGIN, Role.END, Role.RESET) & is_meant & is_reported & is_gone,
        message=f"{BUFFER} {STATE}",
        fix=KEEP_HANDLES,
        why=Story.state,
        by=BY_STATE,
    )

rule(
    "VUID-vkBeginCommandBuffer-commandBuffer-00049",
    "A buffer must not be begun while it is recording or pending.",
    on=uses,
    when=in_role(Role.BEGIN) & ((in_state(State.RECORDING) & is_reported) | col("pending")),
    message=f"{BUFFER} is begun while it {{activity:is}}",
    fix=f"End or reset a buffer that is recording. If it is pending: {WAIT.lower()}",
    why=state_and_remedy,
    by=("activity",),
)
rule(
    "VUID-vkBeginCommandBuffer-commandBuffer-00050",
    "Unless its pool lets single buffers be reset, a buffer must be in the initial state when it is begun.",
    on=uses,
    when=in_role(Role.BEGIN) & ~col("resettable") & ~in_state(State.INITIAL) & ~is_gone,
    message=f"{BUFFER} is begun again without a reset of {{pool:VkCommandPool}}, which cannot reset single buffers",
    fix="Reset the whole pool first, or create it with VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT.",
    why=_state_and_pool,
)
rule(
    "VUID-vkEndCommandBuffer-commandBuffer-00059",
    "A buffer must be in the recording state when it is ended.",
    on=uses,
    when=in_role(Role.END) & is_reported & ~is_gone,
    message=f"{BUFFER} is ended, but it {STATE}",
    fix="End a buffer once for each begin, and leave alone what it uses until then.",
    why=state_and_remedy,
    by=BY_STATE,
)
rule(
    "VUID-vkResetCommandBuffer-commandBuffer-00045",
    "A pending buffer must not be reset.",
    on=uses,
    when=in_role(Role.RESET) & col("pending"),
    message=f"{BUFFER} is reset while it is still pending",
    fix=WAIT,
    why=submit_of_recording,
)
rule(
    "VUID-vkResetCommandBuffer-commandBuffer-00046",
    "A single buffer may be reset only if its pool was created to allow it.",
    on=uses,
    when=in_role(Role.RESET) & ~col("resettable") & ~is_gone,
    message=f"{BUFFER} is reset alone, which {{pool:VkCommandPool}} does not allow",
    fix="Reset the whole pool, or create it with VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT.",
    why=lambda story: story.allocation(how="from {pool:VkCommandPool}"),
)
rule(
    "VUID-vkFreeCommandBuffers-pCommandBuffers-00047",
    "A pending buffer must not be freed.",
    on=uses,
    when=in_role(Role.FREE) & col("pending"),
    message=f"{BUFFER} is freed while it is still pending",
    fix=WAIT,
    why=submit_of_recording,
)
rule(
    "VUID-vkFreeCommandBuffers-pCommandBuffers-00048",
    "Each buffer that is freed must exist, or be null.",
    on=uses,
    when=in_role(Role.FREE) & is_reported,
    message=f"{BUFFER} {STATE}",
    fix=KEEP_HANDLES,
    why=Story.state,
    by=BY_STATE,
).also(
    Check(
        freed_twice, ~is_gone, f"{BUFFER} stands twice in the list, and is freed again at index {{index}}", _list_once
    )
)
rule(
    "VUID-vkFreeCommandBuffers-pCommandBuffers-parent",
    "A buffer must be freed to the pool that it came from.",
    on=uses,
    when=in_role(Role.FREE) & ~is_gone & (col("freed_to") != col("pool")),
    message=f"{BUFFER} is freed to {{freed_to:VkCommandPool}}, but belongs to {{pool:VkCommandPool}}",
    fix="Keep each buffer's pool with its handle.",
    why=lambda story: story.allocation(how="from {pool:VkCommandPool}"),
)

for name, number, done in (("vkResetCommandPool", "00040", "reset"), ("vkDestroyCommandPool", "00041", "destroyed")):
    rule(
        f"VUID-{name}-commandPool-{number}",
        f"A pool must not be {done} while one of its buffers is pending.",
        on=pool_discards,
        when=(command == name) & col("pending"),
        message=f"{{pool:VkCommandPool}} is {done} while its {BUFFER} is still pending",
        fix="Wait for every submit that uses the pool's buffers first, or keep one pool for each frame in flight.",
        why=submit_of_recording,
    )
