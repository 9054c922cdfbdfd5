"""Turns a call's `args`, `objects` and `blob` into Python values. The inverse of `encode`."""

import math
import struct
from typing import Any

from vktrace.formats.encode import is_raw
from vktrace.formats.errors import ArgumentError
from vktrace.formats.limits import MAX_CHAIN, MAX_NESTING
from vktrace.formats.registry import Enum, Kind, Member, Registry, Struct, registry
from vktrace.formats.schema import IN_BLOB, Call


class Text(str):
    """A string of the program's own, which a reader must not take for a name or a number."""


class Data(str):
    """Raw bytes, in hexadecimal."""


def flag_names(enum: Enum, value: int) -> str | int:
    """Flags as `A|B`, with any bits that have no name as a number at the end."""
    if not value:
        return 0
    if value in enum.names:
        return enum.names[value]
    bits = [1 << i for i in range(value.bit_length()) if value >> i & 1]
    unnamed = sum(bit for bit in bits if bit not in enum.names)
    return "|".join([enum.names[bit] for bit in bits if bit in enum.names] + [hex(unnamed)] * bool(unnamed))


def _shortest_float(data: bytes) -> float | str:
    """The shortest decimal that gives the same bits back; the bits themselves where JSON has no number."""
    code = "<f" if len(data) == 4 else "<d"
    value: float = struct.unpack(code, data)[0]
    if not math.isfinite(value):
        return hex(int.from_bytes(data, "little"))
    short = float(f"{value:.7g}")
    return short if abs(value) < 1e38 and struct.pack(code, short) == data else value


class _Decoder:
    def __init__(self, call: Call, api: Registry, symbolic: bool, strict: bool) -> None:
        self.call, self.api, self.symbolic, self.strict = call, api, symbolic, strict
        # No byte belongs to two pointers, so a budget of the call's size stops cycles and blow-ups alike.
        self.budget = len(call.args) + len(call.blob or b"")
        self.path: list[str] = []

    def fail(self, problem: str) -> ArgumentError:
        return ArgumentError(f"{'.'.join(self.path) or 'args'}: {problem}")

    def claim(self, column: bytes, start: int, size: int) -> bytes:
        if start + size > len(column):
            raise self.fail("points past the end of the call's data")
        self.budget -= size
        if self.budget < 0:
            raise self.fail("points at data that is already in use")
        return column[start : start + size]

    def integer(self, member: Member, at: int) -> int:
        signed = member.kind in (Kind.INT, Kind.ENUM)
        return int.from_bytes(self.call.args[at : at + member.size], "little", signed=signed)

    def element(self, member: Member, at: int, selector: int | None) -> Any:
        if member.kind is Kind.STRUCT:
            return self.struct(self.api.struct(member.type), at, selector)
        if member.kind is Kind.FLOAT:
            return _shortest_float(self.call.args[at : at + member.size])
        value = self.integer(member, at)
        if member.kind is Kind.HANDLE and value:
            if value > len(self.call.objects):
                raise self.fail("names an object that the call does not list")
            value = self.call.objects[value - 1][1]
        if not self.symbolic:
            return value
        if member.kind in (Kind.HANDLE, Kind.OPAQUE):
            return hex(value) if value else None
        if member.kind is Kind.ENUM:
            return self.api.enum(member.type).names.get(value, value)
        return flag_names(self.api.enum(member.type), value) if member.kind is Kind.FLAGS else value

    def raw(self, member: Member, data: bytes) -> str | bytes:
        if member.kind is Kind.CHAR:
            return Text(data.partition(b"\0")[0].decode("utf-8", "surrogateescape"))
        return Data(data.hex()) if self.symbolic else data

    def chain(self, at: int) -> dict[str, Any] | None:
        head: dict[str, Any] = {"pNext": None}
        tail = head
        for _ in range(MAX_CHAIN + 1):
            start = struct.unpack_from("<I", self.call.args, at)[0]
            if not start:
                return head["pNext"]  # type: ignore[no-any-return]
            stype = int.from_bytes(self.call.args[start : start + 4], "little")
            try:
                layout = self.api.struct_for(stype)
            except KeyError:
                self.claim(self.call.args, start, 16)
                if self.strict:
                    raise self.fail(f"Vulkan {self.api.version} has no sType {stype}") from None
                link: dict[str, Any] = {"sType": stype, "pNext": None}
            else:
                self.claim(self.call.args, start, layout.size)
                link = self.struct(layout, start, None, chained=True)
            tail["pNext"] = tail = link
            at = start + 8
        raise self.fail(f"the chain has more than {MAX_CHAIN} structs")

    def pointer(self, member: Member, at: int, selector: int | None, array: bool) -> Any:
        start, count = struct.unpack_from("<II", self.call.args, at)
        if not start:
            return None
        if member.pointers > 1:
            self.claim(self.call.args, start, 8 * count)
            inner = member._replace(pointers=1)
            return [self.pointer(inner, start + 8 * i, selector, array=True) for i in range(count)]
        if is_raw(member):
            column = self.call.blob or b"" if start & IN_BLOB else self.call.args
            return self.raw(member, self.claim(column, start & ~IN_BLOB, count * member.size))
        if not array and count != 1:
            raise self.fail(f"leads to {count} elements, not one")
        self.claim(self.call.args, start, count * member.size)
        values = [self.element(member, start + i * member.size, selector) for i in range(count)]
        return values if array else values[0]

    def member(self, owner: Struct, member: Member, base: int) -> Any:
        at = base + member.offset
        selector = None
        if member.selector:
            sibling = owner.member(member.selector)
            selector = self.integer(sibling, base + sibling.offset)
        if member.kind is Kind.CHAIN:
            return self.chain(at)
        if member.pointers:
            return self.pointer(member, at, selector, array=member.length is not None)
        if not member.shape:
            return self.element(member, at, selector)
        if member.kind is Kind.CHAR:
            return self.raw(member, self.call.args[at : at + member.elements])
        values = [self.element(member, at + i * member.size, selector) for i in range(member.elements)]
        for extent in reversed(member.shape[1:]):
            values = [values[i : i + extent] for i in range(0, len(values), extent)]
        return values

    def struct(self, layout: Struct, base: int, selector: int | None, chained: bool = False) -> dict[str, Any]:
        if len(self.path) > MAX_NESTING:
            raise self.fail(f"structs are nested more than {MAX_NESTING} deep")
        members = layout.members
        if layout.union and selector is not None:
            members = tuple(member for member in members if selector in member.selection)[:1]
        elif layout.union:
            members = (max(members, key=lambda member: member.footprint),)
        values: dict[str, Any] = {}
        for member in members:
            self.path.append(member.name)
            if member.bitfields:
                word = self.integer(member, base + member.offset)
                for name, width in member.bitfields:
                    word, values[name] = divmod(word, 1 << width)
            else:
                values[member.name] = (
                    None if chained and member.kind is Kind.CHAIN else self.member(layout, member, base)
                )
            self.path.pop()
        return values


def decode(call: Call, api: Registry | None = None, *, symbolic: bool = False, strict: bool = False) -> dict[str, Any]:
    """The call's arguments, by parameter name.

    With `symbolic` the result is fit for JSON and for people: enums and flags are names, handles and data are hex.
    With `strict` a chained struct that the registry lacks is an error; otherwise only its `sType` is given.
    """
    api = api or registry()
    if not api.has_command(call.command):
        raise ArgumentError(f"command: Vulkan {api.version} has no {call.command!r:.80}")
    command = api.command(call.command)
    decoder = _Decoder(call, api, symbolic, strict)
    decoder.claim(call.args, 0, command.params.size)
    first = {command.dispatch_name: hex(call.handle) if symbolic else call.handle} if command.dispatch else {}
    return first | decoder.struct(command.params, 0, None)
