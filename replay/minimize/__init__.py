"""Cuts a trace down to one finding: the calls in its chain of causes, and what those depend on.

A cut is made in three steps: the recordings around the chain (`recordings`), the arrays in those calls (`trimming`),
and the objects that are left in them (`objects`). Then it is checked. If it does not show the finding, or shows a new
one, a more generous cut is tried.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from vktrace.analyzer.check import check_trace
from vktrace.analyzer.findings.records import Finding, Report
from vktrace.formats.errors import VktraceError
from vktrace.formats.output import whole_file
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import Call, TraceInfo
from vktrace.formats.writer import TraceWriter
from vktrace.replay.minimize.objects import with_objects
from vktrace.replay.minimize.recordings import with_recordings
from vktrace.replay.minimize.renumbering import renumbered
from vktrace.replay.minimize.scanner import Scanner
from vktrace.replay.minimize.synchronization import earlier_signal, with_signals, without_dangling_waits
from vktrace.replay.minimize.trimming import trimmed


class Cut(IntEnum):
    TIGHT = 0
    ALL_SIGNALS = 1  # all synchronization between a submit of the chain and a wait of it, and all descriptors
    WHOLE_RECORDINGS = 2
    PREFIX = 3  # everything up to the finding


class Minimized(NamedTuple):
    calls: int
    cut: Cut
    finding: Finding  # as the small trace shows it


def _sliced(scanner: Scanner, finding: Finding, cut: Cut) -> dict[int, Call]:
    kept = scanner.calls(call.call for call in finding.chain)
    focus = {int(item.handle, 16) for call in finding.chain for item in call.objects}
    focus |= {call.handle for call in kept.values()}
    if cut >= Cut.ALL_SIGNALS:
        kept = earlier_signal(scanner, kept) | kept
    kept, signals = with_signals(scanner, kept, everything=cut >= Cut.ALL_SIGNALS)
    if cut < Cut.WHOLE_RECORDINGS:
        kept = {number: trimmed(call, focus | signals) for number, call in kept.items()}
    kept = with_recordings(scanner, without_dangling_waits(kept), whole=cut >= Cut.WHOLE_RECORDINGS)
    return with_objects(scanner, kept, with_descriptors=cut > Cut.TIGHT)


def _info(trace: TraceFile, numbers: Sequence[int], died: bool) -> TraceInfo:
    info = trace.info
    return replace(
        info,
        minimized=True,
        finished=not trace.cut_off,
        died=info.died and died,
        snapshot_calls=bisect_left(numbers, info.snapshot_calls),
        unproven_from=None if info.unproven_from is None else bisect_left(numbers, info.unproven_from),
    )


def _prefix(trace: TraceFile, last: int) -> Iterator[Call]:
    calls = trace.read_calls(batch for batch in trace.batches if batch.first_call <= last)
    return (call for _, call in zip(range(last + 1), calls, strict=False))


def _write(scanner: Scanner, finding: Finding, cut: Cut, path: Path) -> int:
    """Returns the number of the failing call in the new trace."""
    trace = scanner.trace
    numbers: Sequence[int]
    calls: Iterable[Call]
    if cut is Cut.PREFIX:
        numbers, calls, died = range(finding.call + 1), _prefix(trace, finding.call), False
        commands = set(chain.from_iterable(frame["command"].unique() for frame in scanner.forward(0)))
    else:
        kept = _sliced(scanner, finding, cut)
        numbers, calls = sorted(kept), renumbered(kept)
        commands, died = {call.command for call in calls}, any(call.span is None for call in calls)
    writer = TraceWriter(path, _info(trace, numbers, died), sorted(commands), trace.registry)
    try:
        writer.write_calls(calls)
    finally:
        writer.close()
    return numbers.index(finding.call)


def minimize(
    trace: TraceFile, report: Report, finding: Finding, output: Path, force: bool, progress: Callable[[int, int], None]
) -> Minimized:
    """`finding` is one of `report`, which is that of the whole trace."""
    known = {(found.id, found.severity) for found in report.findings if found.call <= finding.call}
    scanner = Scanner(trace, finding.call, progress)
    with whole_file(output, force) as scratch:
        for cut in Cut:
            failing = _write(scanner, finding, cut, scratch)
            with TraceFile(scratch, name=output) as small:
                findings = check_trace(small).findings
            same = [f for f in findings if (f.id, f.severity, f.call) == (finding.id, finding.severity, failing)]
            if same and all((found.id, found.severity) in known for found in findings):
                return Minimized(small.calls, cut, same[0])
        raise VktraceError(f"cannot minimize {trace.path}: the finding depends on calls that come after it")
