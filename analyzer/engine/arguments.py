"""Reads arguments out of `args` with polars, by their names in the specification.

    submits = window.calls("vkQueueSubmit").each("pSubmits", index="batch")
    submits.each("pCommandBuffers").select("at", "batch", buffer="")

A path such as `pBeginInfo.pInheritanceInfo.subpass` goes through structs and pointers, and gives null past a null
pointer. The empty path is the element itself. Handles, with 0 for the null handle, and 64-bit values are UInt64; all
other integers are Int64.
"""

from dataclasses import dataclass, replace

import polars as pl
from polars import col

from vktrace.formats.errors import TraceError
from vktrace.formats.limits import MAX_CHAIN
from vktrace.formats.registry import Kind, Member, Struct, registry

_UNSIGNED = {1: pl.UInt8, 2: pl.UInt16, 4: pl.UInt32, 8: pl.UInt64}
_SIGNED = {1: pl.Int8, 2: pl.Int16, 4: pl.Int32, 8: pl.Int64}
_MANY_ROWS = 1 << 10
_args, _offset = col("args"), col("_offset")


def _read(at: pl.Expr, size: int, dtype: pl.DataType | type[pl.DataType]) -> pl.Expr:
    return _args.bin.slice(at, size).bin.reinterpret(dtype=dtype)


def _word(at: pl.Expr) -> pl.Expr:
    return _read(at, 4, pl.UInt32).cast(pl.Int64)


def _target(at: pl.Expr) -> pl.Expr:
    return _word(at).replace(0, None)


def _type_of(member: Member) -> type[pl.DataType]:
    if member.kind in (Kind.CHAR, Kind.STRUCT):
        return pl.Binary
    if member.kind is Kind.FLOAT:
        return pl.Float32 if member.size == 4 else pl.Float64
    if member.kind is Kind.BOOL:
        return pl.Boolean
    return pl.UInt64 if member.size == 8 and member.kind not in (Kind.INT, Kind.ENUM) else pl.Int64


def with_handles(calls: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """Makes calls ready for `Rows`: the frame without `objects`, and the handles in one series that starts with 0."""
    listed = calls["objects"].list.len().fill_null(0).cast(pl.Int64)
    located = [listed.alias("_listed"), (listed.cum_sum() - listed).alias("_first")]
    frame = calls[[name for name in calls.columns if name != "objects"]].hstack(located)
    objects = calls["objects"].explode(empty_as_null=False, keep_nulls=False)
    handles = pl.concat([pl.Series([0], dtype=pl.UInt64), objects.struct.field("handle")], rechunk=True)
    return frame.with_columns(_offset=pl.lit(0, pl.Int64)), handles


@dataclass(frozen=True)
class Rows:
    """Calls, each with a cursor on one struct or array element of its arguments."""

    frame: pl.DataFrame  # `_offset` is the cursor; `_first` and `_listed` locate the call's part of `handles`
    element: Struct | Member
    handles: pl.Series

    def _follow(self, path: str) -> tuple[Member, pl.Expr, int]:
        """The member, the start of the struct that has it, and its offset in that."""
        found, base, offset = self.element, _offset, 0
        for name in path.split(".") if path else ():
            if isinstance(found, Member):
                if found.pointers:
                    base, offset = _target(base + offset), 0
                found = registry().struct(found.type)
            found = found.member(name)
            offset += found.offset
        assert isinstance(found, Member)
        return found, base, offset

    def _locate(self, path: str) -> tuple[Member, pl.Expr]:
        member, base, offset = self._follow(path)
        return member, base + offset if offset else base

    def _word_of(self, path: str, index: int = 0) -> pl.Expr:
        """The member's first or second four bytes."""
        _, base, offset = self._follow(path)
        if base is _offset and "_words" in self.frame.columns:
            return col("_words").arr.get(offset // 4 + index).cast(pl.Int64)
        return _word(base + (offset + 4 * index) if offset or index else base)

    def loaded(self) -> "Rows":
        """Reads the whole struct at the cursor at once, which pays if many rows then have several members read."""
        if self.frame.height < _MANY_ROWS:
            return self
        words = _read(_offset, self.element.size, pl.Array(pl.UInt32, self.element.size // 4))
        return replace(self, frame=self.frame.with_columns(_words=words))

    def _unloaded(self) -> pl.DataFrame:
        return self.frame[[name for name in self.frame.columns if name != "_words"]]

    def __getitem__(self, path: str) -> pl.Expr:
        member, at = self._locate(path)
        if self.frame.is_empty():
            # Most commands have no call in most windows, and a short expression costs far less to plan.
            return _args if _type_of(member) == pl.Binary else _offset.cast(_type_of(member))
        if member.kind is Kind.CHAR:
            text = _args.bin.slice(_target(at), (_word(at + 4) - 1).clip(0))
            return text if member.pointers else _args.bin.slice(at, member.elements)
        if member.pointers:
            at = _target(at)
        word = _word(at) if member.pointers else self._word_of(path)
        if member.kind is Kind.HANDLE:
            # Position 0, the null handle, becomes an index far below zero, which is then raised to that of the 0.
            position = word.replace(0, -(1 << 40)).clip(upper_bound=col("_listed"))
            return pl.lit(self.handles).gather((position + col("_first")).clip(0))
        if member.kind is Kind.STRUCT:
            return _args.bin.slice(at, member.size)
        if member.kind is Kind.FLOAT:
            return _read(at, member.size, _type_of(member))
        if member.kind is Kind.BOOL:
            return word != 0
        if member.size == 4 and member.kind not in (Kind.INT, Kind.ENUM):
            return word
        if member.size == 4 and "_words" in self.frame.columns:
            return word.cast(pl.Int32, wrap_numerical=True).cast(pl.Int64)
        value = _read(at, member.size, (_SIGNED if member.kind in (Kind.INT, Kind.ENUM) else _UNSIGNED)[member.size])
        return value if member.size == 8 else value.cast(pl.Int64)

    def count(self, path: str) -> pl.Expr:
        """How many elements the pointer leads to: 0 if it is null."""
        return _offset if self.frame.is_empty() else self._word_of(path, 1).fill_null(0)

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
        return self if self.frame.is_empty() else replace(self, frame=self.frame.filter(condition))

    def each(self, path: str, index: str = "index") -> "Rows":
        """One row for each element of the array at `path`, numbered in the column `index`."""
        member = self._follow(path)[0]
        element, frame = member._replace(pointers=0, offset=0), self._unloaded()
        counts = None if frame.is_empty() else self.frame.select(count=self._word_of(path, 1))["count"]
        if counts is None or not counts.max():
            return Rows(frame.clear().with_columns(_offset.alias(index)), element, self.handles)
        arrays = self.frame.select(pl.lit(0, pl.Int64).alias(index), _offset=self._word_of(path))
        if counts.min() == 1 == counts.max() and not counts.has_nulls():
            return Rows(frame.with_columns(*arrays), element, self.handles)
        self._refuse_overlong(member, counts)
        elements = arrays.with_row_index("row").with_columns(pl.int_ranges(0, counts).alias(index))
        elements = elements.explode(index, empty_as_null=False, keep_nulls=False)
        offsets = elements["_offset"] + elements[index] * member.size
        return Rows(frame[elements["row"]].with_columns(offsets, elements[index]), element, self.handles)

    def _refuse_overlong(self, member: Member, counts: pl.Series) -> None:
        """No byte belongs to two pointers, so the arrays of one call fit in its arguments together."""
        is_first_of_call = col("at").ne_missing(col("at").shift(1))
        sizes = _args.bin.size().cast(pl.Int64)
        claimed = pl.lit(counts) * member.size
        if self.frame.select((claimed > sizes).any() | (claimed.sum() > sizes.filter(is_first_of_call).sum())).item():
            raise TraceError(f"the array {member.name} of a {self.frame['command'][0]} is longer than its call")

    def chained(self, struct: str, path: str = "pNext") -> "Rows":
        """The same rows, with the cursor on this struct in the chain at `path`. Its fields are null if it is absent."""
        layout = registry().struct(struct)
        if self.frame.is_empty():
            return Rows(self.frame, layout, self.handles)
        frame = self._unloaded().with_columns(_offset=_target(self._locate(path)[1]))
        other = _word(_offset).ne_missing(layout.stype) & _offset.is_not_null()
        for _ in range(MAX_CHAIN + 1):
            if frame["_offset"].null_count() == frame.height or not frame.select(other.any()).item():
                return Rows(frame, layout, self.handles)
            frame = frame.with_columns(_offset=pl.when(other).then(_target(_offset + 8)).otherwise(_offset))
        raise TraceError(f"a pNext chain of a {frame['command'][0]} has more than {MAX_CHAIN} structs")
