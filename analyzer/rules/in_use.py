"""Objects that are destroyed or changed while submitted work still uses them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, first_after, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.findings.wording import noun
from vktrace.analyzer.objects.descriptors import UPDATES
from vktrace.analyzer.objects.lifetimes import destroyed, key_of, living, object_type
from vktrace.analyzer.queues.completion import fence_resets, nodes
from vktrace.analyzer.queues.signals import SPARSE, SUBMIT, operations
from vktrace.analyzer.queues.submissions import SUBMITS
from vktrace.analyzer.recordings.dependencies import IN_USE_RULES, harmed_recordings
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.states.invalidation import with_pending

_PARTIAL = 8  # VkQueryResultFlagBits
_DEFER = "Wait for the submit's fence or timeline value first, or put the call off until the frame has completed."
_USER = "while {buffer:VkCommandBuffer}, which uses it, is still pending"


@table(columns={}, commands=["vkGetQueryPoolResults"])
def query_reads(window: Window) -> pl.DataFrame:
    """key, born: when a pool's results were all there. That is the specification's way to know that it is free."""
    reads = window.returned("vkGetQueryPoolResults").filter(col("result") == 0)
    reads = reads.filter(reads["flags"] & _PARTIAL == 0)
    return window.with_earlier(
        query_reads, reads.select(key=key_of("VkQueryPool", reads["queryPool"]), born=col("done"))
    )


@query_reads.carry
def _(window: Window, reads: pl.DataFrame) -> pl.DataFrame:
    return living(window, reads.sort("born").unique("key", keep="last"))


@table(columns={}, commands=SUBMITS)
def pending_harms(window: Window) -> pl.DataFrame:
    """The `harmed_recordings` that were pending."""
    found = harmed_recordings(window)
    if not found.is_empty():
        found = with_pending(window, found.with_columns(at="harmed")).filter("pending")
    if query_reads.may_have_rows(window) and not found.is_empty():
        found = last_before(found, query_reads(window), "key", "born")
        found = found.filter(col("born").fill_null(-1) < col("last_submit"))
    return found


def _use_and_submit(story: Story) -> None:
    story.use(story.row, story.row["used"])
    story.pending(story.row["recording"])


def _in_use(vuid: str, title: str, message: str, *commands: str) -> None:
    when = command.is_in(commands or [vuid.partition("-")[0]])
    rule(f"VUID-{vuid}", title, on=pending_harms, when=when, message=message, fix=_DEFER, why=_use_and_submit)


for kind, vuid in IN_USE_RULES.items():
    done = "freed" if vuid.startswith("vkFree") else "destroyed"
    _in_use(
        vuid, f"No {noun(kind)} may be {done} while submitted work uses it.", f"{{object:{kind}}} is {done} {_USER}"
    )

for vuid, done in (
    ("vkDestroyDescriptorPool-descriptorPool-00303", "destroyed"),
    ("vkResetDescriptorPool-descriptorPool-00313", "reset"),
):
    _in_use(
        vuid,
        f"A descriptor pool must not be {done} while submitted work uses one of its sets.",
        f"{{object:VkDescriptorSet}} is freed with its pool {_USER}",
    )
_in_use(
    "vkDestroySwapchainKHR-swapchain-01282",
    "A swapchain must not be destroyed while submitted work uses one of its images.",
    f"{{object:VkImage}} is destroyed with its swapchain {_USER}",
)
_in_use(
    "vkUpdateDescriptorSets-None-03047",
    "A descriptor set that pending work uses must not be updated, unless the flags of the binding allow it.",
    f"{{object:VkDescriptorSet}} is updated {_USER}",
    *UPDATES,
)


@table(columns={}, commands=[*SUBMITS, "vkQueueBindSparse"])
def sync_uses(window: Window) -> pl.DataFrame:
    """The fences and semaphores of submits: key, object, node, submitted, settled; and their next destroy or reset."""
    is_fence, is_semaphore = (col("type") == object_type(kind) for kind in ("VkFence", "VkSemaphore"))
    lane = col("lane_kind")
    named = operations(window).filter((lane.is_in([SUBMIT, SPARSE]) & is_fence) | ((lane == SUBMIT) & is_semaphore))
    found = window.with_earlier(sync_uses, named.select("key", "object", "node", submitted="at"))
    ends = stack([destroyed(window).select("key", "command", at="died"), fence_resets(window)])
    found = first_after(found, ends, "key", "at", "submitted")
    return found.join(nodes(window).select("node", "settled"), on="node").sort("node")


@sync_uses.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.filter(col("at") == NEVER, col("settled") == NEVER)


for vuid, kind, done in (
    ("vkDestroyFence-fence-01120", "VkFence", "destroyed"),
    ("vkResetFences-pFences-01123", "VkFence", "reset"),
    ("vkDestroySemaphore-semaphore-05149", "VkSemaphore", "destroyed"),
):
    rule(
        f"VUID-{vuid}",
        f"A {noun(kind)} must not be {done} before the submits that name it have completed.",
        on=sync_uses,
        when=(command == vuid.partition("-")[0]) & (col("at") < col("settled")),
        message=f"{{object:{kind}}} is {done} while a submit that names it is still pending",
        fix=_DEFER,
        why=lambda story: story.tell(
            story.row["submitted"], "nothing has shown the program that this submit completed"
        ),
        notes="Presents and the semaphores of sparse binds are not counted: their end may be impossible to see.",
    )
