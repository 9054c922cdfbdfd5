"""What every command needs of the terminal: harmless text, and progress."""

import errno
import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_PATIENCE = 0.5  # seconds of work before a progress bar is worth its start-up time


def printable(text: str) -> str:
    """Text from a trace, with control characters and bytes that are not UTF-8 spelled out."""
    return text if text.isprintable() else "".join(map(_spelled, text))


def _spelled(character: str) -> str:
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character if character.isprintable() else character.encode("unicode_escape").decode()


def tolerate_any_encoding() -> None:
    """A Windows console or pipe may lack a character of a name. It is then spelled out."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def closed_pipe_ignored() -> Iterator[None]:
    """A reader that has seen enough, as `head` has, is no error."""
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except OSError as error:
        is_closed_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
        if not isinstance(error, BrokenPipeError) and not is_closed_on_windows:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yields `report(done, total)`. A bar appears on a terminal once the work has proved long."""
    show_from = time.monotonic() + _PATIENCE if sys.stderr.isatty() else float("inf")
    bar: Any = None

    def report(done: int, total: int) -> None:
        nonlocal bar
        if bar is None and time.monotonic() > show_from:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
            bar.add_task(escape(printable(description)))
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done, total=total)

    with ExitStack() as stack:
        yield report
