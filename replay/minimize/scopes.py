"""Pairs the commands that begin and end something in one recording, or on one queue."""

import re
from functools import cache
from typing import NamedTuple

from vktrace.formats.schema import Call

_PASS = "RenderPass"
_ENCLOSING = (_PASS, "VideoCoding", "PerTileExecution")  # what is recorded inside these is not valid outside
_QUERY_BYTES = 12  # a query's arguments start with its pool and its number


class _Role(NamedTuple):
    verb: str  # Begin, Next or End
    scope: str


@cache
def role_of(name: str) -> _Role | None:
    """What a command does to which kind of scope, if anything."""
    if match := re.fullmatch(r"vkCmd(Begin|Next|End)(?:RenderPass|Subpass|Rendering)2?(?:KHR|EXT)?", name):
        return _Role(match[1], _PASS)
    if match := re.fullmatch(r"vkCmdDebugMarker(Begin|End)EXT", name):
        return _Role(match[1], "DebugMarker")
    if match := re.fullmatch(r"vk(?:Cmd|Queue)(Begin|End)(?!CustomResolve)(\w+?)(?:Indexed)?2?[A-Z]*", name):
        return _Role(match[1], match[2])
    return None


class Scopes:
    def __init__(self) -> None:
        self._open: list[tuple[str, object, int]] = []  # the kind, which one of that kind, and the call that began it

    def follow(self, number: int, name: str, call: Call) -> int | None:
        """If the call goes on with or ends a scope that is open: the call that began it."""
        if not (role := role_of(name)):
            return None
        which = (call.objects, call.args[:_QUERY_BYTES]) if role.scope == "Query" else None
        if role.verb == "Begin":
            self._open.append((role.scope, which, number))
            return None
        found = next((scope for scope in reversed(self._open) if scope[:2] == (role.scope, which)), None)
        if found and role.verb == "End":
            self._open.remove(found)
        return found[2] if found else None

    def around(self, number: int) -> list[int]:
        """The calls that began the open scopes which a command cannot do without."""
        return [begin for scope, _, begin in self._open if scope in _ENCLOSING and begin != number]
