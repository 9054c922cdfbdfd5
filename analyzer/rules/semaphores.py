"""The signals and waits of a binary semaphore must alternate, and each command takes semaphores of certain types."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.queues.actions import Action, does, is_a
from vktrace.analyzer.queues.binary_states import binary_states
from vktrace.analyzer.queues.signals import sync_actions
from vktrace.analyzer.queues.swapchains import PRESENT_FACTS, with_present
from vktrace.analyzer.rules.base import Check, rule
from vktrace.analyzer.rules.sync_stories import (
    NO_PRESENT_FENCE,
    OPERATIONS,
    failed_call,
    holding_wait,
    prior_is_pending,
)

SEMAPHORE = "{object:VkSemaphore}"


@table(columns=binary_states.columns | PRESENT_FACTS, commands=["vkCreateSemaphore"])
def semaphore_states(window: Window) -> pl.DataFrame:
    """One row for each of the `binary_states` of a semaphore. PRESENT_FACTS are those of its last change."""
    return with_present(window, binary_states(window).filter(is_a("VkSemaphore"), "tracked"), "prior_operation")


_wait_is_pending = (col("prior_action") == int(Action.WAIT)) & (col("prior_observed") > col("at"))
_present_is_pending = _wait_is_pending & (col("came_back") > col("at"))
_could_have_been_shown = col("could_have_a_fence") | (col("unreturnable") > col("at"))
_has_no_signal = does(Action.WAIT, Action.EXPORT) & ~col("prior_signaled")
_signal_is_held_back = does(Action.WAIT, Action.EXPORT) & col("prior_signaled") & (col("held_until") >= col("order"))
_other_queue_waits = (_wait_is_pending & (col("prior_queue") != col("queue"))).fill_null(False)


def _unused_signal(story: Story) -> None:
    operation = OPERATIONS[story.row["prior_kind"]]
    story.tell(story.row["prior_at"], f"this {operation} signals {SEMAPHORE}, and nothing has waited on it since")


def _pending_wait(story: Story) -> None:
    prior_is_pending(story, "waits on")


def _pending_present(story: Story) -> None:
    presented = "image {image} of {swapchain:VkSwapchainKHR} was presented after a wait on " + SEMAPHORE
    story.tell(story.row["prior_at"], presented + ", and has not been acquired again")
    if story.row["unreturnable"] < story.at:
        story.tell(story.row["unreturnable"], "from here on, no acquire can bring that image back")


def _missing_signal(story: Story) -> None:
    row = story.row
    last = {None: "was created", Action.WAIT: "was waited on, which unsignals it", Action.EXPORT: "was exported"}
    story.tell(row["prior_at"], f"{SEMAPHORE} {last[row['prior_action']]}")
    if row["refused"] is not None:
        failed_call(story, row["refused"], f"does not signal {SEMAPHORE}")
        story.fix = "Check the result of the call that was to signal the semaphore. If it failed, leave out the wait."


def _held_back_signal(story: Story) -> None:
    holding_wait(story)
    story.tell(story.row["prior_at"], f"this call signals {SEMAPHORE}, but only after that wait")
    story.fix = (
        "Submit the signal of the timeline value first. Only a timeline semaphore may be waited on ahead of that."
    )


def _depends_on_a_missing_signal(when: pl.Expr, done: str) -> Check:
    message = f"{SEMAPHORE} is {done}, but its signal depends on one that has not been submitted"
    return Check(semaphore_states, when & _signal_is_held_back, message, _held_back_signal, by=("prior_signaled",))


def _reused_after_present(when: pl.Expr, message: str) -> Check:
    return Check(
        semaphore_states,
        when & _present_is_pending,
        message,
        _pending_present,
        by=("prior_kind",),
        doubt=NO_PRESENT_FENCE,
        proven=_could_have_been_shown,
    )


def _signaled_twice(when: pl.Expr) -> Check:
    def why(story: Story) -> None:
        _unused_signal(story)
        story.fix = "Wait on a binary semaphore exactly once for each signal, or use a timeline semaphore."

    message = f"{SEMAPHORE} is signaled again, with no wait since its last signal"
    return Check(semaphore_states, when & col("prior_signaled"), message, why)


for name, signal, other_queue, no_signal in (
    ("vkQueueSubmit", "pSignalSemaphores-00067", "pWaitSemaphores-00068", "pWaitSemaphores-03238"),
    ("vkQueueSubmit2", "semaphore-03868", "semaphore-03871", "semaphore-03873"),
    ("vkQueueBindSparse", "pSignalSemaphores-01115", "pWaitSemaphores-01116", "pWaitSemaphores-03245"),
    ("vkQueuePresentKHR", "", "pWaitSemaphores-01294", "pWaitSemaphores-03268"),
):
    here = command == name
    if signal:
        rule(
            f"VUID-{name}-{signal}",
            "A binary semaphore must be unsignaled when a queue signals it.",
            on=semaphore_states,
            when=here & does(Action.SIGNAL) & _present_is_pending,
            message=f"{SEMAPHORE} is signaled again while a present may still be waiting on it",
            fix="Keep one present semaphore for each swapchain image, and choose it by the acquired index. "
            "The fence of a submit does not cover the present after it; a present fence does.",
            why=_pending_present,
            by=("prior_kind",),
            doubt=NO_PRESENT_FENCE,
            proven=_could_have_been_shown,
        ).also(_signaled_twice(here & does(Action.SIGNAL)))
    rule(
        f"VUID-{name}-{other_queue}",
        "Two queues must not wait on one binary semaphore at a time.",
        on=semaphore_states,
        when=here & _has_no_signal & _other_queue_waits,
        message=f"{SEMAPHORE} is waited on, but {{prior_queue:VkQueue}} is already waiting for its last signal",
        fix="Signal one binary semaphore for each queue that waits, or use a timeline semaphore.",
        why=lambda story: story.tell(story.row["prior_at"], f"this call waits on {SEMAPHORE}"),
    )
    rule(
        f"VUID-{name}-{no_signal}",
        "A wait on a binary semaphore must follow the submission of its signal, and of all that the signal depends on.",
        on=semaphore_states,
        when=here & _has_no_signal & ~_other_queue_waits,
        message=f"{SEMAPHORE} is waited on, but nothing has been submitted that signals it",
        fix="Submit the signal first, and wait once for each signal. Only a timeline semaphore may be waited on ahead.",
        why=_missing_signal,
    ).also(_depends_on_a_missing_signal(here, "waited on"))

rule(
    "VUID-VkSemaphoreGetFdInfoKHR-handleType-03254",
    "A semaphore that is exported to a sync file must have had its signal submitted.",
    on=semaphore_states,
    when=does(Action.EXPORT) & _has_no_signal,
    message=f"{SEMAPHORE} is exported to a sync file, but nothing has been submitted that signals it",
    fix="Export the semaphore after the submit that signals it, and once for each signal.",
    why=_missing_signal,
).also(_depends_on_a_missing_signal(does(Action.EXPORT), "exported to a sync file"))

for name, info, signaled, pending in (
    ("vkAcquireNextImageKHR", "vkAcquireNextImageKHR", "01286", "01779"),
    ("vkAcquireNextImage2KHR", "VkAcquireNextImageInfoKHR", "01288", "01781"),
):
    rule(
        f"VUID-{info}-semaphore-{signaled}",
        "The semaphore of an acquire must be unsignaled.",
        on=semaphore_states,
        when=(command == name) & col("prior_signaled"),
        message=f"{SEMAPHORE} is given to an acquire, with no wait since its last signal",
        fix="Wait on the semaphore in a submit after each acquire that succeeds, even if the frame is then dropped. "
        "VK_SUBOPTIMAL_KHR is a success.",
        why=_unused_signal,
    )
    rule(
        f"VUID-{info}-semaphore-{pending}",
        "The semaphore of an acquire must have no signal or wait pending.",
        on=semaphore_states,
        when=(command == name) & _wait_is_pending & col("came_back").is_null(),
        message=f"{SEMAPHORE} is given to an acquire while a wait on it is still pending",
        fix="Before the acquire, wait for the fence of the submit that last waited on the semaphore. "
        "Keep one acquire semaphore for each frame in flight.",
        why=_pending_wait,
    ).also(
        _reused_after_present(
            command == name, f"{SEMAPHORE} is given to an acquire while a present may be waiting on it"
        )
    )


def _type_rule(vuid: str, name: str, title: str, when: pl.Expr, message: str, fix: str) -> None:
    def why(story: Story) -> None:
        story.tell(
            story.row["born"],
            f"{SEMAPHORE} was created as a {'binary' if story.row['initial'] is None else 'timeline'} semaphore",
        )

    when = (command == name) & is_a("VkSemaphore") & col("alive") & when
    rule(f"VUID-{vuid}", title, on=sync_actions, when=when, message=f"{SEMAPHORE} {message}", fix=fix, why=why)


_is_timeline = col("initial").is_not_null()

for vuid, name in (
    ("vkAcquireNextImageKHR-semaphore-03265", "vkAcquireNextImageKHR"),
    ("VkAcquireNextImageInfoKHR-semaphore-03266", "vkAcquireNextImage2KHR"),
    ("vkQueuePresentKHR-pWaitSemaphores-03267", "vkQueuePresentKHR"),
):
    title, fix = f"{name} must be given only binary semaphores.", "Use a binary semaphore with the swapchain."
    _type_rule(vuid, name, title, _is_timeline, "is a timeline semaphore", fix)

_type_rule(
    "VkSemaphoreGetFdInfoKHR-handleType-03253",
    "vkGetSemaphoreFdKHR",
    "Only a binary semaphore may be exported to a sync file.",
    _is_timeline,
    "is a timeline semaphore",
    "Signal a binary semaphore beside it, and export that.",
)

for vuid, name in (
    ("vkGetSemaphoreCounterValue-semaphore-03255", "vkGetSemaphoreCounterValue"),
    ("VkSemaphoreWaitInfo-pSemaphores-03256", "vkWaitSemaphores"),
    ("VkSemaphoreSignalInfo-semaphore-03257", "vkSignalSemaphore"),
):
    title, fix = f"{name} must be given only timeline semaphores.", "Create it with VK_SEMAPHORE_TYPE_TIMELINE."
    _type_rule(vuid, name, title, ~_is_timeline, "is a binary semaphore", fix)

for name, info, no_struct, of_waits, of_signals in (
    ("vkQueueSubmit", "VkSubmitInfo", "03239", "03240", "03241"),
    ("vkQueueBindSparse", "VkBindSparseInfo", "03246", "03247", "03248"),
):
    has_struct = col("struct").is_not_null()
    for vuid, title, lacks in (
        (f"pWaitSemaphores-{no_struct}", "A batch with a timeline semaphore must give its values.", ~has_struct),
        (f"pNext-{of_waits}", "Each wait on a timeline semaphore must have a value.", has_struct & does(Action.WAIT)),
        (
            f"pNext-{of_signals}",
            "Each signal of a timeline semaphore must have a value.",
            has_struct & does(Action.SIGNAL),
        ),
    ):
        _type_rule(
            f"{info}-{vuid}",
            name,
            title,
            _is_timeline & col("value").is_null() & lacks,
            "is a timeline semaphore, but the batch has no value for it",
            "Chain a VkTimelineSemaphoreSubmitInfo to the batch, with one value for each of its semaphores.",
        )
