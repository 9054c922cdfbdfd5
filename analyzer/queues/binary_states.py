"""The state that each action finds a fence or a binary semaphore in, were the actions made in the host's order."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, FLAG, KEY, MOMENT, Columns, only, prefixed
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.queues.actions import Action, by_value, does, is_a, on_host
from vktrace.analyzer.queues.held_back import HELD_BACK, any_held_back, with_held_back
from vktrace.analyzer.queues.observation import with_observed
from vktrace.analyzer.queues.signals import submission_order, sync_actions
from vktrace.analyzer.queues.sync_objects import snapshot_end, sync_objects

_OF_ACTION = ("at", "command", "order", "key", "born", "object", "type", "action", "accepted", "tracked", "borrowed")
_STATE: Columns = {
    **only(sync_actions.columns, "at", "action", "operation", "kind", "queue"),
    "in_order": (KEY, "the operation's `submission_order`"),
    "signaled": (FLAG, "it leaves the object signaled, or about to be; null if the trace cannot tell"),
    "observed": (MOMENT, "when the program knew that the operation was over, or NEVER"),
}


def _actions(window: Window) -> pl.DataFrame:
    """This window's changes of fences and binary semaphores. A creation has no `action`."""
    on_fence = is_a("VkFence") & ~does(Action.WAIT, Action.MISS)
    on_binary = is_a("VkSemaphore") & col("initial").is_null() & ~by_value & (~on_host | does(Action.EXPORT))
    actions = sync_actions(window).filter(on_fence | on_binary).select(
        *_OF_ACTION, "operation", "kind", "queue", "device",
        in_order=submission_order, signaled=pl.when("tracked").then(does(Action.SIGNAL)), unordered=False,
        paired=col("born") >= snapshot_end(window),
    )  # fmt: skip
    new = sync_objects(window).filter(col("born") >= window.start, col("initial").is_null())
    creations = new.select("key", "born", "signaled", at="born", order="born", accepted=True, borrowed=False)
    return stack([actions, creations]).with_columns(observed=pl.lit(None, pl.Int64))


def _with_observations(window: Window, actions: pl.DataFrame) -> pl.DataFrame:
    """A fence's call counts as over once any of its batches is: a program may wait for its timeline value instead."""
    found = with_observed(window, actions.rename({"observed": "earlier"}))
    now = pl.when(is_a("VkFence")).then("call_observed").otherwise("observed")
    return found.with_columns(observed=pl.coalesce(now, "earlier")).drop("call_observed", "earlier")


def _with_prior(actions: pl.DataFrame) -> pl.DataFrame:
    """Adds the state that the last change left. A call that failed is judged as a whole, and then leaves none."""
    life = ("key", "born")
    takes_effect = col("accepted") & ~col("borrowed") & ~does(Action.IMPORT).fill_null(False)
    # A fence that is submitted again without a reset stays in the state that its first submit gave it.
    was_signaled = pl.when(takes_effect).then(col("signaled").fill_null(False)).forward_fill().shift().over(life)
    is_redundant = (is_a("VkFence") & col("signaled") & was_signaled).fill_null(False)
    actions = actions.with_row_index("row").with_columns(changes=takes_effect & ~is_redundant)
    last_change = pl.when("changes").then("row").forward_fill().shift()
    in_same_call = (col("at") == col("at").shift()) & ~col("accepted") & ~col("borrowed").shift()
    prior_row = pl.when(in_same_call).then(col("row").shift()).otherwise(last_change).over(life)
    refused = pl.when(does(Action.SIGNAL) & ~col("accepted")).then("at").shift().over(life)
    rows, refused_at = actions.select(prior_row, refused=refused)
    return (
        actions.drop("row")
        .with_columns(refused_at)
        .hstack([actions[name].gather(rows).alias(f"prior_{name}") for name in _STATE])
    )


def _without_unordered(window: Window, actions: pl.DataFrame) -> pl.DataFrame:
    """A signal that is held back may come after a wait that is submitted later. The host's order then says nothing."""
    if any_held_back(window):
        own = with_held_back(window, actions.select("operation", "in_order"), "operation", "in_order")["held_until"]
        is_held_back = pl.max_horizontal("held_until", pl.lit(own)) > col("order")
        overtakes = is_a("VkSemaphore") & col("signaled") & col("prior_signaled") & is_held_back
        actions = actions.with_columns(unordered=col("unordered") | overtakes.fill_null(False))
    if not actions["unordered"].any():
        return actions
    unordered = col("unordered").fill_null(False).cum_max().over("key", "born")
    return actions.with_columns(unordered=unordered, tracked=col("tracked") & ~unordered)


def _without_unpaired(actions: pl.DataFrame) -> pl.DataFrame:
    """A snapshot leaves out imports, so another process may be the one to signal a semaphore, or to wait on it."""
    pairs = does(Action.WAIT) & (col("prior_action") == int(Action.SIGNAL))
    paired = (col("paired") | pairs).fill_null(False).cum_max().over("key", "born")
    return actions.with_columns(paired=paired, prior_signaled=pl.when(paired | is_a("VkFence")).then("prior_signaled"))


@table(
    columns={
        **only(sync_actions.columns, *_OF_ACTION, "device"),
        **_STATE,
        **prefixed(_STATE, "prior_"),
        **HELD_BACK,
        "refused": (MOMENT, "entry of the object's previous action, if that was a signal by a call that failed"),
        "changes": (FLAG, "later actions find the state that this one leaves"),
        "paired": (FLAG, "the trace shows the semaphore's creation, or both a signal and the wait for it"),
        "unordered": (FLAG, "the semaphore's signals and waits may not run in the order in which they were submitted"),
    }
)
def binary_states(window: Window) -> pl.DataFrame:
    """One row for each creation of, and each action on, a fence or a binary semaphore, but for the host's waits.

    The columns `prior_*` and `held_*` describe the last change before it.
    """
    actions = window.with_earlier(binary_states, _actions(window)).sort("order", maintain_order=True)
    actions = _with_prior(_with_observations(window, actions))
    actions = _without_unpaired(actions) if window.trace.info.mid_run else actions
    return _without_unordered(window, with_held_back(window, actions, "prior_operation", "prior_in_order"))


@binary_states.carry
def _(window: Window, actions: pl.DataFrame) -> pl.DataFrame:
    """Each living object's last change, and its last action. They are not judged again."""
    is_last = col("key").is_last_distinct() | (col("changes") & pl.struct("key", "changes").is_last_distinct())
    is_destroyed = does(Action.DESTROY).fill_null(False).any().over("key", "born")
    return actions.filter(is_last & ~is_destroyed).with_columns(tracked=False, command=pl.lit(None, COMMAND))
