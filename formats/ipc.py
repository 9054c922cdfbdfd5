"""The framing of an Arrow IPC file: where its messages are, and what they claim.

pyarrow and polars encode and decode the messages. They need a footer, allocate whatever a file asks for, and cannot
take a batch back, so the framing is done here: a cut-off file can be read, and sizes are known before decoding.
"""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

MAGIC = b"ARROW1"
PREAMBLE = MAGIC + b"\0\0"
CONTINUATION = b"\xff\xff\xff\xff"
END_OF_STREAM = CONTINUATION + bytes(4)


class Table:
    """A FlatBuffers table. Reading a damaged one raises `struct.error` or `ValueError`."""

    def __init__(self, data: bytes, at: int | None = None) -> None:
        self.data = data
        self.at: int = self._read("I", 0) if at is None else at
        self._vtable = self.at - self._read("i", self.at)

    def _read(self, code: str, at: int) -> int:
        if at < 0:
            raise ValueError("negative offset")
        return int(struct.unpack_from("<" + code, self.data, at)[0])

    def _field(self, index: int) -> int | None:
        entry = 4 + 2 * index
        offset = self._read("H", self._vtable + entry) if entry < self._read("H", self._vtable) else 0
        return self.at + offset if offset else None

    def _target(self, index: int) -> int | None:
        at = self._field(index)
        return None if at is None else at + self._read("I", at)

    def _vector(self, index: int, item_size: int) -> range:
        at = self._target(index)
        if at is None:
            return range(0)
        end = at + 4 + self._read("I", at) * item_size
        if end > len(self.data):
            raise ValueError("vector past the end")
        return range(at + 4, end, item_size)

    def scalar(self, index: int, code: str) -> int:
        at = self._field(index)
        return 0 if at is None else self._read(code, at)

    def patched(self, index: int, code: str, value: int) -> bytes:
        """All of the data, with another value in a scalar that is present."""
        data = bytearray(self.data)
        struct.pack_into("<" + code, data, self._field(index) or len(data), value)
        return bytes(data)

    def table(self, index: int) -> "Table | None":
        at = self._target(index)
        return None if at is None else Table(self.data, at)

    def string(self, index: int) -> str:
        span = self._vector(index, 1)
        return self.data[span.start : span.stop].decode("utf-8", "replace")

    def tables(self, index: int) -> list["Table"]:
        return [Table(self.data, at + self._read("I", at)) for at in self._vector(index, 4)]

    def structs(self, index: int, code: str) -> Iterator[tuple[int, ...]]:
        span = self._vector(index, struct.calcsize("<" + code))
        return struct.iter_unpack("<" + code, self.data[span.start : span.stop])

    def metadata(self, index: int) -> dict[str, str]:
        return {pair.string(0): pair.string(1) for pair in self.tables(index)}


class MessageType(IntEnum):
    SCHEMA = 1
    DICTIONARY = 2
    BATCH = 3


class Block(NamedTuple):
    """Where a message lies in the file."""

    offset: int
    header_size: int  # with the eight bytes that announce it
    body_size: int

    @property
    def end(self) -> int:
        return self.offset + self.header_size + self.body_size


class Header:
    """The metadata of a message, given with the eight bytes that announce it."""

    def __init__(self, data: bytes) -> None:
        if data[:4] != CONTINUATION:
            raise ValueError("not a message")
        self._announcement, self._message = data[:8], Table(data[8:])
        self.type = MessageType(self._message.scalar(1, "B"))
        self.body_size = self._message.scalar(3, "q")
        content = self._message.table(2)
        if content is None or self.body_size < 0:
            raise ValueError("empty message")
        self.content = content

    @property
    def metadata(self) -> dict[str, str]:
        return self._message.metadata(4)

    @property
    def batch(self) -> Table:
        """The RecordBatch table of a batch or of a dictionary."""
        table = self.content.table(1) if self.type is MessageType.DICTIONARY else self.content
        if table is None:
            raise ValueError("empty dictionary")
        return table

    @property
    def rows(self) -> int:
        return self.batch.scalar(0, "q")

    @property
    def buffers(self) -> list[tuple[int, ...]]:
        """The offset in the body, and the size, of each."""
        return list(self.batch.structs(2, "qq"))

    def with_body_size(self, size: int) -> bytes:
        """The same header, for a body that is cut short."""
        return self._announcement + self._message.patched(3, "q", size)

    def decoded_size(self, body: bytes | memoryview, buffers: int | None = None) -> int:
        """The bytes that decoding the body, or its first buffers, will allocate."""
        compressed, total = self.batch.table(3) is not None, 0
        for offset, size in self.buffers[:buffers]:
            if offset < 0 or size < 0 or offset + size > len(body):
                raise ValueError("buffer outside its batch")
            stated = struct.unpack_from("<q", body, offset)[0] if compressed and size else -1
            if stated < -1:
                raise ValueError("negative buffer size")
            total += size if stated == -1 else stated
        return total


def header_size(announcement: bytes) -> int:
    """The size of the header that these eight bytes start; 8 at the end of the stream."""
    return 8 + int.from_bytes(announcement[4:8], "little")


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def schema_message(footer: bytes) -> bytes:
    """A schema message that embeds a file's footer, and so has the footer's schema."""
    schema = Table(footer).table(1)
    if schema is None:
        raise ValueError("no schema")
    # Root offset; vtable (version, type, header); table. The footer follows at byte 32.
    head = struct.pack("<I5H2xiIhB5x", 16, 10, 12, 8, 10, 4, 12, 32 + schema.at - 20, 4, MessageType.SCHEMA)
    message = _padded(head + footer)
    return CONTINUATION + struct.pack("<i", len(message)) + message


def file_ending(schema: bytes, dictionaries: list[Block], batches: list[Block]) -> bytes:
    """All that follows the last message: a footer that embeds the schema message and lists these blocks."""
    vectors = [
        struct.pack("<4xI", len(blocks)) + b"".join(struct.pack("<qi4xq", *block) for block in blocks)
        for blocks in (dictionaries, batches)
    ]
    # Root offset; vtable (version, schema, dictionaries, batches); table. The vectors follow at byte 40.
    dictionaries_at, batches_at = 44, 44 + len(vectors[0])
    schema_at = 40 + len(vectors[0]) + len(vectors[1]) + Header(schema).content.at
    table = struct.pack("<iIIIh6x", 12, schema_at - 20, dictionaries_at - 24, batches_at - 28, 4)
    footer = struct.pack("<I6H", 16, 12, 20, 16, 4, 8, 12) + table + b"".join(vectors) + schema[8:]
    return END_OF_STREAM + footer + struct.pack("<i", len(footer)) + MAGIC
