"""`vktrace check`"""

import sys
from collections.abc import Iterable
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from .. import filters
from ..analyzer.findings import Severity
from ..formats.errors import VktraceError
from ..formats.ipc import MAGIC
from ..formats.output import whole_file
from ..jobs import Job, in_processes, on_cluster, traces_in
from ..reports.pen import Pen
from ..reports.results import Outcome, Results
from ..terminal import closed_pipe_ignored, printable, progress
from . import COULD_NOT_RUN


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"
    SARIF = "sarif"
    HTML = "html"


class Threshold(StrEnum):
    ERROR = "error"
    WARNING = "warning"
    NEVER = "never"


def _patterns(option: str, values: list[str] | None, must_match: bool) -> list[str]:
    patterns = filters.split(values)
    for pattern in patterns:
        if not any(filters.rules_matching(pattern)):
            problem = f"{option}: {pattern!r:.100} matches no rule; `vktrace rules` lists them"
            if must_match:
                raise VktraceError(problem)
            print(printable(f"vktrace: {problem}"), file=sys.stderr)
    return patterns


def _protect_traces(output: Path | None, traces: list[Path]) -> None:
    if output is None or not output.is_file():
        return
    try:
        with output.open("rb") as file:
            is_trace = file.read(len(MAGIC)).startswith((MAGIC, b"GFXR"))
    except OSError:
        is_trace = False
    if is_trace or any(trace.exists() and output.samefile(trace) for trace in traces):
        raise VktraceError(f"cannot write {output}: it is a trace")


def _outcomes(jobs: list[Job], is_single: bool, workers: int, scheduler: str) -> list[Outcome]:
    with progress(f"Checking {jobs[0].name if is_single else f'{len(jobs):,} traces'}") as report:
        if is_single and not scheduler:
            return [jobs[0].run(report)]
        done: dict[int, Outcome] = {}
        for number, outcome in on_cluster(jobs, scheduler) if scheduler else in_processes(jobs, workers):
            done[number] = outcome
            report(len(done), len(jobs))
    return [done[number] for number in sorted(done)]


def _rendered(results: Results, form: Format, pen: Pen) -> Iterable[str]:
    module = import_module(f"..reports.{'json_' if form is Format.JSON else form}", __package__)
    return module.render(results, pen) if form is Format.TEXT else [module.render(results)]


def _write(path: Path, pieces: Iterable[str]) -> None:
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(pieces)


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
    selected, ignored = _patterns("--select", select, True), _patterns("--ignore", ignore, False)
    known = filters.read_baseline(baseline) if baseline and not write_baseline else frozenset()
    paths = traces_in(traces)
    for target in (output, write_baseline):
        _protect_traces(target, paths)
    is_single = paths == traces and len(paths) == 1
    jobs = [
        Job(path, path if is_single and not scheduler else path.absolute(), invalidations, form is Format.HTML)
        for path in paths
    ]
    results = Results.merged(_outcomes(jobs, is_single, workers, scheduler))
    results.ignored = results.drop(
        lambda f: filters.is_selected(f.id, ignored) or bool(selected and not filters.is_selected(f.id, selected))
    )
    if write_baseline:
        _write(write_baseline, [filters.baseline_text(results.findings)])
    results.known = results.drop(lambda finding: bool(write_baseline) or finding.fingerprint in known)
    failing = {Threshold.ERROR: results.count(Severity.ERROR), Threshold.WARNING: len(results.findings)}
    status = COULD_NOT_RUN if results.failures else int(bool(failing.get(fail_on)))
    if output:
        _write(output, _rendered(results, form, Pen()))
    else:
        with closed_pipe_ignored():
            sys.stdout.writelines(_rendered(results, form, Pen.of(sys.stdout)))
    for failure in results.failures if output or form is not Format.TEXT else ():
        print(printable(f"vktrace: {failure.message}"), file=sys.stderr)
    raise typer.Exit(status)
