"""The .gfxa file in which GFXReconstruct can keep the contents and descriptor sets that several snapshots share."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import IO

from vktrace.formats.errors import TraceError
from vktrace.formats.importing.gfxr.blocks import Compression, read_header

_MOST_READINGS = 4  # a snapshot reads each block once, so a capture that asks for much more is damaged
_READ_AHEAD = 1 << 15  # what is read beyond the blocks that were asked for does not count
_LEAST_BLOCK = 24


class AssetFiles:
    """The capture is a stranger's, so it may only name a .gfxa file in its own folder."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._name = ""
        self._file: IO[bytes] | None = None
        self._compression = Compression.NONE
        self._size = self._read = 0

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _open(self, name: str) -> None:
        self.close()
        self._name = name
        if self._folder is None or PureWindowsPath(name).name != name or not name.lower().endswith(".gfxa"):
            return
        with suppress(OSError, ValueError, TraceError):
            if (path := self._folder / name).is_file():
                self._size, self._file = path.stat().st_size, path.open("rb")
                self._compression = read_header(self._file)
                return
        self.close()

    @contextmanager
    def opened_at(self, name: str, offset: int) -> Iterator[tuple[IO[bytes], Compression] | None]:
        """None if there is no such file or place."""
        if name != self._name:
            self._open(name)
        file = self._file
        if file is None or not 0 < offset < self._size or self._read > _MOST_READINGS * self._size:
            yield None
            return
        file.seek(offset)
        yield file, self._compression
        self._read += max((file.tell() - offset) // 2 - _READ_AHEAD, _LEAST_BLOCK)
