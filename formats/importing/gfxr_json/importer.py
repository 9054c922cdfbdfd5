"""Turns the records of gfxrecon-convert's JSON into calls, and says in the trace's info what is wrong with them."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from vktrace.formats.errors import TraceError
from vktrace.formats.importing.gfxr.facts import HINT_TO_TOOLS, IN_ASSET_FILE, Harm, Version
from vktrace.formats.importing.gfxr_json.audit import Audit
from vktrace.formats.importing.gfxr_json.calls import CallReader, binary_file
from vktrace.formats.importing.gfxr_json.context import Context
from vktrace.formats.importing.records import Record
from vktrace.formats.registry import registry
from vktrace.formats.schema import PRESENT, Call, MemoryWrite, TraceInfo


class JsonImport:
    """`folder` is where the files of `--include-binaries` are looked for."""

    def __init__(self, info: TraceInfo, folder: Path | None) -> None:
        self._api = registry()
        self._audit, self.info, self._folder = Audit(info), info, folder
        self._context = Context()
        self._reader = CallReader(self._audit, self._context, folder)
        self._threads: dict[str, int] = {}
        self._hints = 0  # calls that are left out because they do nothing
        self._frame = 1
        self._writes: list[MemoryWrite] = []
        self._other_apis = False
        self._last_error = ""  # in the converter's log
        self._next_is_garbled = False
        self._first_damaged_line = 0

    def _note_write(self, write: MemoryWrite | None) -> None:
        if write is None:
            self.info.memory = False
        elif self.info.memory:
            self._writes.append(self._context.placed(write))

    def _function(self, function: dict[str, Any], index: int, text: str) -> Call | None:
        name = function.get("name")
        if not (isinstance(name, str) and name.startswith("vk")):
            self._other_apis = True
            return None
        self._audit.reach(index, name)
        garbled, self._next_is_garbled = self._next_is_garbled, False
        if not self._api.has_command(name):
            if name == HINT_TO_TOOLS:
                self._hints += 1
            else:
                self._audit.lose_calls(f"calls that Vulkan {self._api.version} lacks", Harm.BOTH)
            return None
        handle, call = self._reader.read(self._api.command(name), function, text, garbled)
        self._audit.count_call(name)
        number = self._threads.setdefault(str(function.get("thread")), len(self._threads) + 1)
        writes, self._writes = tuple(self._writes), []
        call = Call(name, number, self._frame, None, 0, call.result, handle, call.objects, call.args, call.blob, writes)
        self._frame += name == PRESENT
        return call

    def _header(self, text: str) -> None:
        self._audit.converter = Version.within(text)
        self._reader.wary = self._audit.outdated
        self._next_is_garbled = False  # that was its first pass, which looks for the APIs in use

    def _annotation(self, annotation: dict[str, Any]) -> None:
        self._audit.annotation(annotation.get("label"), str(annotation.get("data")))
        self._reader.wary = self._audit.outdated

    def _meta(self, name: Any, args: dict[str, Any]) -> None:
        if name == "SetDevicePropertiesCommand":
            self.info.device = self.info.device or str(args.get("device_name", ""))
        elif name == "ExecuteBlocksFromFile":
            self._audit.lose(IN_ASSET_FILE, Harm.BOTH)
        elif name == "FillMemoryCommand" and self.info.memory:
            data = binary_file(self._folder, str(args.get("data")))
            place = args.get("memory_id"), args.get("offset")
            readable = data is not None and all(type(number) is int and 0 <= number < 1 << 64 for number in place)
            self._note_write(MemoryWrite._make([*place, data]) if readable else None)

    def _text(self, record: Record) -> None:
        text = record.text
        if text.startswith('{"header"'):
            self._header(text)
        elif record.problem or '":' in text:
            self._damaged(record.line)
        elif "Failed to decode pNext" in text:
            self._next_is_garbled = True
        elif "oading state for captured frame" in text:
            self._audit.mark_snapshot(begins="Finished" not in text)
        elif "Incomplete block at end of file" in text:
            self.info.finished = False
        if text.startswith(("[gfxrecon] ERROR", "[gfxrecon] FATAL")):
            self._last_error = text.partition(" - ")[2]

    def _damaged(self, line: int) -> None:
        self._first_damaged_line = self._first_damaged_line or line
        self._audit.lose_calls(f"damaged records, of which the first is on line {self._first_damaged_line}", Harm.BOTH)

    def _record(self, record: Record) -> Call | None:
        match record.value:
            case {"vkFunc": dict(function), "index": int(index)}:
                self.info.memory = False
                return self._function(function, index, record.text)
            case {"function": dict(function), "index": int(index)}:
                return self._function(function, index, record.text)
            case None:
                self._text(record)
            case {"header": dict()}:
                self._header(record.text)
            case {"state": dict(state)}:
                self._audit.marker()
                self._audit.mark_snapshot(begins=state.get("marker_type") == "BeginMarker")
            case {"frame": dict()}:
                self._audit.marker()
            case {"annotation": dict(annotation), "index": int(index)}:
                self._audit.reach(index, "")
                self._annotation(annotation)
            case {"meta": dict(meta), "index": int(index)}:
                self._audit.reach(index, "")
                self._meta(meta.get("name"), args if isinstance(args := meta.get("args"), dict) else {})
            case {"method": dict()}:
                self._other_apis = True
            case _:
                self._damaged(record.line)
        return None

    @property
    def calls_read(self) -> int:
        return self._audit.calls

    def calls(self, records: Iterable[Record]) -> Iterator[Call]:
        return filter(None, map(self._record, records))

    def finish(self, calls_in_capture: int | None = None, failure: str = "") -> None:
        """The arguments are known if vktrace ran the converter. `failure` says how that failed, if it did."""
        self._audit.count_missing(calls_in_capture and calls_in_capture - self._hints, failure)
        if not self._audit.calls:
            raise TraceError(self._why_empty(failure))
        self._audit.finish()

    def _why_empty(self, failure: str) -> str:
        if self._other_apis:
            return "it holds no Vulkan calls, only those of another API"
        if failure or self._last_error or self.info.lost_calls:
            said = f": {self._last_error:.200}" if self._last_error else ""
            return f"{self._audit.converter_name} {failure or 'stopped'} before the first call{said}"
        return "it holds no Vulkan calls" if self.info.finished else "it is cut off before its first call"
