"""Finds the descriptor bindings that an entry point of a SPIR-V module statically uses.

A variable counts if a function in the entry point's call tree has it as a pointer operand. Being listed in the entry
point's interface is not enough, because compilers may list variables that nothing touches.
"""

import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

WHOLE_BINDING = 1 << 32  # the length of an array whose size the module does not fix

_MAGIC, _HEADER_WORDS = 0x07230203, 5
_ENTRY_POINT, _TYPE_ARRAY, _TYPE_RUNTIME_ARRAY, _TYPE_POINTER, _CONSTANT = 15, 28, 29, 32, 43
_FUNCTION, _FUNCTION_CALL, _VARIABLE, _DECORATE, _UNTYPED_VARIABLE = 54, 57, 59, 71, 4418
_BINDING, _DESCRIPTOR_SET = 33, 34  # decorations
_ACCESS_CHAINS = (65, 66)

# For each opcode, which of its operands may be pointers.
_POINTERS = {
    **dict.fromkeys((60, 61, 67, 68, 70, 83, 227, *range(229, 243), 5614, 5615, 6035), slice(2, 3)),
    **dict.fromkeys((62, 228), slice(0, 1)),  # OpStore, OpAtomicStore
    **dict.fromkeys((63, 64), slice(0, 2)),  # OpCopyMemory, OpCopyMemorySized
    **dict.fromkeys((4419, 4420, 4423, 4424, 4425), slice(3, 4)),  # the untyped access chains and array length
    **dict.fromkeys((_FUNCTION_CALL, 169), slice(3, None)),  # and OpSelect
    245: slice(2, None, 2),  # OpPhi
}
# The execution models of each VkShaderStageFlagBits.
_MODELS = {
    **{1 << model: (model,) for model in range(6)},
    **{0x40: (5267, 5364), 0x80: (5268, 5365)},
    **{0x100: (5313,), 0x200: (5315,), 0x400: (5316,), 0x800: (5317,), 0x1000: (5314,), 0x2000: (5318,)},
}


class Use(NamedTuple):
    """How many descriptors of a binding a shader uses, from the first on."""

    length: int  # those of its variable
    reach: int  # up to the last that an instruction may pick


Uses = dict[tuple[int, int], Use]  # by set number and binding


def add_use(uses: Uses, place: tuple[int, int], use: Use) -> None:
    before = uses.get(place, use)
    uses[place] = Use(max(before.length, use.length), max(before.reach, use.reach))


def _instructions(code: bytes) -> Iterator[tuple[int, Sequence[int]]]:
    """Stops at the first thing that is not SPIR-V."""
    order = "<" if code[:4] == _MAGIC.to_bytes(4, "little") else ">"
    words = struct.unpack_from(f"{order}{len(code) // 4}I", code)
    at = _HEADER_WORDS if words[:1] == (_MAGIC,) else len(words)
    while at < len(words) and (size := words[at] >> 16):
        yield words[at] & 0xFFFF, words[at + 1 : at + size]
        at += size


class Module:
    def __init__(self, code: bytes) -> None:
        self._entry_points: list[tuple[int, int, bytes]] = []  # execution model, function, name
        self._decorations: dict[int, dict[int, int]] = {_BINDING: {}, _DESCRIPTOR_SET: {}}
        self._constants: dict[int, int] = {}
        self._lengths: dict[int, int] = {}  # of array types, and of the pointer types and variables that lead to them
        self._calls: dict[int, set[int]] = defaultdict(set)  # by function
        self._reaches: dict[int, dict[int, int]] = defaultdict(dict)  # by function and variable
        self._function = 0
        try:
            for opcode, operands in _instructions(code):
                (self._read_in_function if self._function else self._read_declaration)(opcode, operands)
        except (IndexError, ValueError):
            self._entry_points.clear()  # an instruction lacks operands, so nothing is known of this module

    def _read_declaration(self, opcode: int, operands: Sequence[int]) -> None:
        if opcode == _DECORATE and operands[1] in self._decorations:
            self._decorations[operands[1]][operands[0]] = operands[2]
        elif opcode == _ENTRY_POINT:
            name = struct.pack(f"<{len(operands[2:])}I", *operands[2:]).partition(b"\0")[0]
            self._entry_points.append((operands[0], operands[1], name))
        elif opcode == _CONSTANT:
            self._constants[operands[1]] = operands[2]
        elif opcode == _TYPE_ARRAY:
            # A specialization constant may make the array as short as one element.
            self._lengths[operands[0]] = self._constants.get(operands[2], 1)
        elif opcode == _TYPE_RUNTIME_ARRAY:
            self._lengths[operands[0]] = WHOLE_BINDING
        elif opcode == _TYPE_POINTER:
            self._lengths[operands[0]] = self._lengths.get(operands[2], 1)
        elif opcode == _VARIABLE:
            self._lengths[operands[1]] = self._lengths.get(operands[0], 1)
        elif opcode == _UNTYPED_VARIABLE:
            self._lengths[operands[1]] = self._lengths.get(operands[3], 1) if len(operands) > 3 else 1
        elif opcode == _FUNCTION:
            self._function = operands[1]

    def _read_in_function(self, opcode: int, operands: Sequence[int]) -> None:
        if opcode in _ACCESS_CHAINS:
            index = self._constants.get(operands[3]) if len(operands) > 3 else None
            self._touch(operands[2], WHOLE_BINDING if index is None else index + 1)
        elif opcode in _POINTERS:
            for pointer in operands[_POINTERS[opcode]]:
                self._touch(pointer, WHOLE_BINDING)
            if opcode == _FUNCTION_CALL:
                self._calls[self._function].add(operands[2])
        elif opcode == _FUNCTION:
            self._function = operands[1]

    def _touch(self, pointer: int, reach: int) -> None:
        if pointer in self._decorations[_BINDING]:
            reaches = self._reaches[self._function]
            reaches[pointer] = max(reach, reaches.get(pointer, 0))

    def _call_tree(self, root: int) -> set[int]:
        found, waiting = {root}, [root]
        while waiting:
            callees = self._calls[waiting.pop()] - found
            found |= callees
            waiting += callees
        return found

    def uses(self, name: str, stage: int) -> Uses:
        """What the entry point of this name and VkShaderStageFlagBits uses: nothing, if the module lacks it."""
        wanted, found = name.encode("utf-8", "surrogateescape"), Uses()
        for model, root, entry_name in self._entry_points:
            if entry_name != wanted or model not in _MODELS.get(stage, ()):
                continue
            for function in self._call_tree(root):
                for variable, reach in self._reaches[function].items():
                    place = self._decorations[_DESCRIPTOR_SET].get(variable, 0), self._decorations[_BINDING][variable]
                    length = self._lengths.get(variable, 1)
                    add_use(found, place, Use(length, min(reach, length)))
        return found
