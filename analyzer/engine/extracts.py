"""Tables that are taken from the calls as they are read, for commands that are too frequent to keep their arguments.

    @extract(columns={"call": (CALL, "the call"), "pool": (HANDLE, "the pool")}, wanted=lambda name: name == FREE)
    def freed_to(piece):
        '''One row for each call that frees descriptor sets.'''
        return piece.calls(FREE).select("call", pool="descriptorPool")

An extract sees one piece of the trace and nothing before it, so pieces are worked on side by side, while they are
still in the processor's cache. `window.extracted(freed_to)` has the rows of a window, in the order of their calls.
An extract's module must be imported before the trace is read.
"""

from collections.abc import Callable
from functools import cache, cached_property

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import Columns, no_rows
from vktrace.analyzer.engine.moments import entry
from vktrace.formats.registry import registry

Wanted = Callable[[str], bool]


class Piece:
    """Consecutive calls as the trace has them, with `command` made canonical."""

    def __init__(self, frame: pl.DataFrame, commands: frozenset[str]) -> None:
        self.frame, self.commands = frame, commands
        self.shared: dict[str, list[Rows]] = {}  # what one extract leaves for the next
        self._extracted: dict[Extract, pl.DataFrame] = {}
        self._calls: dict[str, Rows] = {}

    @cached_property
    def handles(self) -> pl.DataFrame:
        """One row for each of the calls' `objects`: row (of `frame`), type, handle."""
        listed = self.frame[["objects"]].with_row_index("row").explode("objects", empty_as_null=False, keep_nulls=False)
        return listed["objects"].struct.unnest().hstack([listed["row"]])

    @cached_property
    def _handles_from_one(self) -> pl.Series:
        return pl.concat([pl.Series([0], dtype=pl.UInt64), self.handles["handle"]], rechunk=True)

    def rows_of(self, command: str) -> pl.Series:
        if command not in self.commands:
            return pl.Series(dtype=pl.UInt32)
        return (self.frame["command"] == command).arg_true()

    def calls(self, command: str) -> Rows:
        """The command's calls: call, at, command, handle, result."""
        if command not in self._calls:
            rows, listed = self.rows_of(command), self.handles["row"]
            first, stop = (listed.search_sorted(rows, side).cast(pl.Int64) for side in ("left", "right"))
            own = self.frame[["call", "command", "handle", "result", "args"]][rows].with_columns(
                at=entry(col("call")), _first=first, _listed=stop - first, _offset=pl.lit(0, pl.Int64)
            )
            self._calls[command] = Rows(own, registry().command(command).params, self._handles_from_one).loaded()
        return self._calls[command]

    def extracted(self, of: "Extract") -> pl.DataFrame:
        if of not in self._extracted:
            self._extracted[of] = of.compute(self)[list(of.columns)] if of.applies_to(self) else of.no_rows
        return self._extracted[of]


class Extract:
    def __init__(self, compute: Callable[[Piece], pl.DataFrame], columns: Columns, wanted: Wanted) -> None:
        self.compute, self.columns, self._wanted = compute, columns, cache(wanted)
        self.name = f"{compute.__module__}.{compute.__name__}"
        self.__doc__ = compute.__doc__
        EXTRACTS.append(self)

    @cached_property
    def no_rows(self) -> pl.DataFrame:
        return no_rows(self.columns)

    def applies_to(self, piece: Piece) -> bool:
        return any(map(self._wanted, piece.commands))


EXTRACTS: list[Extract] = []


def extract(columns: Columns, wanted: Wanted) -> Callable[[Callable[[Piece], pl.DataFrame]], Extract]:
    """Declares an extract, which must have the column `call`. It runs on the pieces that have a `wanted` command."""
    return lambda compute: Extract(compute, columns, wanted)
