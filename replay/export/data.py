"""Shaders and other raw data as arrays, and the device addresses in them."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from vktrace.replay.export.syntax import Code, Group, Node, call
from vktrace.replay.export.variables import Variable, Variables
from vktrace.replay.minimize.addresses import possible_addresses

_MOST_INLINE_WORDS = 8
_WORD = 4


class _Range(NamedTuple):
    start: int
    size: int
    code: str  # the variable that holds the start in the exported program
    owner: Variable


class Addresses:
    """The device addresses that the program was given, and the variables that hold them now."""

    def __init__(self) -> None:
        self._ranges: dict[Variable, _Range] = {}

    def add(self, owner: Variable, start: int, size: int, code: str) -> None:
        self._ranges[owner] = _Range(start, size, code, owner)

    def knows(self, owner: Variable) -> bool:
        return owner in self._ranges

    def code_for(self, address: int, even_destroyed: bool = False) -> Code | None:
        holders = [found for found in self._ranges.values() if 0 <= address - found.start < found.size]
        live = [found for found in holders if not found.owner.is_destroyed] or (holders if even_destroyed else [])
        if not live:
            return None
        offset = address - live[-1].start
        return Code(live[-1].code + f" + {offset}" * bool(offset))

    def within(self, data: bytes) -> Iterator[tuple[int, Code]]:
        """The offset of each 64-bit value that falls inside a live buffer."""
        buffers = (range(found.start, found.start + found.size) for found in self._ranges.values())
        free_from = 0
        for offset, value in possible_addresses(data, buffers):
            if offset >= free_from and (code := self.code_for(value)):
                free_from = offset + 8
                yield offset, code


class Arrays:
    """`prepare` adds a statement before the one that is being written."""

    def __init__(self, variables: Variables, addresses: Addresses, prepare: Callable[[Node], None]) -> None:
        self._variables, self._addresses, self._prepare = variables, addresses, prepare
        self._shared: dict[bytes, str] = {}
        self.definitions: list[Node] = []
        self.has_addresses = False

    def _define(self, name: str, qualifier: str, type: str, items: list[str]) -> str:
        name = self._variables.fresh(name)
        self.definitions.append(Group(f"static {qualifier}{type} {name}[] = {{", items, "};"))
        return name

    def array(self, data: bytes, name: str, may_hold_addresses: bool = True) -> Node:
        """An expression that points at these bytes. Their size is rounded up to whole words."""
        words = struct.unpack(f"<{-(-len(data) // _WORD)}I", data + bytes(-len(data) % _WORD))
        items = [f"{word:#010x}" if word else "0" for word in words] or ["0"]
        if may_hold_addresses and (found := list(self._addresses.within(data))):
            name = self._define(name, "", "uint32_t", items)
            for offset, code in found:
                self._prepare(call("set_address", name, str(offset), code))
            self.has_addresses = True
            return name
        if len(items) <= _MOST_INLINE_WORDS:
            return Group("(uint32_t[]){", items, "}")
        if data not in self._shared:
            self._shared[data] = self._define(name, "const ", "uint32_t", items)
        return self._shared[data]
