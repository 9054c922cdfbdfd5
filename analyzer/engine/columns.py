"""How a table declares its columns, and the types that many tables share."""

import polars as pl

from vktrace.analyzer.engine.commands import command_type

Columns = dict[str, tuple[pl.DataType | type[pl.DataType], str]]  # name: (type, meaning)

MOMENT = pl.Int64  # the entry or the return of a call: see `moments`
CALL = pl.UInt32  # a call's number
COMMAND = command_type()
THREAD = pl.UInt32
HANDLE = pl.UInt64  # as the driver gave it, or 0
OBJECT_TYPE = pl.Int32  # a VkObjectType
KEY = pl.UInt64  # one number for a handle, its type and its device
NUMBER = pl.Int64  # an argument of up to 32 bits: a count, an index, an enum or flags
WIDE = pl.UInt64  # an argument of 64 bits
FLAG = pl.Boolean

OF_A_CALL: Columns = {"at": (MOMENT, "entry of the call"), "command": (COMMAND, "the call's command")}


def only(columns: Columns, *names: str) -> Columns:
    return {name: columns[name] for name in names}


def without(columns: Columns, *names: str) -> Columns:
    return {name: column for name, column in columns.items() if name not in names}


def prefixed(columns: Columns, prefix: str) -> Columns:
    return {prefix + name: column for name, column in columns.items()}


_NO_VALUES: dict[int, tuple[object, pl.Series]] = {}  # by the identity of a type: hashing COMMAND takes long


def no_rows(columns: Columns) -> pl.DataFrame:
    for dtype, _ in columns.values():
        if id(dtype) not in _NO_VALUES:
            _NO_VALUES[id(dtype)] = dtype, pl.Series(dtype=dtype)
    return pl.DataFrame([_NO_VALUES[id(dtype)][1].alias(name) for name, (dtype, _) in columns.items()])


def gathered(values: pl.Series, places: pl.Series) -> pl.Series:
    """`values.gather(places)`, which is three times as fast on a frame."""
    return values.to_frame()[places].to_series()
