"""The `vktrace` command. Each subcommand is the function `command` of the module with its name."""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from ..formats.errors import COULD_NOT_RUN, VktraceError
from ..terminal import closed_pipe_ignored, printable

INTERRUPTED = 130

_SMALL_TRACE_BYTES = 1 << 20


def _plain_check(arguments: list[str]) -> tuple[str, str] | None:
    """The trace and the format, if the command is no more than that. typer would be a third of a small check."""
    match arguments:
        case ["check", trace]:
            form = "text"
        case ["check", "--format", form, trace] | ["check", trace, "--format", form] if form in ("text", "json"):
            pass
        case _:
            return None
    return (trace, form) if os.path.isfile(trace) and not trace.startswith("-") else None  # noqa: PTH113


def _stay_on_this_core() -> None:
    """polars hands every query to another thread. For tiny queries, waking another core costs more than they do."""
    if sys.platform == "linux" and (core := ctypes.CDLL(None).sched_getcpu()) >= 0:
        with suppress(OSError):
            os.sched_setaffinity(0, {core})


def _check_at_once(trace: Path, form: str) -> NoReturn:
    if trace.suffix == ".arrow" and trace.stat().st_size < _SMALL_TRACE_BYTES:
        _stay_on_this_core()
    from ..checking import Format, Options, check

    gc.freeze()
    gc.enable()
    status = check([trace], Options(Format(form)))
    sys.stderr.flush()
    os._exit(status)  # taking polars down again would be a tenth of a small check


def main() -> None:
    try:
        with closed_pipe_ignored():
            if plain := _plain_check(sys.argv[1:]):
                gc.disable()
                _check_at_once(Path(plain[0]), plain[1])
            from .app import build_app

            build_app(sys.argv[1:])(prog_name="vktrace")
    except VktraceError as error:
        print(f"vktrace: {printable(str(error))}", file=sys.stderr)
        sys.exit(COULD_NOT_RUN)
    except MemoryError:
        print("vktrace: there is not enough memory", file=sys.stderr)
        sys.exit(COULD_NOT_RUN)
    except OSError as error:  # what is left is the standard output
        print(
            f"vktrace: cannot write {printable(str(error.filename or 'the output'))}: {error.strerror}", file=sys.stderr
        )
        os._exit(COULD_NOT_RUN)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
