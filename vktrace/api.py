"""A trace as polars frames, for notebooks."""

import weakref
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import asdict
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import polars as pl
from polars import col

from vktrace.analyzer.check import check_trace
from vktrace.analyzer.findings.records import Report, to_json
from vktrace.analyzer.findings.state_changes import changes, with_calls
from vktrace.formats.decode import decode
from vktrace.formats.errors import VktraceError
from vktrace.formats.importing import open_any
from vktrace.formats.reader import TraceFile
from vktrace.symbols import resolve_symbols
from vktrace.terminal import printable

_CALLS_AT_A_TIME = 1 << 20
_CALL_COLUMNS = ("command", "thread", "frame", "time", "span", "result", "handle", "objects")
_OBJECTS = pl.List(pl.Struct(dict.fromkeys(("type", "handle", "name"), pl.String)))
_STACK_FRAME = {"function": pl.String, "file": pl.String, "line": pl.Int64, "module": pl.String, "offset": pl.String}
_PLACE: dict[str, Any] = {"call": pl.UInt32, "command": pl.String, "frame": pl.UInt32, "thread": pl.UInt32}
_CAUSE: dict[str, Any] = _PLACE | {"message": pl.String, "labels": pl.List(pl.String), "objects": _OBJECTS}
_STACK: dict[str, Any] = {"stack": pl.List(pl.Struct(_STACK_FRAME))}
_FINDING: dict[str, Any] = {
    "id": pl.String,
    "severity": pl.String,
    "count": pl.Int64,
    **_CAUSE,
    "causes": pl.List(pl.Struct(_CAUSE | _STACK)),
}
_FINDING |= {"fix": pl.String, "fingerprint": pl.String} | _STACK


class Trace:
    """Each frame is made when it is first asked for, and then kept in memory."""

    def __init__(
        self, path: str | PathLike[str], symbols: Iterable[str | PathLike[str]] | str | PathLike[str] = ()
    ) -> None:
        resources = ExitStack()
        self._opened = resources.enter_context(open_any(Path(path), calls_only=True))
        self._release = weakref.finalize(self, resources.close)
        folders = [symbols] if isinstance(symbols, str | PathLike) else symbols
        self._of_symbols = resolve_symbols(self._opened, list(map(Path, folders)))

    def close(self) -> None:
        """Lets go of the file. The frames that were made stay."""
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return printable(f"<vktrace.Trace {self._opened.path}: {self._opened.calls:,} calls>")

    @property
    def _file(self) -> TraceFile:
        if not self._release.alive:
            raise VktraceError(f"{self._opened.path} has been closed")
        return self._opened

    @cached_property
    def _checked(self) -> tuple[Report, pl.DataFrame]:
        found: list[pl.DataFrame] = []
        report = check_trace(self._file, watch=(changes, found.append))
        states = with_calls(self._file, pl.concat(found)).drop("at", "allocated")
        return report, states.select(*_PLACE, pl.exclude(list(_PLACE)))

    @property
    def info(self) -> dict[str, Any]:
        """The trace's metadata."""
        return asdict(self._opened.info)

    @cached_property
    def calls(self) -> pl.DataFrame:
        """One row for each call."""
        runs = list(self._file.runs(_CALLS_AT_A_TIME)) or [[]]
        return pl.concat(self._file.frame(run, _CALL_COLUMNS) for run in runs)

    def _existing(self, call: int) -> int:
        if not 0 <= call < self._file.calls:
            raise VktraceError(f"{self._file.path} has no call {call}")
        return call

    def stack(self, call: int) -> list[dict[str, Any]]:
        """One call's stack, innermost first, as a finding has it."""
        return [frame.to_json() for frame in self._file.stack_of(self._existing(call))]

    def arguments(self, call: int) -> dict[str, Any]:
        """One call's arguments, as `vktrace dump --format jsonl` has them."""
        batch = self._file.batch_with(self._existing(call))
        [row] = self._file.calls_in(self._file.arrow_batch(batch), [call - batch.first_call])
        return decode(row, self._file.registry, symbolic=True)

    @property
    def states(self) -> pl.DataFrame:
        """One row for each change of a command buffer's state."""
        return self._checked[1]

    @property
    def invalidations(self) -> pl.DataFrame:
        """The rows of `states` in which a buffer becomes invalid."""
        return self.states.filter(col("state") == "invalid").drop("state")

    @cached_property
    def findings(self) -> pl.DataFrame:
        """One row for each finding of `vktrace check`."""
        return pl.DataFrame([to_json(finding) for finding in self._checked[0].findings], _FINDING)

    @property
    def notes(self) -> list[str]:
        """What could not be checked, and why."""
        return self._checked[0].notes + self._of_symbols
