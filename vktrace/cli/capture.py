"""`vktrace capture`"""

from pathlib import Path
from typing import Annotated

import typer

from vktrace.capture.options import Options, require_linux
from vktrace.cli import options
from vktrace.formats.stacks import StackMode

CONTEXT_SETTINGS = options.RUNS_A_PROGRAM


def command(
    words: options.Program,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the trace.")],
    calls_only: Annotated[
        bool, typer.Option("--calls-only", help="Leave out writes to mapped memory, which only replay needs.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE.")] = False,
    stacks: options.Stacks = StackMode.DEFAULT,
    wait: options.Wait = None,
) -> None:
    """Run a program and record its Vulkan calls. Exits as the program did."""
    require_linux("capture")
    from vktrace.capturing import capture

    raise typer.Exit(capture(words, output, force, Options(memory=not calls_only, stacks=stacks, wait=wait)))
