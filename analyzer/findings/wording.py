"""Puts objects and Vulkan values into the words of a message."""

import re
from collections.abc import Mapping
from string import Formatter
from typing import Any

from polars import col

from vktrace.analyzer.engine.window import Window
from vktrace.analyzer.findings.debug_names import name_of
from vktrace.analyzer.findings.records import ObjectRef
from vktrace.analyzer.recordings.command_buffers import buffers
from vktrace.analyzer.states.invalidation import Cause
from vktrace.analyzer.states.lifecycle import State
from vktrace.formats.registry import registry

Row = Mapping[str, Any]

_WORDS: dict[str, dict[Any, str]] = {
    "is": {
        State.INITIAL: "is in the initial state",
        State.RECORDING: "is still recording",
        State.EXECUTABLE: "has been ended",
        State.PENDING: "is still pending",
        State.INVALID: "is invalid",
        State.FREED: "has been freed",
        State.UNKNOWN: "was never allocated",
    },
    "because": {
        None: "",
        Cause.TAKEN: ", because another buffer took one of its secondaries",
        Cause.RESET: ", because one of its secondaries was reset or begun again",
        Cause.FREED: ", because one of its secondaries was freed",
        Cause.ONE_TIME: ", because a one-time submit has completed",
        Cause.DESTROYED: ", because an object that it depends on was destroyed",
        Cause.UPDATED: ", because a descriptor set that it depends on was updated",
        Cause.END_FAILED: ", because vkEndCommandBuffer failed",
    },
}


def noun(kind: str) -> str:
    """`VkImageView` is an image view."""
    return " ".join(re.findall(r"[A-Z][a-z]+", kind)[1:]).lower()


def is_object_type(kind: str) -> bool:
    return kind in registry().type_names.values()


def enumerant(kind: str, value: int) -> str:
    names = registry().enum(kind).names
    if "FlagBits" not in kind or value in names:
        return names.get(value, str(value))
    return "|".join(names.get(1 << i, hex(1 << i)) for i in range(value.bit_length()) if value >> i & 1) or "0"


class Phrase(Formatter):
    """Fills in one message, with the names that objects had at the moment `at`, and lists the objects in it.

    `{view:VkImageView}` is an object, `{format:VkFormat}` an enumerant, and `{flags:VkQueueFlagBits}` a set of bits.
    In `{object:{type}}` the type is a VkObjectType. `{state:is}{cause:because}` says what state a buffer is in.
    """

    def __init__(self, window: Window, at: int, template: str, values: Row) -> None:
        self._window, self._at = window, at
        self.objects: list[ObjectRef] = []
        self.text = self.vformat(template, (), values)

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in _WORDS:
            return _WORDS[format_spec][value]
        if value is None:
            return "unknown"
        kind = registry().type_names.get(int(format_spec), "") if format_spec.isdigit() else format_spec
        if is_object_type(kind):
            return self._object(kind, value)
        return enumerant(kind, value) if kind.startswith("Vk") else format(value, kind)

    def _object(self, kind: str, handle: int) -> str:
        if not handle:
            return "VK_NULL_HANDLE"
        found = ObjectRef(
            kind, hex(handle), name_of(self._window, registry().handle(kind).object_type, handle, self._at)
        )
        if found not in self.objects:
            self.objects.append(found)
        what = noun(kind)
        if kind == "VkCommandBuffer":
            lives = buffers(self._window).filter(col("buffer") == handle, col("allocated") <= self._at)
            if lives.height:
                what = "secondary" if lives.sort("allocated")["secondary"][-1] else "primary"
        return f'{what} "{found.name}"' if found.name else f"{what} {found.handle}"
