"""A call as one line of text, for people."""

from typing import Any

from vktrace.formats.decode import Data, Text, decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.jsonl import result_name
from vktrace.formats.registry import Registry
from vktrace.formats.schema import Call
from vktrace.formats.stacks import own_frames
from vktrace.selection import DebugNames
from vktrace.terminal import printable

_SHOWN_BYTES = 32


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _members(values: dict[str, Any], names: dict[str, str], chained: bool = False) -> str:
    """Leaves out what says nothing: an empty pNext, and an sType that the parameter's type implies."""
    shown = (
        f"{key}={_value(value, names, key == 'pNext')}"
        for key, value in values.items()
        if (key != "sType" or chained) and (key != "pNext" or value)
    )
    return ", ".join(shown)


def _value(value: Any, names: dict[str, str], chained: bool = False) -> str:
    match value:
        case None:
            return "NULL"
        case Text():
            return _quoted(value)
        case Data():
            return f"<{value}>" if len(value) <= 2 * _SHOWN_BYTES else f"<{len(value) // 2:,} bytes>"
        case str():
            return f"{value} {_quoted(names[value])}" if value in names else value
        case dict():
            return "{" + _members(value, names, chained) + "}"
        case list():
            return "[" + ", ".join(_value(item, names) for item in value) + "]"
    return str(value)


def call_text(number: int, call: Call, api: Registry, names: DebugNames, full_stack: bool = False) -> str:
    """The line ends with the caller. With `full_stack`, a line for each frame follows in its place."""
    handles = (call.handle, *(handle for _, handle in call.objects))
    named = {hex(handle): name for handle in handles if (name := names.of(handle, number))}
    try:
        arguments = _members(decode(call, api, symbolic=True), named)
    except ArgumentError as error:
        arguments = f"<cannot be decoded: {error}>"
    text = f"{number:>7} t{call.thread} {call.command}({arguments})"
    if call.result is not None:
        text += f" = {result_name(api, call.result)}"
    if call.span is None:
        text += " [never returned]"
    elif call.span:
        text += f" [returned after call {number + call.span}]"
    if call.memory:
        text += f" [after {sum(len(write.bytes) for write in call.memory):,} bytes of mapped writes]"
    if full_stack:
        return "\n".join(map(printable, [text, *(f"{'at':>13} {frame}" for frame in call.stack)]))
    return printable(f"{text} at {own_frames(call.stack)[0]}" if call.stack else text)
