"""Runs a command under the layer, and records each of its processes that uses Vulkan."""

import ctypes
import math
import os
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from vktrace.capture import symbol_reader
from vktrace.capture.environment import COLLECTOR_LIBRARY, built_library, layer_environment
from vktrace.capture.options import Options
from vktrace.capture.outputs import Outputs
from vktrace.capture.process import descendants, program_name
from vktrace.capture.recording import Recording
from vktrace.formats.errors import VktraceError

_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT}
_AWAITED_SIGNALS = {*_STOP_SIGNALS, signal.SIGCHLD}
_SENT_BY_KERNEL = 0x80  # `si_code` of a key press, which the whole foreground process group gets
_PR_SET_CHILD_SUBREAPER = 36
_LONGEST_SCRATCH_ROOT = 64  # a socket's whole path must fit in 108 bytes

_QUIET_SECONDS = 2  # how long processes may outlive the command before the user is told of them
_STOP_SECONDS = 5  # how long those that are being recorded get to end, once the user has asked for that
_MOST_NAMED = 5


class Outcome(NamedTuple):
    pid: int  # the command's
    status: int  # the command's exit code, or minus the signal that killed it
    recordings: list[Recording]  # those that left a file, the largest first
    connections: int  # how many processes reached the layer
    statuses: dict[int, int]  # by process ID: that of the command, and of each process that outlived its parent


@contextmanager
def signals_held() -> Iterator[set[int | signal.Signals]]:
    """Leaves signals to `sigtimedwait`, here and in the threads that start from here. Yields the former mask."""
    former = signal.pthread_sigmask(signal.SIG_BLOCK, _AWAITED_SIGNALS)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, there are no exit codes
    try:
        yield former
    finally:
        while signal.sigtimedwait(_AWAITED_SIGNALS, 0):
            pass
        signal.pthread_sigmask(signal.SIG_SETMASK, former)


def _scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    root = tempfile.gettempdir()
    usable = len(os.fsencode(root)) <= _LONGEST_SCRATCH_ROOT and ":" not in root
    return tempfile.TemporaryDirectory(prefix="vktrace-", dir=root if usable else "/tmp", ignore_cleanup_errors=True)


def _spawn(
    command: Sequence[str], environment: dict[str, str], mask: set[int | signal.Signals], options: Options
) -> int:
    ignored_by_python = (signal.SIGPIPE, signal.SIGXFSZ)
    redirections = [(os.POSIX_SPAWN_DUP2, 2, 1)] if options.output_to_stderr else []
    try:
        return os.posix_spawnp(
            command[0],
            list(command),
            environment,
            file_actions=redirections,
            setsigmask=mask,
            setsigdef=ignored_by_python,
        )
    except (OSError, ValueError) as error:
        raise VktraceError(f"cannot run {command[0]}: {getattr(error, 'strerror', error)}") from None


def _leftovers() -> str:
    """The names of the command's processes that are still running."""
    pids = descendants(but_for=symbol_reader.COMMAND)
    more = f" and {len(pids) - _MOST_NAMED} more" if len(pids) > _MOST_NAMED else ""
    return ", ".join(f"{program_name(pid)} (process {pid})" for pid in pids[:_MOST_NAMED]) + more


class _Session:
    def __init__(self, outputs: Outputs, options: Options, warn: Callable[[str], None]) -> None:
        self._outputs, self._options, self._warn = outputs, options, warn
        self.statuses: dict[int, int] = {}
        self._reaping = threading.Lock()
        self._told_to_stop = False
        self.recordings: list[Recording] = []

    def serve(self, listener: socket.socket) -> None:
        """Until the listener is shut down."""
        with suppress(OSError), listener:  # once it is closed, later processes are refused at once
            while True:
                connection, _ = listener.accept()
                self._start_recording(connection)

    def _start_recording(self, connection: socket.socket) -> None:
        try:
            recording = Recording(connection, self._outputs.path_for, self.status_of, self._warn, self._options)
            recording.start()
        except Exception as error:  # whatever it is, the process must not be left waiting for an answer
            connection.close()
            self._warn(f"a process cannot be recorded: {getattr(error, 'strerror', None) or repr(error)}")
            return
        self.recordings.append(recording)

    def _reap(self) -> bool:
        """False if no child is left."""
        with self._reaping, suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                self.statuses[ended[0]] = os.waitstatus_to_exitcode(ended[1])
            return True
        return False

    def status_of(self, pid: int) -> int | None:
        """Known for the command itself, and for the orphans that came to us."""
        self._reap()
        return self.statuses.get(pid)

    def _live_pids(self) -> list[int]:
        return [recording.pid for recording in self.recordings if recording.is_alive()]

    def _pause(self, seconds: float, pass_on_to: Callable[[], list[int]]) -> None:
        received = signal.sigtimedwait(_AWAITED_SIGNALS, seconds)
        if received and received.si_signo in _STOP_SIGNALS:
            self._told_to_stop = True
            for pid in pass_on_to():
                with suppress(OSError):
                    if received.si_code != _SENT_BY_KERNEL or os.getpgid(pid) != os.getpgrp():
                        os.kill(pid, received.si_signo)

    def wait_for_command(self, pid: int) -> int:
        while (status := self.status_of(pid)) is None:
            self._pause(1, lambda: [pid])
        return status

    def wait_for_leftovers(self) -> None:
        """A launcher may end long before the game that it started, and even before the game's first call."""
        idle_since = time.monotonic()
        tell_from, patience = idle_since + _QUIET_SECONDS, self._options.wait
        while not self._told_to_stop:
            now, has_children = time.monotonic(), self._reap()
            if self._live_pids():
                idle_since = now
            elif not has_children:
                return
            elif patience is not None and now - idle_since >= patience:
                self._warn(f"no longer waiting for {_leftovers()}; what they do from now on is not recorded")
                return
            if has_children and now > tell_from:
                tell_from = math.inf
                if names := _leftovers():
                    self._warn(f"the command has ended; waiting for {names} (Ctrl-C stops; see --wait)")
            self._pause(0.1 if tell_from == math.inf else 0.005, self._live_pids)
        deadline = time.monotonic() + _STOP_SECONDS
        while self._live_pids() and time.monotonic() < deadline:
            self._pause(0.005, self._live_pids)

    def finish(self) -> None:
        for recording in self.recordings:
            recording.detach()
        for recording in self.recordings:
            recording.join()


@contextmanager
def _serving(session: _Session, address: Path) -> Iterator[None]:
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(os.fsencode(address))
        listener.listen()
        server = threading.Thread(target=session.serve, args=[listener])
        server.start()
        try:
            yield
        finally:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            server.join()
            session.finish()


def run(
    command: Sequence[str],
    environment: Mapping[str, str],
    output: Path,
    force: bool,
    options: Options,
    warn: Callable[[str], None],
) -> Outcome:
    """Takes over the signals and the children of the calling process, which should have nothing else to do."""
    built_library(COLLECTOR_LIBRARY)
    outputs = Outputs(output, force)
    session = _Session(outputs, options, warn)
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    try:
        with signals_held() as mask, _scratch_folder() as scratch:
            address = Path(scratch, "socket")
            with_layer = layer_environment(environment, Path(scratch), address)
            with _serving(session, address):
                pid = _spawn(command, with_layer, mask, options)
                status = session.wait_for_command(pid)
                session.wait_for_leftovers()
            return Outcome(pid, status, outputs.settle(session.recordings), len(session.recordings), session.statuses)
    except OSError as error:
        raise VktraceError(f"cannot capture: {error.filename or 'the scratch folder'}: {error.strerror}") from None
