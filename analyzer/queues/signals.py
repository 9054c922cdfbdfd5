"""Every action on a fence, a semaphore, an event or a swapchain, with what is known of its object.

Operations fall into *sequences*: the submits of one queue, its presents, its sparse binds, and the acquires of one
swapchain. Once an operation has signaled, so have the earlier ones of its sequence.

A wait meets its signal in a *payload*: that of a fence, a semaphore or an event, a swapchain's image, or a swapchain's
present ID. Timeline semaphores and present IDs are matched by value, and the others by time.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, KEY, MOMENT, no_rows, only, without
from vktrace.analyzer.engine.commands import Work
from vktrace.analyzer.engine.moments import NEVER, TICK, first_after, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import key_of
from vktrace.analyzer.queues.actions import ACQUIRE, READ, SUBMIT, Action, does, is_a, on_host
from vktrace.analyzer.queues.events import event_actions
from vktrace.analyzer.queues.host_actions import IMPORTS, host_actions
from vktrace.analyzer.queues.queue_actions import queue_actions
from vktrace.analyzer.queues.submissions import on_queues
from vktrace.analyzer.queues.sync_objects import THE_KEY, has_every_action, snapshot_end, sync_objects, undestroyed

# Operations of one value run in submission order. That of sparse binds is left open, so each stands alone.
submission_order = pl.when(col("kind") == SUBMIT).then("sequence").otherwise(col("operation").reinterpret(signed=False))


def payload_of(part: pl.Expr) -> pl.Expr:
    """`part` tells apart the images of a swapchain, and the objects that have had one handle."""
    return col("key") + part.reinterpret(signed=False) * 0x1E3779B97F4A7C15


@table(
    columns={
        **READ,
        **THE_KEY,
        "order": (MOMENT, "its place among the actions on its object"),
        "queue": (HANDLE, "the operation's queue; an acquire has none"),
        "device": (HANDLE, "the device; null if the trace does not show the queue's"),
    }
)
def _placed_actions(window: Window) -> pl.DataFrame:
    """One row for each action of this window, in order."""
    found = stack([no_rows(READ), *queue_actions(window), *host_actions(window), *event_actions(window)])
    on_queue = col("kind") < ACQUIRE
    found = found.select(*READ, queue=pl.when(on_queue).then("handle")).filter(col("object") != 0)
    found = on_queues(window, found).with_columns(device=pl.when(on_queue).then("device").otherwise("handle"))
    returned = does(Action.WAIT, Action.MISS) & (col("done") < NEVER)
    order_on_host = pl.when(returned).then(col("done") // TICK * TICK + TICK - 1).otherwise("at")
    found = found.with_columns(
        key=key_of(col("type"), col("object"), "device"), order=pl.coalesce("operation", order_on_host)
    )
    return found.drop("queue_family").sort("order", "action", maintain_order=True)


@table(
    columns={
        **THE_KEY,
        **only(READ, "temporary"),
        "imported": (MOMENT, "entry of the import"),
        "restored": (MOMENT, "the `order` of the action that ends a temporary import, or NEVER"),
    },
    commands=IMPORTS,
)
def imports(window: Window) -> pl.DataFrame:
    """One row for each time that a fence or semaphore took on a payload from elsewhere."""
    actions = _placed_actions(window).filter("accepted")
    fresh = actions.filter(does(Action.IMPORT)).select("key", "temporary", imported="at")
    restoring = actions.filter(does(Action.RESET, Action.EXPORT) | (does(Action.WAIT) & ~on_host))
    found = window.with_earlier(imports, fresh)
    found = first_after(found, restoring.select("key", restored="order"), "key", "restored", "imported")
    return found.with_columns(restored=pl.when("temporary").then("restored").otherwise(NEVER))


@imports.carry
def _(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    lasting = found.filter(col("restored") == NEVER).unique(["key", "temporary"], keep="last", maintain_order=True)
    return undestroyed(window, lasting, "imported")


def _with_imports(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """Adds `borrowed`, and makes an object `external` from a permanent import on."""
    if not imports.may_have_rows(window):
        return found.with_columns(borrowed=False)
    of_this_object = col("imported").fill_null(-1) > col("born").fill_null(-1)
    permanent = imports(window).filter(~col("temporary")).select("key", "imported")
    found = last_before(found, permanent, "key", "imported", "order")
    found = found.with_columns(external=col("external") | of_this_object).drop("imported")
    found = last_before(found, imports(window).filter("temporary").drop("temporary"), "key", "imported", "order")
    # A batch that waits for the imported payload signals the semaphore's own. A reset acts on the fence's own.
    is_last_use = (col("order") == col("restored")) & is_a("VkSemaphore") & ~does(Action.SIGNAL)
    exports_the_import = of_this_object & (col("order") == col("restored")) & does(Action.EXPORT)
    return found.with_columns(
        borrowed=of_this_object & ((col("order") < col("restored")) | is_last_use),
        external=col("external") | exports_the_import,
    )


@table(
    columns={
        **without(_placed_actions.columns, "handle", "swapchain", "temporary"),
        **only(sync_objects.columns, "born", "initial"),
        "payload": (KEY, "what a wait and its signal have in common"),
        "sequence": (KEY, "the operation's sequence"),
        "alive": (FLAG, "the trace shows the object's creation, and no destroy since"),
        "borrowed": (FLAG, "the action is on a temporarily imported payload"),
        "shared": (FLAG, "another process or API can see the payload"),
        "tracked": (FLAG, "all that changes the payload is in the trace, from the end of any snapshot on"),
    }
)
def sync_actions(window: Window) -> pl.DataFrame:
    """One row for each action of this window, in order."""
    found = last_before(_placed_actions(window), sync_objects(window), "key", "born", "order")
    found = _with_imports(window, found)
    alive = (col("at") <= col("died")).fill_null(False)
    is_own = ~col("external") & ~col("borrowed")
    after_snapshot = col("at") >= window.trace.info.snapshot_calls * TICK
    # A binary semaphore ignores its value. Of one whose creation is not in the trace, a value other than 0 tells.
    is_binary = is_a("VkSemaphore") & col("initial").is_null()
    value = pl.when(~is_binary | (col("born").is_null() & (col("value") > 0))).then("value")
    life = col("born").fill_null(-TICK)
    part = pl.when(value.is_not_null()).then(life).otherwise(life + col("image") + 1).fill_null(0)
    return found.with_columns(
        col("any", "all", "exact").fill_null(False),
        payload=payload_of(part),
        value=value,
        sequence=pl.coalesce("swapchain", "queue") * 4 + col("kind").cast(pl.UInt64),
        covers=pl.when(does(Action.SIGNAL)).then(col("covers").fill_null(int(Work.ALL))).otherwise(0),
        alive=alive,
        shared=(col("exportable") | ~is_own).fill_null(False),
        tracked=alive & is_own & after_snapshot & has_every_action(window.trace),
    ).select(*sync_actions.columns)


def from_its_creation(window: Window) -> pl.Expr:
    """Whether the trace has all that ever changed the payload of an action."""
    return col("tracked") & (col("born") >= snapshot_end(window))
