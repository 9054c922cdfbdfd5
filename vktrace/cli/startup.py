"""Keeps a short run short: most of a small `check` is spent starting and stopping Python and polars."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

_SMALL_TRACE_BYTES = 1 << 20


@contextmanager
def importing() -> Iterator[None]:
    """Imports make many objects and no garbage, so the collector need never look at them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()


def use_one_core_if_small(traces: list[Path]) -> None:
    """polars hands every query to another thread. For tiny queries, waking another core costs more than they do."""
    if sys.platform == "linux" and len(traces) == 1 and traces[0].suffix == ".arrow":
        with suppress(OSError):
            is_small = traces[0].is_file() and traces[0].stat().st_size < _SMALL_TRACE_BYTES
            if is_small and (core := ctypes.CDLL(None).sched_getcpu()) >= 0:
                os.sched_setaffinity(0, {core})


def share_freed_memory() -> None:
    """polars' allocator gives each thread memory of its own. With fewer such arenas, a check touches a fifth less."""
    if sys.platform == "linux":
        os.environ.setdefault(
            "_RJEM_MALLOC_CONF",
            f"narenas:{max((os.cpu_count() or 1) // 4, 1)},oversize_threshold:0,dirty_decay_ms:5000",
        )


def leave(status: int) -> NoReturn:
    """Exits without taking polars and pyarrow apart, which would be a tenth of a small run."""
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)
