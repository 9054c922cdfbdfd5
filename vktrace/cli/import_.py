"""`vktrace import`"""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Annotated

import typer

from vktrace.formats.output import require_trace_target
from vktrace.formats.reader import TraceFile
from vktrace.summary import shortcomings
from vktrace.terminal import printable, progress


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE",
            help="A .gfxr file, gfxrecon-convert's JSON, `vktrace dump --format jsonl`, or a trace that is cut off."
            " - is standard input.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The trace to write.")],
    calls_only: Annotated[bool, typer.Option("--calls-only", help="Leave out writes to mapped memory.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output file.")] = False,
) -> None:
    """Make a trace from a GFXReconstruct capture, an edited dump, or a trace that is cut off."""
    from vktrace.formats.importing.convert import import_trace

    require_trace_target(output, source, force)
    with progress(f"Importing {source}") as report:
        import_trace(source, output, report, calls_only=calls_only, force=force)
    with TraceFile(output) as trace:
        lines = [f"Imported {trace.calls:,} calls into {output}.", *shortcomings(trace)]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    for line in [*lines, f"Next: {join(['vktrace', 'check', str(output)])}"]:
        print(printable(line))
