"""Pieces of C source, and their layout. Text from a trace gets into a program only through `string` and `comment`."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

WIDTH = 120
INDENT = "    "
_ESCAPES = {ord('"'): r"\"", ord("\\"): r"\\", ord("?"): r"\?", ord("\n"): r"\n"}  # two `?` may start a trigraph
_NO_CHARACTER = re.compile("[\\ud800-\\udc7f\\udd00-\\udfff]")  # surrogates, but those that stand for a byte
_STRING = re.compile(r'"(?:\\.|[^"\\])*"')


class Code(str):
    """C source that stands in the place of a recorded value."""


class Group(NamedTuple):
    """An initializer, or the arguments of a call."""

    opening: str
    items: Sequence["Node"]
    closing: str


Node = str | Group


def string(text: str) -> Code:
    data = _NO_CHARACTER.sub("?", text).encode("utf-8", "surrogateescape")
    spelled = (_ESCAPES.get(byte) or (chr(byte) if 32 <= byte < 127 else f"\\{byte:03o}") for byte in data)
    return Code(f'"{"".join(spelled)}"')


def _harmless(text: str) -> str:
    """Nothing in the result can end a comment, start another, join two lines or turn the text around on screen."""
    shown = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", shown)


def comment(paragraphs: Sequence[str], indent: str = "") -> str:
    room = WIDTH - len(indent) - len("/*  */")
    wrapped = (textwrap.wrap(_harmless(text), room, break_on_hyphens=False) or [""] for text in paragraphs)
    first, *rest = (line for lines in wrapped for line in lines)
    return "\n".join([f"{indent}/* {first}", *(f"{indent} * {line}".rstrip() for line in rest)]) + " */"


def identifiers(code: str) -> Iterator[str]:
    """Of code that has no comments."""
    return (match[0] for match in re.finditer(r"(?<![.\w])[A-Za-z_]\w*", _STRING.sub("", code)))


def wrapped(before: str, node: Node, after: str = "") -> Node:
    if isinstance(node, str):
        return before + node + after
    return Group(before + node.opening, node.items, node.closing + after)


def call(function: str, *arguments: Node) -> Group:
    return Group(f"{function}(", arguments, ")")


def flat(node: Node) -> str:
    return node if isinstance(node, str) else node.opening + ", ".join(map(flat, node.items)) + node.closing


def _filled(words: Sequence[str], indent: str) -> Iterator[str]:
    """As many words on each line as fit."""
    line = ""
    for word in words:
        if line and len(indent) + len(line) + len(word) >= WIDTH:
            yield indent + line
            line = ""
        line += " " * bool(line) + word
    yield indent + line


def _flags_apart(node: Node) -> Sequence[Node]:
    """A line may end after each `|`."""
    return re.split(r"(?<=\| )", node) if isinstance(node, str) and '"' not in node else [node]


def _call_lines(node: Group, indent: str) -> list[str]:
    """Arguments follow each other on a line, and a long struct opens on that line."""
    done, line = [], indent + node.opening
    items = [wrapped("", item, ", ") for item in node.items[:-1]] + [wrapped("", node.items[-1], node.closing)]
    for item in (piece for whole in items for piece in _flags_apart(whole)):
        start = item if isinstance(item, str) else item.opening
        if len(line) + len(start.rstrip()) > WIDTH:
            done.append(line.rstrip())
            line = indent + 2 * INDENT
        *whole, line = _lines(wrapped(line.removeprefix(indent), item), indent, is_argument=True)
        done += whole
    return [*done, line]


def _lines(node: Node, indent: str, is_argument: bool = False) -> list[str]:
    text = flat(node)
    if len(indent) + len(text.rstrip()) <= WIDTH:
        return [indent + text]
    if isinstance(node, str) and (is_argument or len(_flags_apart(node)) == 1):
        return [indent + text]
    if isinstance(node, str):
        first, *rest = _filled([flat(piece).rstrip() for piece in _flags_apart(node)], indent + INDENT)
        return [first.removeprefix(INDENT), *rest]
    if node.opening.endswith("(") and node.items:
        return _call_lines(node, indent)
    items = [wrapped("", item, ",") for item in node.items]
    if all(isinstance(item, str) and not item.startswith((".", '"')) for item in items):
        body = list(_filled([flat(item) for item in items], indent + INDENT))
    else:
        body = [line for item in items for line in _lines(item, indent + INDENT)]
    return [indent + node.opening, *body, indent + node.closing]


def laid_out(node: Node, indent: str = "") -> str:
    return "\n".join(_lines(node, indent))
