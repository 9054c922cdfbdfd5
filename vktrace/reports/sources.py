"""Finds the source files that stacks name, which may have been compiled in another folder or on another machine."""

import os
import re
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

from vktrace.formats.stacks import StackFrame

# A trace may come from a stranger, and must not make a report quote any other file.
_SUFFIXES = "c|cc|cpp|cxx|cppm|ixx|h|hh|hpp|hxx|inl|inc|ipp|tpp|m|mm|rs|zig|d|go|odin|nim|swift"
_SOURCE = re.compile(rf".*\.({_SUFFIXES})", re.IGNORECASE)
_SYSTEM = ("/usr/include/", "/usr/lib/", "/rustc/")
_MOST_BYTES = 32 << 20


@cache
def repository() -> Path:
    """The Git repository around the current folder, or else that folder."""
    here = Path.cwd().resolve()
    return next((folder for folder in (here, *here.parents) if os.path.lexists(folder / ".git")), here)


@cache
def at_hand(file: str) -> Path | None:
    """The file where it was compiled, or else the repository's file with the longest tail of its path."""
    if not _SOURCE.fullmatch(file):
        return None
    parts = [part for part in re.split(r"[\\/]", file) if part]
    is_local = not re.match(r"[\\/]{2}", file)  # on Windows, two slashes lead to the network
    candidates = [Path(file)] if is_local else []
    if not file.startswith(_SYSTEM):
        candidates += [repository().joinpath(*parts[start:]) for start in range(len(parts))]
    with suppress(OSError, ValueError):
        found = next(filter(os.path.isfile, candidates), None)
        return found and found.resolve()
    return None


def in_repository(file: str) -> str | None:
    """The file's path from the root of the repository, if it is there."""
    path = at_hand(file)
    return path.relative_to(repository()).as_posix() if path and path.is_relative_to(repository()) else None


@lru_cache(maxsize=32)
def _lines(path: Path) -> list[bytes]:
    with suppress(OSError), path.open("rb") as file:
        return file.read(_MOST_BYTES).splitlines()
    return []


def source_line(frame: StackFrame) -> str:
    """The frame's line as the file has it now. Empty if the file is not at hand."""
    if not frame.file or not frame.line or frame.line < 1 or not (path := at_hand(frame.file)):
        return ""
    return b"".join(_lines(path)[frame.line - 1 : frame.line]).decode("utf-8-sig", "replace")
