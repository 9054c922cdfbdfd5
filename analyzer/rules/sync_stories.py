"""The causes that the rules of fences, semaphores and swapchains have in common."""

from vktrace.analyzer.engine.moments import call_at
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.queues.actions import ACQUIRE, PRESENT, SPARSE, SUBMIT, entry_of

OBJECT = "{object:{type}}"
NO_PRESENT_FENCE = "Without present fences, only an idle wait can show that for certain."
ONLY_QUEUES_ARE_NAMED = "The rule speaks only of queue submissions, and an acquire is none."
OPERATIONS = {SUBMIT: "submit", PRESENT: "present", SPARSE: "sparse bind", ACQUIRE: "acquire"}


def still_pending(story: Story, operation: int, kind: int, queue: int | None, does: str = "uses") -> None:
    """The operation that still uses the row's object, and the wait that the program may have taken for its end."""
    at = entry_of(operation)
    story.tell(at, f"this {OPERATIONS[kind]} {does} {OBJECT}, and nothing has shown the program that it completed")
    story.other_wait(at, queue)
    if kind == PRESENT:
        story.fix = None  # the program may have no fence of the present to wait for, so the rule's own advice stands


def prior_is_pending(story: Story, does: str = "uses") -> None:
    """`still_pending`, for a row of `binary_states`."""
    row = story.row
    still_pending(story, row["prior_operation"], row["prior_kind"], row["prior_queue"], does)


def holding_wait(story: Story) -> None:
    """The wait in a row's columns HELD_BACK."""
    waits = "this call waits for value {held_for} of {held_on:VkSemaphore}, ahead of its signal"
    story.tell(entry_of(story.row["held_by"]), waits)


def failed_call(story: Story, at: int, consequence: str) -> None:
    """`consequence` goes on from "and so"."""
    result = story.window.trace.take([call_at(at)], ["result"])["result"][0]
    story.tell(at, "this call returned {result:VkResult}, and so " + consequence, result=result)
