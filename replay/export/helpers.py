"""The C functions and macros of `helpers.inc`. A program gets only those that it uses."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from vktrace.replay.export.syntax import identifiers

_COMMENT = re.compile(r"(?s)/\*.*?\*/")
_DEFINED = re.compile(r"#define (\w+)|} (\w+)\[|(\w+)(?:\(|\[\d+\];|;)")


@cache
def _definitions() -> dict[str, str]:
    """By the name that each defines. Empty lines part them."""
    source = Path(__file__).with_name("helpers.inc").read_text(encoding="ascii")
    found = {}
    for text in source.strip().split("\n\n"):
        lines = _COMMENT.sub("", text).strip().splitlines()
        match = _DEFINED.search(lines[0]) or _DEFINED.search(lines[-1])
        assert match and match.lastindex
        found[match[match.lastindex]] = text
    return found


def helper_names() -> set[str]:
    return set(_definitions())


def helpers_for(names: Iterable[str]) -> dict[str, str]:
    """The definitions of those names that are helpers, and of what they use in turn."""
    definitions = _definitions()
    needed: set[str] = set()
    waiting = list(definitions.keys() & names)
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting += definitions.keys() & identifiers(_COMMENT.sub("", definitions[name]))
    return {name: text for name, text in definitions.items() if name in needed}
