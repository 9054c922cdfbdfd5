"""Turns Python values into a call's `args`, `objects` and `blob`. The inverse of `decode`.

A struct is a dict, an array a list, NULL is None, and whatever is left out is zero. Enums and flags are numbers or
names (`"A|B"`); handles are numbers or `"0x..."`; raw data is bytes or hex. `sType` and counts that are left out are
filled in. `pNext` is a struct, or a list of structs to chain.
"""

import struct
from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

from vktrace.formats.errors import ArgumentError
from vktrace.formats.limits import MAX_CHAIN
from vktrace.formats.registry import Command, Kind, Member, Registry, Struct, registry
from vktrace.formats.schema import IN_BLOB, Call

_SLOT = struct.Struct("<II")
_PACK = {struct.calcsize(code): struct.Struct(code).pack_into for code in ("<B", "<H", "<I", "<Q")}
_INTEGERS = (Kind.UINT, Kind.INT, Kind.BOOL, Kind.ENUM, Kind.FLAGS)
_DISPATCH = Member("", "", Kind.HANDLE, 0, 8)
_STYPE = Member("sType", "VkStructureType", Kind.ENUM, 0, 4)


class _Misfit(Exception):
    """Gathers the path of the field on its way up."""

    def __init__(self, problem: str) -> None:
        self.problem, self.path = problem, ""

    def within(self, step: str) -> "_Misfit":
        self.path = step + self.path
        return self


def _flatten(values: Any, depth: int) -> list[Any]:
    if not isinstance(values, list | tuple):
        raise _Misfit(f"expected a list, not {values!r:.40}")
    return list(values) if depth <= 1 else [leaf for row in values for leaf in _flatten(row, depth - 1)]


def _raw(member: Member, value: Any) -> bytes:
    """The bytes of a string or of raw data."""
    if isinstance(value, bytes | bytearray):
        return bytes(value)
    if not isinstance(value, str):
        raise _Misfit(f"expected a string, not {value!r:.40}")
    try:
        return value.encode("utf-8", "surrogateescape") if member.kind is Kind.CHAR else bytes.fromhex(value)
    except ValueError:
        raise _Misfit("not valid text" if member.kind is Kind.CHAR else "expected hexadecimal bytes") from None


def is_raw(member: Member) -> bool:
    """Whether the member's elements are given as one string of bytes."""
    return member.kind in (Kind.CHAR, Kind.BYTE) or member.bulk


def handle_type(api: Registry, owner: Struct, member: Member, selector: int) -> int:
    """The VkObjectType of a handle member, given the value of its selector."""
    if member.type:
        return api.handle(member.type).object_type
    enum = api.enum(owner.member(member.selector).type)
    name = enum.names.get(selector, "").replace("DEBUG_REPORT_OBJECT", "OBJECT")
    object_types = api.enum("VkObjectType").values
    return object_types.get(name, object_types.get(name.removesuffix("_EXT"), 0))


_Plan = tuple[frozenset[str], list[tuple[Member, Callable[..., None] | None]]]
_plans: WeakKeyDictionary[Registry, dict[str, _Plan]] = WeakKeyDictionary()


def _plan(layout: Struct) -> _Plan:
    """The names that a struct takes, and a short cut for each member that is a plain integer, as most are."""
    names = {m.name for m in layout.members} | {name for m in layout.members for name, _ in m.bitfields}
    plain = {m.name for m in layout.members if m.kind in _INTEGERS and not (m.pointers or m.shape or m.bitfields)}
    return frozenset(names), [(m, _PACK[m.size] if m.name in plain else None) for m in layout.members]


class _Encoder:
    def __init__(self, api: Registry) -> None:
        self.api = api
        self.plans = _plans.setdefault(api, {})
        self.args = bytearray()
        self.blob = bytearray()
        self.objects: list[tuple[int, int]] = []

    def reserve(self, size: int) -> int:
        at = len(self.args)
        self.args += bytes(-(-size // 8) * 8)
        return at

    def number(self, member: Member, value: Any) -> int:
        if isinstance(value, int):
            return int(value)
        if value is None:
            return 0
        if not isinstance(value, str):
            raise _Misfit(f"expected an integer, not {value!r:.40}")
        names = self.api.enum(member.type if member.kind in (Kind.ENUM, Kind.FLAGS) else "constants").values
        total = 0
        for word in map(str.strip, value.split("|")):
            try:
                total |= names[word] if word in names else int(word, 0)
            except ValueError:
                raise _Misfit(f"{word!r:.80} is no value of {member.type or 'a handle'}") from None
        return total

    def scalar(self, member: Member, value: Any, at: int) -> None:
        try:
            if member.kind is Kind.FLOAT and isinstance(value, int | float):
                struct.pack_into("<f" if member.size == 4 else "<d", self.args, at, value)
            else:
                signed = member.kind in (Kind.INT, Kind.ENUM)
                self.args[at : at + member.size] = self.number(member, value).to_bytes(
                    member.size, "little", signed=signed
                )
        except OverflowError:
            raise _Misfit(f"{value!r:.40} does not fit in {member.type or 'a handle'}") from None

    def element(self, owner: Struct, member: Member, siblings: Mapping[str, Any], value: Any, at: int) -> None:
        if member.kind is Kind.STRUCT:
            self.struct(self.api.struct(member.type), value, at)
        elif member.kind is not Kind.HANDLE:
            self.scalar(member, value, at)
        elif handle := self.number(member, value):
            if not 0 < handle < 1 << 64:
                raise _Misfit(f"{value!r:.40} does not fit in a handle")
            selector = (
                self.number(owner.member(member.selector), siblings.get(member.selector)) if not member.type else 0
            )
            self.objects.append((handle_type(self.api, owner, member, selector), handle))
            struct.pack_into("<Q", self.args, at, len(self.objects))

    def elements(self, owner: Struct, member: Member, siblings: Mapping[str, Any], values: list[Any], at: int) -> None:
        for i, value in enumerate(values):
            try:
                self.element(owner, member, siblings, value, at + i * member.size)
            except _Misfit as misfit:
                raise misfit.within(f"[{i}]" if member.length or member.shape else "") from None

    def chain(self, value: Any, at: int) -> None:
        waiting = list(value) if isinstance(value, list | tuple) else [value]
        for _ in range(MAX_CHAIN + 1):
            if not waiting:
                return
            link = waiting.pop(0)
            if not isinstance(link, Mapping) or "sType" not in link:
                raise _Misfit("expected a struct with an sType")
            stype = link["sType"]
            try:
                layout = self.api.struct_for(self.number(_STYPE, stype))
            except KeyError:
                raise _Misfit(f"{stype!r:.80} is no sType that Vulkan {self.api.version} has") from None
            start = self.reserve(layout.size)
            _SLOT.pack_into(self.args, at, start, 1)
            self.struct(layout, {**link, "pNext": None}, start)
            at = start + 8
            if rest := link.get("pNext"):
                waiting[:0] = rest if isinstance(rest, list | tuple) else [rest]
        raise _Misfit(f"a chain may have at most {MAX_CHAIN} structs")

    def pointer(self, owner: Struct, member: Member, siblings: Mapping[str, Any], value: Any, at: int) -> int:
        """Stores what the pointer leads to, and returns how many elements that is."""
        if member.pointers > 1:
            values = _flatten(value, 1)
            start, count = self.reserve(8 * len(values)), len(values)
            inner = member._replace(pointers=1)
            for i, item in enumerate(values):
                if item is not None:
                    self.pointer(owner, inner, siblings, [item] if isinstance(item, Mapping) else item, start + 8 * i)
        elif is_raw(member):
            data = _raw(member, value) + (b"\0" if member.kind is Kind.CHAR else b"")
            column = self.blob if member.bulk else self.args
            start, count = len(column) | (IN_BLOB if member.bulk else 0), len(data) // member.size
            column += data + bytes(-len(data) % 8)
        else:
            values = _flatten(value, 1) if member.length else [value]
            start, count = self.reserve(member.size * len(values)), len(values)
            self.elements(owner, member, siblings, values, start)
        _SLOT.pack_into(self.args, at, start, count)
        return count

    def member(self, owner: Struct, member: Member, values: Mapping[str, Any], base: int) -> None:
        value, at = values[member.name], base + member.offset
        if member.kind is Kind.CHAIN:
            self.chain(value, at)
        elif member.pointers:
            count = self.pointer(owner, member, values, value, at)
            length = member.length
            if length and length.member and length.member not in values and not length.field and not length.add:
                counter = owner.member(length.member)
                self.member(owner, counter, {counter.name: count * length.divide}, base)
        elif not member.shape:
            self.element(owner, member, values, value, at)
        else:
            items = _raw(member, value) if member.kind is Kind.CHAR else _flatten(value, len(member.shape))
            if len(items) > member.elements:
                raise _Misfit(f"holds at most {member.elements} elements, not {len(items)}")
            self.elements(owner, member, values, list(items), at)

    def struct(self, layout: Struct, values: Any, base: int) -> None:
        if not isinstance(values, Mapping):
            raise _Misfit(f"expected the members of {layout.name}, not {values!r:.40}")
        if layout.stype is not None:
            values = {"sType": layout.stype, **values}
        if layout.union and len(values) > 1:
            raise _Misfit(f"{layout.name} is a union: give one of its members")
        names, packers = self.plans.get(layout.name) or self.plans.setdefault(layout.name, _plan(layout))
        for member, pack in packers:
            value = values.get(member.name)
            if pack and type(value) is int and 0 <= value < 1 << 8 * member.size - 1:
                pack(self.args, base + member.offset, value)
                continue
            try:
                if member.bitfields:
                    self.bitfields(member, values, base)
                elif value is not None:
                    self.member(layout, member, values, base)
            except _Misfit as misfit:
                raise misfit.within(f".{member.name}") from None
        if unknown := values.keys() - names:
            raise _Misfit(f"{layout.name} has no such member").within(f".{min(map(str, unknown)):.80}")

    def bitfields(self, member: Member, values: Mapping[str, Any], base: int) -> None:
        word = shift = 0
        for name, width in member.bitfields:
            word |= (self.number(member, values.get(name)) & (1 << width) - 1) << shift
            shift += width
        self.scalar(member, word, base + member.offset)


def encode(command: Command, values: Mapping[str, Any], api: Registry | None = None) -> Call:
    """A call with these arguments, by parameter name. Its other columns have their defaults."""
    encoder = _Encoder(api or registry())
    rest = {name: value for name, value in values.items() if name != command.dispatch_name}
    try:
        try:
            handle = encoder.number(_DISPATCH, values.get(command.dispatch_name))
            if not 0 <= handle < 1 << 64:
                raise _Misfit(f"{handle} does not fit in a handle")
        except _Misfit as misfit:
            raise misfit.within(command.dispatch_name) from None
        encoder.struct(command.params, rest, encoder.reserve(command.params.size))
    except _Misfit as misfit:
        raise ArgumentError(f"{misfit.path.lstrip('.')}: {misfit.problem}") from None
    return Call(
        command.name,
        result=0 if command.returns == "VkResult" else None,
        handle=handle,
        objects=tuple(encoder.objects),
        args=bytes(encoder.args),
        blob=bytes(encoder.blob) or None,
    )
