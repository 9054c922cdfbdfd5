"""The `vktrace` command. Each subcommand is the function `command` of the module with its name."""

import sys

from vktrace.cli.startup import importing, leave
from vktrace.formats.errors import COULD_NOT_RUN, VktraceError
from vktrace.terminal import closed_pipe_ignored, printable, tolerate_any_encoding

INTERRUPTED = 130


def _failed(reason: str) -> int:
    print(f"vktrace: {printable(reason)}", file=sys.stderr)
    return COULD_NOT_RUN


def _status() -> int:
    try:
        with importing():
            from vktrace.cli.app import build_app

            app = build_app(sys.argv[1:])
        with closed_pipe_ignored():
            app(prog_name="vktrace", windows_expand_args=False)  # `--select '*'` names no files
    except SystemExit as ending:
        return int(ending.code or 0)
    except VktraceError as error:
        return _failed(str(error))
    except MemoryError:
        return _failed("there is not enough memory")
    except OSError as error:  # what is left is the standard output
        return _failed(f"cannot write {error.filename or 'the output'}: {error.strerror}")
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def main() -> None:
    tolerate_any_encoding()
    leave(_status())
