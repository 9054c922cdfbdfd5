"""Opens a file as people save it: compressed or not, in any of Unicode's encodings, or through a pipe."""

import bz2
import gzip
import io
import json
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from vktrace.formats.errors import TraceError
from vktrace.formats.limits import FREE_INFLATION, MAX_INFLATION

_BUFFER = 1 << 16


def _only_member(file: IO[bytes]) -> IO[bytes]:
    if not file.seekable():
        raise TraceError("a zip archive cannot be read from a pipe")
    archive = zipfile.ZipFile(file)
    members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX/")]
    if len(members) != 1:
        raise TraceError(f"it is a zip archive of {len(members)} files; unpack it and name one")
    return archive.open(members[0])


_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    b"\x04\x22\x4d\x18": lambda file: pa.CompressedInputStream(file, "lz4"),
    b"PK\x03\x04": _only_member,
}
_BAD_PACKING = (OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


def _unreadable(error: OSError) -> TraceError:
    return TraceError((error.strerror or str(error)).lower())


class _Counted(io.RawIOBase):
    """Counts what is read from a file, which may be a pipe."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.count = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._file.seekable()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._file.read(len(buffer))
        except OSError as error:
            raise _unreadable(error) from None
        buffer[: len(data)] = data
        self.count += len(data)
        return len(data)


class _Unpacked(io.RawIOBase):
    """What a compressed file holds, as far as it goes."""

    def __init__(self, stream: Any, packed: _Counted) -> None:
        self._stream, self._packed, self._count = stream, packed, 0
        self.cut_off = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = b"" if self.cut_off else self._stream.read1(min(len(buffer), _BUFFER))
        except (EOFError, *_BAD_PACKING) as error:
            if not isinstance(error, EOFError) and "Truncated" not in str(error):
                raise TraceError(f"its compression is damaged ({error})") from None
            self.cut_off, data = True, b""
        buffer[: len(data)] = data
        self._count += len(data)
        if self._count > FREE_INFLATION + MAX_INFLATION * self._packed.count:
            raise TraceError(f"it unpacks to over {MAX_INFLATION} times its size; if you trust it, unpack it first")
        return len(data)


class Source:
    """The content of a file. `head` is its first bytes, which `stream` has yet to give."""

    def __init__(self, file: IO[bytes], path: Path | None) -> None:
        self._size = os.fstat(file.fileno()).st_size
        self._counted = _Counted(file)
        self._unpacked: _Unpacked | None = None
        self.stream: io.BufferedReader[Any] = io.BufferedReader(self._counted, _BUFFER)
        self.folder = path and path.parent
        self.plain_file = path if path and path.is_file() else None  # where the content lies as it is
        for magic, unpack in _UNPACKERS.items():
            if self.stream.peek().startswith(magic):
                self._unpack(unpack)
                break
        self.head = self.stream.peek()

    def _unpack(self, unpack: Callable[[IO[bytes]], Any]) -> None:
        try:
            self._unpacked = _Unpacked(unpack(self.stream), self._counted)
        except (EOFError, *_BAD_PACKING) as error:
            raise TraceError(f"it cannot be unpacked ({error})") from None
        self.stream, self.plain_file = io.BufferedReader(self._unpacked, _BUFFER), None

    @property
    def cut_off(self) -> bool:
        return self._unpacked is not None and self._unpacked.cut_off

    def position(self) -> tuple[int, int]:
        """The bytes of the file that were read, and its size."""
        return self._counted.count, max(self._size, self._counted.count)

    def text(self) -> IO[str]:
        encoding = json.detect_encoding(self.head)
        return as_text(self.stream, encoding)


def as_text(stream: IO[bytes], encoding: str = "utf-8") -> IO[str]:
    """Bytes that are not UTF-8 are a program's own names, and are kept."""
    return io.TextIOWrapper(stream, encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace")


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    """`-` is standard input."""
    with ExitStack() as stack:
        try:
            file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        except OSError as error:
            raise _unreadable(error) from None
        yield Source(file, None if str(path) == "-" else path)
