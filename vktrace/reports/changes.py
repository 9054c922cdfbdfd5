"""Lines for rows of `state_changes.changes`."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from vktrace.analyzer.findings.wording import noun
from vktrace.analyzer.states.invalidation import Cause
from vktrace.formats.stacks import Stack
from vktrace.reports.frames import stack_lines
from vktrace.reports.pen import Ink, Pen
from vktrace.reports.words import INVALIDATIONS

_INKS = {"invalid": Ink.RED, "pending": Ink.YELLOW, "executable": Ink.GREEN, "recording": Ink.BLUE}
_BLAME = {
    Cause.TAKEN: "another buffer executed {}",
    Cause.RESET: "{} was reset or begun again",
    Cause.FREED: "{} was freed",
    Cause.DESTROYED: "{} was destroyed",
    Cause.UPDATED: "{} was updated",
}


def buffer_text(row: Mapping[str, Any]) -> str:
    name = f' "{row["name"]}"' if row["name"] else ""
    return f"{'secondary' if row['secondary'] else 'primary'} {row['buffer']:#x}{name}"


def _why(row: Mapping[str, Any]) -> str:
    if row["cause"] is None or row["object"] is None:
        return INVALIDATIONS.get(row["cause"], "")
    is_secondary = row["object_type"] == "VkCommandBuffer"
    name = f'"{row["object_name"]}"' if row["object_name"] else hex(row["object"])
    culprit = f"{'secondary' if is_secondary else noun(row['object_type'] or 'VkObject')} {name}"
    if is_secondary and row["cause"] not in (Cause.TAKEN, Cause.RESET, Cause.FREED):
        return f"{culprit} became invalid: {INVALIDATIONS[row['cause']]}"
    return _BLAME[row["cause"]].format(culprit)


def _call(pen: Pen, row: Mapping[str, Any]) -> str:
    return f"{row['command']}  " + pen(f"frame {row['frame']}, thread {row['thread']}", Ink.FAINT)


def _state(pen: Pen, state: str, width: int = 10) -> str:
    return pen(state, _INKS.get(state, Ink.PLAIN)) + " " * (width - len(state))


def life_lines(pen: Pen, changes: pl.DataFrame, stacks: Mapping[int, Stack], full_stacks: bool) -> Iterator[str]:
    """Each stack is shown where it first comes up, since most frames repeat the one before."""
    shown = set[Stack]()
    digits = len(str(changes["call"].max())) + 1
    for row in changes.iter_rows(named=True):
        why = f"  {pen(_why(row))}" if row["cause"] else ""
        yield f"{pen(f'''{row['call']:>{digits}} |''', Ink.BLUE)} {_state(pen, row['state'])}  {_call(pen, row)}{why}"
        if (stack := stacks.get(row["call"], ())) not in shown:
            shown.add(stack)
            bar = pen(f"{'':>{digits}} |", Ink.BLUE)
            yield from (f"{bar}     {line}" for line in stack_lines(pen, stack, full_stacks, digits + 7))


def invalidation_lines(pen: Pen, changes: pl.DataFrame) -> Iterator[str]:
    for row in changes.iter_rows(named=True):
        yield f"call {row['call']}  {_call(pen, row)}  {pen(buffer_text(row))}: {row['cause']}: {pen(_why(row))}"


def state_lines(pen: Pen, states: pl.DataFrame) -> Iterator[str]:
    for row in states.iter_rows(named=True):
        then = f", and then {_state(pen, row['then'], 0)}" if row["then"] else ""
        since = pen(f"since call {row['call']} ({row['command']})", Ink.FAINT)
        why = pen(f": {_why(row)}") if row["cause"] else ""
        yield f"  {_state(pen, row['state'])}  {pen(buffer_text(row))}  {since}{why}{then}"
