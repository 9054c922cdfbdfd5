"""`vktrace check`"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..formats.importing import open_any
from ..formats.output import whole_file
from ..terminal import progress


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


def command(
    traces: Annotated[list[Path], typer.Argument(metavar="TRACE...", help="Traces.")],
    form: Annotated[Format, typer.Option("--format", help="The form of the report.")] = Format.TEXT,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output file.")] = False,
) -> None:
    """Check the command buffers in traces. Exits 0 with no errors, 1 with errors, and 2 if it could not check."""
    from ..analyzer.check import check_trace
    from ..analyzer.findings import Severity
    from ..reports import json_, text
    from ..reports.pen import Pen
    from ..reports.results import Results

    reports = []
    for path in traces:
        with progress(f"Checking {path}") as report, open_any(path, report) as trace:
            reports.append(check_trace(trace, report))
    results = Results.merged(reports)
    page = (
        json_.render(results) if form is Format.JSON else text.render(results, Pen() if output else Pen.of(sys.stdout))
    )
    if output is None:
        sys.stdout.write(page)
    else:
        with whole_file(output, force) as scratch:
            scratch.write_text(page, encoding="utf-8")
    raise typer.Exit(int(results.count(Severity.ERROR) > 0))
