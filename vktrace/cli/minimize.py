"""`vktrace minimize`"""

from pathlib import Path
from typing import Annotated

import typer

from vktrace.analyzer.check import check_trace
from vktrace.analyzer.findings.records import Finding, Report, Severity
from vktrace.filters import is_selected
from vktrace.formats.errors import VktraceError
from vktrace.formats.importing import open_any
from vktrace.formats.output import require_trace_target
from vktrace.replay.minimize import Cut, minimize
from vktrace.reports.words import command_line, counted
from vktrace.terminal import printable, progress


def _chosen(report: Report, wanted: str) -> Finding:
    if wanted:
        found = [f for f in report.findings if is_selected(f.id, [wanted]) or wanted == f.fingerprint]
    else:
        found = [finding for finding in report.findings if finding.severity is Severity.ERROR]
    if found:
        return found[0]
    ids = ", ".join(dict.fromkeys(finding.id for finding in report.findings))
    problem = f"no finding {wanted!r:.100}" if wanted else "no error to cut it down to"
    raise VktraceError(f"{report.trace} has {problem}" + f"; --finding takes {ids}" * bool(ids))


def command(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="A trace, or anything that `vktrace import` reads.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The trace to write.")],
    finding: Annotated[
        str, typer.Option(metavar="ID", help="A finding's ID or fingerprint. By default, the first error.")
    ] = "",
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output file.")] = False,
) -> None:
    """Cut a trace down to the calls behind one finding. Needs no GPU."""
    require_trace_target(output, trace, force)
    with progress(f"Minimizing {trace}") as report, open_any(trace, report, calls_only=True) as opened:
        checked = check_trace(opened, report)
        small = minimize(opened, checked, _chosen(checked, finding), output, force, report)
    lines = [
        f"Wrote {small.calls:,} of {counted(checked.calls, 'call')} to {output}.",
        *["No smaller cut shows the same finding, so these are all the calls up to it."] * (small.cut is Cut.PREFIX),
        f"Call {small.finding.call} breaks {small.finding.id}.",
        f"Next: {command_line('replay', str(output), '--validate')}",
    ]
    print("\n".join(map(printable, lines)))
