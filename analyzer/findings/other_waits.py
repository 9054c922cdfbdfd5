"""The wait that a program made, and that did not show it what it took it to: one that timed out, or the wrong one."""

from typing import Any, NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import call_at
from vktrace.analyzer.engine.window import Window, member_of, table
from vktrace.analyzer.findings.wording import Row
from vktrace.analyzer.queues.actions import NOT_READY, TIMEOUT, Action, does, entry_of, on_host
from vktrace.analyzer.queues.host_actions import BLOCKING_WAITS
from vktrace.analyzer.queues.matching import NO_OPERATION, waits
from vktrace.analyzer.queues.observation import operations

_OBJECT = "{object:{type}}"
_CHECK_THE_RESULT = "Check the result of that call: only VK_SUCCESS means that the submit has completed."
_RESET_THE_FENCE = "Reset the fence before each submit. One that is still signaled shows nothing of the new submit."
_MATCH_THE_WAIT = (
    "The program waited too early, or on something else. Keep the fence or timeline value of each submit together "
    "with the objects that it uses, and choose both by the same index."
)
_ANY_OF_SEVERAL = "Find out which one was signaled, with vkGetFenceStatus or vkGetSemaphoreCounterValue."
_OF_WAIT = ("at", "done", "command", "thread", "device", "object", "type", "action", "result", "any", "value")


class Explanation(NamedTuple):
    steps: list[tuple[int, str, dict[str, Any]]]  # a moment, a template for `Phrase`, and its values
    fix: str


def _last_of_each_thread(found: pl.DataFrame) -> pl.DataFrame:
    return found.filter(col("at") == col("at").max().over("thread", "device", "command", "action"))


@table(columns=only(waits.columns, *_OF_WAIT, "signaler", "latest"))
def host_waits(window: Window) -> pl.DataFrame:
    """One row for each fence or timeline of a blocking wait that was satisfied, or of a wait or poll that was not."""
    satisfied = does(Action.WAIT) & command.is_in(BLOCKING_WAITS)
    missed = does(Action.MISS) & col("result").is_in([NOT_READY, TIMEOUT])
    fresh = waits(window).filter(on_host, satisfied | missed, col("done") >= window.start)
    return window.with_earlier(host_waits, fresh.select(*host_waits.columns))


@host_waits.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return _last_of_each_thread(found)


def _unsatisfied(wait: Row) -> Explanation:
    what = _OBJECT if wait["value"] is None else f"value {{value}} of {_OBJECT}"
    outcome = f"the wait for {what} timed out" if wait["result"] == TIMEOUT else f"{what} was not signaled yet"
    return Explanation([(wait["at"], outcome, dict(wait))], _CHECK_THE_RESULT)


def _satisfied_by_something_else(wait: Row, submit: int) -> Explanation:
    what = _OBJECT if wait["value"] is None else f"value {{value}} of {_OBJECT}"
    text, fix = f"the program waited for {what}, which does not cover the pending call", _MATCH_THE_WAIT
    if wait["any"]:
        text, fix = f"the program waited for any of several, and {what} may have been the one", _ANY_OF_SEVERAL
    elif wait["latest"] != wait["signaler"] and (wait["latest"] or 0) >= submit:
        text, fix = f"the wait for {what} proves nothing: it had not been reset since its last signal", _RESET_THE_FENCE
    steps = [(wait["at"], text, dict(wait))]
    if wait["signaler"] not in (None, NO_OPERATION):
        steps.append((entry_of(wait["signaler"]), f"this call signals {what}", dict(wait)))
    return Explanation(steps, fix)


def other_wait(window: Window, submit: int, queue: int | None, at: int) -> Explanation | None:
    """What the thread of the call at `at` did to wait, since the `submit` (an entry) that is still pending then."""
    thread = window.trace.take([call_at(at)], ["thread"])["thread"][0]
    own = _last_of_each_thread(host_waits(window).filter(col("thread") == thread, col("done") < at))
    own = own.filter(col("at") > submit).sort("at", "signaler", "object", descending=[True, False, False])
    of_queue = operations(window).filter(col("queue").eq_missing(queue), col("operation") >= submit)
    would_have_shown = member_of("signaler", of_queue["operation"])
    if (missed := own.filter(does(Action.MISS), would_have_shown)).height:
        return _unsatisfied(missed.row(0, named=True))
    if (satisfied := own.filter(does(Action.WAIT), ~would_have_shown.fill_null(False))).height:
        return _satisfied_by_something_else(satisfied.row(0, named=True), submit)
    return None
