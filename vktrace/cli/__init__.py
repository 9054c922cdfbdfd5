"""The `vktrace` command. Each subcommand is the function `command` of the module with its name."""

import gc
import os
import sys

from vktrace.cli import shortcuts
from vktrace.formats.errors import COULD_NOT_RUN, VktraceError
from vktrace.terminal import closed_pipe_ignored, printable

INTERRUPTED = 130


def main() -> None:
    gc.set_threshold(50_000)  # imports make many objects, and no garbage
    if sys.argv[1:2] in (["capture"], ["replay"]):
        sys.modules.setdefault("numpy", None)  # type: ignore[arg-type]  # pyarrow would load it for nothing
    try:
        with closed_pipe_ignored():
            if (status := shortcuts.run(sys.argv[1:])) is not None:
                sys.stdout.flush()
                os._exit(status)  # taking polars or pyarrow down would be a tenth of a small run
            from vktrace.cli.app import build_app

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
