"""Reads back what `vktrace dump --format jsonl` wrote, and the user may have edited."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from vktrace.formats.encode import encode
from vktrace.formats.errors import ArgumentError, TraceError
from vktrace.formats.importing.records import Record
from vktrace.formats.limits import MAX_STACK_FRAMES
from vktrace.formats.registry import registry
from vktrace.formats.schema import FORMAT_VERSION, PRESENT, Call, MemoryWrite, TraceInfo
from vktrace.formats.stack_table import faulty_field
from vktrace.formats.stacks import Stack, StackFrame
from vktrace.formats.writer import BATCH_ROWS

_FIELDS = frozenset({"call", "command", "args", "raw", "result", "thread", "frame", "time", "span", "memory", "stack"})
_FRAME_FIELDS = frozenset(vars(StackFrame()))
_MAX_COMMANDS = 1 << 14


def _integer(value: Any, field: str, bits: int, signed: bool = False) -> int:
    try:
        number = int(value, 0) if isinstance(value, str) else value
        if type(number) is int and -(signed << bits - 1) <= number < 1 << bits - signed:
            return number
    except ValueError:
        pass
    raise ArgumentError(f"{field}: expected a number of {bits} bits, not {value!r:.40}")


def _optional(value: Any, field: str, bits: int, signed: bool = False) -> int | None:
    return None if value is None else _integer(value, field, bits, signed)


def _bytes(value: Any, field: str) -> bytes:
    try:
        return bytes.fromhex(value)
    except (TypeError, ValueError):
        raise ArgumentError(f"{field}: expected hexadecimal bytes") from None


def _object(value: Any, field: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ArgumentError(f"{field}: expected an object, not {value!r:.40}")
    return value


def _objects(values: Any, field: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(values, list):
        raise ArgumentError(f"{field}: expected a list, not {values!r:.40}")
    for i, value in enumerate(values):
        yield f"{field}[{i}]", _object(value, f"{field}[{i}]")


def _writes(values: Any) -> Iterator[MemoryWrite]:
    for field, write in _objects(values, "memory"):
        memory, offset = (_integer(write.get(key), f"{field}.{key}", 64) for key in ("memory", "offset"))
        yield MemoryWrite(memory, offset, _bytes(write.get("bytes"), f"{field}.bytes"))


def _stack(values: Any) -> Stack:
    frames = []
    for field, given in _objects(values, "stack"):
        if unknown := given.keys() - _FRAME_FIELDS:
            raise ArgumentError(f"{field}.{min(unknown):.80}: a stack frame has no such field")
        frames.append(StackFrame(**given))
        if name := faulty_field(frames[-1]):
            raise ArgumentError(f"{field}.{name}: it cannot be {given[name]!r:.40}")
    if len(frames) > MAX_STACK_FRAMES:
        raise ArgumentError(f"stack: it may have at most {MAX_STACK_FRAMES:,} frames")
    return tuple(frames)


def _raw_call(name: str, raw: dict[str, Any]) -> Call:
    objects = tuple(
        (_integer(item.get("type"), f"{field}.type", 32, True), _integer(item.get("handle"), f"{field}.handle", 64))
        for field, item in _objects(raw.get("objects"), "raw.objects")
    )
    handle, args = _integer(raw.get("handle"), "raw.handle", 64), _bytes(raw.get("args"), "raw.args")
    blob = None if raw.get("blob") is None else _bytes(raw["blob"], "raw.blob")
    return Call(name, handle=handle, objects=objects, args=args, blob=blob)


def _result(value: Any) -> int | None:
    names = registry().enum("VkResult").values
    if isinstance(value, str) and value.startswith("VK") and value not in names:
        raise ArgumentError(f"result: {value!r:.80} is no value of VkResult")
    return names[value] if isinstance(value, str) and value in names else _optional(value, "result", 32, True)


class DumpImport:
    """`info` and `commands` are settled by the first record, which must be given twice: here and to `calls`."""

    def __init__(self, first: Record) -> None:
        self.info = TraceInfo()
        self.commands = registry().names("command")
        self._filtered = False
        self._expected = 0  # the next call's number, if none is left out
        self._written = 0
        self._frame = 1
        self._stacks: dict[str, Stack] = {}  # by their text: most calls repeat an earlier one
        if first.value and "vktrace" in first.value:
            self._read_header(first.value, first.line)
        self._known = frozenset(self.commands)

    def _read_header(self, header: dict[str, Any], line: int) -> None:
        if header["vktrace"] not in range(1, FORMAT_VERSION + 1):
            raise TraceError(f"line {line}: vktrace: this vktrace reads up to format {FORMAT_VERSION}; upgrade vktrace")
        try:
            self.info = TraceInfo.from_json(json.dumps(header.get("info", {})))
        except TraceError as error:
            raise TraceError(f"line {line}: info: {error}") from None
        self._filtered = bool(header.get("filtered"))
        others = header.get("unknown_commands", [])
        if not isinstance(others, list) or len(others) > _MAX_COMMANDS or not all(map(_is_name, others)):
            raise TraceError(f"line {line}: unknown_commands: expected a list of names")
        self.commands = list(dict.fromkeys(self.commands + others))

    def _arguments(self, values: dict[str, Any]) -> Call:
        name = values.get("command")
        if not isinstance(name, str) or not (name in self._known if "raw" in values else registry().has_command(name)):
            raise ArgumentError(f"command: Vulkan {registry().version} has no command {name!r:.80}")
        if "raw" in values:
            return _raw_call(name, _object(values["raw"], "raw"))
        arguments = _object(values.get("args", {}), "args")
        try:
            return encode(registry().command(name), arguments)
        except ArgumentError as error:
            raise ArgumentError(f"args.{error}") from None

    def _shared_stack(self, values: Any) -> Stack:
        text = repr(values)
        if text not in self._stacks:
            self._stacks[text] = _stack(values)
        return self._stacks[text]

    def _call(self, values: dict[str, Any], writes: list[MemoryWrite]) -> Call:
        call = self._arguments(values)
        frame = _integer(values.get("frame", self._frame), "frame", 32)
        self._frame = frame + (call.command == PRESENT)
        return call._replace(
            thread=_integer(values.get("thread", 1), "thread", 32),
            frame=frame,
            time=_optional(values.get("time"), "time", 64, True),
            span=_optional(values.get("span", 0), "span", 32),
            result=_result(values["result"]) if "result" in values else call.result,
            memory=tuple(writes),
            stack=self._shared_stack(values.get("stack") or []),
        )

    def _note_gap(self, number: int) -> None:
        if self._filtered and number > self._expected:
            self.info.lose("calls that the dump's filters left out", number - self._expected, doubt_from=self._written)
            self.info.lost_calls += number - self._expected
        self._expected = number + 1
        self._written += 1

    def _numbered(self, records: Iterable[Record]) -> Iterator[tuple[int | None, Call]]:
        writes: list[MemoryWrite] = []
        for line, text, values, problem in records:
            if values is None and not text.startswith(("#", "//", "vktrace: ")):
                raise TraceError(f"line {line}: {problem or 'it is not a JSON object'}")
            if values is None or ("vktrace" in values and not self._written):
                continue
            try:
                if unknown := values.keys() - _FIELDS:
                    raise ArgumentError(f"{min(unknown):.80}: a call has no such field")
                writes += _writes(values.get("memory") or [])
                if values.keys() != {"memory"}:
                    number = _optional(values.get("call"), "call", 32)
                    self._note_gap(self._expected if number is None else number)
                    yield number, self._call(values, writes)
                    writes = []
            except ArgumentError as error:
                raise TraceError(f"line {line}: {error}") from None

    def calls(self, records: Iterable[Record]) -> Iterator[Call]:
        return _respanned(self._numbered(records))


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and value.encode("utf-8", "replace").decode() == value


def _respanned(calls: Iterable[tuple[int | None, Call]]) -> Iterator[Call]:
    """Keeps each call returning before the same later call, although lines in between were added or deleted."""
    held: list[Call] = []
    running: dict[int, tuple[int, int]] = {}  # by thread: the place in `held`, and the last call that it spans
    size = 0
    for number, call in calls:
        for thread, (place, last) in list(running.items()):
            if number is not None and number > last:
                held[place] = held[place]._replace(span=len(held) - 1 - place)
                del running[thread]
            elif number is None and thread == call.thread:
                held[place] = held[place]._replace(span=min(held[place].span or 0, len(held) - 1 - place))
                del running[thread]
        if not running or len(held) >= BATCH_ROWS or size > 1 << 27 or len(running) > 256:
            yield from held
            held, running, size = [], {}, 0
        if call.span and number is not None:
            running[call.thread] = len(held), number + call.span
        held.append(call)
        size += call.size
    yield from held
