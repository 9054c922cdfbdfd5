"""Checks many small programs in one trace, since a check costs nearly the same for one as for a hundred.

Each program has handles of its own. The last calls of all the programs come at the end, in a window of their own.
"""

import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from unittest.mock import patch

import polars as pl

from support.program import Program
from vktrace.analyzer import check, grouping
from vktrace.analyzer.engine.moments import call_of
from vktrace.formats.builder import TraceBuilder
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry
from vktrace.formats.schema import TraceInfo

_HANDLES_EACH = 1 << 24


def comparable(finding, number=lambda call: call):
    """The finding without what depends on the other programs of its trace, and with its calls renumbered."""
    causes = tuple(replace(cause, call=number(cause.call)) for cause in finding.causes)
    return replace(finding, call=number(finding.call), causes=causes, trace="", fingerprint="")


class Batch:
    def __init__(self):
        self._writers = []

    def add(self, write):
        """Returns the number of the program that `write` makes."""
        self._writers.append(write)
        return len(self._writers) - 1

    def program(self, number):
        program = Program(first_handle=number * _HANDLES_EACH + 0x1000)
        self._writers[number](program)
        return program

    def findings(self, number):
        """The program's `comparable` findings, or None if it cannot share a trace."""
        return self._findings.get(number)

    @cached_property
    def _findings(self):
        programs = {number: self.program(number) for number in range(len(self._writers))}
        calls = {number: program.calls for number, program in programs.items() if _is_ordinary(program)}
        if not calls:
            return {}
        places = [(number, call) for number, own in calls.items() for call in range(len(own) - 1)]
        places += [(number, len(own) - 1) for number, own in calls.items()]
        found = {number: [] for number in calls}
        for finding in _check_apart(_merged(calls, places), [n for n, _ in places], len(places) - len(calls)):
            found[places[finding.call][0]].append(comparable(finding, lambda call: places[call][1]))
        return found


def _is_ordinary(program):
    has_all_calls = all(call.span is not None and registry().has_command(call.command) for call in program.calls)
    return has_all_calls and program.info == TraceInfo()


def _merged(calls, places):
    trace, position = TraceBuilder(), {place: row for row, place in enumerate(places)}
    for row, (number, own) in enumerate(places):
        call = calls[number][own]
        last_during = position[number, min(own + call.span, len(calls[number]) - 1)]
        trace.calls.append(call._replace(span=last_during - row, time=row))
    return trace


def _check_apart(trace, owners, window_calls):
    """Findings are grouped by the name of their object, so each program's number becomes a part of that."""
    with_stems, numbers = grouping._with_stems, pl.Series(owners).cast(pl.String)

    def with_owners(window, rows, message):
        owner = pl.lit(numbers).gather(call_of(pl.col("at")))
        return with_stems(window, rows, message).with_columns(_stem=pl.col("_stem") + "/" + owner)

    with (
        patch.object(grouping, "_with_stems", with_owners),
        patch.object(check, "MOST_GROUPS", len(owners)),
        tempfile.TemporaryDirectory() as folder,
        TraceFile(trace.save(Path(folder, "batch.arrow"))) as saved,
    ):
        return check.check_trace(saved, window_calls=max(window_calls, 1)).findings
