"""What one run of `vktrace check` found, in one trace or in many."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from vktrace.analyzer.findings.incidents import Incident
from vktrace.analyzer.findings.records import Finding, Report, Severity, Track


class Failure(NamedTuple):
    """A trace that could not be checked. The message names it."""

    trace: str
    message: str


Outcome = Report | Failure


@dataclass
class Results:
    """Findings with one fingerprint are one finding here: that of the first trace, with the count of all."""

    reports: list[Report] = field(default_factory=list)  # without their findings
    failures: list[Failure] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    traces_of: dict[str, list[str]] = field(default_factory=dict)  # by fingerprint
    timelines: dict[str, tuple[Track, ...]] = field(default_factory=dict)  # likewise
    ignored: int = 0  # findings that --select or --ignore left out
    known: int = 0  # findings that the baseline left out
    program_failures: list[str] = field(default_factory=list)  # how the program of `vktrace run` failed, in sentences

    @classmethod
    def merged(cls, outcomes: Iterable[Outcome]) -> Self:
        results = cls()
        firsts: dict[str, Finding] = {}
        counts: Counter[str] = Counter()
        for outcome in outcomes:
            if isinstance(outcome, Failure):
                results.failures.append(outcome)
                continue
            results.reports.append(replace(outcome, findings=[], timelines={}))
            results.timelines = outcome.timelines | results.timelines
            for finding in outcome.findings:
                firsts.setdefault(finding.fingerprint, finding)
                counts[finding.fingerprint] += finding.count
                results.traces_of.setdefault(finding.fingerprint, []).append(outcome.trace)
        results.findings = [replace(finding, count=counts[key]) for key, finding in firsts.items()]
        return results

    def drop(self, is_unwanted: Callable[[Finding], bool]) -> int:
        """Leaves findings out, and returns how many."""
        before = len(self.findings)
        self.findings = [finding for finding in self.findings if not is_unwanted(finding)]
        return before - len(self.findings)

    @property
    def is_of_many(self) -> bool:
        return len(self.reports) + len(self.failures) > 1

    @property
    def calls(self) -> int:
        return sum(report.calls for report in self.reports)

    @property
    def frames(self) -> int:
        return sum(report.frames for report in self.reports)

    @property
    def incidents(self) -> list[tuple[str, Incident]]:
        """Each with its trace."""
        return [(report.trace, incident) for report in self.reports for incident in report.incidents]

    @property
    def lost_calls(self) -> int:
        return sum(report.lost_calls for report in self.reports)

    @property
    def complete(self) -> bool:
        return not self.failures and all(report.complete for report in self.reports)

    @property
    def invalidations(self) -> dict[str, int]:
        return dict(sum((Counter(report.invalidations) for report in self.reports), Counter()).most_common())

    @property
    def notes(self) -> list[str]:
        """What could not be checked. Of many traces, each note starts with its trace."""
        return [f"{r.trace}: {note}" if self.is_of_many else note for r in self.reports for note in r.notes]

    def count(self, severity: Severity) -> int:
        return sum(finding.severity == severity for finding in self.findings)
