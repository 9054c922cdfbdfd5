"""Runs plain forms of `check`, `capture` and `replay` without typer, which is slower to start than a small check.

Whatever these do not recognize goes to typer, with its help and its errors.
"""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path

_SMALL_TRACE_BYTES = 1 << 20


def _stay_on_this_core() -> None:
    """polars hands every query to another thread. For tiny queries, waking another core costs more than they do."""
    if sys.platform == "linux" and (core := ctypes.CDLL(None).sched_getcpu()) >= 0:
        with suppress(OSError):
            os.sched_setaffinity(0, {core})


def _check(trace: Path, form: str) -> int:
    if trace.suffix == ".arrow" and trace.stat().st_size < _SMALL_TRACE_BYTES:
        _stay_on_this_core()
    gc.disable()
    from vktrace.checking import Format, Options, check

    gc.freeze()
    gc.enable()
    return check([trace], Options(Format(form)))


def _capture(options: list[str], words: list[str]) -> int | None:
    match [word for word in options if word not in ("--calls-only", "--force")]:
        case ["-o", output] if words and options[options.index("-o") + 1] == output:
            from vktrace.capturing import capture

            return capture(words, Path(output), "--calls-only" in options, "--force" in options)
    return None


def run(arguments: list[str]) -> int | None:
    """The exit status; or None, if the arguments are not that plain."""
    match arguments:
        case ["capture", *rest] if "--" in rest:
            return _capture(rest[: rest.index("--")], rest[rest.index("--") + 1 :])
        case ["replay", trace] if not trace.startswith("-"):
            from vktrace import replaying
            from vktrace.replay.session import Options

            return replaying.run(Path(trace), Options())
        case ["check", trace]:
            form = "text"
        case ["check", "--format", form, trace] | ["check", trace, "--format", form] if form in ("text", "json"):
            pass
        case _:
            return None
    return _check(Path(trace), form) if os.path.isfile(trace) and not trace.startswith("-") else None  # noqa: PTH113
