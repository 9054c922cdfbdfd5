"""The value of a timeline semaphore must only rise, and not by too much at a time."""

from polars import col

from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.queues.actions import Action, does, entry_of
from vktrace.analyzer.queues.timeline_values import LARGEST_STEP, backward_signals, leaps, overtaking_signals
from vktrace.analyzer.rules.base import rule

_TIMELINE = "{object:VkSemaphore}"
_COUNT_UP = "Take each value from one counter for the semaphore, in the order in which the signals will run."


def _other_signal(story: Story) -> None:
    other, born = story.row["other"], story.row["born"]
    if other == born:
        story.tell(born, f"{_TIMELINE} was created with the value {{other_value}}")
    else:
        story.tell(entry_of(other), f"this call signals value {{other_value}} of {_TIMELINE}")
        if other < story.row["other_known"] < story.at:
            story.tell(story.row["other_known"], "the program learned that it had")


_is_submit2_with_wait = (command == "vkQueueSubmit2") & col("waits_for_it")

for vuid, name in (
    ("VkSubmitInfo-pSignalSemaphores-03242", "vkQueueSubmit"),
    ("VkSubmitInfo2-semaphore-03882", "vkQueueSubmit2"),
    ("VkBindSparseInfo-pSignalSemaphores-03249", "vkQueueBindSparse"),
    ("VkSemaphoreSignalInfo-value-03258", "vkSignalSemaphore"),
):
    rule(
        f"VUID-{vuid}",
        "A signal of a timeline semaphore must raise its value.",
        on=backward_signals,
        when=(command == name) & ~_is_submit2_with_wait,
        message=f"{_TIMELINE} is signaled with {{value}}, which is not above {{other_value}}",
        fix=_COUNT_UP,
        why=_other_signal,
        doubt="The trace does not say when calls were entered, so they may have come in the other order.",
        proven=col("is_certain"),
    )

rule(
    "VUID-VkSubmitInfo2-semaphore-03881",
    "A batch that waits on a timeline semaphore and signals it must signal the higher value.",
    on=backward_signals,
    when=_is_submit2_with_wait,
    message=f"{_TIMELINE} is signaled with {{value}} by a batch that waits for {{other_value}}",
    fix=_COUNT_UP,
)
rule(
    "VUID-VkSemaphoreSignalInfo-value-03259",
    "A value that the host signals must be below that of every pending signal of the semaphore.",
    on=overtaking_signals,
    when=command == "vkSignalSemaphore",
    message=f"the host signals {_TIMELINE} with {{value}} while a signal of {{other_value}} is still pending",
    fix="Wait for the pending value first, or leave the host a value below it.",
    why=_other_signal,
)

for vuid, name, action in (
    ("VkSubmitInfo-pWaitSemaphores-03243", "vkQueueSubmit", Action.WAIT),
    ("VkSubmitInfo-pSignalSemaphores-03244", "vkQueueSubmit", Action.SIGNAL),
    ("VkSubmitInfo2-semaphore-03884", "vkQueueSubmit2", Action.WAIT),
    ("VkSubmitInfo2-semaphore-03883", "vkQueueSubmit2", Action.SIGNAL),
    ("VkBindSparseInfo-pWaitSemaphores-03250", "vkQueueBindSparse", Action.WAIT),
    ("VkBindSparseInfo-pSignalSemaphores-03251", "vkQueueBindSparse", Action.SIGNAL),
    ("VkSemaphoreSignalInfo-value-03260", "vkSignalSemaphore", Action.SIGNAL),
):
    rule(
        f"VUID-{vuid}",
        f"The value of a {action.name.lower()} must be within {LARGEST_STEP} of the semaphore's other values.",
        on=leaps,
        when=(command == name) & does(action),
        message=f"value {{value}} of {_TIMELINE} is more than {{{LARGEST_STEP}}} above its highest so far",
        fix="Count the values up in small steps. UINT64_MAX, or a value that was never initialized, is too far.",
        why=_other_signal,
    )
