"""Writes decoded arguments as C expressions, by walking the registry's tables."""

import re
import struct
from collections.abc import Callable
from typing import Any

from vktrace.analyzer.engine.repeated_arguments import Values, chain_of
from vktrace.formats.built import registry_facts
from vktrace.formats.decode import flag_names
from vktrace.formats.encode import handle_type, is_raw
from vktrace.formats.errors import VktraceError
from vktrace.formats.registry import Kind, Member, Struct, registry
from vktrace.replay.export.data import Addresses, Arrays
from vktrace.replay.export.syntax import Code, Group, Node, string, wrapped

_ALL_32, _ALL_64 = (1 << 32) - 1, (1 << 64) - 1
_MOST_OUTPUT_STRUCTS = 1024
_MOST_NESTED_LINKS = 2

# What a value with all bits set is called, by the name of its member.
_ALL_BITS = {
    "(?i)QueueFamilyIndex$": "VK_QUEUE_FAMILY_IGNORED",
    "^levelCount$": "VK_REMAINING_MIP_LEVELS",
    "^layerCount$": "VK_REMAINING_ARRAY_LAYERS",
    "^attachment$|Attachments$": "VK_ATTACHMENT_UNUSED",
    "Subpass$": "VK_SUBPASS_EXTERNAL",
}
_FAMILIES = re.compile("(?i)queueFamilyInd(ex|ices)$")
_FILLED_IN = ("sType", "pNext")  # all that a struct needs which the driver is to fill


class Refusal(VktraceError):
    """Why a call cannot be exported. The message goes on from "call 7 (vkCmdDraw) "."""


class Verbatim(list[Node]):
    """Holds one node, which stands in the place of a recorded value."""


def _is_zero(value: Any) -> bool:
    if isinstance(value, Verbatim | Code):
        return False
    if isinstance(value, dict | list):
        return all(map(_is_zero, value.values() if isinstance(value, dict) else value))
    return not value and repr(value) != "-0.0"


def _float(member: Member, value: float | str) -> str:
    if isinstance(value, str):  # the bits of an infinity or a NaN
        [number] = struct.unpack("<f" if member.size == 4 else "<d", int(value, 16).to_bytes(member.size, "little"))
        return "INFINITY" if number > 0 else "-INFINITY" if number < 0 else "NAN"
    return repr(value) + "f" * (member.size == 4)


def _clear_color(floats: list[float | str]) -> Values:
    """The trace does not say whether they are floats. Bits that make no ordinary float were meant as integers."""
    if all(isinstance(value, float) and (not value or abs(value) > 1e-30) for value in floats):
        return {"float32": floats}
    bits = [int(v, 16) if isinstance(v, str) else int.from_bytes(struct.pack("<f", v), "little") for v in floats]
    return {"uint32": bits}


def expected_count(owner: Struct, member: Member, siblings: Values) -> int | None:
    """How many elements the driver takes the array to have, if the registry says."""
    length = member.length
    if not length or not length.member:
        return length.add or None if length else 1
    value = siblings.get(length.member)
    value = value.get(length.field) if isinstance(value, dict) else value
    return (value + length.add) // length.divide if isinstance(value, int) else None


class Expressions:
    """`handle` gives the code for an object type and a handle. `define` makes a variable of a struct."""

    def __init__(
        self,
        arrays: Arrays,
        addresses: Addresses,
        handle: Callable[[int, int], str],
        define: Callable[[str, Node], str],
    ) -> None:
        self._arrays, self._addresses, self._handle, self._define = arrays, addresses, handle, define
        self._api, self._facts = registry(), registry_facts("spellings")
        self.extensions: set[str] = set()  # that the program has enabled
        self.families: dict[int, str] = {}  # the variable of each recorded queue family
        self.is_provisional = False

    def spelling(self, name: str) -> str:
        """Older headers know a newly promoted name only by its extension's alias, and newer ones keep that."""
        spellings: list[tuple[str, str]] = self._facts["aliases"].get(name, [(name, "")])
        return next((alias for alias, extension in spellings if extension in self.extensions), spellings[0][0])

    def flags(self, type: str, value: int) -> Code:
        names = str(flag_names(self._api.enum(type), value))
        return Code(" | ".join(map(self.spelling, names.split("|"))))

    def _type(self, owner: Struct, member: Member) -> str:
        return self.spelling(self._facts["flag_pointers"].get(f"{owner.name}.{member.name}", member.type))

    def _integer(self, member: Member, value: int) -> str:
        if member.type == "VkDeviceAddress" and value:
            if code := self._addresses.code_for(value, even_destroyed=True):
                return code
            raise Refusal(f"uses the device address {value:#x}, which lies in no buffer whose address is in the trace")
        if value in self.families and _FAMILIES.search(member.name):
            return self.families[value]
        if member.name == "apiVersion" and value:
            return f"VK_MAKE_API_VERSION({value >> 29}, {value >> 22 & 127}, {value >> 12 & 1023}, {value & 4095})"
        if value == _ALL_64:
            return "VK_WHOLE_SIZE" if member.type == "VkDeviceSize" else "UINT64_MAX"
        if value == _ALL_32 and member.size == 4:
            return next((name for pattern, name in _ALL_BITS.items() if re.search(pattern, member.name)), "UINT32_MAX")
        if value == -(1 << 63):
            return "INT64_MIN"
        return hex(value) if value >> 31 > 0 else str(value)

    def element(self, owner: Struct, member: Member, siblings: Values, value: Any, is_output: bool = False) -> Node:
        if isinstance(value, Code):
            return value
        match member.kind:
            case Kind.STRUCT:
                return self.initializer(self._api.struct(member.type), value, is_output)
            case Kind.HANDLE if not value:
                return "VK_NULL_HANDLE" if member.type else "0"
            case Kind.HANDLE:
                code = self._handle(handle_type(self._api, owner, member, siblings.get(member.selector, 0)), value)
                return code if member.type else f"(uint64_t){code}"
            case Kind.FLOAT:
                return _float(member, value)
            case Kind.BOOL if value in (0, 1):
                return "VK_TRUE" if value else "VK_FALSE"
            case Kind.ENUM:
                return self.spelling(self._api.enum(member.type).names.get(value, str(value)))
            case Kind.FLAGS:
                return self.flags(member.type, value)
            case Kind.OPAQUE if member.name == "pCheckpointMarker":
                return f"(void *){value:#x}"
            case Kind.OPAQUE if value and member.name != "pAllocator":
                raise Refusal(f"passes an address in the program as {member.name}, and the trace lacks what was there")
            case Kind.OPAQUE:
                return "NULL"
        return self._integer(member, value)

    def _in_place(self, owner: Struct, member: Member, siblings: Values, value: Any, is_output: bool) -> Node:
        if isinstance(value, str) and member.kind is Kind.CHAR:
            return string(value)
        if not isinstance(value, list):
            return self.element(owner, member, siblings, value, is_output)
        return Group("{", [self._in_place(owner, member, siblings, item, is_output) for item in value], "}")

    def _chain(self, first: Values, is_output: bool) -> Node:
        """A short chain is written in place. A long one would be nested too deep, so its structs get names."""
        links = [first, *chain_of(first)]
        rest: Verbatim | None = None
        for link in reversed(links):
            layout = self._api.struct_for(link["sType"])
            type, initializer = self.spelling(layout.name), self.initializer(layout, link | {"pNext": rest}, is_output)
            is_short = len(links) <= _MOST_NESTED_LINKS
            rest = Verbatim([wrapped(f"&({type})", initializer) if is_short else f"&{self._define(type, initializer)}"])
        assert rest
        return rest[0]

    def _room_for_output(self, owner: Struct, member: Member, siblings: Values, value: Any) -> Node:
        """What the driver wrote is of no use here. It needs as much room again."""
        count = expected_count(owner, member, siblings) or (len(value) if isinstance(value, list | bytes) else 1)
        type = "void *" if member.kind is Kind.OPAQUE else "char" if is_raw(member) else self._type(owner, member)
        if member.kind is Kind.STRUCT and self._api.struct(member.type).stype is not None:
            blank = {"sType": self._api.struct(member.type).stype}
            value = value or ([blank] * min(count, _MOST_OUTPUT_STRUCTS) if member.length else blank)
            return self._pointed_at(owner, member, siblings, value, is_output=True)
        if any(other.length and other.length.member == member.name for other in owner.members):
            return f"&({type}){{{value or 0}}}"  # the count of an array that is to be filled
        if member.length or count > 1:
            return f"calloc({count}, sizeof({type}))"
        return f"&({type}){{0}}"

    def _pointed_at(self, owner: Struct, member: Member, siblings: Values, value: Any, is_output: bool = False) -> Node:
        if member.pointers > 1:
            inner = member._replace(pointers=1)
            items = ["NULL" if item is None else self._pointed_at(owner, inner, siblings, item) for item in value]
            return Group(f"(const {self._type(owner, member)} *[]){{", items, "}")
        if member.kind is Kind.CHAR:
            return string(value)
        if is_raw(member):
            is_shader = member.name == "pCode"
            return self._arrays.array(value, "spirv" if is_shader else "data", may_hold_addresses=not is_shader)
        type = self._type(owner, member)
        elements = value if isinstance(value, list) else [value]
        items = [self.element(owner, member, siblings, item, is_output) for item in elements]
        if len(items) > 1:
            return Group(f"({type}[]){{", items, "}")
        if member.kind is Kind.STRUCT:
            return wrapped(f"&({type})", items[0])
        return (
            wrapped("&", items[0]) if member.kind is Kind.HANDLE and elements[0] else Group(f"&({type}){{", items, "}")
        )

    def member(self, owner: Struct, member: Member, siblings: Values, is_output: bool = False) -> Node:
        value = siblings.get(member.name)
        if isinstance(value, Code | Verbatim):
            return value if isinstance(value, Code) else value[0]
        if any(other.stride == member.name for other in owner.members):  # the trace holds those elements packed
            return f"sizeof({next(other.type for other in owner.members if other.stride == member.name)})"
        if member.kind is Kind.CHAIN:
            return self._chain(value, is_output) if value else "NULL"
        if not member.pointers:
            return self._in_place(owner, member, siblings, value or (0 if value is None else value), is_output)
        if member.output and (value is not None or not member.optional):
            return self._room_for_output(owner, member, siblings, value)
        if value is None or value == []:
            return "NULL"
        if isinstance(value, list | bytes):
            stored = len(value) // (member.size if isinstance(value, bytes) else 1)
            if stored < (wanted := expected_count(owner, member, siblings) or 0):
                raise Refusal(f"is damaged: {member.name} holds {stored:,} elements, not {wanted:,}")
        return self._pointed_at(owner, member, siblings, value)

    def _is_left_out(self, member: Member, value: Any, is_output: bool) -> bool:
        if member.name == "sType":
            return False
        if is_output and member.name not in _FILLED_IN:
            return True
        if member.pointers or member.kind is Kind.CHAIN:
            return value is None or value == []
        if _FAMILIES.search(member.name) and value in self.families:
            return False
        return _is_zero(value) and not (member.kind is Kind.STRUCT and self._api.struct(member.type).stype is not None)

    def _all_zero(self, layout: Struct) -> Group:
        """Compilers warn of missing braces if a lone 0 stands for a struct or an array inside another."""
        first = layout.members[0]
        if first.pointers or first.bitfields or not (first.shape or first.kind is Kind.STRUCT):
            return Group("{", ["0"], "}")
        inner: Node = self._all_zero(self._api.struct(first.type)) if first.kind is Kind.STRUCT else "0"
        for _ in first.shape:
            inner = Group("{", [inner], "}")
        return Group("{", [wrapped(f".{first.name} = ", inner)], "}")

    def initializer(self, layout: Struct, values: Values, is_output: bool = False) -> Group:
        """Members that are zero are left out."""
        if layout.platform not in ("", "provisional"):
            raise Refusal(f"passes a {layout.name}, which only {layout.platform} has")
        self.is_provisional |= layout.platform == "provisional"
        if layout.name == "VkClearColorValue" and "float32" in values:
            values = _clear_color(values["float32"])
        items: list[Node] = []
        for member in layout.members:
            if member.bitfields:
                items += [f".{name} = {values[name]}" for name, _ in member.bitfields if values.get(name)]
            elif member.name in values and not self._is_left_out(member, values[member.name], is_output):
                items.append(wrapped(f".{member.name} = ", self.member(layout, member, values, is_output)))
        return Group("{", items, "}") if items else self._all_zero(layout)
