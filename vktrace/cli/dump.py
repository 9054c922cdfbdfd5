"""`vktrace dump`"""

import sys
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vktrace.cli import options
from vktrace.formats.errors import VktraceError
from vktrace.formats.importing import open_any
from vktrace.formats.jsonl import call_lines, header_line
from vktrace.formats.output import whole_file
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import Call
from vktrace.ranges import Ranges
from vktrace.symbols import resolve_symbols
from vktrace.terminal import printable, progress

if TYPE_CHECKING:
    from vktrace.selection import DebugNames, Life


class Format(StrEnum):
    TEXT = "text"
    JSONL = "jsonl"


def _ranges(text: str | None, option: str, lowest: int) -> Ranges | None:
    return None if text is None else Ranges.parse(text, option, lowest)


def _lives(text: str, names: Callable[[], "DebugNames"]) -> "list[Life]":
    from vktrace.selection import Life

    if lives := names().lives(text):
        return lives
    try:
        if 0 < (handle := int(text, 0)) < 1 << 64:
            return [Life(handle)]
    except ValueError:
        pass
    raise VktraceError(f"--object: {text!r:.80} is neither a debug name in this trace nor a handle such as 0x55d0")


def _text_lines(
    trace: TraceFile, calls: Iterable[tuple[int, Call]], names: "DebugNames", full_stacks: bool
) -> Iterator[str]:
    from vktrace.call_text import call_text

    frame = None
    for number, call in calls:
        if call.frame != frame:
            frame = call.frame
            yield f"frame {frame}"
        yield call_text(number, call, trace.registry, names, full_stacks)


def _json_lines(trace: TraceFile, calls: Iterable[tuple[int, Call]], filtered: bool) -> Iterator[str]:
    yield header_line(trace, filtered)
    yield from (line for number, call in calls for line in call_lines(number, call, trace))


def _write(lines: Iterable[str], output: Path | None, force: bool) -> None:
    ended = (line + "\n" for line in lines)
    if output is None:
        sys.stdout.writelines(ended)
        return
    with whole_file(output, force) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.writelines(ended)


def command(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="A trace, or anything that `vktrace import` reads.")],
    calls: Annotated[str | None, typer.Option(metavar="RANGES", help="Only these calls, such as 1,50-52,900-.")] = None,
    frames: Annotated[str | None, typer.Option(metavar="RANGES", help="Only these frames.")] = None,
    threads: Annotated[str | None, typer.Option(metavar="RANGES", help="Only these threads.")] = None,
    commands: Annotated[
        list[str] | None,
        typer.Option("--command", metavar="PATTERN", help="Only these commands, such as 'vkCmdDraw*'. Repeatable."),
    ] = None,
    objects: Annotated[
        list[str] | None,
        typer.Option("--object", metavar="OBJECT", help="Only calls that name this handle or debug name. Repeatable."),
    ] = None,
    form: Annotated[
        Format, typer.Option("--format", help="jsonl keeps everything, and can be imported.")
    ] = Format.TEXT,
    full_stacks: options.FullStacks = False,
    symbols: options.Symbols = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output file.")] = False,
) -> None:
    """Print a trace's calls with their arguments."""
    from vktrace.selection import DebugNames, Selection

    ranges = _ranges(calls, "--calls", 0), _ranges(frames, "--frames", 1), _ranges(threads, "--threads", 1)
    patterns = [pattern.strip() for text in commands or () for pattern in text.split(",")]
    with progress(f"Reading {trace}") as report, open_any(trace, report) as opened:
        for note in resolve_symbols(opened, symbols or ()):
            print(printable(f"vktrace: {note}"), file=sys.stderr)
        names = cache(lambda: DebugNames(opened))
        selection = Selection(*ranges, patterns, [life for text in objects or () for life in _lives(text, names)])
        # A bar would be drawn over the calls.
        selected = selection.read(opened, None if output is None else report)
        if form is Format.JSONL:
            _write(_json_lines(opened, selected, any((*ranges, patterns, objects))), output, force)
        else:
            _write(_text_lines(opened, selected, names(), full_stacks), output, force)
    if opened.cut_off:
        print(printable(f"vktrace: {trace} is cut off after {opened.calls:,} calls"), file=sys.stderr)
