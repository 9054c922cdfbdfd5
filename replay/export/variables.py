"""The program's variables: one for each object, named after its debug name."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call
from vktrace.replay.export.helpers import helper_names
from vktrace.replay.minimize.objects import NAMING, made_by

_LONGEST_NAME = 32
_NOUNS = {"VkPhysicalDevice": "gpu", "VkDeviceMemory": "memory"}


@dataclass(eq=False)
class Variable:
    """An object of the trace."""

    type: str
    code: str  # the C expression for it; empty for a window or a callback, which the exported program does without
    parent: "Variable | None" = None  # the object on which the call that made it was made
    info: dict[str, Any] = field(default_factory=dict)  # its create info, as recorded
    is_destroyed: bool = False

    def ancestor(self, type: str) -> "Variable | None":
        """This object or one above it."""
        return self if self.type == type else self.parent and self.parent.ancestor(type)


def snake_case(text: str) -> str:
    """Only lower-case ASCII words, whatever the text holds."""
    return "_".join(
        re.findall("[a-z0-9]+", re.sub("(?<=[a-z0-9])(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", " ", text).lower())
    )


def noun(type: str) -> str:
    """Such as `command_pool` for VkCommandPool."""
    return _NOUNS.get(type) or snake_case(re.sub("^Vk|[A-Z]{2,}$", "", type))


def _debug_names(calls: Iterable[tuple[int, Call]]) -> dict[tuple[int, int], str]:
    """The first name of each object, by the number of the call that made it and its handle."""
    makers: dict[int, int] = {}
    names: dict[tuple[int, int], str] = {}
    for number, call in calls:
        makers |= {item.handle: number for item in made_by(call)}
        if call.command in NAMING and call.objects and (handle := call.objects[0][1]) in makers:
            with suppress(ArgumentError):
                if name := (decode(call)["pNameInfo"] or {}).get("pObjectName"):
                    names.setdefault((makers[handle], handle), name)
    return names


class Variables:
    def __init__(self, calls: Iterable[tuple[int, Call]]) -> None:
        self._debug_names = _debug_names(calls)
        self._taken = helper_names() | {"recorded_gpu"}
        self._suffixes: dict[str, count[int]] = defaultdict(lambda: count(2))
        self._by_handle: dict[tuple[int, int], Variable] = {}

    def fresh(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            name = f"{wanted}_{next(self._suffixes[wanted])}"
        self._taken.add(name)
        return name

    def has_debug_name(self, maker: int, handle: int) -> bool:
        return (maker, handle) in self._debug_names

    def name_for(self, type: str, maker: int, handle: int) -> str:
        """The name always holds the noun of its type, so it is no keyword and no macro."""
        words = snake_case(self._debug_names.get((maker, handle), ""))[:_LONGEST_NAME].strip("_")
        if not words[:1].isalpha():
            return self.fresh(f"{noun(type)}_{words}".rstrip("_"))
        return self.fresh(words if f"_{words}".endswith(f"_{noun(type)}") else f"{words}_{noun(type)}")

    def add(self, handle: int, variable: Variable) -> Variable:
        self._by_handle[registry().handle(variable.type).object_type, handle] = variable
        return variable

    def get(self, object_type: int, handle: int) -> Variable | None:
        return self._by_handle.get((object_type, handle))

    def named_in(self, text: str) -> str:
        """The text, with the variables in the place of the recorded handles that it mentions."""
        codes = {handle: variable.code for (_, handle), variable in self._by_handle.items() if variable.code}
        return re.sub(
            r"(?<![+\w])0x[0-9a-f]+\b", lambda m: f"`{codes[h]}`" if (h := int(m[0], 16)) in codes else m[0], text
        )

    def of(self, type: str, handle: int) -> Variable | None:
        return self.get(registry().handle(type).object_type, handle)
