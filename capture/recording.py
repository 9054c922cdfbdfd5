"""Records one process, from its first Vulkan call to its end."""

import os
import select
import shlex
import signal
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from vktrace.capture.channel import Channel, CollectorError
from vktrace.capture.spool import Spool
from vktrace.formats.registry import registry
from vktrace.formats.schema import TraceInfo

_SEAL_SECONDS = 1.0  # a batch is no older than this, so that little is lost if the capturing process dies
_SLEEP_SECONDS = 0.1  # the longest that a crash goes unnoticed
_EXIT_SECONDS = 0.005  # between two looks at a process that is exiting
_FAULTS = (signal.SIGSEGV, signal.SIGBUS)


def signal_name(number: int) -> str:
    return signal.Signals(number).name if number in tuple(signal.Signals) else f"signal {number}"


def _command_line(pid: int) -> list[str]:
    with suppress(OSError):
        return os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).rstrip("\0").split("\0")
    return [""]


class Recording(threading.Thread):
    """`status_of` gives a process's exit code, or minus its signal, if that can be known."""

    def __init__(
        self,
        connection: socket.socket,
        path_for: Callable[["Recording"], Path],
        status_of: Callable[[int], int | None],
        warn: Callable[[str], None],
        record_memory: bool,
    ) -> None:
        super().__init__()
        self.pid: int = struct.unpack("3i", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]
        self._process = os.pidfd_open(self.pid)
        self._connection, self._status_of, self._warn = connection, status_of, warn
        self._detach = threading.Event()
        words = _command_line(self.pid)
        self.program = words[0].replace("\\", "/").rpartition("/")[2] or "program"
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        self.info = TraceInfo("capture", command_line=shlex.join(words), started=started, memory=record_memory)
        self.calls = 0
        try:
            self.path = path_for(self)
        except OSError:
            os.close(self._process)
            raise

    def detach(self) -> None:
        """Ends the trace although the process goes on."""
        self._detach.set()

    def run(self) -> None:
        try:
            with self._connection:
                channel = Channel(self.info.memory)
                with suppress(OSError):  # it has died already
                    self._connection.sendall(channel.invitation)
            try:
                self._record(channel)
            finally:
                channel.destroy()
        except CollectorError as error:
            self._give_up(str(error))
        finally:
            os.close(self._process)

    def _give_up(self, reason: str) -> None:
        if self.info.finished:
            self.info.finished = False
            self.info.ending = f"the capture stopped early: {reason}"
            self._warn(f"{self.program} is no longer recorded: {reason}")

    def _record(self, channel: Channel) -> None:
        spool = Spool(channel, self.path, self.info)
        for step in (self._follow, self._write_rest, lambda *_: spool.close()):
            try:
                step(channel, spool)
            except (OSError, CollectorError) as error:
                channel.close()
                self._give_up(
                    f"cannot write {self.path}: {error.strerror}" if isinstance(error, OSError) else str(error)
                )
        self.calls = spool.calls_written

    def _has_ended(self, within: float) -> bool:
        return bool(select.select([self._process], [], [], within)[0])

    def _rest(self, channel: Channel) -> None:
        if channel.saw_exit:
            self._has_ended(_EXIT_SECONDS)
        else:
            channel.sleep(_SLEEP_SECONDS)

    def _follow(self, channel: Channel, spool: Spool) -> None:
        sealed_at = time.monotonic()
        while not self._has_ended(0) and not self._detach.is_set():
            is_full = channel.collect(to_the_end=False)
            if is_full or time.monotonic() - sealed_at > _SEAL_SECONDS:
                self._update_info(channel)
                spool.add(channel.seal())
                sealed_at = time.monotonic()
            spool.pump()
            if not is_full:
                self._rest(channel)
        channel.close()
        has_ended = self._has_ended(0)
        # A process that lives on may be cut off between two threads' calls, so only old records count for it.
        while channel.collect(to_the_end=has_ended):
            self._update_info(channel)
            spool.add(channel.seal())
            spool.pump()
        if has_ended:
            self._describe_ending(channel)
        else:
            self._give_up("vktrace was told to stop")

    def _write_rest(self, channel: Channel, spool: Spool) -> None:
        self._update_info(channel)
        spool.add(channel.seal())
        spool.pump(to_the_end=True)

    def _update_info(self, channel: Channel) -> None:
        info, progress = self.info, channel.progress
        vars(info).update(channel.texts())
        dropped = {"writes to mapped memory beyond 3 GiB before one call": progress.dropped_writes}
        info.losses = channel.losses() | (dropped if progress.dropped_writes else {})
        info.lost_calls = channel.lost_calls
        if progress.calls and registry().names("command")[progress.first_command] != "vkCreateInstance":
            info.unproven_from = 0
            info.unreplayable = "the process was forked from one that had made its Vulkan objects"
        elif progress.doubtful_from >= 0:
            info.unproven_from = progress.doubtful_from

    def _describe_ending(self, channel: Channel) -> None:
        status, info = self._status_of(self.pid), self.info
        if status is None:
            info.died = not channel.saw_exit
            info.ending = "crashed or was killed" if info.died else "exited"
        else:
            info.died = status < 0
            info.ending = f"killed by {signal_name(-status)}" if info.died else f"exited with status {status}"
        if status is not None and -status in _FAULTS and channel.unread_command:
            info.ending += f" while the arguments of {channel.unread_command} were being read"
