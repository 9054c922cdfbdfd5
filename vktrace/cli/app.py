"""The typer application."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from vktrace.terminal import closed_pipe_ignored

COMMANDS = (
    "run",
    "capture",
    "check",
    "explain",
    "rules",
    "info",
    "dump",
    "replay",
    "minimize",
    "export",
    "import",
    "doctor",
)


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
    """Loads only the subcommand that is asked for, so that `capture` does not wait for polars."""
    if arguments[:1] in (["capture"], ["replay"]):
        sys.modules.setdefault("numpy", None)  # type: ignore[arg-type]  # pyarrow would load it for nothing
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        module = import_module(f".{'import_' if name == 'import' else name}", __package__)
        command = closed_pipe_ignored()(module.command)  # typer would make an error of it
        app.command(name, context_settings=getattr(module, "CONTEXT_SETTINGS", None))(command)
    return app
