"""Encodes one call of gfxrecon-convert's JSON, with what the JSON leaves out and a file beside it supplies."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from vktrace.formats.encode import encode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.importing.gfxr.facts import Harm
from vktrace.formats.importing.gfxr_json.audit import Audit
from vktrace.formats.importing.gfxr_json.context import Context, Values
from vktrace.formats.importing.gfxr_json.values import Garbled, Translator
from vktrace.formats.limits import MAX_CAPTURE_BLOCK
from vktrace.formats.registry import Command, Kind, registry
from vktrace.formats.schema import Call

_UNREADABLE = (Garbled, ArgumentError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
_UNKNOWN_RESULT = -13  # VK_ERROR_UNKNOWN
_MOST_REMEMBERED = 1 << 15
_LONGEST_REMEMBERED = 1 << 11
_MOST_NAMED_LOSSES = 8
_COMMAND_BUFFER = re.compile(r'"args":\s*\{\s*"commandBuffer":\s*([0-9]{1,9}),')
# Queries whose answers neither a rule nor replay relies on.
_IDLE_QUERY = re.compile("vkGetPhysicalDevice(?!QueueFamily|MemoryProperties|Properties)")
_LEFT_OUT = "which the JSON leaves out and the .gfxr file has"


def binary_file(folder: Path | None, name: str) -> bytes | None:
    """A file of `--include-binaries`. The JSON is a stranger's, so it may only name those below its own folder."""
    if folder is None or not name.endswith(".bin"):
        return None
    with suppress(OSError, ValueError, RuntimeError):
        path = (folder / name.replace("\\", "/")).resolve()
        if path.is_relative_to(folder.resolve()) and path.is_file() and path.stat().st_size <= MAX_CAPTURE_BLOCK:
            return path.read_bytes()
    return None


def _result(command: Command, value: Any) -> int | None:
    if command.returns != "VkResult":
        return None
    names = registry().enum("VkResult").values
    number = names[value] if value in names else int(str(value), 0)
    return (number + (1 << 31)) % (1 << 32) - (1 << 31)


class CallReader:
    """`folder` is where the files of `--include-binaries` are looked for."""

    def __init__(self, audit: Audit, context: Context, folder: Path | None) -> None:
        self._audit, self._context, self._folder = audit, context, folder
        self._translator = Translator(self)
        self._remembered: dict[tuple[str, str], Call] = {}  # games repeat themselves, and encoding is slow
        self.wary = True
        # Of the call that is being read:
        self._name = ""
        self._repeatable = True  # the same text would give the same call, and nothing else

    def data(self, reference: str, size: int | None) -> bytes | None:
        self._repeatable = False
        data = binary_file(self._folder, reference)
        return data if data is not None and size in (None, len(data)) else None

    def _lose(self, what: str, harm: Harm) -> None:
        self._repeatable = False
        self._audit.lose(what, Harm.NONE if _IDLE_QUERY.match(self._name) else harm)

    def missing_data(self) -> None:
        self._lose(f"shader code and other raw data, {_LEFT_OUT}", Harm.REPLAY)

    def unnamed_value(self) -> None:
        self._lose(f"values that {self._audit.converter_name} cannot name", Harm.BOTH if self.wary else Harm.REPLAY)

    def unknown_struct(self) -> None:
        self._lose(f"chained structs that Vulkan {registry().version} lacks", Harm.BOTH)

    def _template_writes(self, template: int, data: Any) -> list[Values]:
        self._repeatable = False
        if not (isinstance(data, dict) and "imageInfos" in data):  # 0.9 prints no descriptors
            data = None
            self._lose(f"the descriptors of template updates, {_LEFT_OUT}", Harm.REPLAY)
        writes = self._context.template_writes(template, data)
        return [self._translator.struct("VkWriteDescriptorSet", write) for write in writes]

    def _values(self, command: Command, function: dict[str, Any]) -> Values:
        given = function["args"]
        if command.returns not in ("void", "VkResult"):
            given = given | {"return": function.get("return")}
        if "DescriptorSetWithTemplate" not in command.name:
            return self._translator.struct(command.name, given)
        key = "pPushDescriptorSetWithTemplateInfo"
        bare = given | ({key: given[key] | {"pData": None}} if key in given else {"pData": None})
        values = self._translator.struct(command.name, bare)
        owner, data = values.get(key, values), given.get(key, given).get("pData")
        owner["pData"] = self._template_writes(owner.get("descriptorUpdateTemplate", 0), data)
        return values

    def _dispatched(self, command: Command, function: dict[str, Any]) -> Values:
        name = command.dispatch_name
        return {name: self._translator.handle(function["args"][name])} if name else {}

    def _encoded(self, command: Command, function: dict[str, Any]) -> Call:
        result = _result(command, function.get("return"))
        values = self._values(command, function) | self._dispatched(command, function)
        should_make = result == 0 and command.creates and command.name.startswith(("vkCreate", "vkAllocate"))
        if should_make and self.wary and not values.get(command.creates):
            raise Garbled
        self._context.follow(command, values)
        call = encode(command, values)
        self._audit.learn(command, values)
        return call if call.result == result else call._replace(result=result)

    def _salvaged(self, command: Command, function: dict[str, Any]) -> Call:
        """A garbled call keeps its dispatchable handle."""
        whose = command.name if len(self._audit.info.losses) < _MOST_NAMED_LOSSES else "other calls"
        self._lose(f"the arguments of {whose}, which {self._audit.converter_name} garbled", Harm.BOTH)
        members = command.params.members
        values: Values = {m.name: {} for m in members if m.kind is Kind.STRUCT and m.pointers == 1 and not m.length}
        with suppress(*_UNREADABLE):
            handle = self._dispatched(command, function)
            values |= handle if encode(command, handle).handle else {}
        result = _UNKNOWN_RESULT if command.returns == "VkResult" else None
        return encode(command, values)._replace(result=result)

    def _fresh(self, command: Command, function: dict[str, Any], garbled: bool) -> Call:
        self._name, self._repeatable = command.name, True
        if not garbled:
            with suppress(*_UNREADABLE, RecursionError):
                return self._encoded(command, function)
        return self._salvaged(command, function)

    def read(self, command: Command, function: dict[str, Any], text: str, garbled: bool) -> tuple[int, Call]:
        """The dispatchable handle, and a call that has the other arguments.

        `garbled` is what the log said.
        """
        start = _COMMAND_BUFFER.search(text) if command.returns == "void" and not garbled else None
        if start is None or len(text) > _LONGEST_REMEMBERED:
            call = self._fresh(command, function, garbled)
            return call.handle, call
        key = command.name, text[start.end() :]
        if (known := self._remembered.get(key)) is not None:
            return int(start[1]), known
        call = self._fresh(command, function, garbled)
        if len(self._remembered) >= _MOST_REMEMBERED:
            self._remembered.clear()
        if self._repeatable:
            self._remembered[key] = call
        return call.handle, call
