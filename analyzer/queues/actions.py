"""The one form in which every use of a fence, a semaphore, an event or a swapchain is read out of a call.

An *operation* is a batch, the fence signal of a submit or of a sparse bind, a present or an acquire. It is known by a
number near the moment of its call. An *action* is one thing that an operation, or the host, does with one object.
"""

from enum import IntEnum

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, NUMBER, OBJECT_TYPE, OF_A_CALL, THREAD, WIDE, Columns
from vktrace.analyzer.engine.moments import NEVER, TICK
from vktrace.analyzer.objects.lifetimes import object_type

SUBMIT, PRESENT, SPARSE, ACQUIRE = range(4)  # the kinds of operation
SUCCESS, NOT_READY, TIMEOUT, SUBOPTIMAL = 0, 1, 2, 1000001003  # VkResult


class Action(IntEnum):
    """Within one operation, actions happen in this order."""

    WAIT = 0  # by the host: one that was satisfied
    RESET = 1
    SIGNAL = 2
    MISS = 3  # a wait or a poll by the host that was not satisfied, or that never returned
    IMPORT = 4
    EXPORT = 5  # to a sync file, which takes the payload with it
    RELEASE = 6  # of a swapchain image, without a present
    DESTROY = 7


STRUCT = pl.Enum(["VkTimelineSemaphoreSubmitInfo", "VkPresentIdKHR", "VkPresentId2KHR"])

READ: Columns = {
    **OF_A_CALL,
    "done": (MOMENT, "return of the call, or NEVER"),
    "thread": (THREAD, "the call's thread"),
    "result": (pl.Int32, "the call's VkResult"),
    "handle": (HANDLE, "the queue or the device that the call was made on"),
    "object": (HANDLE, "the fence, semaphore, event or swapchain"),
    "type": (OBJECT_TYPE, "its type"),
    "action": (pl.Int8, "an `Action`"),
    "accepted": (FLAG, "the action took effect. That of a call which failed is still judged"),
    "operation": (MOMENT, "the operation that acts; null if the host does"),
    "kind": (pl.Int8, "of the operation: SUBMIT, PRESENT, SPARSE or ACQUIRE"),
    "value": (WIDE, "the timeline value or the present ID"),
    "struct": (STRUCT, "the struct in a pNext chain that has the values"),
    "image": (NUMBER, "the index of the swapchain image; of an event, 0 stands for its being reset"),
    "covers": (NUMBER, "the `Work` that has ended when the signal is made"),
    "swapchain": (HANDLE, "the swapchain of an acquire"),
    "timeout": (WIDE, "how many nanoseconds the call may block; null for a poll"),
    "any": (FLAG, "it is one of several, of which the host waits for any"),
    "all": (FLAG, "it is one of several, of which the host waits for all"),
    "exact": (FLAG, "the value was read from the counter, and not waited for"),
    "temporary": (FLAG, "an import is temporary"),
}

on_host = col("operation").is_null()
by_value = col("value").is_not_null()
_did_not_fail = col("result").fill_null(0) >= 0


def does(*actions: Action) -> pl.Expr:
    return col("action") == int(actions[0]) if len(actions) == 1 else col("action").is_in(list(map(int, actions)))


def is_a(type_name: str) -> pl.Expr:
    return col("type") == object_type(type_name)


def acquire_operation() -> pl.Expr:
    """An acquire takes effect just after its return. The number leads back to its call: see `entry_of`."""
    span = (col("done") // TICK - col("at") // TICK).clip(0, TICK // 4)
    after_the_return = col("done") // TICK * TICK - span
    return pl.when(col("done") < NEVER).then(after_the_return).otherwise("at") + (TICK - 2)


def entry_of(operation: int) -> int:
    """The entry of an operation's call."""
    call, place = divmod(operation, TICK)
    return (call - (TICK - 2 - place if place > TICK // 2 else 0)) * TICK


def actions_on(
    rows: Rows, path: str, type_name: str, action: Action | pl.Expr, kind: int | None = None, **columns: str | pl.Expr
) -> pl.DataFrame:
    """Some of the columns `READ`, for the objects at `path`. With a `kind`, rows need `operation` and `accepted`."""
    actor = {"accepted": _did_not_fail}
    if kind is not None:
        actor = {"accepted": col("accepted"), "operation": col("operation"), "kind": pl.lit(kind, pl.Int8)}
    fields: dict[str, str | pl.Expr] = {
        "object": path,
        "type": pl.lit(object_type(type_name), pl.Int32),
        "action": pl.lit(int(action), pl.Int8) if isinstance(action, Action) else action.cast(pl.Int8),
        **actor,
    }
    return rows.select("at", "done", "command", "thread", "result", "handle", **fields | columns)


def beside(found: pl.DataFrame, values: Rows, name: str, by: str = "operation") -> pl.DataFrame:
    """Adds the elements of a parallel array, as the column `name`."""
    parallel = values.select(by, "index", **{name: ""})
    return found.join(parallel, on=[by, "index"], how="left", maintain_order="left")
