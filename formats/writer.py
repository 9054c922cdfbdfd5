"""Writes a trace so that, at every moment, what is on disk can be read."""

import base64
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from vktrace.formats import ipc
from vktrace.formats.output import whole_file
from vktrace.formats.registry import Registry, registry
from vktrace.formats.schema import (
    BULK_BUFFERS,
    BULK_KEY,
    CHECKSUM_KEY,
    COMMANDS_KEY,
    FIRST_CALL_KEY,
    FORMAT_KEY,
    FORMAT_VERSION,
    INFO_KEY,
    LAYOUTS_KEY,
    REGISTRY_KEY,
    STACKS_KEY,
    Call,
    TraceInfo,
    arrow_schema,
)
from vktrace.formats.stack_table import StackTable

BATCH_ROWS = 1 << 16
BATCH_BYTES = 32 << 20

# The info is padded to this size, so that it can be rewritten in place, even on a full disk.
_INFO_SIZE = 4096
_BLANK_CHECKSUM, _BLANK_BULK_CHECKSUM = "-" * 8, "+" * 8


def _info_slot(info: TraceInfo) -> bytes:
    texts = {name: value for name, value in vars(info).items() if isinstance(value, str)}
    losses = sorted(info.losses.items(), key=lambda loss: -loss[1])
    longest, kept = 1024, len(losses)
    while True:
        others = {"other things": sum(count for _, count in losses[kept:])} if losses[kept:] else {}
        cut: dict[str, Any] = {name: text[:longest] for name, text in texts.items()}
        slot = replace(info, **cut, losses=dict(losses[:kept]) | others).to_json().encode()
        if len(slot) <= _INFO_SIZE:
            return slot.ljust(_INFO_SIZE)
        longest, kept = longest * 7 // 8, kept * 7 // 8


class _Chunks:
    """A sink that keeps what pyarrow writes."""

    closed = False

    def __init__(self) -> None:
        self.data = bytearray()

    def write(self, chunk: Any) -> None:
        self.data += chunk


def _messages(data: bytearray) -> Iterator[bytearray]:
    at = 0
    while at < len(data):
        size = ipc.header_size(bytes(data[at : at + 8]))
        size += ipc.Header(bytes(data[at : at + size])).body_size
        yield data[at : at + size]
        at += size


def _without_empty_buffers(batch: Any) -> Any:
    """Where all arguments fit in their views, the data buffer is empty, and polars cannot read that compressed."""
    args = batch["args"]
    validity, views, *data = args.buffers()
    if all(data):
        return batch
    buffers = [validity, views, *(buffer or pa.py_buffer(bytes(8)) for buffer in data)]
    filled = pa.Array.from_buffers(args.type, len(args), buffers, offset=args.offset)
    return batch.set_column(batch.schema.get_field_index("args"), batch.schema.field("args"), filled)


class TraceWriter:
    """Appends batches to a new file. Methods raise `OSError` when the disk refuses, and leave the file readable.

    `commands` is the dictionary of the `command` column: by default all of the registry's, in its order. `stacks` has
    what the numbers in the `stack` column mean; what is new in it is stored ahead of each batch, and at the end.
    """

    def __init__(
        self, path: Path, info: TraceInfo, commands: Sequence[str] | None = None, api: Registry | None = None
    ) -> None:
        api = api or registry()
        self.info = info
        self.commands = pa.array(api.names("command") if commands is None else commands, pa.string())
        self.calls = 0
        self.stacks = StackTable()
        self._unsaved_pieces: list[str] = []
        self._stack_pieces: list[ipc.Block] = []
        self._first_calls: list[int] = []
        self._batches: list[ipc.Block] = []
        slot = _info_slot(replace(info, finished=False))
        metadata = {
            FORMAT_KEY: str(FORMAT_VERSION),
            REGISTRY_KEY: api.version,
            LAYOUTS_KEY: base64.b64encode(zlib.compress("\n".join(api.provisional).encode())),
            COMMANDS_KEY: _BLANK_CHECKSUM,
            INFO_KEY: slot,
        }
        self._sink = _Chunks()
        options = pa.ipc.IpcWriteOptions(compression=pa.Codec("zstd", 1), use_threads=False)
        self._stream = pa.ipc.new_stream(self._sink, arrow_schema().with_metadata(metadata), options=options)
        self._no_calls = self.batch_of([])
        self._stream.write_batch(self._no_calls)
        self._schema, dictionary, _ = _messages(self._sink.data)
        self._info_at = self._schema.index(slot)
        at = self._schema.index(b"\x08\0\0\0" + _BLANK_CHECKSUM.encode()) + 4  # a string follows its length
        self._schema[at : at + 8] = b"%08x" % zlib.crc32(dictionary)
        self._file = path.open("wb", buffering=0)
        self._size = 0
        try:
            self._append(ipc.PREAMBLE + self._schema)
            self._dictionary = self._append_message(dictionary)
        except OSError:
            self._file.close()
            raise

    def _write_at(self, offset: int, data: bytes | bytearray) -> None:
        self._file.seek(offset)
        written = 0
        while written < len(data):
            written += self._file.write(memoryview(data)[written:])

    def _append(self, data: bytes | bytearray) -> None:
        try:
            self._write_at(self._size, data)
        except OSError:
            self._file.truncate(self._size)
            raise
        self._size += len(data)

    def _append_message(self, message: bytearray) -> ipc.Block:
        offset, header_size = self._size, ipc.header_size(bytes(message[:8]))
        self._append(message)
        return ipc.Block(offset, header_size, len(message) - header_size)

    def _append_batch(self, batch: Any, facts: dict[str, str]) -> ipc.Block:
        message = self._sink.data = bytearray()
        metadata = facts | {CHECKSUM_KEY: _BLANK_CHECKSUM, BULK_KEY: _BLANK_BULK_CHECKSUM}
        self._stream.write_batch(_without_empty_buffers(batch), metadata)
        body = ipc.header_size(bytes(message[:8]))
        bulk = body + ipc.Header(bytes(message[:body])).buffers[-BULK_BUFFERS][0]
        for blank, part in ((_BLANK_BULK_CHECKSUM, slice(bulk, None)), (_BLANK_CHECKSUM, slice(bulk))):
            at = message.index(blank.encode())
            message[at : at + 8] = b"%08x" % zlib.crc32(memoryview(message)[part])
        return self._append_message(message)

    def save_stacks(self) -> None:
        """Puts what is new in `stacks` on disk."""
        self._unsaved_pieces += self.stacks.save()
        while self._unsaved_pieces:
            self._stack_pieces.append(self._append_batch(self._no_calls, {STACKS_KEY: self._unsaved_pieces[0]}))
            del self._unsaved_pieces[0]

    def _append_calls(self, batch: Any, first_call: int) -> ipc.Block:
        if "stack" not in batch.schema.names:
            position = arrow_schema().get_field_index("stack")
            batch = batch.add_column(position, "stack", pa.nulls(batch.num_rows, pa.uint32()))
        self.save_stacks()
        return self._append_batch(batch, {FIRST_CALL_KEY: str(first_call)})

    def write(self, batch: Any) -> int:
        """Appends a `pyarrow.RecordBatch` of `arrow_schema()`, whose dictionary is `commands`. Returns its index.

        The batch may lack the `stack` column.
        """
        self._batches.append(self._append_calls(batch, self.calls))
        self._first_calls.append(self.calls)
        self.calls += batch.num_rows
        return len(self._batches) - 1

    def amend(self, index: int, batch: Any) -> None:
        """Replaces a batch with one of as many rows: a call that was still running has since returned."""
        self._batches[index] = self._append_calls(batch, self._first_calls[index])

    def batch_of(self, calls: Sequence[Call]) -> Any:
        schema = arrow_schema()
        columns = dict(zip(Call._fields, zip(*calls, strict=True) if calls else [()] * len(schema), strict=True))
        indices = {name: i for i, name in enumerate(self.commands.to_pylist())}
        commands = pa.array([indices[name] for name in columns.pop("command")], pa.int16())
        # Calls share their stacks' tuples, and hashing one takes longer than the rest of a call does.
        distinct = {id(stack): stack for stack in columns["stack"]}
        numbers = {key: self.stacks.number_of(stack) for key, stack in distinct.items()}
        columns["stack"] = tuple(numbers[id(stack)] for stack in columns["stack"])
        arrays = [pa.array(columns[name], schema.field(name).type) for name in schema.names[1:]]
        return pa.record_batch([pa.DictionaryArray.from_arrays(commands, self.commands), *arrays], schema=schema)

    def write_calls(self, calls: Iterable[Call], batch_rows: int = BATCH_ROWS) -> None:
        waiting: list[Call] = []
        size = 0
        for call in calls:
            waiting.append(call)
            size += call.size
            if len(waiting) >= batch_rows or size >= BATCH_BYTES:
                self.write(self.batch_of(waiting))
                waiting, size = [], 0
        if waiting:
            self.write(self.batch_of(waiting))

    def _store_info(self, info: TraceInfo) -> None:
        slot = _info_slot(info)
        self._schema[self._info_at : self._info_at + _INFO_SIZE] = slot
        self._write_at(len(ipc.PREAMBLE) + self._info_at, slot)

    def save_info(self) -> None:
        """Puts the present `info` on disk, for the case that `close` never comes."""
        self._store_info(replace(self.info, finished=False))

    def close(self) -> None:
        try:
            self._store_info(self.info)
            self.save_stacks()
            self._append(ipc.file_ending(bytes(self._schema), [self._dictionary], self._batches + self._stack_pieces))
        finally:
            self._file.close()


@contextmanager
def new_trace(
    path: Path, info: TraceInfo, commands: Sequence[str] | None = None, api: Registry | None = None, force: bool = True
) -> Iterator[TraceWriter]:
    """A writer whose file appears whole or not at all."""
    with whole_file(path, force) as scratch:
        writer = TraceWriter(scratch, info, commands, api)
        try:
            yield writer
        finally:
            writer.close()
