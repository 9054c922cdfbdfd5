"""The `vktrace` command. Each subcommand is the function `command` of the module with its name."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from ..formats.errors import VktraceError
from ..terminal import printable

COMMANDS = ("capture", "check", "explain", "rules", "info", "dump", "replay", "minimize", "import", "doctor")
COULD_NOT_RUN = 2
INTERRUPTED = 130


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"vktrace {version('vktrace')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Capture, check and replay the command buffers of Vulkan programs."""


def build_app(arguments: list[str]) -> typer.Typer:
    """Loads only the subcommand that is asked for: start-up time is most of a small check."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        module_name = f"{__name__}.{'import_' if name == 'import' else name}"
        if find_spec(module_name):
            module = import_module(module_name)
            app.command(name, context_settings=getattr(module, "CONTEXT_SETTINGS", None))(module.command)
    return app


def main() -> None:
    try:
        try:
            build_app(sys.argv[1:])(prog_name="vktrace")
        finally:
            sys.stdout.flush()
    except VktraceError as error:
        print(f"vktrace: {printable(str(error))}", file=sys.stderr)
        sys.exit(COULD_NOT_RUN)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
