"""Lines of text for a call stack."""

from collections.abc import Iterator

from vktrace.formats.stacks import Stack, StackFrame, own_frames
from vktrace.reports.pen import Ink, Pen
from vktrace.reports.sources import source_line
from vktrace.terminal import printable

_FIRST_FRAMES = 4  # enough to get out of an engine's wrappers, and as many as tell two call sites apart
_WIDEST_PLACE, _WIDEST_SOURCE = 48, 100


def first_frames(stack: Stack) -> Stack:
    return own_frames(stack)[:_FIRST_FRAMES]


def full_text(frame: StackFrame) -> str:
    place = frame.file and f"{frame.file}:{frame.line or '?'}"
    binary = frame.module and f"{frame.module}+{frame.offset}"
    return ", ".join(filter(None, (frame.function, place, binary))) or "?"


def quoted_source(frame: StackFrame, most: int = _WIDEST_SOURCE) -> str:
    line = " ".join(source_line(frame).split())
    return line if len(line) <= most else line[: max(most - 3, 0)] + "..."


def stack_lines(pen: Pen, stack: Stack, full: bool, margin: int) -> Iterator[str]:
    """The first frames of the program's own code, each beside its line of source; or else all, with whole paths."""
    if full:
        for number, frame in enumerate(stack):
            yield f"{pen(f'#{number}', Ink.FAINT)} {pen(full_text(frame), Ink.CYAN)}"
        return
    frames = first_frames(stack)
    texts = [printable(str(frame)) for frame in frames]
    width = min(max(map(len, texts), default=0), _WIDEST_PLACE)
    for number, (frame, text) in enumerate(zip(frames, texts, strict=True)):
        room = pen.width - margin - max(width, len(text)) - len("at   ") if pen.width else _WIDEST_SOURCE
        source = quoted_source(frame, room) if room > len("...") else ""
        beside = " " * (width - len(text)) + "  " + pen(source, Ink.FAINT) if source else ""
        yield f"{pen('by' if number else 'at', Ink.FAINT)} {pen(text, Ink.CYAN)}{beside}"
