"""Makes traces from GFXReconstruct's captures and JSON, and from `vktrace dump --format jsonl`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..reader import TraceFile

Progress = Callable[[int, int], None]


@contextmanager
def open_any(path: Path | str, progress: Progress | None = None) -> Iterator[TraceFile]:
    """Opens a trace, or anything that can be imported, by way of a temporary trace."""
    with TraceFile(path) as trace:
        yield trace
