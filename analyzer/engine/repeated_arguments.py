"""Reads, in Python, arguments that a program repeats again and again. Each distinct value is decoded only once."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import polars as pl

from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError, TraceError
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call

Values = dict[str, Any]
Reader = Callable[[Values], Values]


def chain_of(struct: Values | None) -> Iterator[Values]:
    while struct := struct and struct["pNext"]:
        yield struct


def chained(struct: Values | None, name: str) -> Values:
    """The struct of this type in the chain; empty if there is none."""
    stype = registry().struct(name).stype
    return next((link for link in chain_of(struct) if link["sType"] == stype), {})


def decoded(row: Values) -> Values:
    """The arguments of one call, from its row: call, command, objects, args, and perhaps blob."""
    objects = tuple((item["type"], item["handle"]) for item in row["objects"] or ())
    try:
        return decode(Call(row["command"], objects=objects, args=row["args"] or b"", blob=row.get("blob")))
    except ArgumentError as error:
        raise TraceError(f"call {row['call']}: {error}") from None


@lru_cache(4096)
def _read(command: str, args: bytes, read: Reader) -> Values:
    # Calls with equal arguments may have other handles, so all that a reader learns of one is whether it is null.
    try:
        return read(decode(Call(command, objects=((0, 1),) * (len(args) // 8), args=args)))
    except ArgumentError as error:
        raise TraceError(f"a {command} is damaged: {error}") from None


def with_decoded(frame: pl.DataFrame, command: str, read: Reader, schema: Mapping[str, Any]) -> pl.DataFrame:
    """Replaces the column `args` with what `read` makes of the decoded arguments. What it leaves out is null."""
    distinct = frame["args"].unique()
    rows = [_read(command, args or b"", read) for args in distinct]
    found = pl.DataFrame([distinct, *(pl.Series(name, [r.get(name) for r in rows], t) for name, t in schema.items())])
    return frame.join(found, on="args", how="left", maintain_order="left").drop("args")
