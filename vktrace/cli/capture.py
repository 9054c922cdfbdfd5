"""`vktrace capture`"""

from pathlib import Path
from typing import Annotated

import typer

from vktrace.capturing import capture

# Options after the command are the command's own, even without `--`.
CONTEXT_SETTINGS = {"allow_interspersed_args": False}


def command(
    words: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="The program and its arguments.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the trace.")],
    calls_only: Annotated[
        bool, typer.Option("--calls-only", help="Leave out writes to mapped memory, which only replay needs.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE.")] = False,
) -> None:
    """Run a program and record its Vulkan calls. Exits as the program did."""
    raise typer.Exit(capture(words, output, calls_only, force))
