"""Imports a .gfxr file: runs the C reader, and deals with whatever makes that stop."""

import struct
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path
from typing import IO

from vktrace.formats.decode import decode
from vktrace.formats.encode import encode
from vktrace.formats.errors import ArgumentError, TraceError
from vktrace.formats.importing.gfxr.addresses import OpaqueAddresses
from vktrace.formats.importing.gfxr.assets import AssetFiles
from vktrace.formats.importing.gfxr.blocks import Blocks, Compression, read_header
from vktrace.formats.importing.gfxr.facts import HINT_TO_TOOLS, IN_ASSET_FILE, INFORMATIVE, Facts, Harm
from vktrace.formats.importing.gfxr.metadata import Metadata
from vktrace.formats.importing.gfxr.native import Event, Reader, Run
from vktrace.formats.importing.gfxr.snapshot import Snapshot
from vktrace.formats.limits import MAX_CALLS, MAX_CAPTURE_BLOCK
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call
from vktrace.formats.writer import TraceWriter

# What a damaged block causes where its values are used, such as a null pointer in the place of a create info.
_DAMAGE = (ArgumentError, AttributeError, LookupError, TypeError, struct.error)
_OTHER_APIS = {2: "DXGI", 3: "Direct3D 12", 4: "AMD's AGS", 5: "Direct3D 11", 6: "Direct3D 11 on 12", 7: "OpenXR"}
_OPENXR = 7
_MOST_REMEMBERED = 1 << 10


@cache
def _with_aliases(canonical: frozenset[str]) -> frozenset[str]:
    """An alias adds a suffix to a command's name, or changes it. Looking at only those is much the quickest."""
    api = registry()
    stems = tuple(name.rstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ") for name in canonical)
    alike = (name for name in api.names("command") if name.startswith(stems))
    return frozenset(name for name in alike if api.command(name).canonical in canonical)


class CaptureImport:
    """`folder` is where the capture's asset file is looked for."""

    def __init__(self, writer: TraceWriter, folder: Path | None, on_progress: Callable[[], None]) -> None:
        self._writer, self._on_progress, self._folder = writer, on_progress, folder
        self._facts = Facts(writer.info)
        self._snapshot = Snapshot(self._facts, self._add)
        self._addresses = OpaqueAddresses()
        self._watched: frozenset[str] = frozenset()
        self._learned: set[Call] = set()  # some programs ask the same in every frame
        self._is_in_asset_file = False

    def run(self, stream: IO[bytes]) -> None:
        compression = read_header(stream)
        try:
            with ExitStack() as stack:
                self._reader = stack.enter_context(closing(Reader()))
                self._assets = stack.enter_context(closing(AssetFiles(self._folder)))
                self._update_watch()
                self._facts.info.finished = self._read(stream, compression)
                self._finish()
        except MemoryError:
            raise TraceError("there is not enough memory for one of its blocks") from None

    def _read(self, stream: IO[bytes], compression: Compression, most_blocks: int = 0) -> bool:
        """False if the stream is cut off."""
        blocks = Blocks(stream, compression, self._facts.info.memory, self._too_large)
        metadata = Metadata(self._facts, self._snapshot, self._addresses, compression, self._read_asset_file)
        for run in blocks.runs(most_blocks):
            self._take(run, metadata)
            self._on_progress()
        return not blocks.cut_off

    def _read_asset_file(self, name: str, offset: int, blocks: int) -> None:
        if self._is_in_asset_file:
            raise LookupError("an asset file names another")
        self._is_in_asset_file = True
        try:
            with self._assets.opened_at(name, offset) as found:
                is_whole = found is not None and self._read(*found, blocks)
        finally:
            self._is_in_asset_file = False
        if not is_whole:
            self._facts.lose_calls(f"{IN_ASSET_FILE}: put all of {name:.100} beside it", Harm.BOTH, max(blocks, 1))

    def _too_large(self, is_call: bool) -> None:
        if is_call:
            self._facts.lose_calls(f"calls of over {MAX_CAPTURE_BLOCK >> 30} GiB", Harm.CHECK)
        else:
            self._facts.lose(f"contents of over {MAX_CAPTURE_BLOCK >> 30} GiB", Harm.NONE)

    def _take(self, run: Run, metadata: Metadata) -> None:
        facts, status = self._facts, self._reader.status
        while True:
            event = self._reader.advance(run)
            facts.calls = status.calls
            match event:
                case Event.RUN_ENDED:
                    return
                case Event.ROWS_FULL:
                    self._write_rows()
                case Event.OTHER_BLOCK:
                    self._other_block(metadata)
                case Event.WATCHED_CALL:
                    self._watched_call(self._reader.watched_call())
                case Event.MANY_WRITES:
                    self._add(encode(registry().command("vkEnumerateInstanceVersion"), {"pApiVersion": 1 << 22}))
                case _:
                    self._loss(event, status.command_name.decode() if status.command_name else "")

    def _loss(self, event: Event, name: str) -> None:
        facts, stype = self._facts, self._reader.status.unknown_stype
        lacks = f"that Vulkan {registry().version} lacks"
        match event:
            case Event.UNKNOWN_CALL if not name:
                identity = int.from_bytes(self._reader.block_body()[:2], "little")
                facts.lose_calls(f"calls with the ID {identity:#x}, which this vktrace does not know", Harm.CHECK)
            case Event.UNKNOWN_CALL if name != HINT_TO_TOOLS:
                facts.lose_calls(f"calls of {name}, a command {lacks}", Harm.CHECK)
            case Event.UNREADABLE_CALL if stype != -1:
                facts.lose_calls(f"calls of {name} with the sType {stype}, a struct {lacks}", Harm.CHECK)
            case Event.UNREADABLE_CALL:
                facts.lose_calls(f"calls of {name} that cannot be read", Harm.CHECK)
            case Event.INCOMPLETE_CALL:
                facts.lose(f"data of {name} that GFXReconstruct did not record", Harm.NONE)
            case Event.NULL_HANDLE:
                facts.lose(f"a handle given to {name}, which was null or already destroyed", Harm.NONE)
            case Event.UNREADABLE_WRITE:
                facts.lose("writes to mapped memory that cannot be read", Harm.NONE)
            case Event.UNMAPPED_WRITE:
                facts.lose("writes to memory that Vulkan did not map, such as an Android hardware buffer", Harm.NONE)

    def _other_block(self, metadata: Metadata) -> None:
        was_in_snapshot = self._facts.in_snapshot
        try:
            metadata.read(self._reader.status.block_type, self._reader.block_body())
        except _DAMAGE:
            self._facts.lose("blocks that cannot be read", Harm.CHECK)
        if self._facts.in_snapshot != was_in_snapshot:
            self._reader.set_snapshot(self._facts.in_snapshot)
        self._update_watch()

    def _watched_call(self, call: Call) -> None:
        command = registry().command(call.command)
        try:
            if command.canonical in INFORMATIVE and call not in self._learned:
                self._facts.learn(command, decode(call))
                if len(self._learned) < _MOST_REMEMBERED:
                    self._learned.add(call)
            calls = self._snapshot.rewritten(command, call)
        except _DAMAGE:
            calls = [call]  # as the program made it, which `check` and `replay` can judge
        for each in calls + self._addresses.queries_after(call, self._facts.info.api_version):
            self._add(each)
        self._update_watch()

    def _update_watch(self) -> None:
        watched = _with_aliases(self._snapshot.watched().union(INFORMATIVE, self._addresses.watched))
        if watched is not self._watched:
            for name in watched ^ self._watched:
                self._reader.watch(name, name in watched)
            self._watched = watched

    def _add(self, call: Call) -> None:
        is_full = self._reader.add(call)
        self._facts.calls += 1
        if is_full:
            self._write_rows()

    def _write_rows(self) -> None:
        batch = self._reader.batch(self._writer.commands)
        if self._writer.calls + batch.num_rows > MAX_CALLS:
            raise TraceError(f"it has more than {MAX_CALLS:,} calls")
        if batch.num_rows:
            if not self._writer.calls:
                self._facts.first_call(batch["command"][0].as_py())
            self._writer.write(batch)
        self._reader.clear_rows()

    def _finish(self) -> None:
        facts = self._facts
        if facts.in_snapshot:
            self._snapshot.end()
        self._write_rows()
        others = [
            (_OTHER_APIS.get(family, "another API"), n) for family, n in enumerate(self._reader.status.other_calls)
        ]
        for name, count in others:
            if count:
                facts.lose(f"calls of {name}, which is not Vulkan", Harm.NONE, count)
        if self._reader.status.other_calls[_OPENXR]:  # its runtime's own Vulkan calls are left out of the capture
            facts.info.unproven_from = 0
        if not facts.calls:
            raise TraceError(self._why_empty(sorted({name for name, count in others if count})))
        facts.finish()

    def _why_empty(self, other_apis: list[str]) -> str:
        info = self._facts.info
        if info.lost_calls:
            return f"none of its Vulkan calls can be read: it has {next(iter(info.losses))}"
        if other_apis:
            return f"it holds no Vulkan calls, only those of {' and '.join(other_apis)}"
        return "it holds no Vulkan calls" if info.finished else "it is cut off before its first call"
