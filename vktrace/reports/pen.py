"""Colours and line breaks for text reports. Importing rich would cost a small check a sixth of its time."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Self, TextIO

from vktrace.terminal import printable

_NARROWEST, _WIDEST = 60, 120


class Ink(StrEnum):
    """ANSI attributes."""

    PLAIN = ""
    BOLD = "1"
    FAINT = "2"
    RED = "1;31"
    GREEN = "1;32"
    YELLOW = "1;33"
    BLUE = "1;34"
    CYAN = "1;36"


def _shows_colours() -> bool:
    if sys.platform == "win32":  # its old console prints the escape codes; the others announce themselves
        return any(name in os.environ for name in ("WT_SESSION", "TERM_PROGRAM", "TERM"))
    return os.environ.get("TERM") != "dumb"


@dataclass(frozen=True)
class Pen:
    """Everything that is written with a pen is made printable first."""

    colour: bool = False
    width: int | None = None  # lines are broken only on a terminal, so that a log can be searched

    @classmethod
    def of(cls, stream: TextIO) -> Self:
        on_terminal = stream.isatty()
        wanted = (on_terminal and _shows_colours()) or bool(os.environ.get("FORCE_COLOR"))
        try:
            columns = os.get_terminal_size(stream.fileno()).columns if on_terminal else 0
        except OSError:  # on Windows, NUL passes for a terminal
            columns = 0
        return cls(
            wanted and not os.environ.get("NO_COLOR"), min(max(columns, _NARROWEST), _WIDEST) if columns else None
        )

    def __call__(self, text: str, ink: Ink = Ink.PLAIN) -> str:
        return f"\x1b[{ink}m{printable(text)}\x1b[0m" if self.colour and ink and text else printable(text)

    def paragraph(self, text: str, ink: Ink, margin: int, first: str, rest: str | None = None) -> Iterator[str]:
        """`first` and `rest` stand before the lines, already inked, and are `margin` columns wide."""
        lines = [text]
        if self.width:
            from textwrap import wrap

            lines = wrap(printable(text), self.width - margin, break_long_words=False, break_on_hyphens=False)
        for number, line in enumerate(lines):
            yield (first if number == 0 else " " * margin if rest is None else rest) + self(line, ink)
