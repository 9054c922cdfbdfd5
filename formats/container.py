"""Finds and verifies the messages of a trace file, with or without its footer."""

import os
import struct
import threading
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from vktrace.formats import ipc
from vktrace.formats.errors import TraceError
from vktrace.formats.limits import MAX_BATCH_BYTES, MAX_CALLS, MAX_MESSAGE_HEADER
from vktrace.formats.schema import BULK_BUFFERS, BULK_KEY, CHECKSUM_KEY, COMMANDS_KEY, FIRST_CALL_KEY, STACKS_KEY

_UNREADABLE = (struct.error, ValueError, OverflowError, IndexError)


class Batch(NamedTuple):
    first_call: int
    rows: int
    block: ipc.Block


class Container:
    """An open Arrow IPC file. Its errors do not name the file."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb", buffering=0)
        self._position_lock = threading.Lock()
        self.size = os.fstat(self._file.fileno()).st_size
        self.cut_off = False
        self.has_checksums = True
        self.batches: list[Batch] = []
        self._stack_blocks: list[ipc.Block] = []
        try:
            self._index()
        except BaseException as error:
            self.close()
            if isinstance(error, _UNREADABLE):
                raise TraceError("it is damaged: its Arrow framing cannot be read") from None
            raise

    def close(self) -> None:
        self._file.close()

    def _read(self, offset: int, size: int) -> bytes:
        if offset < 0 or size < 0 or offset + size > self.size:
            raise ValueError("outside the file")
        with self._position_lock:
            self._file.seek(offset)
            return b"".join([self._file.read(min(1 << 30, size - done)) for done in range(0, size, 1 << 30)])

    def _header(self, offset: int, size: int) -> ipc.Header:
        if size > MAX_MESSAGE_HEADER:
            raise ValueError("header too large")
        return ipc.Header(self._read(offset, size))

    def _index(self) -> None:
        head = self._read(0, min(self.size, 8))
        if not head:
            raise TraceError("it is empty")
        if not head.startswith(ipc.MAGIC[: len(head)]):
            raise TraceError(_foreign(head))
        self.cut_off = self.size < 32 or self._read(self.size - 6, 6) != ipc.MAGIC
        schema, dictionaries, blocks = self._walk() if self.cut_off else self._read_footer()
        content = ipc.Header(schema).content
        self.metadata = content.metadata(2)
        self.columns = [field.string(0) for field in content.tables(1)]
        commands = b"".join(b"".join(self._verified(block, "the list of commands")) for block in dictionaries)
        self._preamble = schema + commands
        self.calls = 0
        for block in blocks:
            header = self._header(block.offset, block.header_size)
            rows, metadata = header.rows, header.metadata
            self.has_checksums &= CHECKSUM_KEY in metadata
            if not 0 <= rows <= MAX_CALLS - self.calls:
                raise TraceError(f"it claims more than {MAX_CALLS:,} calls")
            if rows:
                self.batches.append(Batch(self.calls, rows, block))
            elif STACKS_KEY in metadata:
                self._stack_blocks.append(block)
            self.calls += rows
        # A tool that writes the file again keeps this checksum, which no longer holds, and drops those of the batches.
        checksum = self.metadata.get(COMMANDS_KEY) if self.batches and self.has_checksums else None
        if checksum and checksum != f"{zlib.crc32(commands):08x}":
            raise TraceError("it is damaged: the checksum of the list of commands is wrong")

    def _read_footer(self) -> tuple[bytes, list[ipc.Block], list[ipc.Block]]:
        size = int.from_bytes(self._read(self.size - 10, 4), "little")
        if size > MAX_MESSAGE_HEADER:
            raise ValueError("footer too large")
        footer = self._read(self.size - 10 - size, size)
        dictionaries, batches = ([ipc.Block(*b) for b in ipc.Table(footer).structs(i, "qi4xq")] for i in (2, 3))
        if sum(block.end - block.offset for block in dictionaries + batches) > self.size:
            raise ValueError("blocks overlap")
        return ipc.schema_message(footer), dictionaries, batches

    def _whole_messages(self) -> Iterator[tuple[ipc.Header, ipc.Block]]:
        at = len(ipc.PREAMBLE)
        while True:
            try:
                size = ipc.header_size(self._read(at, 8))
                header = self._header(at, size)
            except _UNREADABLE:
                return
            block = ipc.Block(at, size, header.body_size)
            if block.end > self.size:
                return
            yield header, block
            at = block.end

    def _walk(self) -> tuple[bytes, list[ipc.Block], list[ipc.Block]]:
        messages = self._whole_messages()
        first = next(messages, None)
        if first is None or first[0].type is not ipc.MessageType.SCHEMA:
            raise TraceError("it is cut off before its first call")
        dictionaries, batches = [], {}
        for header, block in messages:
            if header.type is ipc.MessageType.DICTIONARY:
                dictionaries.append(block)
            elif header.type is ipc.MessageType.BATCH:
                # A batch that was amended comes again later, with the same first call.
                batches[header.metadata.get(FIRST_CALL_KEY, f"at {block.offset}")] = block
        return self._read(first[1].offset, first[1].header_size), dictionaries, list(batches.values())

    def _verified(self, block: ipc.Block, what: str, with_bulk: bool = True) -> list[bytes]:
        """The message, in parts. Without its bulk, the columns `blob` and `memory` cannot be decoded."""
        try:
            head = self._read(block.offset, block.header_size)
            header, start = ipc.Header(head), block.offset + block.header_size
            if header.body_size != block.body_size or ipc.header_size(head) != block.header_size:
                raise ValueError("sizes disagree")
            checksum, bulk_checksum = map(header.metadata.get, (CHECKSUM_KEY, BULK_KEY))
            split = header.buffers[-BULK_BUFFERS][0] if bulk_checksum else block.body_size
            is_cut = bool(bulk_checksum) and not with_bulk
            body = self._read(start, split if is_cut else block.body_size)
            calls, bulk = memoryview(body)[:split], memoryview(body)[split:]
            if (
                checksum
                and f"{zlib.crc32(calls, zlib.crc32(head.replace(checksum.encode(), b'-' * 8))):08x}" != checksum
            ) or (bulk_checksum and with_bulk and f"{zlib.crc32(bulk):08x}" != bulk_checksum):
                raise TraceError(f"it is damaged: the checksum of {what} is wrong")
            if header.decoded_size(body, -BULK_BUFFERS if is_cut else None) > MAX_BATCH_BYTES:
                raise TraceError(f"{what} would take more than {MAX_BATCH_BYTES >> 30} GiB of memory")
            return [header.with_body_size(split) if is_cut else head, body]
        except _UNREADABLE:
            raise TraceError(f"it is damaged: {what} cannot be read") from None

    def stack_pieces(self) -> Iterator[str]:
        """The pieces of the table of stacks, verified."""
        for block in self._stack_blocks:
            head, _ = self._verified(block, "the table of stacks")
            yield ipc.Header(head).metadata.get(STACKS_KEY, "")

    def stream(self, batches: Iterable[Batch], with_bulk: bool) -> bytes:
        """These batches, verified, as an Arrow IPC stream."""
        parts = [self._preamble]
        for first, rows, block in batches:
            parts += self._verified(block, f"calls {first} to {first + rows - 1}", with_bulk)
        return b"".join([*parts, ipc.END_OF_STREAM])


def _foreign(head: bytes) -> str:
    if head.startswith(b"GFXR"):
        return "it is a GFXReconstruct capture; convert it with `vktrace import`"
    if head.startswith(ipc.CONTINUATION):
        return "it is an Arrow stream, and a trace is an Arrow IPC file"
    return "it is not a vktrace trace: it is no Arrow IPC file"
