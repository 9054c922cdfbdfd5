"""Turns the arguments in gfxrecon-convert's JSON, of either dialect, into the values that `encode` takes."""

import re
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, Protocol

from vktrace.formats.encode import is_raw
from vktrace.formats.limits import MAX_CHAIN, MAX_NESTING
from vktrace.formats.registry import Kind, Member, Struct, registry

UNNAMED_ENUM = 0x7FFFFFFF  # Vulkan's own MAX_ENUM, which equals no real value
_OWN_HANDLES = (1 << 64) - 64  # from here on, IDs are the helper objects of a state snapshot
_FIRST_EXTENSION_STYPE = 1_000_001_000

_Convert = Callable[[Any], Any]


class Garbled(Exception):
    """The values cannot be those that the program passed."""


class Findings(Protocol):
    """What the translation of one call asks of its caller, and tells it."""

    wary: bool  # the converter may have met a struct that it does not know

    def data(self, reference: str, size: int | None) -> bytes | None: ...
    def missing_data(self) -> None: ...
    def unnamed_value(self) -> None: ...
    def unknown_struct(self) -> None: ...


def _leaves(value: Any) -> list[Any]:
    return [leaf for item in value for leaf in _leaves(item)] if isinstance(value, list) else [value]


def _integer(value: Any) -> int:
    if isinstance(value, int):
        return value
    if value is None or value in ("VK_NULL_HANDLE", "NULL"):
        return 0
    return int(value, 0)


def _uuid(text: str, size: int) -> list[int]:
    """0.9 prints decimal bytes with dashes. 1.0 prints hexadecimal without padding, which is seldom readable."""
    if "-" in text:
        return [int(part) for part in text.split("-")]
    return list(bytes.fromhex(text)) if len(text) == 2 * size else []


def _stated_length(member: Member, values: dict[str, Any]) -> int | None:
    length = member.length
    if length is None or not (length.member or length.add):
        return None
    count = values.get(length.member, 0)
    if length.field:
        count = (count or {}).get(length.field, 0)
    return (_integer(count) + length.add) // length.divide


class Translator:
    """Its methods raise `Garbled`, or a built-in error where the JSON has another shape than the converter writes."""

    def __init__(self, findings: Findings) -> None:
        self._api = registry()
        self._findings = findings
        self._plan = cache(self._make_plan)
        self._depth = 0

    @cached_property
    def _stypes(self) -> frozenset[int]:
        return frozenset(value for value in self._api.enum("VkStructureType").names if value >= _FIRST_EXTENSION_STYPE)

    def struct(self, name: str, values: dict[str, Any]) -> dict[str, Any]:
        """The members of a struct, or the parameters of a command without the dispatchable one."""
        self._depth = 0
        return self._struct(name, values)

    def _layout(self, name: str) -> Struct:
        return self._api.command(name).params if name.startswith("vk") else self._api.struct(name)

    def _make_plan(self, name: str) -> tuple[Struct, dict[str, _Convert], list[Member]]:
        """The layout; how to convert each member that stands alone; and the members that depend on others."""
        layout = self._layout(name)
        alone: dict[str, _Convert] = {}
        sized = [m for m in layout.members if m.pointers and m.length and m.kind is not Kind.CHAR]
        for member in layout.members:
            alone |= {field: _integer for field, _ in member.bitfields}
            if not member.bitfields and not (member in sized and is_raw(member)):
                alone[member.name] = self._member(member)
        return layout, alone, sized

    def _struct(self, name: str, values: dict[str, Any]) -> dict[str, Any]:
        layout, alone, sized = self._plan(name)
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise Garbled
        if layout.union:
            values = _one_member(layout, values)
        result = {key: alone[key](value) for key, value in values.items() if value is not None and key in alone}
        self._depth -= 1
        if layout.stype is not None and result.get("sType", layout.stype) != layout.stype and self._findings.wary:
            raise Garbled
        for member in sized:
            if is_raw(member):
                result[member.name] = self._raw(member, values)
            elif self._findings.wary and not member.output:
                _check_length(member, result)
        return result

    def _member(self, member: Member) -> _Convert:
        if member.kind is Kind.CHAIN:
            return self._chain
        if member.kind is Kind.CHAR:
            return _text
        element = self._element(member)
        if member.shape:
            return lambda value: _in_place(member, element, value)
        if member.pointers > 1:
            return lambda rows: [row and [element(item) for item in _leaves(row)] for row in rows]
        if member.length:
            return lambda value: [element(item) for item in (value if isinstance(value, list) else [value])]
        return element

    def _element(self, member: Member) -> _Convert:
        match member.kind:
            case Kind.STRUCT:
                return lambda value: self._struct(member.type, value or {})
            case Kind.ENUM | Kind.FLAGS:
                return lambda value: self._enumerant(member, value)
            case Kind.FLOAT:
                return lambda value: float(value or 0)
            case Kind.OPAQUE:
                return _address
            case Kind.HANDLE:
                return self.handle
            case Kind.BOOL:
                return self._boolean
        return self._number

    def _number(self, value: Any) -> int:
        """A converter that loses its place takes an sType for one of the next members."""
        number = _integer(value)
        suspect = number >= _FIRST_EXTENSION_STYPE and self._findings.wary
        if suspect and not self._stypes.isdisjoint(divmod(number, 1 << 32)):
            raise Garbled
        return number

    def _boolean(self, value: Any) -> int:
        if value not in (0, 1) and self._findings.wary:
            raise Garbled
        return int(_integer(value))

    def handle(self, value: Any) -> int:
        """IDs count up from 1."""
        handle = self._number(value)
        if 1 << 32 <= handle < _OWN_HANDLES and self._findings.wary:
            raise Garbled
        return handle

    def _enumerant(self, member: Member, value: Any) -> int:
        names = self._api.enum(member.type).values
        if isinstance(value, str) and value in names:
            return names[value]
        total = 0
        for word in filter(None, value.split("|")) if isinstance(value, str) else [value]:
            if word in names:
                total |= names[word]
            elif not isinstance(word, str) or word[0] in "-0123456789":
                total |= self._number(word)
            elif not word.endswith("_NONE"):
                self._findings.unnamed_value()
                total |= UNNAMED_ENUM if member.kind is Kind.ENUM else 0
        # A negative enumerant may be printed as its 32 bits.
        return total - (1 << 32) if member.kind is Kind.ENUM and total >> 31 == 1 else total

    def _chain(self, link: Any) -> list[dict[str, Any]]:
        links: list[dict[str, Any]] = []
        for _ in range(MAX_CHAIN):
            if link is None:
                return links
            try:
                stype = link["sType"]
                stype = self._api.enum("VkStructureType").values.get(stype) or _integer(stype)
                name = self._api.struct_for(stype).name
            except (KeyError, ValueError):
                self._findings.unknown_struct()
            else:
                links.append(self._struct(name, link | {"sType": None, "pNext": None}) | {"sType": stype})
            link = link.get("pNext")
        raise Garbled

    def _raw(self, member: Member, values: dict[str, Any]) -> bytes | None:
        value, count = values.get(member.name), _stated_length(member, values)
        if value is None or value == "0x0" or count == 0:
            return None
        if isinstance(value, bytes):
            return value
        data = None
        if isinstance(value, str):
            data = self._findings.data(value, None if count is None else count * member.size)
        elif count == len(value):
            data = b"".join(item.to_bytes(member.size, "little") for item in value)
        if data is None and not member.output:
            self._findings.missing_data()
        return data


def _text(value: Any) -> Any:
    """A string or a list of them, with any lone surrogate that stands for no byte replaced."""
    if isinstance(value, list):
        return [item and _text(item) for item in value]
    return re.sub("[\ud800-\udc7f\udd00-\udfff]", "\ufffd", value)


def _address(value: Any) -> int:
    return _integer(value) & (1 << 64) - 1 if re.fullmatch(r"0x[0-9a-fA-F]+|-?[0-9]+", str(value)) else 0


def _in_place(member: Member, element: _Convert, value: Any) -> list[Any]:
    items = _uuid(value, member.elements) if isinstance(value, str) else _leaves(value)
    if member.size == 1 and isinstance(value, int):  # an LUID
        items = list((value & (1 << 64) - 1).to_bytes(8, "little"))
    rows: list[Any] = [element(item) for item in items]
    for _ in member.shape[1:]:
        rows = [rows]
    return rows


def _one_member(union: Struct, values: dict[str, Any]) -> dict[str, Any]:
    """The converter prints some unions in all their forms, of which the integers keep every bit."""
    given = [member for member in union.members if values.get(member.name) is not None]
    if not given:  # and some as the struct that they point to
        stype = registry().enum("VkStructureType").values.get(values.get("sType", ""))
        structs = ((m.name, registry().struct(m.type)) for m in union.members if m.kind is Kind.STRUCT)
        fits = (name for name, s in structs if s.stype == stype and values.keys() == {m.name for m in s.members})
        return dict.fromkeys(list(fits)[:1], values)
    best = max(given, key=lambda member: (member.footprint, member.kind is Kind.UINT))
    return {best.name: values[best.name]}


def _check_length(member: Member, values: dict[str, Any]) -> None:
    stated, items = _stated_length(member, values), values.get(member.name)
    may_be_null = member.optional or member.conditional or member.pointers > 1
    if stated is not None and stated != len(items or ()) and (items or not may_be_null):
        raise Garbled
