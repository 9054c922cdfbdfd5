"""Runs the native player in a process of its own, so that whatever a driver does to it can be reported."""

import mmap
import os
import select
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple, Self

from vktrace.formats.built import built_file
from vktrace.formats.errors import VktraceError
from vktrace.replay.wire import Message

_EVENT_HEADER = struct.Struct("<IIQ")
_STATUS = struct.Struct("<4I")
_NO_CALL = (1 << 32) - 1
_PIPE_BYTES = 1 << 20
_SPARE_TRAY_BYTES = 64 << 20  # what is left of one huge upload is given back
_POLL_SECONDS = 0.1


class Kind(IntEnum):
    """As in native/base/report.h."""

    DEVICE, STARTED, LACKS, ADAPTED, GUESSED, NOTE, OMITTED, DECLINED = range(8)
    VALIDATION, SCREENSHOT, DIFFERS, FAILED, REFUSED, UNABLE, DONE = range(8, 15)


class Phase(IntEnum):
    STARTING, READING, CALLING, FINISHING = range(4)


class Event(NamedTuple):
    kind: Kind
    call: int | None
    data: bytes

    @property
    def text(self) -> str:
        return self.data.decode(errors="backslashreplace")


class Status(NamedTuple):
    call: int | None
    phase: Phase
    last_submit: int | None
    crashed_on_driver_thread: bool


def _call(number: int) -> int | None:
    return None if number == _NO_CALL else number


def player_path() -> Path:
    system: str = sys.platform
    if system != "linux":
        raise VktraceError("replay runs only on Linux; copy the trace to a Linux machine and replay it there")
    path = built_file("vktrace-player")
    if path is None:
        raise VktraceError(
            "this install cannot replay: that needs Linux and a C compiler; install gcc, then vktrace again"
        )
    return path


def _shared_memory() -> int:
    """The descriptor of a file with no name. Some builds of Python lack `os.memfd_create`."""
    if create := getattr(os, "memfd_create", None):
        return int(create("vktrace-replay"))
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def _environment() -> dict[str, str]:
    """Drivers free and allocate a frame's commands again and again. Larger caches in glibc make that cheap."""
    return {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=32768", **os.environ}


class Player:
    """`screenshots` is FIRST-LAST pairs, joined by commas. `device` is an index or a part of a name.

    The switches are "validate", "force", "quiet", and "memory" for a trace that holds writes to mapped memory.
    """

    def __init__(self, device: str, recorded_device: str, screenshots: str, switches: Collection[str]) -> None:
        path = player_path()
        shared = _shared_memory()
        os.write(shared, _STATUS.pack(_NO_CALL, Phase.STARTING, _NO_CALL, False))
        self._status = mmap.mmap(shared, _STATUS.size)
        self._events, events = os.pipe()
        calls, self._calls = socket.socketpair()
        self._trays = [_shared_memory() for _ in range(2)]
        recorded = recorded_device.encode(errors="replace").replace(b"\0", b"")
        arguments: list[str | bytes] = [str(events), str(shared), device, recorded, screenshots, ",".join(switches)]
        try:
            # What a driver or a layer prints is no part of the report.
            self._process = subprocess.Popen(
                [path, *arguments, *map(str, self._trays)],
                stdin=calls.fileno(),
                stdout=subprocess.DEVNULL if "quiet" in switches else 2,
                stderr=subprocess.STDOUT,
                pass_fds=(events, shared, *self._trays),
                env=_environment(),
            )
        except OSError as error:
            raise VktraceError(f"cannot run {path}: {error.strerror}") from None
        finally:
            for fd in (shared, events, calls.detach()):
                os.close(fd)
        self._feeder: threading.Thread | None = None
        self._full_trays = 0
        self._answer = b""
        self.feed_error: Exception | None = None
        self.hung = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        if self._feeder:
            self._feeder.join()
        for fd in (self._calls.detach(), self._events, *self._trays):
            os.close(fd)

    @property
    def status(self) -> Status:
        call, phase, last_submit, on_driver_thread = _STATUS.unpack(self._status)
        return Status(_call(call), Phase(phase % len(Phase)), _call(last_submit), bool(on_driver_thread))

    def exit_status(self) -> int:
        """Once the events have ended: the exit code, or minus the signal."""
        return self._process.wait()

    def _await_tray(self) -> None:
        """The player answers each batch with a byte."""
        self._answer = self._calls.recv(1)
        self._full_trays -= 1
        if not self._answer:
            raise ConnectionError

    def wants_rehearsal(self) -> bool:
        """Only for the messages that are being fed to ask, between two of them."""
        while self._full_trays:
            self._await_tray()
        return self._answer == b"\1"

    def _send(self, messages: Iterable[Message]) -> None:
        for number, message in enumerate(messages):
            if self._full_trays == len(self._trays):
                self._await_tray()
            with open(self._trays[number % len(self._trays)], "wb", closefd=False) as tray:
                tray.seek(0)
                for buffer in message.buffers:
                    tray.writelines([buffer, bytes(-len(buffer) % 8)])
                if os.fstat(tray.fileno()).st_size > tray.tell() + _SPARE_TRAY_BYTES:
                    tray.truncate()
            self._calls.sendall(message.header)
            self._full_trays += 1
        self._calls.shutdown(socket.SHUT_WR)

    def feed(self, messages: Iterable[Message]) -> None:
        """Sends them from another thread, which unpacks the next batch while the player is busy with one."""

        def send() -> None:
            try:
                with suppress(ConnectionError):
                    self._send(messages)
            except (VktraceError, OSError, MemoryError) as error:
                self.feed_error = error
                self._process.kill()

        self._feeder = threading.Thread(target=send)
        self._feeder.start()

    def _await_event(self, patience: float, waiting: Callable[[Status], None]) -> bool:
        last, since = self.status, time.monotonic()
        while not select.select([self._events], [], [], _POLL_SECONDS)[0]:
            waiting(status := self.status)
            if status != last or status.phase is Phase.READING:
                last, since = status, time.monotonic()
            elif patience and time.monotonic() - since > patience:
                self.hung = True
                self._process.kill()
                return False
        return True

    def _read(self, size: int) -> bytes:
        parts = []
        while size and (part := os.read(self._events, min(size, _PIPE_BYTES))):
            parts.append(part)
            size -= len(part)
        if size:
            raise EOFError
        return b"".join(parts)

    def events(self, patience: float, waiting: Callable[[Status], None]) -> Iterator[Event]:
        """Until the player ends, or has been in one call for `patience` seconds."""
        with suppress(EOFError):
            while self._await_event(patience, waiting):
                kind, call, size = _EVENT_HEADER.unpack(self._read(_EVENT_HEADER.size))
                yield Event(Kind(kind), _call(call), self._read(size))
                waiting(self.status)
