"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from vktrace import check_options
from vktrace.formats.stacks import StackMode

_IDS = "An ID, its last part or a glob, such as 00092 or 'VUID-vkQueueSubmit*'. Repeatable."

# Options after the program are the program's own, even without `--`.
RUNS_A_PROGRAM = {"allow_interspersed_args": False}

Program = Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="The program and its arguments.")]
Stacks = Annotated[
    StackMode, typer.Option("--stacks", help="By default, binds and draws get their caller, and other calls a stack.")
]
Wait = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        min=0,
        help="Wait no longer for leftover processes that make no Vulkan call.",
    ),
]

Format = Annotated[check_options.Format, typer.Option("--format", help="The form of the report.")]
Report = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the report to this file.")]
Invalidations = Annotated[bool, typer.Option("--invalidations", help="List every invalidation.")]
Select = Annotated[list[str] | None, typer.Option("--select", metavar="RULE", help=f"Report only these. {_IDS}")]
Ignore = Annotated[list[str] | None, typer.Option("--ignore", metavar="RULE", help="Leave these out.")]
FailOn = Annotated[check_options.Threshold, typer.Option("--fail-on", help="The least that makes the exit status 1.")]
Baseline = Annotated[
    Path | None, typer.Option("--baseline", metavar="FILE", help="Leave out the findings in this file.")
]
WriteBaseline = Annotated[
    Path | None,
    typer.Option("--write-baseline", metavar="FILE", help="Accept the present findings, and write them to this file."),
]
Jobs = Annotated[
    int, typer.Option("--jobs", "-j", metavar="N", min=0, help="Traces at a time; 0 is one for each core.")
]
Scheduler = Annotated[str, typer.Option("--scheduler", metavar="ADDRESS", help="Check on this Dask cluster.")]
FullStacks = Annotated[bool, typer.Option("--full-stacks", help="Show every frame of each call stack.")]
Symbols = Annotated[
    list[Path] | None,
    typer.Option(
        "--symbols",
        metavar="DIR",
        exists=True,
        help="Look here for the unstripped binaries or the debug files of a stripped program. Repeatable.",
    ),
]
