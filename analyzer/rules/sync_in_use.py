"""Semaphores and swapchains that are destroyed, or imported into, while an operation still uses them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, FLAG, MOMENT, no_rows, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, first_after
from vktrace.analyzer.engine.window import Window, member_of, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.queues.actions import ACQUIRE, PRESENT, SPARSE, SUBMIT, Action, does, is_a, on_host
from vktrace.analyzer.queues.observation import is_unobserved, with_observed
from vktrace.analyzer.queues.queue_actions import ACQUIRES, QUEUE_COMMANDS
from vktrace.analyzer.queues.signals import sync_actions
from vktrace.analyzer.queues.swapchains import with_present
from vktrace.analyzer.rules.base import Check, rule
from vktrace.analyzer.rules.in_use import DEFER, broken_while_pending, swapchain_in_use
from vktrace.analyzer.rules.sync_stories import NO_PRESENT_FENCE, ONLY_QUEUES_ARE_NAMED, still_pending

_USE = only(sync_actions.columns, "key", "object", "type", "operation", "kind", "queue")
_ENDS = {
    "vkDestroySemaphore": ("semaphore-05149", "destroyed"),
    "vkImportSemaphoreFdKHR": ("semaphore-01142", "given an imported payload"),
    "vkImportSemaphoreZirconHandleFUCHSIA": ("semaphore-04764", "given an imported payload"),
}


@table(
    columns={
        **_USE,
        "at": (MOMENT, "entry of the object's next destroy or import, or NEVER"),
        "command": (COMMAND, "that call's command"),
    },
    commands=[*QUEUE_COMMANDS, *ACQUIRES],
)
def queued_uses(window: Window) -> pl.DataFrame:
    """One row for each semaphore that an operation names, and each swapchain that a present names."""
    actions = sync_actions(window).filter(is_a("VkSemaphore") | is_a("VkSwapchainKHR"))
    is_use = ~on_host & col("accepted") & (is_a("VkSemaphore") | (col("kind") == PRESENT))
    is_dead = col("born").is_not_null() & ~col("alive")
    found = window.with_earlier(queued_uses, actions.filter(is_use, ~is_dead).select(*_USE))
    ends = actions.filter(does(Action.DESTROY, Action.IMPORT)).select("key", "at", "command")
    return first_after(found, ends, "key", "at", "operation")


@queued_uses.carry
def _(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found if found.is_empty() else found.filter(col("at") == NEVER, is_unobserved(window, "operation"))


@table(
    columns=queued_uses.columns | {"could_have_a_fence": (FLAG, "the use is a present, and could signal a fence")},
    commands=[*_ENDS, "vkDestroySwapchainKHR"],
)
def ended_in_use(window: Window) -> pl.DataFrame:
    """One row for each destroy or import of an object that is in use, with the use that shows it best."""
    if not window.among(ended_in_use.commands):
        return no_rows(ended_in_use.columns)
    found = with_observed(window, queued_uses(window).filter(col("at") < NEVER)).filter(col("at") < col("observed"))
    if found.is_empty():
        return no_rows(ended_in_use.columns)
    # A swapchain whose images a pending command buffer uses is reported for that.
    found = with_present(window, found.filter(~member_of("at", broken_while_pending(window)["at"])), "operation")
    surest_first = col("kind").replace_strict({SUBMIT: 0, SPARSE: 0, PRESENT: 1, ACQUIRE: 2})
    return found.sort(surest_first, -col("operation")).unique("at", keep="first").select(*ended_in_use.columns)


def _pending_use(story: Story) -> None:
    row = story.row
    still_pending(story, row["operation"], row["kind"], row["queue"])
    if row["kind"] == PRESENT:
        shown_by = "the present's own fence (VkSwapchainPresentFenceInfoKHR), or " * row["could_have_a_fence"]
        story.fix = (
            f"The fence of a submit does not cover the present after it. First wait for {shown_by}an idle queue."
        )
    elif row["kind"] == ACQUIRE:
        story.fix = "First wait on the semaphore in a submit, and then for that submit's fence."


def _used_by_a_present(name: str, type_name: str, done: str) -> Check:
    return Check(
        ended_in_use,
        (command == name) & (col("kind") == PRESENT),
        f"{{object:{type_name}}} is {done} while a present may still use it",
        _pending_use,
        by=("kind",),
        doubt=NO_PRESENT_FENCE,
        proven=col("could_have_a_fence"),
    )


for name, (vuid, done) in _ENDS.items():
    rule(
        f"VUID-{name}-{vuid}",
        f"A semaphore must not be {done} before the submits and presents that name it have completed.",
        on=ended_in_use,
        when=(command == name) & col("kind").is_in([SUBMIT, SPARSE]),
        message=f"{{object:VkSemaphore}} is {done} while a submit that names it is still pending",
        fix=DEFER,
        why=_pending_use,
        retired=("VUID-vkDestroySemaphore-semaphore-01137",) * (name == "vkDestroySemaphore"),
        notes="A use by a present is an error if the device has present fences, and otherwise a warning.",
    ).also(_used_by_a_present(name, "VkSemaphore", done)).also(
        Check(
            ended_in_use,
            (command == name) & (col("kind") == ACQUIRE),
            f"{{object:VkSemaphore}} is {done} while an acquire may be yet to signal it",
            _pending_use,
            by=("kind",),
            doubt=ONLY_QUEUES_ARE_NAMED,
        )
    )

swapchain_in_use.also(_used_by_a_present("vkDestroySwapchainKHR", "VkSwapchainKHR", "destroyed"))
