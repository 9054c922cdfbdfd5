"""Fences and semaphores that are destroyed or reset while submitted work still uses them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, MOMENT, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, first_after
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.findings.wording import noun
from vktrace.analyzer.objects.lifetimes import destroyed, object_type
from vktrace.analyzer.queues.observation import operations
from vktrace.analyzer.queues.signals import signals_and_waits
from vktrace.analyzer.queues.submissions import SUBMITS
from vktrace.analyzer.queues.sync_calls import SPARSE, SUBMIT
from vktrace.analyzer.queues.sync_objects import fence_resets
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.in_use import DEFER


@table(
    columns={
        **only(signals_and_waits.columns, "key", "object", "operation"),
        **only(operations.columns, "call_observed"),
        "submitted": (MOMENT, "entry of the submit"),
        "at": (MOMENT, "entry of the object's next destroy or reset, or NEVER"),
        "command": (COMMAND, "that call's command"),
    },
    commands=[*SUBMITS, "vkQueueBindSparse"],
)
def sync_uses(window: Window) -> pl.DataFrame:
    """One row for each fence and semaphore that a submit names."""
    is_fence, is_semaphore = (col("type") == object_type(kind) for kind in ("VkFence", "VkSemaphore"))
    kind = col("kind")
    named = signals_and_waits(window).filter(
        (kind.is_in([SUBMIT, SPARSE]) & is_fence) | ((kind == SUBMIT) & is_semaphore)
    )
    found = window.with_earlier(sync_uses, named.select("key", "object", "operation", submitted="at"))
    ends = stack([destroyed(window).select("key", "command", at="died"), fence_resets(window)])
    found = first_after(found, ends, "key", "at", "submitted")
    return found.join(operations(window).select("operation", "call_observed"), on="operation").sort("operation")


@sync_uses.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.filter(col("at") == NEVER, col("call_observed") == NEVER)


for vuid, kind, done in (
    ("vkDestroyFence-fence-01120", "VkFence", "destroyed"),
    ("vkResetFences-pFences-01123", "VkFence", "reset"),
    ("vkDestroySemaphore-semaphore-05149", "VkSemaphore", "destroyed"),
):
    rule(
        f"VUID-{vuid}",
        f"A {noun(kind)} must not be {done} before the submits that name it have completed.",
        on=sync_uses,
        when=(command == vuid.partition("-")[0]) & (col("at") < col("call_observed")),
        message=f"{{object:{kind}}} is {done} while a submit that names it is still pending",
        fix=DEFER,
        why=lambda story: story.tell(
            story.row["submitted"], "nothing has shown the program that this submit completed"
        ),
        notes="Presents and the semaphores of sparse binds are not counted: their end may be impossible to see.",
    )
