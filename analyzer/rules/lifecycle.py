"""The state that a buffer must be in to be recorded into, begun, ended, reset or freed."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    FLAG,
    OF_A_CALL,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.recordings.command_buffers import recordings
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.states.executes import EXECUTE
from vktrace.analyzer.states.invalidation import PENDING_COLUMNS, with_pending
from vktrace.analyzer.states.lifecycle import Role, State, in_role, in_state, is_gone, is_reported, uses

BUFFER = "{buffer:VkCommandBuffer}"
STATE = "{state:is}{cause:because}"
BY_STATE = ("state", "cause")
WAIT = "Wait for the fence or timeline value of the submit first, or keep one set of buffers for each frame in flight."
KEEP_HANDLES = "Drop every copy of the handle when the buffer or its pool goes."
RECORD_AGAIN = (
    "Record only between vkBeginCommandBuffer and vkEndCommandBuffer, and leave alone what the buffer uses meanwhile."
)


@table(
    columns=OF_A_CALL | recordings.columns | PENDING_COLUMNS | {"index": (FLAG, "sorts primaries first")},
    commands=["vkResetCommandPool", "vkDestroyCommandPool"],
)
def pool_discards(window: Window) -> pl.DataFrame:
    """One row for each recording that a call on its pool threw away."""
    by_pool = col("closed_by").is_in(pool_discards.commands) & (col("closed") >= window.start)
    discarded = recordings(window).filter(by_pool).with_columns(at="closed", command="closed_by", index="secondary")
    return with_pending(window, discarded)


def submit_of_recording(story: Story) -> None:
    story.pending(story.row["recording"])


def _state_and_pool(story: Story) -> None:
    story.allocation(how="from {pool:VkCommandPool}")
    story.state()


for name, is_meant in ((EXECUTE, command == EXECUTE), ("vkCmd*", command != EXECUTE)):
    rule(
        f"VUID-{name}-commandBuffer-recording",
        "The buffer that a command is recorded into must be in the recording state.",
        on=uses,
        when=in_role(Role.RECORD) & is_meant & is_reported & ~is_gone,
        message=f"a command is recorded into {BUFFER}, which {STATE}",
        fix=RECORD_AGAIN,
        why=Story.state,
        by=BY_STATE,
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
    why=Story.state,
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
    why=Story.state,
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
