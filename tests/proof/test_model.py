"""The analyzer agrees with the models on every change of state and every broken rule of generated programs."""

import os

import polars as pl
import pytest

from support import generated, sync_generated
from support.generated import seeds
from vktrace.analyzer.check import broken_rules
from vktrace.analyzer.engine.moments import call_at
from vktrace.analyzer.engine.walk import walk
from vktrace.analyzer.findings.state_changes import changes
from vktrace.formats.reader import TraceFile

PROGRAMS = int(os.environ.get("VKTRACE_TEST_PROGRAMS", "300"))  # of each kind
IN_ONE_TRACE = max(PROGRAMS // 20, 100)


def calls_and_ids(rule, check, rows):
    """A warning's ID has a `?` after it."""
    proven = pl.lit(not check.doubt) if check.proven is None else check.proven
    for row in rows.with_columns(is_error=proven).iter_rows(named=True):
        yield call_at(row["at"]), (row["id"] if rule.ids else rule.id_for(row["command"])) + "?" * (not row["is_error"])


def analyzed(path, window_calls):
    def visit(window):
        return [pair for found in broken_rules(window) for pair in calls_and_ids(*found)], changes(window)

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
    for key in states.keys() | trace.expected.changes.keys() if trace.expected.changes else ():
        if (ours := states.get(key)) != (modelled := trace.expected.changes.get(key)):
            found.append((key[0], f"{key[1]:#x} becomes {ours} in the analyzer, and {modelled} in the model"))
    return sorted(found)


@pytest.mark.parametrize("seed", range(PROGRAMS // IN_ONE_TRACE))
@pytest.mark.parametrize("kind", [generated, sync_generated], ids=["command buffers", "synchronization"])
def test_generated_programs(kind, seed, trace):
    """A failure names calls of the trace in the test's folder, which `vktrace dump` and `explain` can show."""
    programs = kind.written(seeds(IN_ONE_TRACE, seed))
    assert len(programs.expected.starts) == IN_ONE_TRACE
    assert len(set().union(*programs.expected.broken.values())) > 15
    assert disagreements(programs, trace, window_calls=len(programs.calls) // (1 + 3 * seed % 8) + 1)[:8] == []
