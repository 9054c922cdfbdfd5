"""What Linux says of other processes: their names, whether they have ended, and how."""

import ctypes
import fcntl
import os
import select
import struct
import time
from contextlib import suppress
from pathlib import Path

_PIDFD_OPEN = 434  # the system call, which has this number everywhere; some Pythons lack `os.pidfd_open`
_PIDFD_GET_INFO, _PIDFD_INFO_EXIT = 0xC040FF0B, 1 << 3  # since Linux 6.15
_INFO = struct.Struct("Q52xi")  # the first and the last member of `struct pidfd_info`: mask, exit_code
_STATE, _PARENT, _THREADS, _STARTED, _EXIT_CODE = 0, 1, 17, 19, 49  # in /proc/PID/stat, after the name
_LONGEST_NAME = 64


def _stat(pid: int) -> list[bytes]:
    """Empty if there is no such process."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    return []


def command_line(pid: int) -> list[str]:
    with suppress(OSError):
        return os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).rstrip("\0").split("\0")
    return [""]


def program_name(pid: int) -> str:
    path = command_line(pid)[0]
    if not os.path.lexists(path):
        path = path.partition(" -")[0]  # Chromium rewrites its command line as one word
    if path in ("", "/proc/self/exe"):
        with suppress(OSError):
            path = str(Path(f"/proc/{pid}/exe").readlink())
    return path.replace("\\", "/").rpartition("/")[2][:_LONGEST_NAME] or "program"


def descendants(but_for: list[str]) -> list[int]:
    """The processes that this one started, directly or not, and that are still running.

    Those with the command line `but_for` are left out, with their own children.
    """
    children: dict[int, list[int]] = {}
    for pid in (int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdigit()):
        if (stat := _stat(pid)) and stat[_STATE] != b"Z":
            children.setdefault(int(stat[_PARENT]), []).append(pid)
    found = [pid for pid in children.pop(os.getpid(), []) if command_line(pid) != but_for]
    for pid in found:
        found += children.pop(pid, [])
    return found


def _open_pidfd(pid: int) -> int:
    """Negative before Linux 5.3, and in sandboxes that forbid the call."""
    return int(ctypes.CDLL(None).syscall(*map(ctypes.c_long, (_PIDFD_OPEN, pid, 0))))


class Process:
    """A process that need not be a child of this one. Another that gets its ID later is not mistaken for it."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._pidfd = _open_pidfd(pid)
        self._started = _stat(pid)[_STARTED : _STARTED + 1]

    def close(self) -> None:
        if self._pidfd >= 0:
            os.close(self._pidfd)
            self._pidfd = -1

    def _own_stat(self) -> list[bytes]:
        stat = _stat(self.pid)
        return stat if stat[_STARTED : _STARTED + 1] == self._started else []

    def has_ended(self, within: float = 0) -> bool:
        if self._pidfd >= 0:
            waiting = select.poll()
            waiting.register(self._pidfd, select.POLLIN)
            return bool(waiting.poll(1000 * within))
        time.sleep(within)
        stat = self._own_stat()
        return not stat or (stat[_STATE] == b"Z" and int(stat[_THREADS]) <= 1)

    def _remembered_status(self) -> int | None:
        with suppress(OSError, ValueError):
            mask, status = _INFO.unpack(fcntl.ioctl(self._pidfd, _PIDFD_GET_INFO, _INFO.pack(_PIDFD_INFO_EXIT, 0)))
            return int(status) if mask & _PIDFD_INFO_EXIT else None
        return None

    def status(self) -> int | None:
        """The exit code of an ended process, or minus its signal. Older kernels forget it once its parent has it."""
        stat = self._own_stat()
        status = int(stat[_EXIT_CODE]) if len(stat) > _EXIT_CODE else self._remembered_status()
        return None if status is None else os.waitstatus_to_exitcode(status)
