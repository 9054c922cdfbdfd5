"""Applies the rules to a trace, and groups what they find."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import polars as pl
from polars import col

from vktrace.analyzer.engine.commands import command, is_recorded
from vktrace.analyzer.engine.walk import WINDOW_CALLS, Progress, walk
from vktrace.analyzer.engine.window import Table, Window
from vktrace.analyzer.findings.fingerprints import kind_of
from vktrace.analyzer.findings.incidents import Incident, incidents
from vktrace.analyzer.findings.origins import with_origins
from vktrace.analyzer.findings.records import Finding, Report
from vktrace.analyzer.grouping import Group, described, groups_of
from vktrace.analyzer.queues.sync_objects import has_every_action
from vktrace.analyzer.rules import all_rules
from vktrace.analyzer.rules.base import Check, Rule
from vktrace.analyzer.states.invalidation import Cause, invalidations
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import PRESENT

MOST_GROUPS = 50  # of one rule; what comes after them is counted in one more

_OF_SCOPES = re.compile(r"vkCmd(Begin|End|Next|Reset|Write|Execute)")  # what later commands depend on

T = TypeVar("T")


class _Seen(NamedTuple):
    """What one window adds to a report."""

    new: dict[str, Finding]
    counts: Counter[str]  # by fingerprint
    invalidations: Counter[str]
    frames: int
    unknown: dict[str, int]
    unproven_from: int | None
    incidents: list[Incident]


def broken_rules(window: Window) -> Iterator[tuple[Rule, Check, pl.DataFrame]]:
    """The rules of one table are tried in one query."""
    by_table: dict[Table, list[tuple[Rule, Check]]] = {}
    for rule in all_rules():
        for check in rule.checks:
            by_table.setdefault(check.on, []).append((rule, check))
    window.compute([source for source in by_table if source.may_have_rows(window)])
    for source, checks in by_table.items():
        if source.may_have_rows(window) and not (rows := source(window)).is_empty():
            hits = rows.select(check.when.any().alias(str(i)) for i, (_, check) in enumerate(checks)).row(0)
            for (rule, check), hit in zip(checks, hits, strict=True):
                if hit:
                    yield rule, check, rows.filter(check.when)


def _within_limits(group: Group, reported: set[str]) -> Group:
    """Once a rule has many findings, new call sites no longer make more of them; and later, nor do new kinds."""
    if group.fingerprint in reported or len(reported) < MOST_GROUPS:
        return group
    kinds = set(map(kind_of, reported))
    return (
        group.at_any_site() if kind_of(group.fingerprint) in kinds or len(kinds) < MOST_GROUPS else group.as_overflow()
    )


class _Tally:
    def __init__(self, trace: TraceFile) -> None:
        self.trace = trace
        self.findings: dict[str, Finding] = {}
        self.counts: Counter[str] = Counter()
        self.invalidations: Counter[str] = Counter()
        self.frames = 0
        self.incidents: list[Incident] = []
        self.unknown: dict[str, int] = {}
        self.unproven_from = trace.info.unproven_from

    def look(self, window: Window) -> _Seen:
        # An unknown command may have made, ended or waited for anything, unless it only records.
        doubts = [
            call for name, call in window.chunk.unknown.items() if not is_recorded(name) or _OF_SCOPES.match(name)
        ]
        unproven_from = min([*doubts, *([] if self.unproven_from is None else [self.unproven_from])], default=None)
        groups = [group for found in broken_rules(window) for group in groups_of(window, *found, unproven_from)]
        new: dict[str, Finding] = {}
        counts: Counter[str] = Counter()
        reported = defaultdict[str, set[str]](set)  # the fingerprints of each rule
        for finding in self.findings.values():
            reported[finding.id].add(finding.fingerprint)
        for group in sorted(groups, key=Group.order):
            group = _within_limits(group, reported[group.id])
            if group.fingerprint not in reported[group.id]:
                new[group.fingerprint] = described(window, group)
                reported[group.id].add(group.fingerprint)
            counts[group.fingerprint] += group.calls
        causes = invalidations(window).filter(col("invalid") >= window.start)["cause"]
        frames = window.chunk.decoded.select((command == PRESENT).sum()).item()
        by_cause = Counter(dict(causes.value_counts().rows()))
        return _Seen(new, counts, by_cause, frames, window.chunk.unknown, unproven_from, incidents(window))

    def add(self, seen: _Seen) -> None:
        self.findings |= seen.new
        self.counts += seen.counts
        self.invalidations += seen.invalidations
        self.frames += seen.frames
        self.incidents += seen.incidents
        self.unknown = seen.unknown | self.unknown
        self.unproven_from = seen.unproven_from

    def notes(self) -> Iterator[str]:
        trace, info = self.trace, self.trace.info
        if trace.metadata_lost:
            yield "The trace has lost its metadata, so it does not say whether calls are missing or the program died."
        failing = [finding.call for finding in self.findings.values()]
        if trace.is_foreign and not trace.stacks and trace.take(failing, ["stack"])["stack"].count():
            yield "The trace lost its call stacks when another tool wrote it again."
        if trace.cut_off:
            yield f"The trace is cut off. It was checked as far as it goes, which is {trace.calls:,} calls."
        if info.died:
            yield f"The program died{f' ({info.ending})' if info.ending else ''}."
        if info.lost_calls:
            yield f"{info.lost_calls:,} calls are missing from the trace."
        for loss, count in info.losses.items():
            yield f"Not recorded: {loss} ({count:,})."
        if self.unknown:
            yield f"Not checked, because this vktrace does not know them: {', '.join(sorted(self.unknown))}."
        if self.unproven_from is not None:
            yield f"From call {self.unproven_from} on, what is missing may explain a finding, so errors are warnings."
        if info.mid_run or info.lost_calls:
            yield "No rule is checked for command buffers whose allocation is not in the trace."
        if not has_every_action(trace):
            yield "The states of fences, semaphores and swapchains were not checked, because calls are missing."
        if info.mid_run:
            yield "The trace starts mid-run: work that was submitted before it counts as complete."
        if not info.timing:
            untimed = ", ".join(rule.id for rule in all_rules() if rule.needs_timing)
            yield f"Not checked, because the trace does not say when calls returned: {untimed}."

    def report(self) -> Report:
        findings = [replace(finding, count=self.counts[key]) for key, finding in self.findings.items()]
        return Report(
            str(self.trace.path),
            self.trace.calls,
            self.trace.complete,
            self.frames,
            with_origins(self.trace, sorted(findings, key=lambda finding: (finding.call, finding.id))),
            {cause.value: self.invalidations[cause] for cause in Cause if self.invalidations[cause]},
            list(self.notes()),
            self.trace.info.lost_calls,
            self.trace.cut_off,
            self.incidents,
        )


def check_trace(
    trace: TraceFile,
    progress: Progress | None = None,
    window_calls: int = WINDOW_CALLS,
    watch: tuple[Callable[[Window], T], Callable[[T], None]] | None = None,
) -> Report:
    """`watch` is a look at each window, as `walk` allows, and what to do with the result once that window stands."""
    tally = _Tally(trace)
    look, keep = watch or (None, None)
    for seen, watched in walk(trace, lambda w: (tally.look(w), [look(w)] if look else []), progress, window_calls):
        tally.add(seen)
        if keep:
            keep(*watched)
    return tally.report()
