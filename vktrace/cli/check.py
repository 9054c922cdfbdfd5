"""`vktrace check`"""

from pathlib import Path
from typing import Annotated

import typer

from vktrace.check_options import Format, Options, Threshold
from vktrace.cli.startup import importing, use_one_core_if_small

_IDS = "An ID, its last part or a glob, such as 00092 or 'VUID-vkQueueSubmit*'. Repeatable."


def command(
    traces: Annotated[list[Path], typer.Argument(metavar="TRACE...", help="Traces, .gfxr files, or folders of them.")],
    form: Annotated[Format, typer.Option("--format", help="The form of the report.")] = Format.TEXT,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")] = None,
    invalidations: Annotated[bool, typer.Option("--invalidations", help="List every invalidation.")] = False,
    select: Annotated[list[str] | None, typer.Option(metavar="RULE", help=f"Report only these. {_IDS}")] = None,
    ignore: Annotated[list[str] | None, typer.Option(metavar="RULE", help="Leave these out.")] = None,
    fail_on: Annotated[Threshold, typer.Option(help="The least that makes the exit status 1.")] = Threshold.ERROR,
    baseline: Annotated[Path | None, typer.Option(metavar="FILE", help="Leave out the findings in this file.")] = None,
    write_baseline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Accept the present findings, and write them to this file.")
    ] = None,
    workers: Annotated[
        int, typer.Option("--jobs", "-j", metavar="N", min=0, help="Traces at a time; 0 is one for each core.")
    ] = 0,
    scheduler: Annotated[str, typer.Option(metavar="ADDRESS", help="Check on this Dask cluster.")] = "",
) -> None:
    """Check the command buffers in traces. Exits 0 with no errors, 1 with errors, and 2 if it could not check."""
    use_one_core_if_small(traces)
    with importing():
        from vktrace.checking import check

    which = select or (), ignore or (), fail_on, baseline, write_baseline
    raise typer.Exit(check(traces, Options(form, output, invalidations, *which, workers, scheduler)))
