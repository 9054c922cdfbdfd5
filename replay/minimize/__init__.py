"""Cuts a trace down to one finding of `check`. `failures` does the same for the way in which a replay fails.

A cut starts from the finding's chain of causes, and adds what those calls depend on: `synchronization`, `recordings`
and `objects`, with their arrays trimmed (`trimming`). Then it is checked. If it does not show the finding, or shows a
new one, a more generous cut is tried. From that, or from the whole trace if none will do, `search` removes by trial.
"""

import shutil
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from vktrace.analyzer.check import check_trace
from vktrace.analyzer.findings.records import Finding, Report
from vktrace.formats.output import whole_file
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import Call
from vktrace.replay.minimize.addresses import with_address_queries
from vktrace.replay.minimize.objects import with_destroys, with_objects
from vktrace.replay.minimize.recordings import with_recordings
from vktrace.replay.minimize.renumbering import info_for, renumbered, with_distinct_lives, write_trace
from vktrace.replay.minimize.scanner import Scanner
from vktrace.replay.minimize.search import search
from vktrace.replay.minimize.synchronization import in_turn, with_presented_images, with_signals
from vktrace.replay.minimize.trials import Outcome, Trials, Verdict, Watch
from vktrace.replay.minimize.trimming import trimmed

TIME_LIMIT = 600  # seconds
_FEW_CALLS = 50  # a generous cut that has more is worth a search


class Cut(IntEnum):
    TIGHT = 0
    ALL_SIGNALS = 1  # all synchronization between a submit of the chain and a wait of it, and all descriptors
    WHOLE_RECORDINGS = 2
    SEARCH = 3  # by trial, until nothing more could be removed
    PREFIX = 4  # by trial, until the time was up: at worst, everything up to the finding


class Minimized(NamedTuple):
    calls: int
    cut: Cut
    finding: Finding  # as the small trace shows it


def _sliced(scanner: Scanner, finding: Finding, cut: Cut) -> dict[int, Call]:
    kept = scanner.calls(call.call for call in finding.chain)
    focus = {int(item.handle, 16) for call in finding.chain for item in call.objects}
    focus |= {call.handle for call in kept.values()}
    kept, signals = with_signals(scanner, kept, everything=cut >= Cut.ALL_SIGNALS)
    kept, links = with_presented_images(scanner, kept)
    signals |= links
    if cut < Cut.WHOLE_RECORDINGS:
        kept = {number: trimmed(call, focus | signals) for number, call in kept.items()}
    kept = with_recordings(scanner, kept, whole=cut >= Cut.WHOLE_RECORDINGS)
    kept = with_address_queries(scanner, kept)
    whole = with_objects(scanner, kept, with_descriptors=cut > Cut.TIGHT)
    # Only the creates tell which fences start signaled, and which semaphores are timelines.
    if (valid := in_turn(scanner, kept, whole, focus, signals)) != kept:
        whole = with_objects(scanner, valid, with_descriptors=cut > Cut.TIGHT)
    return with_destroys(scanner, whole)


def _write_cut(scanner: Scanner, finding: Finding, cut: Cut, path: Path) -> list[int]:
    """Returns the former numbers of its calls."""
    trace, kept = scanner.trace, _sliced(scanner, finding, cut)
    numbers, calls = sorted(kept), with_distinct_lives(renumbered(kept))
    write_trace(path, replace(info_for(trace, numbers, calls), memory=False), calls, trace.registry)
    return numbers


def _kinds(findings: Sequence[Finding]) -> Counter[tuple[str, str]]:
    return Counter((finding.id, finding.severity) for finding in findings)


class _SameFinding:
    """Judges candidates. One must show the finding at the same call, and nothing that the whole trace does not show."""

    def __init__(self, report: Report, finding: Finding) -> None:
        self._known = _kinds([found for found in report.findings if found.call <= max(c.call for c in finding.chain)])
        self.finding = finding  # as the latest accepted candidate shows it

    def __call__(self, candidate: TraceFile, chain: Sequence[int], _tick: Callable[[], None]) -> Verdict | None:
        findings = check_trace(candidate).findings
        wanted = self.finding.id, self.finding.severity, chain[-1]
        same = [found for found in findings if (found.id, found.severity, found.call) == wanted]
        if not same or not _kinds(findings) <= self._known:
            return None
        self.finding = same[0]
        return Verdict(chain[-1])


def minimize(
    trace: TraceFile,
    report: Report,
    finding: Finding,
    output: Path,
    force: bool,
    progress: Callable[[int, int], None],
    seconds: float = TIME_LIMIT,
) -> Minimized:
    """`finding` is one of `report`, which is that of the whole trace. `seconds` limits a search by trial."""
    judge = _SameFinding(report, finding)
    chain = [call.call for call in finding.chain]
    scanner = Scanner(trace, max(chain), progress)
    with whole_file(output, force) as scratch, TemporaryDirectory(prefix="vktrace-") as folder:
        source, calls = trace.stored_at, trace.calls
        for cut in (Cut.TIGHT, Cut.ALL_SIGNALS, Cut.WHOLE_RECORDINGS):
            numbers = _write_cut(scanner, finding, cut, scratch)
            kept_chain = [bisect_left(numbers, call) for call in chain]
            with TraceFile(scratch, name=output) as small:
                is_good = judge(small, kept_chain, lambda: None)
            if is_good and (cut is Cut.TIGHT or len(numbers) <= _FEW_CALLS):
                return Minimized(len(numbers), cut, judge.finding)
            if is_good:
                source, calls, chain = Path(shutil.copy(scratch, folder)), len(numbers), kept_chain
                break
        trials = Trials(judge, chain, Outcome(calls, Verdict(chain[-1])), scratch, Watch(seconds, progress))
        search(source, trials)
    return Minimized(trials.outcome.calls, Cut.SEARCH if trials.outcome.is_final else Cut.PREFIX, judge.finding)
