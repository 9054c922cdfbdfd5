import pytest

from support.program import Program
from support.queueing import OUT_OF_DATE, acquire, reset
from support.together import Together
from support.verdicts import breaks

cases = Together()

ENDLESS = "VKTRACE-endless-wait"


def hangs_in_last_call(p):
    """Other programs follow in the trace, so the call gets a thread of its own."""
    p.die_in_last_call()
    p.calls[-1] = p.calls[-1]._replace(thread=len(p.calls))


def wait_for_ever(p, *fences, all=True):
    p.wait_for(*fences, all=all)
    hangs_in_last_call(p)


@cases.breaks(ENDLESS, severity="warning", causes="vkResetFences vkAcquireNextImageKHR", fix="after the acquire")
def test_fence_reset_and_the_acquire_fails(p, bad):
    p.wait_for(fence := p.fence(flags=1))
    reset(p, fence)
    acquire(p, signal=[p.semaphore()], result=OUT_OF_DATE if bad else None)
    if not bad:
        p.submit(fence=fence)
    wait_for_ever(p, fence)


@cases.breaks(ENDLESS, severity="warning", causes="vkCreateFence", fix="SIGNALED_BIT")
def test_another_thread_may_still_submit_the_fence(p, bad):
    p.tolerate("VKTRACE-host-sync")
    wait_for_ever(p, fence := p.fence())
    p.submit(fence=0 if bad else fence)


@cases.breaks(ENDLESS, severity="warning")
def test_any_one_signal_ends_a_wait_any(p, bad):
    wait_for_ever(p, p.fence(), p.submit(fence=p.fence()), all=bad)


@cases.breaks(ENDLESS, severity="warning")
def test_a_long_timeout_but_not_a_poll(p, bad):
    p.vkWaitForFences(p.device, pFences=[p.fence()], timeout=10**9 if bad else 0, result="VK_TIMEOUT")


@cases.breaks(ENDLESS, severity="warning", causes="vkQueueSubmit")
def test_a_timeline_value_that_nothing_signals(p, bad):
    p.submit(signal=[(timeline := p.timeline(), 3)])
    p.wait_until(timeline, 3 + bad)
    hangs_in_last_call(p)


def _stuck_queue(p, bad):
    timeline = p.timeline()
    p.submit(wait=[(timeline, 2)])
    fence = p.submit(fence=p.fence())
    p.submit(signal=[(timeline, 1 if bad else 2)], queue=p.other_queue)
    return fence


@cases.breaks(ENDLESS, severity="warning", causes="vkQueueSubmit vkQueueSubmit")
def test_a_fence_behind_such_a_value(p, bad):
    wait_for_ever(p, _stuck_queue(p, bad))


@cases.breaks(ENDLESS, severity="warning")
def test_a_queue_waits_for_its_own_later_signal(p, bad):
    timeline = p.timeline()
    fence = p.submit(wait=[(timeline, 1)], fence=p.fence())
    p.submit(signal=[(timeline, 1)], queue=p.queue if bad else p.other_queue)
    wait_for_ever(p, fence)


@breaks(ENDLESS, severity="warning", causes="vkQueueSubmit")
def test_an_idle_wait_behind_such_a_value(p, bad):
    _stuck_queue(p, bad)
    p.idle()
    p.die_in_last_call()


@pytest.mark.parametrize("crashes", [True, False])
def test_a_worker_may_wait_for_the_next_value_when_the_program_ends(crashes):
    p = Program()
    with p.on_thread(2):
        p.wait_until(p.timeline(), 1)
        p.die_in_last_call()
    p.submit()
    if crashes:
        p.die_in_last_call()
    p.info.died = crashes
    assert p.ids() == []
