"""One run of `vktrace check`, from its options to its exit status."""

import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path

from vktrace import filters
from vktrace.analyzer.findings.records import Finding, Severity
from vktrace.baselines import baseline_text, covered, read_baseline
from vktrace.check_options import Format, Options, Threshold
from vktrace.formats.errors import COULD_NOT_RUN, VktraceError
from vktrace.formats.ipc import MAGIC
from vktrace.formats.output import whole_file
from vktrace.jobs import Job, in_processes, on_cluster, outcome_of, traces_in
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


def _outcomes(jobs: list[Job], is_single: bool, raising: bool, options: Options) -> list[Outcome]:
    workers, scheduler = options.workers, options.scheduler
    with progress(f"Checking {jobs[0].name if is_single else f'{len(jobs):,} traces'}") as report:
        if is_single and not scheduler:
            return [jobs[0].run(report) if raising else outcome_of(jobs[0], report)]
        done: dict[int, Outcome] = {}
        for number, outcome in on_cluster(jobs, scheduler) if scheduler else in_processes(jobs, workers):
            done[number] = outcome
            report(len(done), len(jobs))
    return [done[number] for number in sorted(done)]


def _rendered(results: Results, options: Options, pen: Pen) -> Iterable[str]:
    module = import_module(f"vktrace.reports.{'json_' if options.form is Format.JSON else options.form}")
    if options.form is Format.TEXT:
        return module.render(results, pen, options.full_stacks)  # type: ignore[no-any-return]
    return [module.render(results)]


def _write(path: Path, pieces: Iterable[str]) -> None:
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(pieces)


class Checker:
    """Making one finds the mistakes in the options, before any long work is done."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._selected = _patterns("--select", options.select, must_match=True)
        self._ignored = _patterns("--ignore", options.ignore, must_match=False)
        self._known = (
            read_baseline(options.baseline) if options.baseline and not options.write_baseline else frozenset()
        )

    def _is_ignored(self, finding: Finding) -> bool:
        is_wanted = not self._selected or filters.is_selected(finding.id, self._selected)
        return not is_wanted or filters.is_selected(finding.id, self._ignored)

    def check(self, traces: list[Path], raising: bool = True) -> Results:
        """With `raising`, a lone trace that cannot be checked is an error, and not a part of the results."""
        options, paths = self._options, traces_in(traces)
        for target in (options.output, options.write_baseline):
            _protect_traces(target, paths)
        is_single = paths == traces and len(paths) == 1
        symbols = tuple(folder.absolute() for folder in options.symbols)
        asked = options.invalidations, options.form is Format.HTML, symbols
        jobs = [Job(path, path if is_single and not options.scheduler else path.absolute(), *asked) for path in paths]
        results = Results.merged(_outcomes(jobs, is_single, raising, options))
        results.ignored = results.drop(self._is_ignored)
        fingerprints = [finding.fingerprint for finding in results.findings]
        if options.write_baseline:
            _write(options.write_baseline, [baseline_text(results.findings)])
        known = set(fingerprints) if options.write_baseline else covered(fingerprints, self._known)
        results.known = results.drop(lambda finding: finding.fingerprint in known)
        return results

    def report(self, results: Results) -> int:
        """Writes the report, and returns the exit status."""
        options = self._options
        if options.output:
            _write(options.output, _rendered(results, options, Pen()))
        else:
            with closed_pipe_ignored():
                sys.stdout.writelines(_rendered(results, options, Pen.of(sys.stdout)))
        if options.output or options.form is not Format.TEXT:
            for problem in (*(failure.message for failure in results.failures), *results.program_failures):
                print(printable(f"vktrace: {problem}"), file=sys.stderr)
        failing = {Threshold.ERROR: results.count(Severity.ERROR), Threshold.WARNING: len(results.findings)}
        return (
            COULD_NOT_RUN if results.failures else int(bool(failing.get(options.fail_on) or results.program_failures))
        )
