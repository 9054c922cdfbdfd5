"""The analyzer agrees with the model on every change of state and every broken rule of generated programs."""

import os

import polars as pl
import pytest

from support.generated import seeds, written
from vktrace.analyzer.check import broken_rules
from vktrace.analyzer.engine.moments import call_at
from vktrace.analyzer.engine.walk import walk
from vktrace.analyzer.findings.state_changes import changes
from vktrace.formats.reader import TraceFile

PROGRAMS = int(os.environ.get("VKTRACE_TEST_PROGRAMS", "400"))
IN_ONE_TRACE = 100


def analyzed(path, window_calls):
    def visit(window):
        rows = ((rule, row) for rule, _, rows in broken_rules(window) for row in rows.iter_rows(named=True))
        return [(call_at(row["at"]), rule.id_for(row["command"])) for rule, row in rows], changes(window)

    with TraceFile(path) as trace:
        ids, frames = zip(*walk(trace, visit, window_calls=window_calls), strict=True)
    states = pl.concat(frames).select("call", "buffer", "state", "cause").rows()
    return {pair for part in ids for pair in part}, {(call, buffer): tuple(rest) for call, buffer, *rest in states}


def first_in_a_row(calls, number):
    """The analyzer counts a buffer's equal commands together, where no call between them changes any state."""
    call, first = calls[number], number
    while calls[number].command in ("vkCmdFillBuffer", "vkCmdBindDescriptorSets"):
        first = number if (calls[number].command, calls[number].handle) == (call.command, call.handle) else first
        number -= 1
    return first


def disagreements(trace, path, window_calls):
    broken, states = analyzed(trace.save(path), window_calls)
    broken = {(first_in_a_row(trace.calls, call), id) for call, id in broken}
    expected = {(first_in_a_row(trace.calls, call), id) for call, ids in trace.expected.broken.items() for id in ids}
    found = [(call, f"only the analyzer reports {id}") for call, id in broken - expected]
    found += [(call, f"only the model reports {id}") for call, id in expected - broken]
    for key in states.keys() | trace.expected.changes.keys():
        if (ours := states.get(key)) != (modelled := trace.expected.changes.get(key)):
            found.append((key[0], f"{key[1]:#x} becomes {ours} in the analyzer, and {modelled} in the model"))
    return sorted(found)


@pytest.mark.parametrize("seed", range(PROGRAMS // IN_ONE_TRACE))
def test_generated_programs(seed, trace):
    """A failure names calls of the trace in the test's folder, which `vktrace dump` and `explain` can show."""
    programs = written(seeds(IN_ONE_TRACE, seed))
    assert len(programs.expected.starts) == IN_ONE_TRACE
    assert len(set().union(*programs.expected.broken.values())) > 15
    assert disagreements(programs, trace, window_calls=len(programs.calls) // (1 + seed % 8) + 1)[:8] == []
