"""Tests of rules: one program, written once, that breaks the rule when `bad` is true and keeps it otherwise."""

import importlib.util
import os
import tempfile
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import pytest

from support import ROOT
from support.batches import Batch, comparable
from vktrace.analyzer.check import check_trace
from vktrace.formats.reader import TraceFile
from vktrace.replay.minimize import Cut, minimize

TRIGGERED = set()  # every ID that a test expects
BROKEN = []  # functions that write the programs which break them

# Slow and thorough: each program is checked with one window for each call, or each broken program is minimized.
EVERY_WINDOW = bool(os.environ.get("VKTRACE_TEST_EVERY_WINDOW"))
MINIMIZING = bool(os.environ.get("VKTRACE_TEST_MINIMIZING"))


@cache
def load_all():
    """Fills TRIGGERED and BROKEN, whichever tests are being run."""
    BROKEN.clear()
    for path in sorted((ROOT / "tests/analyzer").rglob("test_*.py")):
        spec = importlib.util.spec_from_file_location(path.stem, path)
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


def _anonymous(report):
    return replace(report, trace="", findings=[replace(finding, trace="") for finding in report.findings])


def checked(program):
    """The program's report, which must be the same when the last calls fall in another window."""
    report = program.check()
    cut = program.check(window_calls=1 if EVERY_WINDOW else max(len(program.calls) - 1, 1))
    assert _anonymous(cut) == _anonymous(report)
    return report


def minimized(program, id):
    with tempfile.TemporaryDirectory() as folder, TraceFile(program.save(Path(folder, "test.arrow"))) as trace:
        report = check_trace(trace)
        finding = next(finding for finding in report.findings if finding.id == id)
        return minimize(trace, report, finding, Path(folder, "small.arrow"), False, lambda *_: None)


_BATCHES = {}  # one for each test module, by the identity of its globals


class _Trial:
    """One program of a test. The programs of one module share the work of checking: see `Batch`."""

    def __init__(self, write, *arguments, **case):
        _, self._batch = _BATCHES.setdefault(id(write.__globals__), (write.__globals__, Batch()))
        self._number = self._batch.add(lambda program: write(program, *arguments, **case))

    def _findings(self, is_broken):
        """A broken program is also checked alone, where the analysis takes the shortcuts of a trace that has little."""
        shared = None if EVERY_WINDOW else self._batch.findings(self._number)
        if shared == [] and not is_broken:
            return []
        program = self._batch.program(self._number)
        if shared and is_broken and shared == list(map(comparable, alone := program.check().findings)):
            return alone
        return checked(program).findings

    def judged(self, ids, severity):
        findings = self._findings(bool(ids))
        assert sorted((f.id, f.severity) for f in findings) == sorted((id, severity) for id in ids)
        if ids and MINIMIZING:
            program = self._batch.program(self._number)
            assert all(minimized(program, finding.id).cut < Cut.PREFIX for finding in findings)
        return findings


def each_breaks(cases, severity="error"):
    """Like `breaks`, for `write(p, bad, value)`: each ID is broken with a value of its own."""
    TRIGGERED.update(cases)

    def decorate(write):
        BROKEN.extend(lambda program, value=value: write(program, True, value) for value in cases.values())
        trials = {(id, bad): _Trial(write, bad, value) for id, value in cases.items() for bad in (True, False)}

        @pytest.mark.parametrize("bad", [True, False], ids=["broken", "twin"])
        @pytest.mark.parametrize("id", cases)
        def test(bad, id):
            trials[id, bad].judged([id] * bad, severity)

        return test

    return decorate


def breaks(*ids, causes=None, severity="error", **cases):
    """Makes two tests of `write(p, bad, **case)`: the bad program gives exactly these findings, and its twin none.

    `causes` are the commands in the first finding's chain. Each keyword lists the values of one more parameter.
    """
    TRIGGERED.update(ids)

    def decorate(write):
        def test(bad, case):
            findings = trials[case][bad].judged(ids if bad else (), severity)
            if bad and causes is not None:
                [first] = (finding for finding in findings if finding.id == ids[0])
                assert [cause.command for cause in first.causes] == causes.split()

        combinations = [{}]
        for name, values in cases.items():
            combinations = [{**case, name: value} for case in combinations for value in values]
        BROKEN.extend(partial(write, bad=True, **case) for case in combinations)
        trials = [{bad: _Trial(write, bad, **case) for bad in (True, False)} for case in combinations]
        names = ["-".join(getattr(v, "__name__", str(v)) for v in case.values()) for case in combinations]
        test = pytest.mark.parametrize("case", range(len(combinations)), ids=names)(test)
        return pytest.mark.parametrize("bad", [True, False], ids=["broken", "twin"])(test)

    return decorate
