"""The device addresses of buffers, and the addresses that recorded commands name."""

from collections.abc import Iterator
from functools import cache

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import CALL, COMMAND, HANDLE, KEY, MOMENT, WIDE
from vktrace.analyzer.engine.commands import is_recorded
from vktrace.analyzer.engine.extracts import Piece, extract
from vktrace.analyzer.engine.moments import NEVER
from vktrace.analyzer.engine.window import Window, never, table
from vktrace.analyzer.objects.lifetimes import OF_AN_OBJECT, created, death_after, key_of, living, with_facts
from vktrace.formats.registry import Kind, Member, Struct, registry

GET_ADDRESS = "vkGetBufferDeviceAddress"
_REMEMBERED_RANGES = 1_000  # of buffers that have ended
_NO_INDICES = 1000165000  # VK_INDEX_TYPE_NONE_KHR


@cache
def _leads_to_address(kind: Kind, type_name: str) -> bool:
    if kind is not Kind.STRUCT:
        return type_name == "VkDeviceAddress"
    return any(_leads_to_address(member.kind, member.type) for member in registry().struct(type_name).members)


def _address_members(struct: Struct) -> list[Member]:
    followed = (member for member in struct.members if member.pointers < 2 and not member.shape)
    return [member for member in followed if _leads_to_address(member.kind, member.type)]


def _names_addresses(command: str) -> bool:
    return is_recorded(command) and bool(_address_members(registry().command(command).params))


def _addresses(rows: Rows, struct: Struct, prefix: str = "", selector: str = "") -> Iterator[pl.DataFrame]:
    """The addresses in the struct that is at `prefix`, but for those that the specification says are ignored."""
    names = {member.name for member in struct.members}
    for member in _address_members(struct) if rows.frame.height else ():
        own, path = rows, prefix + member.name
        if selector:
            own = own.filter(own[selector].is_in(member.selection))
        if member.name == "indexData" and "indexType" in names:
            own = own.filter(own[prefix + "indexType"] != _NO_INDICES)
        if member.kind is not Kind.STRUCT and "size" in names:
            own = own.filter(own[prefix + "size"] != 0)
        if member.length is not None:
            own, path = own.each(path), ""
        if member.kind is Kind.STRUCT:
            picks = prefix + member.selector if member.selector else ""
            yield from _addresses(own, registry().struct(member.type), path and path + ".", picks)
        else:
            yield own.select("call", "command", buffer=col("handle"), address=path)


@extract(
    columns={
        "call": (CALL, "the call"),
        "command": (COMMAND, "its command"),
        "buffer": (HANDLE, "its command buffer"),
        "address": (WIDE, "the address"),
    },
    wanted=_names_addresses,
)
def named_addresses(piece: Piece) -> pl.DataFrame:
    """One row for each device address in the arguments of a `vkCmd*` call."""
    parts = [named_addresses.no_rows]
    for name in sorted(filter(_names_addresses, piece.commands)):
        parts += _addresses(piece.calls(name), registry().command(name).params)
    return pl.concat(parts).filter(col("address") != 0).sort("call")


@table(columns=OF_AN_OBJECT | {"size": (WIDE, "its size in bytes")}, commands=["vkCreateBuffer"], steady=True)
def _buffer_sizes(window: Window) -> pl.DataFrame:
    """One row for each buffer."""
    fresh = created(window, "vkCreateBuffer").select("key", "born", size="pCreateInfo.size")
    return window.with_earlier(_buffer_sizes, fresh)


_buffer_sizes.carry(living)


@table(
    columns={
        "key": (KEY, "the buffer"),
        "object": (HANDLE, "its handle"),
        "ends": (MOMENT, "its end, or NEVER"),
        "device": (HANDLE, "its device"),
        "retrieved": (MOMENT, "return of the first call that gave its address"),
        "first": (WIDE, "that address"),
        "size": (WIDE, "its size in bytes"),
    },
    commands=[GET_ADDRESS],
)
def address_ranges(window: Window) -> pl.DataFrame:
    """One row for each buffer whose device address the program has asked for."""
    calls = window.returned(GET_ADDRESS).keep(object="pInfo.buffer", device=col("handle"), first="return")
    key = key_of("VkBuffer", col("object"))
    asked = calls.select("at", "object", "device", "first", never("ends"), key=key, retrieved=col("done"))
    fresh = with_facts(window, asked, _buffer_sizes, "size").drop_nulls("size").select(*address_ranges.columns)
    found = death_after(window, window.with_earlier(address_ranges, fresh), "retrieved", column="ends")
    return found.unique(["key", "ends"], keep="first", maintain_order=True)


@address_ranges.carry
def _(_window: Window, ranges: pl.DataFrame) -> pl.DataFrame:
    ended = ranges.filter(col("ends") < NEVER).top_k(_REMEMBERED_RANGES, by="ends")
    return pl.concat([ranges.filter(col("ends") == NEVER), ended])
