"""Tests of rules as `verdicts.breaks` makes them, but cheaper: a file's programs share one trace and one check.

Each program has a device of its own. Its objects have a debug name of their own, which keeps its findings apart.
"""

import re
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from string import ascii_lowercase

import pytest

from support.program import Program
from support.verdicts import BROKEN, EVERY_WINDOW, MINIMIZING, TRIGGERED, minimized
from vktrace.replay.minimize import Cut

_WINDOWS = 4
_NAMED = {
    "vkCreateFence": "FENCE",
    "vkCreateSemaphore": "SEMAPHORE",
    "vkCreateEvent": "EVENT",
    "vkCreateSwapchainKHR": "SWAPCHAIN_KHR",
    "vkCreateHeadlessSurfaceEXT": "SURFACE_KHR",
    "vkAllocateCommandBuffers": "COMMAND_BUFFER",
}


class _Named(Program):
    title = ""

    def call(self, name, /, *positional, **values):
        made = super().call(name, *positional, **values)
        if name in _NAMED:
            self.name(made[0] if isinstance(made, list) else made, self.title, _NAMED[name])
        return made


class Together:
    def __init__(self):
        self._programs = []

    @cached_property
    def _findings(self):
        """Of each program. They must be the same wherever the windows fall."""
        trace, spans = _Named(), []
        for write, letters in zip(self._programs, product(ascii_lowercase, repeat=2), strict=False):
            start, trace.title = len(trace.calls), "".join(letters)
            trace.new_device()
            write(trace)
            spans.append(range(start, len(trace.calls)))
        whole, cut = (
            [replace(finding, trace="") for finding in trace.check(window_calls=calls).findings]
            for calls in (len(trace.calls), 1 if EVERY_WINDOW else len(trace.calls) // _WINDOWS)
        )
        return [[[f for f in findings if f.call in span] for findings in (whole, cut)] for span in spans]

    def _judge(self, number, ids, causes, severity, fix):
        findings, in_windows = self._findings[number]
        assert sorted((f.id, f.severity) for f in findings) == sorted((id, severity) for id in ids)
        assert in_windows == findings
        for first in (finding for finding in findings if finding.id == ids[0]):
            assert causes is None or re.fullmatch(causes, " ".join(cause.command for cause in first.causes))
            assert fix in first.fix
        if MINIMIZING and findings:
            self._programs[number](alone := Program())
            assert all(minimized(alone, finding.id).cut < Cut.PREFIX for finding in findings)

    def _test(self, programs, causes, severity, fix):
        """`programs` maps a name to a function of `p` and `bad`, and the IDs that its bad form must draw."""
        parameters = []
        for name, (write, ids) in programs.items():
            TRIGGERED.update(ids)
            BROKEN.extend([partial(write, bad=True)] * bool(ids))
            for bad in (True, False) if ids else (False,):
                label = f"{name}-{'broken' if bad else 'twin'}".lstrip("-")
                parameters.append(pytest.param(len(self._programs), ids if bad else (), id=label))
                self._programs.append(partial(write, bad=bad))

        @pytest.mark.parametrize(("number", "ids"), parameters)
        def test(number, ids):
            self._judge(number, ids, causes, severity, fix)

        return test

    def breaks(self, *ids, causes=None, severity="error", fix="", **cases):
        """As `verdicts.breaks`. `causes` is a regular expression, and `fix` is a part of the advice."""

        def decorate(write):
            combinations = [dict(zip(cases, values, strict=True)) for values in product(*cases.values())]
            names = ("-".join(getattr(v, "__name__", str(v)) for v in case.values()) for case in combinations)
            programs = {name: (partial(write, **case), ids) for name, case in zip(names, combinations, strict=True)}
            return self._test(programs, causes, severity, fix)

        return decorate

    def each_breaks(self, cases, causes=None, severity="error", fix=""):
        """For `write(p, bad, how)`: each ID, less its `VUID-`, is broken with a `how` of its own."""

        def decorate(write):
            programs = {id: (partial(write, how=how), (f"VUID-{id}",)) for id, how in cases.items()}
            return self._test(programs, causes, severity, fix)

        return decorate

    def valid(self, write):
        """For `write(p)`, which must draw no finding."""
        return self._test({"": (lambda p, bad: write(p), ())}, None, "error", "")
