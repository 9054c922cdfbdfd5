"""The objects to which each command needs sole access: the registry's `externsync` attributes."""

from collections.abc import Iterator
from typing import Any

_ANY_TYPE = "*"  # the member holds a handle of a type that the call gives
_ALWAYS = {"ALWAYS": True, "SUBTYPE": True, "MAYBE": False, "SUBTYPE_MAYBE": False}


def _marked(vk: Any, members: list[Any], seen: set[str]) -> Iterator[tuple[str, bool]]:
    """The handle types that are marked among these members, in the structs that they lead to, and in their chains."""
    for member in members:
        if member.externSync.name in _ALWAYS:
            marked = member
            if path := getattr(member, "externSyncPointer", None):
                marked = next(each for each in vk.structs[member.type].members if str(path).endswith(each.name))
            yield marked.type if marked.type in vk.handles else _ANY_TYPE, _ALWAYS[member.externSync.name]
        yield from _marked_in_struct(vk, member.type, seen)


def _marked_in_struct(vk: Any, name: str, seen: set[str]) -> Iterator[tuple[str, bool]]:
    if name in vk.structs and name not in seen:
        seen.add(name)
        yield from _marked(vk, vk.structs[name].members, seen)
        for extension in vk.structs[name].extendedBy:
            yield from _marked_in_struct(vk, extension, seen)


def facts(vk: Any) -> dict[str, dict[str, bool]]:
    """For each command, the marked types: true if the mark always holds, false if it depends on the object's flags."""
    found = {name: dict(_marked(vk, command.params, set())) for name, command in vk.commands.items()}
    return {name: types for name, types in found.items() if types}
