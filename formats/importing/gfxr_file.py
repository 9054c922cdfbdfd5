"""GFXReconstruct's container: a header, then sized blocks, which the converter's `index` counts.

The converter decodes the calls. This is for what it drops or leaves out: whole calls, threads, shader code and memory.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import IO, NamedTuple

import pyarrow as pa

from vktrace.formats.errors import TraceError
from vktrace.formats.limits import MAX_CAPTURE_BLOCK
from vktrace.formats.schema import MemoryWrite

MAGIC = b"GFXR"

_FILE_HEADER = struct.Struct("<4s8xI")
_BLOCK_HEADER = struct.Struct("<QIIQ")  # size and type; then, in a call or a metadata block, its ID and thread
_FRAMING = 12
_FILL = struct.Struct("<QQQ")
_COMPRESSED = 1 << 31
_COMPRESSION_OPTION = 1
_CODECS = {1: "lz4_raw", 2: "zlib", 3: "zstd"}
_VULKAN = 1  # the upper half of an ID
_FILL_MEMORY = _VULKAN << 16 | 2
_BLOCKS_FROM_FILE = 34
_ARRAY_WITH_DATA = b"\xc4\0\0\0"  # the attributes that start an array; its address and length follow


class BlockType(IntEnum):
    STATE_MARKER = 2
    METADATA = 3
    CALL = 4


class Block(NamedTuple):
    type: int
    id: int  # of the command, or of the kind of metadata or marker
    thread: int
    compressed: bool
    start: int  # of what follows the thread
    end: int

    @property
    def is_vulkan_call(self) -> bool:
        return self.type == BlockType.CALL and self.id >> 16 == _VULKAN

    @property
    def fills_memory(self) -> bool:
        return self.type == BlockType.METADATA and self.id in (_FILL_MEMORY, _FILL_MEMORY & 0xFFFF)

    @property
    def runs_another_file(self) -> bool:
        return self.type == BlockType.METADATA and self.id & 0xFFFF == _BLOCKS_FROM_FILE


class GfxrFile:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.size = os.fstat(file.fileno()).st_size
        self.cut_off = False
        try:
            _, options = _FILE_HEADER.unpack(self._read(0, _FILE_HEADER.size))
            if options > 64:
                raise TraceError("it is a GFXReconstruct capture with a damaged header")
            self.position = _FILE_HEADER.size + 8 * options
            pairs = struct.unpack(f"<{2 * options}I", self._read(_FILE_HEADER.size, self.position))
        except struct.error:
            raise TraceError("it is a GFXReconstruct capture that is cut off before its first call") from None
        self._codec = _CODECS.get(dict(zip(pairs[::2], pairs[1::2], strict=True)).get(_COMPRESSION_OPTION, 0))

    def _read(self, start: int, end: int) -> bytes:
        self._file.seek(start)
        return self._file.read(max(end - start, 0))

    def blocks(self) -> Iterator[Block]:
        while self.position < self.size:
            at = self.position
            header = self._read(at, at + _BLOCK_HEADER.size).ljust(_BLOCK_HEADER.size, b"\0")
            size, kind, identity, thread = _BLOCK_HEADER.unpack(header)
            end = at + _FRAMING + size
            if end > self.size or not kind:  # a killed process can leave zeros behind
                self.cut_off = True
                return
            self.position = end
            yield Block(kind & ~_COMPRESSED, identity, thread, kind >= _COMPRESSED, at + _BLOCK_HEADER.size, end)

    def _content(self, block: Block, skip: int, size: int) -> bytes | None:
        """None if it is damaged or too large."""
        if max(size, block.end - block.start) > MAX_CAPTURE_BLOCK:
            return None
        data = self._read(block.start + skip, block.end)
        if not block.compressed:
            return data
        try:
            if self._codec == "zlib":
                return zlib.decompressobj().decompress(data, size or 1)
            return bytes(pa.decompress(data, size, self._codec, asbytes=True)) if self._codec else None
        except (OSError, zlib.error, pa.ArrowException):
            return None

    def parameters(self, call: Block) -> bytes:
        """A call's parameters and result, in GFXReconstruct's encoding. Empty if they cannot be read."""
        size = int.from_bytes(self._read(call.start, call.start + 8), "little") if call.compressed else 0
        return self._content(call, 8 * call.compressed, size) or b""

    def memory_write(self, block: Block) -> MemoryWrite | None:
        """Its offset counts from the start of the mapping. None if it cannot be read."""
        if block.end - block.start < _FILL.size:
            return None
        memory, offset, size = _FILL.unpack(self._read(block.start, block.start + _FILL.size))
        data = self._content(block, _FILL.size, size)
        return MemoryWrite(memory, offset, data) if data is not None and len(data) == size else None


def next_array(parameters: bytes, address: str, size: int | None, element_size: int) -> tuple[bytes | None, bytes]:
    """Finds raw data in a call's parameters, by its size and, if the JSON gives one, its address.

    Returns the data, and the parameters without it: two arrays may be alike in both.
    """
    place = int(address, 16).to_bytes(8, "little") if address.startswith("0x") else b""
    at = parameters.find(_ARRAY_WITH_DATA + place) if place or size is not None else -1
    while at >= 0:
        start = at + len(_ARRAY_WITH_DATA) + 16
        end = start + int.from_bytes(parameters[start - 8 : start], "little") * element_size
        if end <= len(parameters) and size in (None, end - start):
            return parameters[start:end], parameters[:at] + parameters[end:]
        at = parameters.find(_ARRAY_WITH_DATA + place, at + 1)
    return None, parameters
