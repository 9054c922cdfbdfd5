"""`vktrace explain`"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import polars as pl
import typer
from polars import col

from vktrace.analyzer.engine.walk import Progress
from vktrace.analyzer.findings import state_changes
from vktrace.cli import options
from vktrace.formats.errors import VktraceError
from vktrace.formats.importing import open_any
from vktrace.formats.reader import TraceFile
from vktrace.reports.changes import buffer_text, life_lines, state_lines
from vktrace.reports.pen import Ink, Pen
from vktrace.reports.words import counted
from vktrace.symbols import resolve_symbols
from vktrace.terminal import printable, progress

_RECENT = 12  # the changes of a buffer that are shown before --at


def _as_handle(text: str) -> int | None:
    try:
        return handle if 0 < (handle := int(text, 0)) < 1 << 64 else None
    except ValueError:
        return None


def _changes(trace: TraceFile, text: str, at: int | None, report: Progress) -> pl.DataFrame:
    def of(handles: list[int]) -> pl.DataFrame:
        return pl.concat(state_changes.changes_of(trace, handles, report, at))

    if (handle := _as_handle(text)) and not (found := of([handle])).is_empty():
        return found
    lives = state_changes.lives_named(trace, text, report)
    if lives.is_empty():
        raise VktraceError(f"{trace.path} has no command buffer with the name or handle {text!r:.80}; --at lists them")
    return of(lives["buffer"].to_list()).join(lives, on=["buffer", "allocated"], maintain_order="left")


def _lives(pen: Pen, trace: TraceFile, changes: pl.DataFrame, at: int | None, full_stacks: bool) -> Iterator[str]:
    changes = changes.with_columns(col("name").drop_nulls().last().over("buffer", "allocated"))
    if at is not None:
        changes = changes.filter(col("call") <= at).filter(col("allocated") == col("allocated").max().over("buffer"))
    stacks = trace.stacks_of(changes["call"])
    for life in state_changes.with_calls(trace, changes).partition_by("buffer", "allocated"):
        shown = life if at is None else life.tail(_RECENT)
        earlier = f", after {counted(len(life) - len(shown), 'earlier change')}" if len(shown) < len(life) else ""
        yield pen(buffer_text(life.row(0, named=True)), Ink.BOLD) + earlier
        yield from life_lines(pen, shown, stacks, full_stacks)
        yield ""


def command(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="A trace, or anything that `vktrace import` reads.")],
    buffer: Annotated[str, typer.Argument(metavar="[OBJECT]", help="A command buffer's debug name or handle.")] = "",
    at: Annotated[
        int | None, typer.Option(metavar="CALL", min=0, help="Show every buffer's state as this call is entered.")
    ] = None,
    symbols: options.Symbols = None,
    full_stacks: options.FullStacks = False,
) -> None:
    """Show the life of a command buffer: each change of state, and the call that made it."""
    if not buffer and at is None:
        raise VktraceError("name a command buffer, or give --at CALL to list them all")
    pen = Pen.of(sys.stdout)
    with progress(f"Reading {trace}") as report, open_any(trace, report, calls_only=True) as opened:
        if at is not None and at >= opened.calls:
            raise VktraceError(f"--at: {trace} has {counted(opened.calls, 'call')}, which count from 0")
        for note in resolve_symbols(opened, symbols or ()):
            print(f"vktrace: {printable(note)}", file=sys.stderr)
        changes = _changes(opened, buffer, at, report) if buffer else None
        lines = []
        if at is not None:
            states = state_changes.with_calls(opened, state_changes.states_at(opened, at, report))
            title = f"As call {at} ({opened.take([at], ['command'])['command'][0]}) is entered"
            lines = [pen(f"{title}: {counted(len(states), 'command buffer')}", Ink.BOLD), *state_lines(pen, states), ""]
        if changes is not None:
            lines += _lives(pen, opened, changes, at, full_stacks)
    sys.stdout.write("\n".join(lines))
