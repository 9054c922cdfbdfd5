"""Records one process, from its first Vulkan call to its end."""

import shlex
import signal
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

from vktrace.capture.channel import Channel, CollectorError
from vktrace.capture.options import Options
from vktrace.capture.process import Process, command_line, program_name
from vktrace.capture.spool import Spool
from vktrace.capture.stack_feed import StackFeed
from vktrace.formats.registry import registry
from vktrace.formats.schema import TraceInfo

_SEAL_SECONDS = 1.0  # a batch is no older than this, so that little is lost if the capturing process dies
_SLEEP_SECONDS = 0.1  # the longest that a crash goes unnoticed
_EXIT_SECONDS = 0.005  # between two looks at a process that is exiting
_UNSEEN_ENDING = "ended through _exit or by a signal; only its parent learned which"
_FAULTS = (signal.SIGSEGV, signal.SIGBUS)


def signal_name(number: int) -> str:
    return signal.Signals(number).name if number in tuple(signal.Signals) else f"signal {number}"


def ending_of(status: int) -> str:
    return f"killed by {signal_name(-status)}" if status < 0 else f"exited with status {status}"


class Recording(threading.Thread):
    """`status_of` gives the exit code of a child of this process, or minus its signal."""

    def __init__(
        self,
        connection: socket.socket,
        path_for: Callable[["Recording"], Path],
        status_of: Callable[[int], int | None],
        warn: Callable[[str], None],
        options: Options,
    ) -> None:
        super().__init__()
        self.pid: int = struct.unpack("3i", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]
        self._connection, self._status_of, self._warn, self._options = connection, status_of, warn, options
        self._detach = threading.Event()
        self.program = program_name(self.pid)
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        words = shlex.join(command_line(self.pid))
        self.info = TraceInfo("capture", command_line=words, started=started, memory=options.memory)
        self.calls = 0
        self.path = path_for(self)
        self._process = Process(self.pid)

    def detach(self) -> None:
        """Ends the trace although the process goes on."""
        self._detach.set()

    def run(self) -> None:
        try:
            with self._connection:
                channel = Channel(self.info.memory, self._options.stacks)
                with suppress(OSError):  # it has died already
                    self._connection.sendall(channel.invitation)
            try:
                with closing(StackFeed(channel, self.pid, self._warn)) as stacks:
                    self._record(channel, stacks)
            finally:
                channel.destroy()
        except Exception as error:  # whatever it is, the program must go on
            self._give_up(self._reason(error))
        finally:
            self._process.close()

    def _reason(self, error: Exception) -> str:
        if isinstance(error, OSError):
            return f"cannot write {self.path}: {error.strerror}"
        return str(error) if isinstance(error, CollectorError) else f"vktrace failed ({error!r:.200})"

    def _give_up(self, reason: str) -> None:
        if self.info.finished:
            self.info.finished = False
            self.info.ending = f"the capture stopped early: {reason}"
            self._warn(f"{self.program} is no longer recorded: {reason}")

    def _record(self, channel: Channel, stacks: StackFeed) -> None:
        spool = Spool(channel, stacks, self.path, self.info)
        steps: list[Callable[[], None]] = [
            lambda: self._follow(channel, spool),
            lambda: self._write_rest(channel, spool),
            lambda: stacks.await_symbols(self._detach),
            spool.close,
        ]
        for step in steps:
            try:
                step()
            except Exception as error:
                channel.close()
                self._give_up(self._reason(error))
        self.calls = spool.calls_written

    def _rest(self, channel: Channel) -> None:
        if channel.saw_exit:
            self._process.has_ended(_EXIT_SECONDS)
        else:
            channel.sleep(_SLEEP_SECONDS)

    def _pass_on_notices(self, channel: Channel) -> None:
        for notice in channel.notices():
            self._warn(f"{self.program}: {notice}")

    def _follow(self, channel: Channel, spool: Spool) -> None:
        sealed_at = time.monotonic()
        while not self._process.has_ended() and not self._detach.is_set():
            is_full = channel.collect(to_the_end=False)
            if is_full or time.monotonic() - sealed_at > _SEAL_SECONDS:
                self._update_info(channel)
                spool.add(channel.seal())
                sealed_at = time.monotonic()
            spool.pump()
            self._pass_on_notices(channel)
            if not is_full:
                self._rest(channel)
        channel.close()
        has_ended = self._process.has_ended()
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
        self._pass_on_notices(channel)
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
        status = self._process.status() if status is None else status
        if status is None:
            info.ending = "exited" if channel.saw_exit else _UNSEEN_ENDING
        else:
            info.died = status < 0
            info.ending = ending_of(status)
        if status is not None and -status in _FAULTS and channel.unread_command:
            info.ending += f" while the arguments of {channel.unread_command} were being read"
