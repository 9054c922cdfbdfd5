"""A window is a stretch of the trace, plus what earlier windows left for it. Tables are functions of a window.

    @table(columns={"pool": (HANDLE, "the command pool"), "born": (MOMENT, "return of the call that created it")})
    def pools(window):
        '''One row for each command pool.'''
        return window.with_earlier(pools, ...)

    @pools.carry
    def _(window, frame): return frame.filter(...)

A table is computed at most once per window. What its `carry` returns is all that the next window learns of it, so a
table must give the same rows wherever the windows are cut.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from threading import Lock
from typing import Any

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows, with_handles
from vktrace.analyzer.engine.chunks import Chunk, single_calls
from vktrace.analyzer.engine.columns import Columns, no_rows
from vktrace.analyzer.engine.commands import is_decoded
from vktrace.analyzer.engine.extracts import Extract
from vktrace.analyzer.engine.moments import NEVER, TICK, entry, last_before
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import Member, Struct, registry

Compute = Callable[["Window"], pl.DataFrame]
Carry = Callable[["Window", pl.DataFrame], pl.DataFrame]

CALLS_FOR_THREADS = 1 << 16  # a smaller window is over before threads would help
_MOST_THREADS = 3

succeeded = col("result").fill_null(0) >= 0


class TooLargeError(Exception):
    """A table would outgrow the memory of one window. The window is then analyzed in halves."""


class Table:
    def __init__(self, compute: Compute, columns: Columns, commands: tuple[str, ...], steady: bool) -> None:
        self.compute, self.columns, self.commands, self._is_steady = compute, columns, commands, steady
        self.name = f"{compute.__module__}.{compute.__name__}"
        self.__doc__ = compute.__doc__
        TABLES.append(self)

    def __call__(self, window: "Window") -> pl.DataFrame:
        if self not in window.tables:
            with window.locks.setdefault(self, Lock()):  # another thread may be computing it
                if self not in window.tables:
                    window.tables[self] = self._rows_in(window)
        return window.tables[self]

    def _rows_in(self, window: "Window") -> pl.DataFrame:
        if self.columns and not self.may_have_rows(window):
            return self.no_rows
        if self._is_steady and not window.among(self.commands) and (earlier := window.earlier(self)) is not None:
            return earlier
        return self.compute(window)

    @cached_property
    def no_rows(self) -> pl.DataFrame:
        return no_rows(self.columns)

    def may_have_rows(self, window: "Window") -> bool:
        return not self.commands or window.has_seen(*self.commands)

    def carry(self, keep: Carry) -> Carry:
        _CARRIED[self] = keep
        return keep


TABLES: list[Table] = []
_CARRIED: dict[Table, Carry] = {}


def table(columns: Columns, commands: Iterable[str] = (), steady: bool = False) -> Callable[[Compute], Table]:
    """Declares a table. The function's docstring says what one row is, and the tests hold its result to `columns`.

    A table with `commands` is empty until one of them is called, and until then costs its rules nothing.
    A `steady` one takes nothing else from a window, so in a window without them it is what it carried over.
    """
    return lambda compute: Table(compute, columns, tuple(commands), steady)


class Window:
    def __init__(self, trace: TraceFile, chunk: Chunk, before: "Carryover") -> None:
        self.trace, self.chunk, self._before = trace, chunk, before
        self.start, self.end = chunk.first * TICK, chunk.stop * TICK
        self.commands = chunk.commands | before.commands
        self.tables: dict[Table, pl.DataFrame] = {}
        self.locks: dict[Table, Lock] = {}
        self.decoded = chunk.decoded if before.running is None else pl.concat([before.running, chunk.decoded])

    def compute(self, tables: Sequence[Table]) -> None:
        """Computes tables side by side, since most of one table's queries are too small to keep two cores busy."""
        threads = min(pl.thread_pool_size(), _MOST_THREADS)
        if threads > 1 and self.chunk.stop - self.chunk.first >= CALLS_FOR_THREADS:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(lambda each: each(self), tables))

    def has_seen(self, *commands: str) -> bool:
        """Whether any of these may have been called, in this window or before it."""
        return not self.commands.isdisjoint(commands)

    def among(self, commands: Iterable[str]) -> list[str]:
        """Those of the commands that have a call in this window."""
        return [name for name in commands if name in self._by_command]

    def count(self, command: str) -> int:
        """How many calls of a decoded command this window has."""
        return self._by_command[command].height if command in self._by_command else 0

    @cached_property
    def _listed(self) -> tuple[pl.DataFrame, pl.Series]:
        return with_handles(self.decoded[[name for name in self.decoded.columns if name not in ("span", "call")]])

    @cached_property
    def _no_calls(self) -> pl.DataFrame:
        return self._listed[0].clear()

    @cached_property
    def _by_command(self) -> dict[str, pl.DataFrame]:
        return {str(key[0]): part for key, part in self._listed[0].partition_by("command", as_dict=True).items()}

    def rows(self, commands: Iterable[str], element: Struct | Member, returned: bool = False) -> Rows:
        """The calls that were entered in this window or, with `returned`, that returned in it without an error."""
        parts = [self._by_command[name] for name in self.among(commands)]
        frame = pl.concat(parts).sort("at") if len(parts) > 1 else parts[0] if parts else self._no_calls
        if parts and returned:
            has_failures = (frame["result"].min() or 0) < 0  # type: ignore[operator]
            if has_failures or frame["done"].max() >= self.end:  # type: ignore[operator]
                frame = frame.filter(col("done") < self.end, succeeded)
        elif parts and self._before.running is not None:
            frame = frame.filter(col("at") >= self.start)
        return Rows(frame, element, self._listed[1])

    def ended(self, command: str) -> Rows:
        """The command's calls that returned in this window with any result, or were entered in it and never return."""
        frame = self._by_command.get(command, self._listed[0].clear())
        has_ended = (col("done") < self.end) | (col("done") == NEVER)
        return Rows(frame.filter(has_ended), registry().command(command).params, self._listed[1])

    def calls(self, command: str) -> Rows:
        """The command's calls that were entered in this window: at, done, command, thread, handle, result."""
        assert is_decoded(command), f"{command} is not among the decoded commands"
        return self.rows([command], registry().command(command).params)

    def returned(self, command: str) -> Rows:
        """The command's calls that returned in this window without an error."""
        return self.rows([command], registry().command(command).params, returned=True)

    def extracted(self, of: Extract) -> pl.DataFrame:
        return self.chunk.extracts[of]

    def cut_bursts(self, bursts: pl.DataFrame, moment: str) -> pl.DataFrame:
        """Of each burst that the moment in this column falls into, keeps only the calls that come after it."""
        is_cut = col(moment).is_between("at", "last", closed="none").fill_null(False)
        if (cut := bursts.filter(is_cut)).is_empty():
            return bursts
        calls = single_calls(self.trace, self.chunk, member_of("handle", cut["buffer"]))
        calls = calls.select("command", buffer="handle", entered=entry(col("call")))
        late = last_before(calls, cut, ["buffer", "command"], moment, "entered").filter(col("entered") <= col("last"))
        late = late.with_columns(at="entered", count=pl.len().over("last")).unique("last", keep="first")
        return pl.concat([bursts.filter(~is_cut), late.select(bursts.columns)]).sort("at")

    def earlier(self, of: Table) -> pl.DataFrame | None:
        return self._before.tables.get(of)

    def with_earlier(self, of: Table, fresh: pl.DataFrame) -> pl.DataFrame:
        """What the table carried over, cut to the columns of `fresh`, and then `fresh`."""
        earlier = self.earlier(of)
        if earlier is None or earlier.is_empty():
            return fresh
        return pl.concat([earlier[fresh.columns], fresh], rechunk=True)

    def carryover(self) -> "Carryover":
        tables = {of: keep(self, of(self)) for of, keep in _CARRIED.items() if of.may_have_rows(self)}
        running = self.decoded.filter(col("done").is_between(self.end, NEVER, closed="left"))
        return Carryover(tables, self.commands, None if running.is_empty() else running)


class Carryover:
    """What a window leaves to the next."""

    def __init__(
        self,
        tables: dict[Table, pl.DataFrame] | None = None,
        commands: frozenset[str] = frozenset(),
        running: pl.DataFrame | None = None,
    ) -> None:
        self.tables, self.commands, self.running = tables or {}, commands, running


def stack(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """One frame of several. A column that one of them lacks is null in its rows."""
    return pl.concat(frames, how="diagonal", rechunk=True)


def never(name: str) -> pl.Expr:
    """A column of moments that have not come."""
    return pl.lit(NEVER, pl.Int64).alias(name)


def empty(**columns: Any) -> pl.DataFrame:
    return pl.DataFrame(schema=columns)


def member_of(column: str, values: pl.Series) -> pl.Expr:
    return col(column).is_in(pl.lit(values).implode())
