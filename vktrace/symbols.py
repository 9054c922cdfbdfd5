"""The `--symbols` option, which every command that shows stacks has."""

from collections.abc import Sequence
from pathlib import Path

from vktrace.formats.reader import TraceFile


def resolve_symbols(trace: TraceFile, folders: Sequence[Path]) -> list[str]:
    """Gives the trace's stacks their functions and lines, in memory. Returns what the user should be told."""
    if not folders:
        return []
    from vktrace.formats.symbols import add_symbols

    return [f"{note}." for note in add_symbols(trace.stacks, folders)]
