"""The sentences that the renderers share."""

import re
import shlex
import sys
from collections.abc import Iterator, Sequence

from vktrace.analyzer.findings.incidents import Incident, Kind
from vktrace.analyzer.findings.records import Cause, Finding, Severity
from vktrace.analyzer.states.invalidation import Cause as Invalidation
from vktrace.reports.results import Results

INVALIDATIONS = {
    Invalidation.TAKEN.value: "another buffer executed one of its secondaries",
    Invalidation.RESET.value: "one of its secondaries was reset or begun again",
    Invalidation.FREED.value: "one of its secondaries was freed",
    Invalidation.ONE_TIME.value: "a one-time submit completed",
    Invalidation.DESTROYED.value: "an object that it uses was destroyed",
    Invalidation.UPDATED.value: "a descriptor set that it binds was updated",
    Invalidation.END_FAILED.value: "vkEndCommandBuffer returned an error",
}
_TRACES_NAMED = 10
LEGAL = "An invalidation is legal. Using the invalid buffer is not."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def within(labels: Sequence[str]) -> str:
    return "in " + " > ".join(f'"{label}"' for label in labels) if labels else ""


def place(call: Finding | Cause) -> str:
    return ", ".join(filter(None, (f"frame {call.frame}", f"thread {call.thread}", within(call.labels))))


def remarks(finding: Finding, traces: list[str]) -> Iterator[tuple[str, str]]:
    if finding.count > 1:
        yield "note", f"This is the first of {counted(finding.count, 'call')} that break the rule in this way."
    if len(traces) > 1:
        more = f" and {len(traces) - _TRACES_NAMED:,} more" if len(traces) > _TRACES_NAMED else ""
        yield f"in {len(traces):,} traces", ", ".join(traces[:_TRACES_NAMED]) + more
    yield "fix", finding.fix


def what_happened(incident: Incident) -> str:
    if incident.kind is Kind.DEVICE_LOST:
        return "The device was lost."
    return f"The trace ends inside {' and '.join(dict.fromkeys(call.command for call in incident.calls))}."


def what_was_pending(incident: Incident) -> str:
    if not incident.pending_count:
        return "No submit was pending."
    shown = ", the oldest and the newest of which are" if incident.pending_count > len(incident.pending) else ""
    return (
        f"{counted(incident.pending_count, 'submit')} {'were' if incident.pending_count > 1 else 'was'} pending{shown}:"
    )


def _missing(results: Results) -> Iterator[str]:
    """A verdict on a part of the calls must never read like one on all."""
    if results.lost_calls:
        yield f"{counted(results.lost_calls, 'more call')} {'are' if results.lost_calls > 1 else 'is'} missing."
    if any(report.cut_off for report in results.reports):
        yield f"{'A' if results.is_of_many else 'The'} trace is cut off, so later calls are missing."


def verdict(results: Results) -> str:
    """Such as "2 errors and 1 warning in 9,000 calls and 30 frames."."""
    found = " and ".join(counted(n, severity) for severity in Severity if (n := results.count(severity)))
    frames = f" and {counted(results.frames, 'frame')}" if results.frames else ""
    traces = f"{counted(len(results.reports), 'trace')}, " if results.is_of_many else ""
    sentences = [
        f"{found or 'No errors'} in {traces}{counted(results.calls, 'call')}{frames}.",
        results.failures and f"{counted(len(results.failures), 'trace')} could not be checked.",
        *_missing(results),
        *dict.fromkeys(what_happened(incident) for _, incident in results.incidents),
        results.known and f"{counted(results.known, 'finding')} in the baseline.",
        results.ignored and f"{counted(results.ignored, 'finding')} ignored.",
        *results.program_failures,
    ]
    return " ".join(sentence for sentence in sentences if isinstance(sentence, str))


def command_line(subcommand: str, trace: str, *arguments: str) -> str:
    """A command that can be pasted into a shell."""
    words = ["vktrace", subcommand, f"./{trace}" if trace.startswith("-") else trace, *arguments]
    if sys.platform == "win32":
        return " ".join(word if re.fullmatch(r"[\w./\\:-]+", word) else f'"{word}"' for word in words)
    return shlex.join(words)
