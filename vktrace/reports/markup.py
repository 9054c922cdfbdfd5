"""Builds HTML and SVG so that text stays text: whatever is not `Markup` is escaped."""

from collections.abc import Iterable
from html import escape

from vktrace.terminal import printable


class Markup(str):
    """What `tag` has made."""


def _safe(content: object) -> str:
    if isinstance(content, str) or not isinstance(content, Iterable):
        return content if isinstance(content, Markup) else escape(printable(str(content)))
    return "".join(map(_safe, content))


def tag(name: str, /, *content: object, **attributes: object) -> Markup:
    """`class_` is `class`, and `text_anchor` is `text-anchor`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_safe(str(value))}"' for key, value in attributes.items()
    )
    return Markup(f"<{name}{written}>{_safe(content)}</{name}>")
