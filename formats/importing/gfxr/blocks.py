"""The container of a .gfxr file: a header, then blocks, of which each is compressed on its own."""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from enum import IntEnum
from typing import IO, NamedTuple

import pyarrow as pa

from vktrace.formats.errors import TraceError
from vktrace.formats.importing.gfxr.native import Run
from vktrace.formats.limits import MAX_CAPTURE_BLOCK

MAGIC = b"GFXR"
COMPRESSED = 1 << 31  # in the type of a block
VULKAN = 1  # the family of an API is the upper half of the ID of a call or of metadata

_FILE_HEADER = struct.Struct("<4sIII")  # the magic, the major and the minor version, and the number of options
_BLOCK_HEADER = struct.Struct("<QI")  # the size of the rest, and the type
_ID = struct.Struct("<I")
_COMPRESSION_OPTION = 1
_MOST_OPTIONS = 64
_FIRST_READ, _USUAL_READ, _LARGEST_READ = 1 << 12, 1 << 21, 1 << 24
_EVERY_BLOCK = 1 << 63


class BlockType(IntEnum):
    STATE_MARKER = 2
    METADATA = 3
    CALL = 4
    ANNOTATION = 5


class Compression(IntEnum):
    NONE = 0
    LZ4 = 1
    ZLIB = 2
    ZSTANDARD = 3


# How many times its size a piece can unpack to, by the nature of each format.
_BEST_RATIO = {Compression.NONE: 1, Compression.LZ4: 255, Compression.ZLIB: 1032, Compression.ZSTANDARD: 1 << 15}
_LZ4_LAST_LITERALS = 5
_BAD_PACKING = (OSError, zlib.error, pa.ArrowException)


class Packed(NamedTuple):
    """Data in a block, and the size that the block claims for it."""

    data: memoryview
    size: int
    compression: Compression

    @property
    def is_plausible(self) -> bool:
        return self.size <= min(MAX_CAPTURE_BLOCK, len(self.data) * _BEST_RATIO[self.compression])

    def unpacked(self) -> bytes | None:
        """None if it is damaged or too large."""
        try:
            data = self._decompressed() if self.is_plausible else None
        except _BAD_PACKING:
            return None
        return data if data is not None and len(data) == self.size else None

    def _decompressed(self) -> bytes | None:
        match self.compression:
            case Compression.NONE:
                return bytes(self.data)
            case Compression.ZLIB:
                return zlib.decompressobj().decompress(self.data, self.size + 1)
            case Compression.ZSTANDARD:
                return bytes(pa.decompress(self.data, self.size, "zstd", asbytes=True))
        # pyarrow does not say if it left a part unfilled. LZ4 always ends with some bytes as they are.
        data = bytes(pa.decompress(self.data, self.size, "lz4_raw", asbytes=True))
        return data if data.endswith(self.data[-min(_LZ4_LAST_LITERALS, self.size) :]) else None


def read_header(stream: IO[bytes]) -> Compression:
    try:
        magic, major, _, options = _FILE_HEADER.unpack(stream.read(_FILE_HEADER.size))
        if magic != MAGIC or options > _MOST_OPTIONS:
            raise TraceError("it is a GFXReconstruct capture with a damaged header")
        pairs = struct.unpack(f"<{2 * options}I", stream.read(8 * options))
    except struct.error:
        raise TraceError("it is a GFXReconstruct capture that is cut off before its first call") from None
    if major:
        raise TraceError(f"it is in GFXReconstruct's format {major}, and this vktrace reads format 0; upgrade vktrace")
    compression = dict(zip(pairs[::2], pairs[1::2], strict=True)).get(_COMPRESSION_OPTION, 0)
    if compression not in _BEST_RATIO:
        raise TraceError(f"it is a GFXReconstruct capture with an unknown compression ({compression})")
    return Compression(compression)


def count_calls(file: IO[bytes]) -> tuple[int, bool]:
    """How many Vulkan calls a capture holds, and whether it is cut off. This needs no C."""
    read_header(file)
    calls, at = 0, file.tell()
    end = file.seek(0, 2)
    while at < end:
        file.seek(at)
        head = file.read(_BLOCK_HEADER.size + _ID.size).ljust(_BLOCK_HEADER.size + _ID.size, b"\0")
        size, kind = _BLOCK_HEADER.unpack_from(head)
        at += _BLOCK_HEADER.size + size
        if at > end or not kind:
            return calls, True
        calls += _is_vulkan_call(head)
    return calls, False


def _is_vulkan_call(head: bytes) -> bool:
    kind, identity = _BLOCK_HEADER.unpack_from(head)[1], _ID.unpack_from(head, _BLOCK_HEADER.size)[0]
    return bool(kind & ~COMPRESSED == BlockType.CALL and identity >> 16 == VULKAN)


class Blocks:
    """The blocks from a stream's position on. Afterwards `cut_off` says whether it ended within one.

    `too_large` is told of each block that is passed over for its size, and whether that is a Vulkan call.
    """

    def __init__(
        self, stream: IO[bytes], compression: Compression, wants_memory: bool, too_large: Callable[[bool], None]
    ) -> None:
        self._stream, self._compression, self._wants_memory = stream, compression, wants_memory
        self._too_large = too_large
        self._read_size = _FIRST_READ  # it grows: an asset file is read a few blocks at a time
        self.cut_off = False

    def runs(self, most_blocks: int = 0) -> Iterator[Run]:
        """Each run replaces the one before. Without `most_blocks`, they go on to the end of the stream."""
        left, at = most_blocks or _EVERY_BLOCK, 0
        stretch: bytes | None = b""
        with closing(Run(self._compression, self._wants_memory)) as run:
            while left and stretch is not None:
                run.scan(stretch, at, left)
                if run.found.block_count:
                    run.unpacked = self._unpacked_at_once(run) or self._unpacked_one_by_one(run)
                    yield run
                    left, at = left - run.found.block_count, at + run.found.scanned
                else:
                    stretch, at = self._extended(stretch[at:]), 0
        self.cut_off |= bool(most_blocks and left)

    def _parts(self, size: int) -> Iterator[bytes]:
        while size > 0 and (part := self._stream.read(min(size, _LARGEST_READ))):
            size -= len(part)
            yield part

    def _extended(self, rest: bytes) -> bytes | None:
        """The start of a block, with at least the remainder of it. None at the end."""
        size, kind = _BLOCK_HEADER.unpack_from(rest) if len(rest) >= _BLOCK_HEADER.size else (0, None)
        missing = _BLOCK_HEADER.size + size - len(rest)
        if kind and size > MAX_CAPTURE_BLOCK:
            head = rest + self._stream.read(_ID.size)
            missing -= len(head) - len(rest)
            if sum(map(len, self._parts(missing))) == missing:
                self._too_large(_is_vulkan_call(head))
                return b""
        elif kind != 0:  # a process that was killed can leave zeros behind
            self._read_size = min(2 * self._read_size, _USUAL_READ)
            if parts := list(self._parts(max(missing, self._read_size))):
                return b"".join([rest, *parts])
        self.cut_off = bool(rest)
        return None

    def _unpacked_at_once(self, run: Run) -> bytes | None:
        size, joined = run.found.unpacked_size, run.found.joined.borrowed()
        if len(run.pieces()) < 2 or self._compression not in (Compression.LZ4, Compression.ZSTANDARD):
            return None
        with suppress(*_BAD_PACKING):
            if self._compression is Compression.ZSTANDARD:
                return bytes(pa.decompress(joined, size, "zstd", asbytes=True))
            data: bytes = pa.CompressedInputStream(pa.BufferReader(joined), "lz4").read(size + 1)
            return data if len(data) == size else None
        return None

    def _unpacked_one_by_one(self, run: Run) -> bytes:
        stretch, parts, at = memoryview(run.stretch), [], 0
        for piece in run.pieces():
            data = Packed(stretch[piece.at : piece.at + piece.size], piece.unpacked_size, self._compression).unpacked()
            piece.unpacked_at, piece.is_damaged = at, data is None
            if data:
                parts.append(data)
                at += len(data)
        return b"".join(parts)
