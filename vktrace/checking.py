"""One run of `vktrace check`, from its options to its exit status."""

import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path

from vktrace import filters
from vktrace.analyzer.findings.records import Severity
from vktrace.check_options import Format, Options, Threshold
from vktrace.formats.errors import COULD_NOT_RUN, VktraceError
from vktrace.formats.ipc import MAGIC
from vktrace.formats.output import whole_file
from vktrace.jobs import Job, in_processes, on_cluster, traces_in
from vktrace.reports.pen import Pen
from vktrace.reports.results import Outcome, Results
from vktrace.terminal import closed_pipe_ignored, printable, progress


def _patterns(option: str, values: Sequence[str], must_match: bool) -> list[str]:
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
    module = import_module(f".reports.{'json_' if form is Format.JSON else form}", __package__)
    return module.render(results, pen) if form is Format.TEXT else [module.render(results)]


def _write(path: Path, pieces: Iterable[str]) -> None:
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(pieces)


def check(traces: list[Path], options: Options) -> int:
    selected, ignored = _patterns("--select", options.select, True), _patterns("--ignore", options.ignore, False)
    known = filters.read_baseline(options.baseline) if options.baseline and not options.write_baseline else frozenset()
    paths = traces_in(traces)
    for target in (options.output, options.write_baseline):
        _protect_traces(target, paths)
    is_single = paths == traces and len(paths) == 1
    jobs = [
        Job(
            path,
            path if is_single and not options.scheduler else path.absolute(),
            options.invalidations,
            options.form is Format.HTML,
        )
        for path in paths
    ]
    results = Results.merged(_outcomes(jobs, is_single, options.workers, options.scheduler))
    results.ignored = results.drop(
        lambda f: filters.is_selected(f.id, ignored) or bool(selected and not filters.is_selected(f.id, selected))
    )
    if options.write_baseline:
        _write(options.write_baseline, [filters.baseline_text(results.findings)])
    results.known = results.drop(lambda finding: bool(options.write_baseline) or finding.fingerprint in known)
    failing = {Threshold.ERROR: results.count(Severity.ERROR), Threshold.WARNING: len(results.findings)}
    status = COULD_NOT_RUN if results.failures else int(bool(failing.get(options.fail_on)))
    if options.output:
        _write(options.output, _rendered(results, options.form, Pen()))
    else:
        with closed_pipe_ignored():
            sys.stdout.writelines(_rendered(results, options.form, Pen.of(sys.stdout)))
    for failure in results.failures if options.output or options.form is not Format.TEXT else ():
        print(printable(f"vktrace: {failure.message}"), file=sys.stderr)
    return status
