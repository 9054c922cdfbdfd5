"""Runs vktrace on a Python that lacks some functions, or with a bug in one of its own.

lesser_python.py conda|windows|faulty:FUNCTION ARGUMENT...
"""

import os
import signal
import sys

ONLY_LINUX = "pidfd_open memfd_create"  # which the builds of conda and uv may lack too
ONLY_POSIX = (
    "pread pwrite preadv pwritev readv writev O_CLOEXEC O_TMPFILE O_NONBLOCK O_NOFOLLOW fchmod posix_fadvise "
    "posix_fallocate posix_spawn posix_spawnp sched_setaffinity sched_getaffinity killpg fork getpgid setsid wait4 "
    "pipe2 mkfifo sendfile getuid geteuid statvfs"
)


def refuse(*_, **__):
    raise RuntimeError("a bug")


if __name__ == "__main__":
    from vktrace.cli import main

    kind = sys.argv.pop(1)
    if kind == "windows":
        # These must see the real platform as they load.
        import concurrent.futures.process  # noqa: F401
        import subprocess  # noqa: F401

        import polars  # noqa: F401
        import pyarrow.compute  # noqa: F401
        import rich.console  # noqa: F401
        import typer  # noqa: F401

        sys.platform = "win32"
        sys.modules |= dict.fromkeys(("fcntl", "resource", "termios", "pwd"))
        for name in ("SIGHUP", "SIGQUIT", "SIGKILL", "SIGCHLD", "SIGPIPE", "SIGBUS", "SIGALRM", "pthread_sigmask"):
            delattr(signal, name)
    for name in ONLY_LINUX.split() + ONLY_POSIX.split() * (kind == "windows"):
        vars(os).pop(name, None)
    if kind.startswith("faulty:"):
        import pkgutil

        owner, _, name = kind.removeprefix("faulty:").rpartition(".")
        setattr(pkgutil.resolve_name(owner), name, refuse)
    main()
