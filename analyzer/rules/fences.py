"""The state that a fence must be in to be given to a queue, reset, destroyed, imported into or exported."""

from polars import col

from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.queues.actions import ACQUIRE, Action, does, is_a
from vktrace.analyzer.queues.binary_states import binary_states
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.sync_stories import ONLY_QUEUES_ARE_NAMED, prior_is_pending

FENCE = "{object:VkFence}"
_is_pending = is_a("VkFence") & (col("prior_observed") > col("at")).fill_null(False)
_is_given_again = is_a("VkFence") & does(Action.SIGNAL) & col("tracked") & col("prior_signaled")


def _how_it_was_signaled(story: Story) -> None:
    if story.row["prior_action"] is None:
        story.tell(story.row["prior_at"], f"{FENCE} was created signaled")
    else:
        story.tell(story.row["prior_at"], f"this call signals {FENCE}")
        story.tell(story.row["prior_observed"], "the program learned that it had, and has not reset the fence since")


def _pending_signal(story: Story) -> None:
    prior_is_pending(story, "signals")


def _how_it_was_unsignaled(story: Story) -> None:
    how = {None: "created unsignaled", Action.RESET: "reset", Action.EXPORT: "exported, which resets it"}
    story.tell(story.row["prior_at"], f"{FENCE} was {how[story.row['prior_action']]}")


for name, unsignaled, unused in (
    ("vkQueueSubmit", "vkQueueSubmit-fence-00063", "vkQueueSubmit-fence-00064"),
    ("vkQueueSubmit2", "vkQueueSubmit2-fence-04894", "vkQueueSubmit2-fence-04895"),
    ("vkQueueBindSparse", "vkQueueBindSparse-fence-01113", "vkQueueBindSparse-fence-01114"),
    ("vkAcquireNextImageKHR", "vkAcquireNextImageKHR-fence-01287", "vkAcquireNextImageKHR-fence-10066"),
    ("vkAcquireNextImage2KHR", "VkAcquireNextImageInfoKHR-fence-01289", "VkAcquireNextImageInfoKHR-fence-10067"),
    (
        "vkQueuePresentKHR",
        "VkSwapchainPresentFenceInfoKHR-pFences-07758",
        "VkSwapchainPresentFenceInfoKHR-pFences-07759",
    ),
):
    former_names = name == "vkQueuePresentKHR"
    rule(
        f"VUID-{unsignaled}",
        f"A fence that is given to {name} must be unsignaled.",
        on=binary_states,
        when=(command == name) & _is_given_again & ~_is_pending,
        message=f"{FENCE} is to be signaled, but it is signaled already",
        fix="Reset the fence with vkResetFences after the wait for it, and before its next use.",
        why=_how_it_was_signaled,
        retired=(f"VUID-{unsignaled.replace('KHR', 'EXT')}",) * former_names,
    )
    rule(
        f"VUID-{unused}",
        f"A fence that is given to {name} must not be in use by an earlier call.",
        on=binary_states,
        when=(command == name) & _is_given_again & _is_pending,
        message=f"{FENCE} is to be signaled, but an earlier signal of it is still pending",
        fix="Wait for the fence and reset it before its next use, or keep one fence for each submit in flight.",
        why=_pending_signal,
        retired=(f"VUID-{unused.replace('KHR', 'EXT')}",) * former_names,
    )

for vuid, done in (
    ("vkDestroyFence-fence-01120", "destroyed"),
    ("vkResetFences-pFences-01123", "reset"),
    ("vkImportFenceFdKHR-fence-01463", "given an imported payload"),
    ("vkImportFenceWin32HandleKHR-fence-04448", "given an imported payload"),
):
    rule(
        f"VUID-{vuid}",
        f"A fence must not be {done} before the submit, present or acquire that signals it has completed.",
        on=binary_states,
        when=(command == vuid.partition("-")[0]) & _is_pending,
        message=f"{FENCE} is {done} while a call that signals it is still pending",
        fix="Wait for this fence first, or put the call off until the frame has completed.",
        why=_pending_signal,
        doubt=ONLY_QUEUES_ARE_NAMED,
        proven=(command != "vkDestroyFence") | (col("prior_kind") != ACQUIRE),
    )

rule(
    "VUID-VkFenceGetFdInfoKHR-handleType-01454",
    "A fence that is exported to a sync file must be signaled, or have a signal pending.",
    on=binary_states,
    when=is_a("VkFence") & does(Action.EXPORT) & col("tracked") & ~col("prior_signaled"),
    message=f"{FENCE} is exported to a sync file, but nothing has been submitted that signals it",
    fix="Export the fence after the submit that signals it, and once for each submit.",
    why=_how_it_was_unsignaled,
)
