"""Memory must follow what is in flight, and not the length of the trace."""

from support.program import Program
from support.queueing import acquire, present, reset, swapchain
from vktrace.analyzer.check import broken_rules
from vktrace.analyzer.engine.walk import walk
from vktrace.analyzer.engine.window import TABLES
from vktrace.formats.reader import TraceFile


def test_what_a_frame_loop_leaves_to_the_next_window_does_not_grow(trace):
    p = Program()
    chain, timeline, rendered = swapchain(p), p.timeline(), [p.semaphore() for _ in range(3)]
    fences, acquired = [p.fence(flags=1) for _ in range(2)], [p.semaphore() for _ in range(2)]
    for number in range(120):
        fence = fences[number % 2]
        p.vkGetFenceStatus(p.device, fence, result="VK_NOT_READY" if number > 1 else None)
        p.wait_for(*fences, all=False)
        p.wait_for(fence)
        reset(p, fence)
        acquire(p, chain, number % 3, [acquired[number % 2]])
        p.submit(wait=[acquired[number % 2]], signal=[rendered[number % 3]], fence=fence)
        present(p, chain, number % 3, [rendered[number % 3]])
        p.submit(signal=[(timeline, number + 1)], queue=p.other_queue)
        p.wait_until(timeline, number)

    def carried(window):
        assert list(broken_rules(window)) == []
        return {t.name: rows.height for t in TABLES if (rows := window.earlier(t)) is not None}

    with TraceFile(p.save(trace)) as opened:
        *_, last = walk(opened, carried, window_calls=len(p.calls) // 3)
    assert {name: rows for name, rows in last.items() if name.split(".")[2] != "objects" and rows > 24} == {}
