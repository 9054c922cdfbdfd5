"""Reads arguments out of `args` with polars, by their names in the specification.

    submits = window.calls("vkQueueSubmit").each("pSubmits", index="batch")
    submits.each("pCommandBuffers").select("at", "batch", buffer="")

A path such as `pBeginInfo.pInheritanceInfo.subpass` goes through structs and pointers, and gives null past a null
pointer. The empty path is the element itself. Handles, with 0 for the null handle, and 64-bit values are UInt64; all
other integers are Int64.
"""

from dataclasses import dataclass, replace

import polars as pl

from vktrace.formats.errors import TraceError
from vktrace.formats.limits import MAX_CHAIN
from vktrace.formats.registry import Kind, Member, Struct, registry

_UNSIGNED = {1: pl.UInt8, 2: pl.UInt16, 4: pl.UInt32, 8: pl.UInt64}
_SIGNED = {1: pl.Int8, 2: pl.Int16, 4: pl.Int32, 8: pl.Int64}
_args, _offset = pl.col("args"), pl.col("_offset")


def _read(at: pl.Expr, size: int, dtype: type[pl.DataType]) -> pl.Expr:
    return _args.bin.slice(at, size).bin.reinterpret(dtype=dtype)


def _word(at: pl.Expr) -> pl.Expr:
    return _read(at, 4, pl.UInt32).cast(pl.Int64)


def _target(at: pl.Expr) -> pl.Expr:
    return _word(at).replace(0, None)


@dataclass(frozen=True)
class Rows:
    """Calls, each with a cursor on one struct or array element of its arguments."""

    frame: pl.DataFrame  # `_offset` is the cursor; `_first` and `_listed` locate the call's part of `handles`
    element: Struct | Member
    handles: pl.Series

    def _locate(self, path: str) -> tuple[Member, pl.Expr]:
        found, base, offset = self.element, _offset, 0
        for name in path.split(".") if path else ():
            if isinstance(found, Member):
                if found.pointers:
                    base, offset = _target(base + offset), 0
                found = registry().struct(found.type)
            found = found.member(name)
            offset += found.offset
        assert isinstance(found, Member)
        return found, base + offset if offset else base

    def __getitem__(self, path: str) -> pl.Expr:
        member, at = self._locate(path)
        if member.kind is Kind.CHAR:
            text = _args.bin.slice(_target(at), (_word(at + 4) - 1).clip(0))
            return text if member.pointers else _args.bin.slice(at, member.elements)
        if member.pointers:
            at = _target(at)
        if member.kind is Kind.HANDLE:
            position = _word(at).clip(0, pl.col("_listed"))
            return pl.lit(self.handles).gather(position.sign() * pl.col("_first") + position)
        if member.kind is Kind.STRUCT:
            return _args.bin.slice(at, member.size)
        if member.kind is Kind.FLOAT:
            return _read(at, member.size, pl.Float32 if member.size == 4 else pl.Float64)
        if member.kind is Kind.BOOL:
            return _word(at) != 0
        value = _read(at, member.size, (_SIGNED if member.kind in (Kind.INT, Kind.ENUM) else _UNSIGNED)[member.size])
        return value if member.size == 8 else value.cast(pl.Int64)

    def count(self, path: str) -> pl.Expr:
        """How many elements the pointer leads to: 0 if it is null."""
        return _word(self._locate(path)[1] + 4).fill_null(0)

    @property
    def is_anywhere(self) -> bool:
        """Whether `chained` found its struct in any row."""
        return self.frame["_offset"].null_count() < self.frame.height

    def _expressions(self, fields: dict[str, str | pl.Expr]) -> dict[str, pl.Expr]:
        return {name: self[field] if isinstance(field, str) else field for name, field in fields.items()}

    def select(self, *columns: str | pl.Expr, **fields: str | pl.Expr) -> pl.DataFrame:
        """A frame of these columns, and of fields given by path."""
        return self.frame.select(*columns, **self._expressions(fields))

    def keep(self, **fields: str | pl.Expr) -> "Rows":
        """Adds fields as columns, which stay when the cursor moves."""
        return replace(self, frame=self.frame.with_columns(**self._expressions(fields)))

    def filter(self, condition: pl.Expr) -> "Rows":
        return replace(self, frame=self.frame.filter(condition))

    def each(self, path: str, index: str = "index") -> "Rows":
        """One row for each element of the array at `path`, numbered in the column `index`."""
        member, at = self._locate(path)
        counted = self.frame.with_columns(_offset=_word(at), _count=_word(at + 4))
        if not counted.is_empty():
            # No byte belongs to two pointers, so the arrays of one call fit in its arguments together.
            claimed = (pl.col("_count").sum().over("at") * member.size > _args.bin.size()).any()
            if counted.select(claimed).item():
                raise TraceError(f"the array {member.name} of a {counted['command'][0]} is longer than its call")
        exploded = (
            counted.lazy()
            .with_columns(pl.int_ranges(0, "_count").alias(index))
            .explode(index, empty_as_null=False, keep_nulls=False)
            .with_columns(_offset=_offset + pl.col(index) * member.size)
        )
        return Rows(collect(exploded), member._replace(pointers=0, offset=0), self.handles)

    def chained(self, struct: str, path: str = "pNext") -> "Rows":
        """The same rows, with the cursor on this struct in the chain at `path`. Its fields are null if it is absent."""
        layout = registry().struct(struct)
        frame = self.frame.with_columns(_offset=_target(self._locate(path)[1]))
        other = _word(_offset).ne_missing(layout.stype) & _offset.is_not_null()
        for _ in range(MAX_CHAIN + 1):
            if frame["_offset"].null_count() == frame.height or not frame.select(other.any()).item():
                return Rows(frame, layout, self.handles)
            frame = frame.with_columns(_offset=pl.when(other).then(_target(_offset + 8)).otherwise(_offset))
        raise TraceError(f"a pNext chain of a {frame['command'][0]} has more than {MAX_CHAIN} structs")


def collect(query: pl.LazyFrame) -> pl.DataFrame:
    """Runs a query as eager polars would: in order, and without the optimizer, which costs more than it saves here."""
    return query.collect(engine="in-memory", optimizations=_AS_WRITTEN)


_AS_WRITTEN = pl.QueryOptFlags.none()
