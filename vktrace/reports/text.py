"""`--format text`: findings as a compiler would show them, with calls in the place of source lines."""

from collections.abc import Iterator

from vktrace.analyzer.findings.incidents import Incident
from vktrace.analyzer.findings.records import Cause, Finding, Severity
from vktrace.reports.frames import stack_lines
from vktrace.reports.pen import Ink, Pen
from vktrace.reports.results import Results
from vktrace.reports.words import (
    INVALIDATIONS,
    LEGAL,
    command_line,
    place,
    remarks,
    verdict,
    what_happened,
    what_was_pending,
)

_INKS = {Severity.ERROR: Ink.RED, Severity.WARNING: Ink.YELLOW}


def _call(pen: Pen, call: Finding | Cause, gutter: int, ink: Ink, full_stacks: bool) -> Iterator[str]:
    bar = pen(f"{'':>{gutter}} | ", Ink.BLUE)
    yield f"{pen(f'{call.call:>{gutter}} |', Ink.BLUE)} {pen(call.command, Ink.BOLD)}  {pen(place(call), Ink.FAINT)}"
    mark = pen("^ ", ink) if isinstance(call, Finding) else "  "
    yield from pen.paragraph(call.message, ink, gutter + 5, bar + mark, bar + "  ")
    yield from (f"{bar}    {line}" for line in stack_lines(pen, call.stack, full_stacks, gutter + 7))


def _finding(pen: Pen, finding: Finding, traces: list[str], full_stacks: bool) -> Iterator[str]:
    ink, gutter = _INKS[finding.severity], len(str(finding.call)) + 1
    margin = " " * gutter
    yield f"{pen(f'{finding.severity}[{finding.id}]', ink)}{pen(f': {finding.message}', Ink.BOLD)}"
    yield f"{margin}{pen('-->', Ink.BLUE)} {pen(finding.trace)}, call {finding.call}"
    yield margin + pen(" |", Ink.BLUE)
    for cause in finding.causes:
        yield from _call(pen, cause, gutter, Ink.PLAIN, full_stacks)
    yield from _call(pen, finding, gutter, ink, full_stacks)
    yield margin + pen(" |", Ink.BLUE)
    for title, text in remarks(finding, traces):
        first = f"{margin} {pen('=', Ink.BLUE)} {pen(title, Ink.BOLD)}: "
        yield from pen.paragraph(text, Ink.PLAIN, gutter + len(title) + 5, first)


def _incident(pen: Pen, trace: str, incident: Incident, full_stacks: bool) -> Iterator[str]:
    gutter = len(str(max(call.call for call in (*incident.calls, *incident.pending)))) + 1
    margin = " " * gutter
    yield pen(what_happened(incident), Ink.RED)
    yield f"{margin}{pen('-->', Ink.BLUE)} {pen(trace)}, call {incident.calls[0].call}"
    yield margin + pen(" |", Ink.BLUE)
    for call in incident.calls:
        yield from _call(pen, call, gutter, Ink.RED, full_stacks)
    yield margin + pen(" |", Ink.BLUE)
    yield f"{margin} {pen('=', Ink.BLUE)} {pen(what_was_pending(incident), Ink.BOLD)}"
    for submit in incident.pending:
        yield from _call(pen, submit, gutter, Ink.PLAIN, full_stacks)


def _notes(pen: Pen, results: Results) -> Iterator[str]:
    for note in results.notes:
        yield from pen.paragraph(note, Ink.PLAIN, len("note: "), pen("note", Ink.CYAN) + ": ")
    for failure in results.failures:
        yield f"{pen('not checked', Ink.RED)}: {pen(failure.message)}"


def _invalidations(pen: Pen, counts: dict[str, int]) -> Iterator[str]:
    if counts:
        yield f"{pen('Invalidations by cause.', Ink.BOLD)} {pen(LEGAL, Ink.FAINT)}"
        digits, letters = len(f"{max(counts.values()):,}"), max(map(len, counts))
        for cause, count in counts.items():
            yield f"  {count:>{digits},}  {cause:<{letters}}  {pen(INVALIDATIONS.get(cause, ''), Ink.FAINT)}"


def _next_commands(finding: Finding) -> Iterator[tuple[str, str]]:
    if buffer := next((item for item in finding.objects if item.type == "VkCommandBuffer"), None):
        explain = command_line("explain", finding.trace, buffer.handle, "--at", str(finding.call))
        yield explain, "the life of that buffer"
    yield command_line("minimize", finding.trace, "--finding", finding.id, "-o", "repro.arrow"), "a small repro"


def _ink_of(results: Results, worst: Finding | None) -> Ink:
    if results.failures or results.program_failures:
        return Ink.RED
    return _INKS[worst.severity] if worst else Ink.GREEN if results.complete and not results.incidents else Ink.YELLOW


def _ending(pen: Pen, results: Results) -> Iterator[str]:
    worst = min(results.findings, key=lambda finding: finding.severity != Severity.ERROR, default=None)
    yield pen(verdict(results), _ink_of(results, worst))
    for line, purpose in _next_commands(worst) if worst else ():
        yield f"  {pen(line)}  {pen(f'# {purpose}', Ink.FAINT)}"


def _events(pen: Pen, results: Results) -> Iterator[str]:
    for report in results.reports:
        if report.events is not None and not report.events.is_empty():
            from vktrace.reports.changes import invalidation_lines

            yield pen(f"Invalidations in {report.trace}", Ink.BOLD)
            yield from invalidation_lines(pen, report.events)


def render(results: Results, pen: Pen, full_stacks: bool = False) -> Iterator[str]:
    """Line by line, since the invalidations may be millions."""
    blocks = [
        *(_incident(pen, trace, incident, full_stacks) for trace, incident in results.incidents),
        *(_finding(pen, finding, results.traces_of[finding.fingerprint], full_stacks) for finding in results.findings),
        _notes(pen, results),
        _events(pen, results),
        _invalidations(pen, results.invalidations),
    ]
    for block in blocks:
        line = None
        for line in block:
            yield line + "\n"
        yield "\n" * (line is not None)
    yield from (line + "\n" for line in _ending(pen, results))
