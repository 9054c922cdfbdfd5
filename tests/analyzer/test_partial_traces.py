"""A trace that lacks some of a valid program's synchronization must not draw an error for it."""

import pytest

from support.program import Program
from support.queueing import present, reset, swapchain
from vktrace.analyzer.check import check_trace
from vktrace.formats.reader import TraceFile

MISSED = {
    "VUID-vkQueueSubmit-pWaitSemaphores-03238",
    "VUID-vkQueueSubmit-fence-00063",
    "VUID-VkPresentInfoKHR-pImageIndices-01430",
    "VUID-vkResetCommandBuffer-commandBuffer-00045",
}


def without_its_beginning():
    """A signal, an acquire and a reset are missing. Returns the program, where they are missing, and the semaphore."""
    p = Program()
    chain, acquired, fence, work = swapchain(p), p.semaphore(), p.fence(flags=1), p.end(p.primary())
    gap = len(p.calls)
    p.submit(work, wait=[acquired], fence=fence)
    present(p, chain, 0)
    p.wait_for(fence)
    p.vkResetCommandBuffer(work)
    return p, gap, acquired


def test_a_whole_trace_is_judged():
    assert set(without_its_beginning()[0].ids()) == MISSED


def test_a_snapshot_leaves_states_unknown_until_a_signal_and_its_wait():
    p, gap, acquired = without_its_beginning()
    p.info.mid_run, p.info.snapshot_calls = True, gap
    p.submit(wait=[acquired], signal=[acquired])
    p.submit(wait=[acquired])
    p.submit(wait=[acquired])
    assert [(f.id, f.call) for f in p.check().findings] == [("VUID-vkQueueSubmit-pWaitSemaphores-03238", p.last)]


@pytest.mark.parametrize("place_is_known", [True, False])
def test_lost_calls(place_is_known):
    p, gap, _ = without_its_beginning()
    p.info.lost_calls, p.info.unproven_from = 3, gap if place_is_known else None
    assert {(f.id, f.severity) for f in p.check().findings} == {(id, "warning") for id in MISSED if place_is_known}


@pytest.mark.parametrize("format_version", [1, 2])
def test_only_the_first_minimizer_left_out_resets_and_acquires(format_version, trace):
    p, *_ = without_its_beginning()
    p.info.minimized = True
    with TraceFile(p.save(trace)) as opened:
        opened.format_version = format_version
        assert {finding.id for finding in check_trace(opened).findings} == (MISSED if format_version > 1 else set())


def test_without_timing_a_wait_may_stand_before_the_call_that_ended_it():
    p = Program()
    p.info.timing = False
    fence, timeline, work = p.fence(), p.timeline(), p.end(p.primary())
    p.wait_for(fence)
    with p.on_thread(2):
        p.submit(work, fence=fence)
    reset(p, fence)
    p.vkResetCommandBuffer(work)
    p.wait_until(timeline, 1)
    p.vkSignalSemaphore(p.device, {"semaphore": timeline, "value": 2})
    with p.on_thread(2):
        p.vkSignalSemaphore(p.device, {"semaphore": timeline, "value": 1})
    assert [finding.severity for finding in p.check().findings] == ["warning"]
