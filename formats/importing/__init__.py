"""Makes traces from GFXReconstruct's captures and JSON, and from `vktrace dump --format jsonl`.

Opening a plain trace must stay quick, so the importer's modules are loaded only when there is something to import.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from vktrace.formats.ipc import MAGIC
from vktrace.formats.reader import TraceFile

Progress = Callable[[int, int], None]


def _needs_importing(path: Path) -> bool:
    try:
        if not path.is_file():  # what is read from a pipe cannot be put back
            return str(path) == "-" or path.is_fifo()
        with path.open("rb") as file:
            return not MAGIC.startswith(file.read(len(MAGIC)))
    except OSError:
        return False  # `TraceFile` says why


@contextmanager
def _stored(path: Path, progress: Progress | None, calls_only: bool) -> Iterator[Path]:
    if not _needs_importing(path):
        yield path
        return
    from vktrace.formats.importing.convert import import_trace, scratch_folder

    with scratch_folder() as folder:
        import_trace(path, folder / "imported.arrow", progress, calls_only=calls_only)
        yield folder / "imported.arrow"


def _doubt_if_untimed(trace: TraceFile) -> None:
    """A trace with no times was imported, and its lost metadata may have told of lost calls."""
    if trace.metadata_lost and trace.batches and trace.arrow_batch(trace.batches[0])["time"].null_count:
        trace.info.timing, trace.info.unproven_from = False, 0


@contextmanager
def open_any(
    path: Path | str, progress: Progress | None = None, *, calls_only: bool = False, name: Path | None = None
) -> Iterator[TraceFile]:
    """Opens a trace, or anything that can be imported, by way of a temporary trace.

    `calls_only` spares an import the contents of mapped memory, which only replay needs. `name` is how the
    user knows the file, if not as `path`.
    """
    with _stored(Path(path), progress, calls_only) as stored, TraceFile(stored, name=name or path) as trace:
        _doubt_if_untimed(trace)
        yield trace
