"""`vktrace minimize`"""

import signal
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from vktrace.analyzer.check import check_trace
from vktrace.analyzer.findings.records import Finding, Report, Severity
from vktrace.cli import INTERRUPTED
from vktrace.filters import is_selected
from vktrace.formats.errors import VktraceError
from vktrace.formats.importing import open_any
from vktrace.formats.output import require_trace_target
from vktrace.replay.minimize import TIME_LIMIT, Cut, minimize
from vktrace.replay.minimize.failures import failure_of
from vktrace.replay.minimize.trials import Outcome, Watch
from vktrace.replay.session import Options
from vktrace.reports.words import command_line, counted
from vktrace.terminal import printable, progress

_PATIENCE = 10  # seconds in one call before a replay counts as hung; a search waits that long again and again
_LONGEST_FAILURE = 400  # characters


def _chosen(report: Report, wanted: str) -> Finding:
    if wanted:
        found = [f for f in report.findings if is_selected(f.id, [wanted]) or wanted == f.fingerprint]
    else:
        found = [finding for finding in report.findings if finding.severity is Severity.ERROR]
    if found:
        return found[0]
    ids = ", ".join(dict.fromkeys(finding.id for finding in report.findings))
    problem = f"no finding {wanted!r:.100}" if wanted else "no error to cut it down to"
    hints = [f"--finding takes {ids}"] * bool(ids) + ["if it is its replay that fails, add --replay"]
    raise VktraceError("; ".join([f"{report.trace} has {problem}", *hints]))


def _say(*lines: str) -> None:
    print("\n".join(map(printable, lines)), flush=True)


def _export_line(output: Path) -> str:
    return command_line("export", str(output), "-o", "repro.c")


def _to_finding(trace: Path, output: Path, wanted: str, force: bool, seconds: float) -> None:
    with progress(f"Minimizing {trace}") as report, open_any(trace, report, calls_only=True) as opened:
        checked = check_trace(opened, report)
        small = minimize(opened, checked, _chosen(checked, wanted), output, force, report, seconds)
    _say(
        f"Wrote {small.calls:,} of {counted(checked.calls, 'call')} to {output}.",
        *["The time was up before the search had ended, so a smaller trace may exist."] * (small.cut is Cut.PREFIX),
        f"Call {small.finding.call} breaks {small.finding.id}.",
        f"Next: {command_line('replay', str(output), '--validate')}",
        f"  or: {_export_line(output)}",
    )


def _size(outcome: Outcome) -> str:
    written = f" and {counted(outcome.written_bytes, 'byte')} of mapped memory" if outcome.written_bytes else ""
    return counted(outcome.calls, "call") + written


def _sentence(failure: str) -> str:
    shown = failure[:_LONGEST_FAILURE] + "..." * (len(failure) > _LONGEST_FAILURE)
    return f"{shown[:1].upper()}{shown[1:]}".removesuffix(".") + "."


def _to_failure(trace: Path, output: Path, wanted: str, options: Options, seconds: float) -> int:
    """Returns the exit status."""
    started, status = time.monotonic(), 0

    def stage_done(title: str, outcome: Outcome) -> None:
        effort = f"{time.monotonic() - started:.0f} s, {counted(outcome.trials, 'candidate')}"
        print(f"{_size(outcome)} after removing {title} ({effort})", file=sys.stderr, flush=True)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with progress(f"Minimizing {trace}") as report, open_any(trace, report) as opened:
        try:
            failure = failure_of(opened, options, (lambda id: is_selected(id, [wanted])) if wanted else None, report)
        except VktraceError as error:  # here, --force overwrites the output
            raise VktraceError(str(error).replace("--force", "--try-anyway")) from None
        outcome, calls = failure.outcome, opened.calls
        _say(_sentence(outcome.verdict.failure), *failure.notes)
        left = seconds and max(seconds - (time.monotonic() - started), sys.float_info.min)
        try:
            failure.minimize(output, Watch(left, report, stage_done))
        except KeyboardInterrupt:
            if not outcome.is_saved:
                raise
            status = INTERRUPTED
    stopped = f"{'Interrupted' if status else 'The time is up'}. To go on, minimize {output} in the same way."
    _say(
        f"Wrote {outcome.calls:,} of {counted(calls, 'call')} to {output}.",
        *[stopped] * (not outcome.is_final),
        *["No smaller trace failed in the same way."] * (outcome.is_final and outcome.calls == calls),
        f"Call {outcome.verdict.call}: {outcome.verdict.failure[:_LONGEST_FAILURE]}",
        f"Next: {_export_line(output)}",
    )
    return status


def command(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="A trace, or anything that `vktrace import` reads.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The trace to write.")],
    finding: Annotated[
        str,
        typer.Option(
            metavar="ID",
            help="A finding's ID or fingerprint; with --replay, the ID of a message of the validation layer. "
            "By default, the first error.",
        ),
    ] = "",
    replay: Annotated[
        bool, typer.Option("--replay", help="Keep the way in which the replay fails. This needs the GPU.")
    ] = False,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="When to stop with the best result so far; 0 is never.")
    ] = TIME_LIMIT,
    device: Annotated[
        str, typer.Option(metavar="NAME", help="With --replay: a GPU's index, or a part of its name.")
    ] = "",
    timeout: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0, help="With --replay: how long one call may take before it is a hang."),
    ] = _PATIENCE,
    try_anyway: Annotated[
        bool, typer.Option("--try-anyway", help="With --replay: go on although the GPU lacks what the trace needs.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output file.")] = False,
) -> None:
    """Cut a trace down to the calls behind one finding, or behind a failure of its replay."""
    require_trace_target(output, trace, force)
    if replay:
        options = Options(device=device, patience=timeout, force=try_anyway)
        raise typer.Exit(_to_failure(trace, output, finding, options, time_limit))
    if device or try_anyway:
        raise VktraceError(f"{'--device' if device else '--try-anyway'} goes only with --replay")
    _to_finding(trace, output, finding, force, time_limit)
