"""Whatever is done to a trace, each reader gives its result or a `VktraceError`."""

import os
from collections import Counter
from contextlib import suppress
from random import Random

import pytest

from support import damage
from vktrace.call_text import call_text
from vktrace.formats.errors import VktraceError
from vktrace.formats.importing import open_any
from vktrace.formats.jsonl import call_lines
from vktrace.jobs import Job
from vktrace.replay.minimize import minimize
from vktrace.reports import html, json_, sarif
from vktrace.reports.results import Results
from vktrace.selection import DebugNames
from vktrace.summary import summarize

TRACES = int(os.environ.get("VKTRACE_TEST_DAMAGED", "200"))
IN_ONE_TEST = 20
DAMAGES = [
    *[damage.damaged_calls] * 5,
    damage.damaged_file,
    *[damage.damaged_arrow] * 2,
    damage.damaged_dump,
    damage.damaged_conversion,
]


def read_in_every_way(path, thoroughly):
    with suppress(VktraceError), open_any(path) as trace:
        summarize(trace, lambda *_: None)
        names = DebugNames(trace)
        for number, call in enumerate(trace.read_calls()):
            call_text(number, call, trace.registry, names)
            list(call_lines(number, call, trace))
    try:
        report = Job(path, path, invalidations=thoroughly, timelines=thoroughly).run()
    except VktraceError:
        return "refused"
    for form in (html, json_, sarif):
        form.render(Results.merged([report]))
    if thoroughly and report.findings:
        with suppress(VktraceError), open_any(path) as trace:
            minimize(trace, report, report.findings[0], path.with_name("small.arrow"), True, lambda *_: None)
    return "checked"


@pytest.mark.parametrize("first", range(0, TRACES, IN_ONE_TEST))
def test_damaged_traces(first, trace, capfd):
    outcomes = Counter()
    for seed in range(first, first + IN_ONE_TEST):
        DAMAGES[seed % len(DAMAGES)](Random(seed), trace)
        try:
            outcomes[read_in_every_way(trace, thoroughly=seed % 7 == 0)] += 1
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    assert set(outcomes) == {"checked", "refused"}
    assert "panicked" not in capfd.readouterr().err
