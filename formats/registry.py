"""The Vulkan API as data: every command, struct, enum and handle type, with its 64-bit C layout.

The build writes one line per entry (`generate/`); an entry is parsed when it is first asked for.
"""

import json
from collections.abc import Iterable
from enum import StrEnum
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from vktrace.formats.built import built_file
from vktrace.formats.errors import VktraceError


class Kind(StrEnum):
    """What one element of a member is."""

    UINT = "uint"
    INT = "int"
    FLOAT = "float"
    BOOL = "bool"
    CHAR = "char"
    BYTE = "byte"
    ENUM = "enum"
    FLAGS = "flags"
    HANDLE = "handle"
    STRUCT = "struct"
    CHAIN = "chain"  # pNext: a struct that its sType identifies
    OPAQUE = "opaque"  # an address in the program, kept as a number and never followed


class Length(NamedTuple):
    """How many elements a pointer leads to: `(member->field + add) / divide`.

    Without a member the length is `add`. Without either, only code that knows the command can tell it.
    """

    member: str = ""
    field: str = ""
    add: int = 0
    divide: int = 1


class Member(NamedTuple):
    """A member of a struct, or a parameter of a command."""

    name: str
    type: str
    kind: Kind
    offset: int
    size: int  # of one element
    shape: tuple[int, ...] = ()  # of an array that is stored in place
    pointers: int = 0
    length: Length | None = None  # None: one element, or a null-terminated string
    output: bool = False  # the driver may write through the pointer
    optional: bool = False
    conditional: bool = False  # `noautovalidity`: the specification may say that the value is ignored
    bulk: bool = False  # stored in the `blob` column
    selector: str = ""  # the sibling that picks this union's member, or that gives this handle's type
    selection: tuple[int, ...] = ()  # in a union: the selector values that pick this member
    stride: str = ""  # the sibling that gives the distance between elements in the program's memory
    bitfields: tuple[tuple[str, int], ...] = ()  # the names and widths of the fields packed in this word

    @property
    def elements(self) -> int:
        """How many elements are stored in place."""
        count = 1
        for extent in self.shape:
            count *= extent
        return count

    @property
    def footprint(self) -> int:
        """The bytes that the member takes in its struct."""
        return 8 if self.pointers else self.size * self.elements


class Struct(NamedTuple):
    name: str
    size: int
    members: tuple[Member, ...]
    stype: int | None = None
    union: bool = False
    platform: str = ""

    def member(self, name: str) -> Member:
        for member in self.members:
            if member.name == name:
                return member
        raise KeyError(f"{self.name} has no member {name}")


class Command(NamedTuple):
    name: str
    params: Struct  # all but the dispatchable handle; a result that is no VkResult is the member `return`
    canonical: str  # the command that this one is an alias of, or its own name
    dispatch: str  # the type of the dispatchable handle, if there is one
    dispatch_name: str
    returns: str
    platform: str = ""
    version: str = ""  # such as "1.3"; empty for a command that only extensions have
    extensions: tuple[str, ...] = ()
    queues: int = 0  # VkQueueFlags, of which a pool's family needs one
    tasks: tuple[str, ...] = ()  # "action", "state", "synchronization", "indirection"
    creates: str = ""  # the parameter through which handles come out
    destroys: str = ""  # the parameter whose handles end here


class Enum(NamedTuple):
    """An enumeration, or the bits of a flags type."""

    name: str
    values: dict[str, int]  # aliases included
    names: dict[int, str]


class HandleType(NamedTuple):
    name: str
    object_type: int  # its VkObjectType
    dispatchable: bool
    parent: str


LINUX_PLATFORMS = frozenset({"", "provisional", "xlib", "xlib_xrandr", "xcb", "wayland", "directfb", "ubm"})


def _member(row: list[Any]) -> Member:
    name, type_name, kind, offset, size, shape, pointers, length, *rest, selection, stride, bitfields = row
    return Member._make(
        [
            *(name, type_name, Kind(kind), offset, size, tuple(shape), pointers, length and Length(*length)),
            *(*rest, tuple(selection), stride, tuple(map(tuple, bitfields))),
        ]
    )


def _struct(row: list[Any]) -> Struct:
    name, size, members, *rest = row
    return Struct(name, size, tuple(map(_member, members)), *rest)


class Registry:
    """Look-ups raise `KeyError` for a name that this registry lacks."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._entries = dict(line.split("\t", 1) for line in lines)
        self.command = cache(self._command)
        self.struct = cache(self._struct)
        self.enum = cache(self._enum)
        self.handle = cache(self._handle)

    @classmethod
    def load(cls, path: Path) -> "Registry":
        return cls(path.read_text("ascii").splitlines())

    def overlaid(self, lines: Iterable[str]) -> "Registry":
        """This registry, with some of its entries replaced."""
        return Registry([*map("\t".join, self._entries.items()), *lines])

    def _entry(self, key: str) -> Any:
        return json.loads(self._entries[key])

    def _command(self, name: str) -> Command:
        _, params, *rest = self._entry(f"command {name}")
        return Command._make([name, _struct(params), *(tuple(v) if isinstance(v, list) else v for v in rest)])

    def _struct(self, name: str) -> Struct:
        return _struct(self._entry(f"struct {name}"))

    def _enum(self, name: str) -> Enum:
        values: dict[str, int] = self._entry(f"enum {name}")
        return Enum(name, values, {value: key for key, value in reversed(values.items())})

    def _handle(self, name: str) -> HandleType:
        return HandleType(*self._entry(f"handle {name}"))

    def names(self, section: str) -> list[str]:
        """The names of all commands, structs, enums or handles, in the order of the C tables."""
        prefix = section + " "
        return [key[len(prefix) :] for key in self._entries if key.startswith(prefix)]

    def has_command(self, name: str) -> bool:
        return f"command {name}" in self._entries

    def struct_for(self, stype: int) -> Struct:
        return self.struct(self._entry(f"stype {stype}"))

    def constant(self, name: str) -> int:
        """The value of an enumerant, a flag bit or an integer constant."""
        return self._constants[name]

    @cached_property
    def _constants(self) -> dict[str, int]:
        return {key: value for enum in self.names("enum") for key, value in self.enum(enum).values.items()}

    @cached_property
    def version(self) -> str:
        return str(self._entry("version"))

    @cached_property
    def type_names(self) -> dict[int, str]:
        """The handle type of each VkObjectType."""
        return {self.handle(name).object_type: name for name in self.names("handle")}

    @cached_property
    def formats(self) -> dict[str, Any]:
        """Per format name: `block_size`, `block_extent`, `components` (name, bits, numeric format) and `planes`."""
        return dict(self._entry("formats"))

    @cached_property
    def provisional(self) -> list[str]:
        """The entries whose layout Khronos may still change. Each trace carries a copy of them."""
        return [f"{key}\t{self._entries[key]}" for key in self._entry("provisional")]


@cache
def registry() -> Registry:
    """The registry that this installation was built from."""
    path = built_file("registry.tsv")
    if path is None:
        raise VktraceError("this installation lacks its Vulkan registry; install vktrace again with pip")
    return Registry.load(path)
