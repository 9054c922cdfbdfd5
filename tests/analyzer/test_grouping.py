"""How findings are counted, told apart and kept from cascading, wherever the windows fall."""

from dataclasses import replace

import pytest

from support import SAMPLES
from support.program import EXECUTE, ONCE, Program
from support.verdicts import checked
from vktrace.analyzer import check
from vktrace.analyzer.engine import window
from vktrace.analyzer.recordings import nesting
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import Call


def twice(p, name):
    secondary = p.name(p.secondary(), name)
    p.wrapping(secondary, secondary)


def test_repeats_are_one_finding_for_each_name_whatever_its_digits():
    p = Program()
    for frame in range(3):
        twice(p, f"shadows {frame}")
        twice(p, "ui")
    assert [(f.objects[0].name, f.count) for f in checked(p).findings] == [("shadows 0", 3), ("ui", 3)]


def test_groups_past_the_limit_are_counted_in_one(monkeypatch):
    monkeypatch.setattr(check, "MOST_GROUPS", 2)
    p = Program()
    for name in "abcdeb":
        twice(p, name)
    assert [(f.objects[0].name, f.count) for f in checked(p).findings] == [("a", 1), ("b", 2), ("c", 3)]


def test_one_mistake_does_not_cascade():
    p = Program()
    buffer, primary = p.buffer(), p.primary()
    p.vkCmdFillBuffer(primary, buffer, 0, 4)
    p.vkDestroyBuffer(p.device, buffer)
    for _ in range(3):
        p.vkCmdDraw(primary, 3, 1)
        p.vkCmdSetLineWidth(primary, 1.0)
    p.submit(p.end(primary))
    assert [(f.id, f.count) for f in checked(p).findings] == [("VUID-vkCmdDraw-commandBuffer-recording", 3)]


def test_a_finding_has_the_labels_around_it_and_around_its_causes():
    p = Program()
    primary, secondary = p.primary(), p.secondary()
    p.vkCmdBeginDebugUtilsLabelEXT(primary, {"pLabelName": "scene"})
    for label in ("opaque", "glass"):
        p.vkCmdBeginDebugUtilsLabelEXT(primary, {"pLabelName": label})
        p.execute(primary, secondary)
        p.vkCmdEndDebugUtilsLabelEXT(primary)
    [finding] = checked(p).findings
    assert (finding.labels, finding.causes[-1].labels) == (("scene", "glass"), ("scene", "opaque"))


@pytest.mark.parametrize("window_calls", [3, 11])
def test_a_cause_many_windows_before_its_effect(window_calls):
    p = Program()
    memory = p.memory()
    stale = p.wrapping(p.name(p.filling(p.buffer(memory)), "static"))
    p.vkFreeMemory(p.device, memory)
    for _ in range(3):
        p.wait_for(p.submit(p.wrapping(p.secondary(ONCE)), fence=p.fence()))
    p.submit(stale)
    whole, cut = ([replace(f, trace="") for f in p.check(window_calls=size).findings] for size in (1000, window_calls))
    assert cut == whole
    assert [cause.command for cause in cut[0].causes] == [
        *("vkBindBufferMemory", "vkCmdFillBuffer", "vkCmdExecuteCommands", "vkFreeMemory")
    ]


def test_a_window_that_grows_too_large_is_halved(monkeypatch):
    p = Program()
    primary = p.wrapping(*(p.secondary() for _ in range(12)))
    for _ in range(12):
        p.wait_for(p.submit(primary, fence=p.fence()))
    p.submit(primary)
    p.vkResetCommandBuffer(primary)
    monkeypatch.setattr(nesting, "MOST_ROWS", 1)
    stops = []
    assert p.ids(progress=lambda done, _: stops.append(done)) == ["VUID-vkResetCommandBuffer-commandBuffer-00045"]
    assert len(stops) > 1


def test_a_command_of_a_later_vulkan_turns_errors_into_warnings():
    p = Program()
    secondary = p.secondary()
    p.submit(p.wrapping(secondary))
    p.calls.append(Call("vkWaitForEverything", handle=p.device))
    p.wrapping(secondary)
    report = checked(p)
    assert [(f.id, f.severity) for f in report.findings] == [(EXECUTE + "pCommandBuffers-00091", "warning")]
    assert "vkWaitForEverything" in report.notes[0]


def test_secondaries_that_execute_each_other_end():
    p = Program()
    p.allow_nesting()
    first, second = p.open_secondary(), p.open_secondary()
    p.end(p.execute(first, second))
    p.end(p.execute(second, first))
    p.submit(p.wrapping(second))
    assert p.ids() == [EXECUTE + "pCommandBuffers-00089"]


def test_a_trace_with_no_calls():
    p = Program()
    p.calls.clear()
    assert (p.check().calls, p.ids()) == (0, [])


@pytest.mark.parametrize("sample", ["pending", "rerecorded", "wrong-pass"])
def test_tables_that_are_computed_side_by_side_give_the_same_report(monkeypatch, sample):
    with TraceFile(SAMPLES / f"{sample}.arrow") as trace:
        alone = check.check_trace(trace)
        monkeypatch.setattr(window, "CALLS_FOR_THREADS", 0)
        monkeypatch.setattr(window.pl, "thread_pool_size", lambda: 4)
        assert check.check_trace(trace) == alone
