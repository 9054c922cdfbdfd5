"""Tests of rules: one program, written once, that breaks the rule when `bad` is true and keeps it otherwise."""

import os
from dataclasses import replace

import pytest

from support.program import Program

TRIGGERED = set()  # every ID that a test expects

# The slow, thorough way to show that windows do not matter: one for each call.
EVERY_WINDOW = bool(os.environ.get("VKTRACE_TEST_EVERY_WINDOW"))


def _anonymous(report):
    return replace(report, trace="", findings=[replace(finding, trace="") for finding in report.findings])


def checked(program):
    """The program's report, which must be the same when the last calls fall in another window."""
    report = program.check()
    cut = program.check(window_calls=1 if EVERY_WINDOW else max(len(program.calls) - 1, 1))
    assert _anonymous(cut) == _anonymous(report)
    return report


def _judged(write, ids, severity):
    program = Program()
    write(program)
    findings = (checked(program) if ids or EVERY_WINDOW else program.check()).findings
    assert sorted((f.id, f.severity) for f in findings) == sorted((id, severity) for id in ids)
    return findings


def each_breaks(cases, severity="error"):
    """Like `breaks`, for `write(p, bad, value)`: each ID is broken with a value of its own."""
    TRIGGERED.update(cases)

    def decorate(write):
        @pytest.mark.parametrize("bad", [True, False], ids=["broken", "twin"])
        @pytest.mark.parametrize("id", cases)
        def test(bad, id):
            _judged(lambda program: write(program, bad, cases[id]), [id] * bad, severity)

        return test

    return decorate


def breaks(*ids, causes=None, severity="error", **cases):
    """Makes two tests of `write(p, bad, **case)`: the bad program gives exactly these findings, and its twin none.

    `causes` are the commands in the first finding's chain. Each keyword lists the values of one more parameter.
    """
    TRIGGERED.update(ids)

    def decorate(write):
        def test(bad, case):
            findings = _judged(lambda program: write(program, bad, **case), ids if bad else (), severity)
            if bad and causes is not None:
                [first] = (finding for finding in findings if finding.id == ids[0])
                assert [cause.command for cause in first.causes] == causes.split()

        combinations = [{}]
        for name, values in cases.items():
            combinations = [{**case, name: value} for case in combinations for value in values]
        names = ["-".join(getattr(v, "__name__", str(v)) for v in case.values()) for case in combinations]
        test = pytest.mark.parametrize("case", combinations, ids=names)(test)
        return pytest.mark.parametrize("bad", [True, False], ids=["broken", "twin"])(test)

    return decorate
