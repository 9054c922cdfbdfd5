"""`vkCmdExecuteCommands`: the levels, states and origins of its buffers."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.devices import enabled, queue_families
from vktrace.analyzer.recordings.command_buffers import FAMILY_FLAGS, SIMULTANEOUS, begun_with
from vktrace.analyzer.recordings.nesting import EXECUTE
from vktrace.analyzer.rules.base import Why, rule
from vktrace.analyzer.rules.lifecycle import BUFFER, BY_STATE, KEEP_HANDLES, STATE, state_and_remedy
from vktrace.analyzer.states.executes import elements, execute_calls
from vktrace.analyzer.states.lifecycle import is_gone, is_reported, is_usable
from vktrace.formats.registry import registry

VUID = f"VUID-{EXECUTE}-"
PARENT = "{parent_buffer:VkCommandBuffer}"
_SHARE = "begin the secondary with VK_COMMAND_BUFFER_USAGE_SIMULTANEOUS_USE_BIT"
_exclusive = col("finished") & ~begun_with(SIMULTANEOUS)


@table(
    columns={
        **execute_calls.columns,
        **FAMILY_FLAGS,
    },
    commands=[EXECUTE],
)
def calls_on_families(window: Window) -> pl.DataFrame:
    """One row for each `vkCmdExecuteCommands`."""
    families = queue_families(window).rename({"family": "parent_family"})
    return last_before(execute_calls(window), families, ["gpu", "parent_family"], "known").select(
        *calls_on_families.columns
    )


def _begun_exclusive(story: Story) -> None:
    story.begun(story.row["recording"], "without SIMULTANEOUS_USE")


def _still_pending(story: Story) -> None:
    _begun_exclusive(story)
    story.pending(story.row["recording"])


def _executed_before(story: Story) -> None:
    _begun_exclusive(story)
    story.executed(story.row["parent"], story.row["recording"], story.row["first"])


def _allocated_with(fact: str) -> Why:
    def why(story: Story) -> None:
        story.allocation(how=fact.format(""))
        story.allocation("parent_buffer", "parent_allocated", fact.format("parent_"))

    return why


rule(
    VUID + "commandBufferCount-arraylength",
    "The call must execute at least one buffer.",
    on=execute_calls,
    when=col("elements") == 0,
    message=f"{PARENT} executes an empty list",
    fix="Skip the call when there is nothing to execute.",
)
rule(
    VUID + "commandBuffer-cmdpool",
    "The pool of the buffer that executes must be for a queue family with graphics, compute or transfer.",
    on=calls_on_families,
    when=col("queue_flags") & registry().command(EXECUTE).queues == 0,
    message=f"{PARENT} is for queue family {{parent_family}}, which has only {{queue_flags:VkQueueFlagBits}}",
    fix="Record the commands into the primary itself.",
    why=lambda story: story.allocation("parent_buffer", "parent_allocated", "from {parent_pool:VkCommandPool}"),
)
rule(
    VUID + "commandBuffer-09375",
    "A secondary may execute others only if the nestedCommandBuffer feature is enabled.",
    on=execute_calls,
    when=col("parent_secondary") & ~enabled("nestedCommandBuffer"),
    message=f"{PARENT} executes other buffers, and the device was created without nestedCommandBuffer",
    fix="Execute them from the primary, or enable nestedCommandBuffer of VK_EXT_nested_command_buffer.",
    why=lambda story: story.allocation("parent_buffer", "parent_allocated", "at the secondary level"),
    retired=(VUID + "bufferlevel",),
)
rule(
    VUID + "pCommandBuffers-parameter",
    "Each buffer that is executed must exist.",
    on=elements,
    when=is_reported & is_gone,
    message=f"{BUFFER} {STATE}",
    fix=KEEP_HANDLES,
    why=Story.state,
    by=BY_STATE,
)
rule(
    VUID + "commonparent",
    "All the buffers of the call must belong to one device.",
    on=elements,
    when=~is_gone & (col("device") != col("parent_device")),
    message=f"{BUFFER} belongs to {{device:VkDevice}}, but {PARENT} to {{parent_device:VkDevice}}",
    fix="Record the secondary on the device that runs it.",
    why=_allocated_with("on {{{}device:VkDevice}}"),
)
rule(
    VUID + "pCommandBuffers-00088",
    "Only secondaries may be executed.",
    on=elements,
    when=~is_gone & ~col("secondary"),
    message=f"{BUFFER} is executed as if it were a secondary",
    fix="Allocate it with VK_COMMAND_BUFFER_LEVEL_SECONDARY, or submit it instead.",
    why=lambda story: story.allocation(how="at the primary level"),
)
rule(
    VUID + "pCommandBuffers-00089",
    "Each buffer that is executed must be executable or pending.",
    on=elements,
    when=is_reported & ~is_gone,
    message=f"{BUFFER} is executed, but it {STATE}",
    fix="Record the secondary after the last change to anything that it uses, and wait until its thread has ended it.",
    why=state_and_remedy,
    by=BY_STATE,
)
rule(
    VUID + "pCommandBuffers-00091",
    "A secondary without simultaneous use must not be executed while it is pending.",
    on=elements,
    when=_exclusive & is_usable & col("pending"),
    message=f"{BUFFER} is still pending and was not recorded for simultaneous use",
    fix=f"Wait for the submit that uses it, keep one secondary for each frame in flight, or {_SHARE}.",
    why=_still_pending,
    retired=(VUID + "pCommandBuffers-00090",),
)
rule(
    VUID + "pCommandBuffers-00092",
    "A secondary without simultaneous use must not be recorded into one buffer twice.",
    on=elements,
    when=_exclusive & (col("first") < col("at")),
    message=f"{BUFFER} is already in {PARENT} and was not recorded for simultaneous use",
    fix=f"Execute it once, or {_SHARE}.",
    why=_executed_before,
)
rule(
    VUID + "pCommandBuffers-00093",
    "A secondary without simultaneous use must not stand twice in one call.",
    on=elements,
    when=_exclusive & col("repeated"),
    message=f"{BUFFER} is in the list again, at index {{index}}, and was not recorded for simultaneous use",
    fix=f"List it once, or {_SHARE}.",
    why=_begun_exclusive,
)
rule(
    VUID + "pCommandBuffers-00094",
    "A secondary must come from a pool of the same queue family as the buffer that executes it.",
    on=elements,
    when=~is_gone & (col("family") != col("parent_family")),
    message=f"{BUFFER} is for queue family {{family}}, but {PARENT} for family {{parent_family}}",
    fix="Allocate both from pools of the family whose queue runs them.",
    why=_allocated_with("from {{{0}pool:VkCommandPool}}, of queue family {{{0}family}}"),
)
