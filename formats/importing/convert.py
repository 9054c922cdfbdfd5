"""Tells what kind of file a source is, and writes its trace."""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

from vktrace.formats import ipc
from vktrace.formats.errors import TraceError, VktraceError
from vktrace.formats.importing import Progress
from vktrace.formats.importing.converter import converting
from vktrace.formats.importing.dump_lines import DumpImport
from vktrace.formats.importing.gfxr import blocks, native
from vktrace.formats.importing.gfxr.capture import CaptureImport
from vktrace.formats.importing.gfxr_json.importer import JsonImport
from vktrace.formats.importing.records import Record, Records
from vktrace.formats.importing.source import Source, open_source
from vktrace.formats.output import whole_file
from vktrace.formats.reader import TraceFile
from vktrace.formats.rewrite import rewrite
from vktrace.formats.schema import Call, TraceInfo
from vktrace.formats.writer import TraceWriter

_LINES_BEFORE_JSON = 1000
_CALLS_PER_REPORT = 1 << 10
_OURS = re.compile(r'"(vktrace|command)"\s*:')
_THEIRS = re.compile(r'"(header|vkFunc|function|annotation|meta)"\s*:\s*\{')
_OTHER_FORMATS = {
    ipc.CONTINUATION: "an Arrow stream, and a trace is an Arrow IPC file",
    b"PAR1": "a Parquet file, and a trace is an Arrow IPC file",
    b"RDOC": "a RenderDoc capture, which vktrace does not read",
}


@contextmanager
def scratch_folder() -> Iterator[Path]:
    try:
        folder = tempfile.TemporaryDirectory(prefix="vktrace-")
    except OSError as error:
        raise VktraceError(f"cannot make a temporary folder ({error.strerror}); set TMPDIR") from None
    with folder as name:
        yield Path(name)


class _Import:
    def __init__(self, source: Source, target: Path, progress: Progress | None, calls_only: bool) -> None:
        self._source, self._target, self._progress, self._calls_only = source, target, progress, calls_only

    @contextmanager
    def _writing(self, info: TraceInfo, commands: list[str] | None = None) -> Iterator[TraceWriter]:
        writer = TraceWriter(self._target, info, commands)
        try:
            yield writer
        finally:
            writer.close()

    def _report(self) -> None:
        if self._progress:
            self._progress(*self._source.position())

    def _reporting(self, calls: Iterable[Call], position: Callable[[], tuple[int, int]]) -> Iterator[Call]:
        for number, call in enumerate(calls):
            if self._progress and not number % _CALLS_PER_REPORT:
                self._progress(*position())
            yield call._replace(memory=()) if call.memory and self._calls_only else call

    def _gfxr_info(self) -> TraceInfo:
        return TraceInfo("gfxreconstruct", timing=False, memory=not self._calls_only)

    @contextmanager
    def _plain_file(self) -> Iterator[Path]:
        if self._source.plain_file:
            yield self._source.plain_file
            return
        with scratch_folder() as folder:
            with (folder / "unpacked").open("wb") as file:
                shutil.copyfileobj(self._source.stream, file)
            yield folder / "unpacked"

    def _capture(self) -> None:
        with self._writing(self._gfxr_info()) as writer:
            CaptureImport(writer, self._source.folder, self._report).run(self._source.stream)
            writer.info.finished &= not self._source.cut_off

    def _capture_through_converter(self) -> None:
        with self._plain_file() as path:
            with path.open("rb") as file:
                count, cut_off = blocks.count_calls(file)
            reader = JsonImport(self._gfxr_info(), None)
            with converting(path) as conversion, self._writing(reader.info) as writer:
                calls = reader.calls(Records(conversion.text))
                writer.write_calls(self._reporting(calls, lambda: (reader.calls_read, count)))
                reader.info.finished = not (cut_off or self._source.cut_off)
                reader.finish(count, conversion.failure())

    def _trace(self) -> None:
        """One that is cut off lacks the footer that other Arrow readers need, and is written again."""
        with self._plain_file() as path:
            try:
                with TraceFile(path) as trace:
                    if trace.cut_off:
                        rewrite(trace, self._target, self._progress)
                        return
            except TraceError as error:  # `import_trace` names the source
                raise TraceError(str(error).removeprefix(f"cannot read {path}: ")) from None
            shutil.copyfile(path, self._target)

    def _json(self) -> None:
        records = Records(self._source.text())
        rest = iter(records)
        passed, ours = _find_first_record(rest, records)
        reader = DumpImport(passed[-1]) if ours else JsonImport(self._gfxr_info(), self._source.folder)
        with self._writing(reader.info, reader.commands if isinstance(reader, DumpImport) else None) as writer:
            writer.write_calls(self._reporting(reader.calls(chain(passed, rest)), self._source.position))
            if isinstance(reader, JsonImport):
                reader.finish()
            reader.info.finished &= not (records.cut_off or self._source.cut_off)
            reader.info.memory &= not self._calls_only

    def run(self) -> None:
        head = self._source.head
        for magic, what in _OTHER_FORMATS.items():
            if head.startswith(magic):
                raise TraceError(f"it is {what}")
        if not head:
            raise TraceError("it is empty")
        if head.startswith(blocks.MAGIC) and native.is_built():
            self._capture()
        elif head.startswith(blocks.MAGIC):
            self._capture_through_converter()
        elif head.startswith(ipc.MAGIC):
            self._trace()
        else:
            self._json()


def _find_first_record(rest: Iterator[Record], records: Records) -> tuple[list[Record], bool]:
    """The records up to the first that shows who wrote them, and whether `vktrace dump` did."""
    passed = []
    for record in islice(rest, _LINES_BEFORE_JSON):
        passed.append(record)
        if record.text.startswith("{"):
            if _THEIRS.search(record.text) or _OURS.search(record.text):
                return passed, not _THEIRS.search(record.text)
            if record.value is not None and not record.value.keys() & {"state", "frame", "memory"}:
                raise TraceError("it is JSON, but neither gfxrecon-convert's nor that of `vktrace dump --format jsonl`")
        elif "\0" in record.text or "\x01" in record.text:
            break
    if records.cut_off:
        raise TraceError("it is cut off before its first call")
    if passed and re.fullmatch(r"frame [0-9]+", passed[0].text):
        raise TraceError("it is the text of `vktrace dump`; only `--format jsonl` can be imported")
    raise TraceError("it is not a vktrace trace, a GFXReconstruct capture or the JSON of either")


def import_trace(
    path: Path, target: Path, progress: Progress | None = None, *, calls_only: bool = False, force: bool = True
) -> None:
    """Writes the trace of a GFXReconstruct capture, of its JSON, of a dump as JSON lines, or of another trace."""
    try:
        with open_source(path) as source, whole_file(target, force) as scratch:
            _Import(source, scratch, progress, calls_only).run()
    except TraceError as error:
        raise TraceError(f"cannot read {path}: {error}") from None
