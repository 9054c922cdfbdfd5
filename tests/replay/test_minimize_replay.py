"""`minimize --replay`, and the search behind it."""

import signal
import subprocess
from itertools import count

import pytest

from support import VKTRACE, calls_of, info_of, vktrace
from support.program import chained
from support.programs import CRASH, LAVAPIPE, LOSE_DEVICE
from support.replays import wrapping
from support.repros import exported, ids_in, mapped_buffer, runnable
from vktrace.formats.decode import decode
from vktrace.formats.errors import VktraceError
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import MemoryWrite
from vktrace.formats.stacks import StackFrame
from vktrace.replay.minimize import thinning
from vktrace.replay.minimize.failures import failure_of
from vktrace.replay.minimize.mending import mended, own_mistakes
from vktrace.replay.minimize.parts import calls_of as calls_in
from vktrace.replay.minimize.parts import parts_of
from vktrace.replay.minimize.search import search
from vktrace.replay.minimize.trials import Outcome, Trials, Verdict, Watch
from vktrace.replay.session import Options

QUIET = Watch(0, lambda *_: None)
SETUP = 7  # the calls of `runnable`


def game(p, frames, special, in_frame):
    """Two frames are in flight, with fences that start signaled. `special(p, primary)` records more in one frame."""
    slots = [(p.allocate(), p.fence(flags=1), *mapped_buffer(p)) for _ in range(2)]
    for frame in range(frames):
        primary, fence, buffer, memory = slots[frame % 2]
        p.wait_for(fence)
        p.vkResetFences(p.device, pFences=[fence])
        p.vkBeginCommandBuffer(primary, {})
        for offset in range(0, 16, 4):
            p.vkCmdFillBuffer(primary, buffer, offset, 4)
        if frame == in_frame:
            special(p, primary)
        writes = [MemoryWrite(memory, 0, bytes([frame]) * 4096)]
        p.vkQueueSubmit(p.queue, pSubmits=[{"pCommandBuffers": [p.end(primary)]}], fence=fence, writes=writes)
    return p


def asking_for(request):
    stack = [StackFrame("Hud::draw", "hud.cpp", 12, "game", "0x10")]
    return lambda p, primary: p.vkCmdSetStencilReference(primary, 1, request, stack=stack)


def names(calls):
    return " ".join(call.command[2:] for call in calls)


@pytest.fixture
def faulty(null_driver, monkeypatch):
    for name, value in (null_driver | {"NULL_DRIVER_FAULTS": "1"}).items():
        monkeypatch.setenv(name, value)


def test_a_crash_shrinks_to_its_call_and_exports(faulty, trace, tmp_path):
    game(runnable(), 12, asking_for(CRASH), 9).save(trace)
    done = vktrace("minimize", trace, "--replay", "-o", small := tmp_path / "small.arrow")
    assert (done.returncode, "after removing frames" in done.stderr) == (0, True)
    calls = calls_of(small)
    assert (
        names(calls[SETUP - 2 :])
        == "CreateCommandPool AllocateCommandBuffers BeginCommandBuffer CmdSetStencilReference"
    )
    assert calls[-1].stack[0].function == "Hud::draw"
    source = exported(small)
    assert f"FAILURE (call {len(calls) - 1}): When it was replayed, the driver crashed with SIGSEGV" in source
    assert "Hud::draw, hud.cpp:12" in source


def minimized(p, path, is_wanted=None, watch=QUIET):
    with TraceFile(p.save(path.with_name("large.arrow"))) as trace:
        failure = failure_of(trace, Options(), is_wanted, lambda *_: None)
        failure.minimize(path, watch)
    return failure.outcome


def test_a_lost_device_may_be_noticed_by_any_call(faulty, trace):
    minimized(game(runnable(), 2, asking_for(LOSE_DEVICE), 1), trace)
    assert names(calls_of(trace)).endswith("BeginCommandBuffer CmdSetStencilReference EndCommandBuffer")
    assert (ids_in(trace), "lost" in info_of(trace).failure) == ([], True)


def test_a_message_of_the_layer_with_no_feature_that_it_does_not_need(trace, monkeypatch):
    for name, value in LAVAPIPE.items():
        monkeypatch.setenv(name, value)
    p = runnable(pEnabledFeatures={"logicOp": 1, "robustBufferAccess": 1})
    game(p, 2, lambda p, primary: p.vkCmdFillBuffer(primary, mapped_buffer(p)[0], 2, 4), 1)
    outcome = minimized(p, trace, lambda id: id.endswith("00025"))
    calls = calls_of(trace)
    assert names(calls[-5:]) == "BeginCommandBuffer AllocateMemory CreateBuffer BindBufferMemory CmdFillBuffer"
    assert (outcome.verdict.call, outcome.is_final) == (len(calls) - 1, True)
    [device] = (decode(call)["pCreateInfo"] for call in calls if call.command == "vkCreateDevice")
    assert [name for name, is_on in device["pEnabledFeatures"].items() if is_on] == ["robustBufferAccess"]


def test_a_replay_that_does_not_fail(faulty, trace):
    with pytest.raises(VktraceError, match="draws no such message"):
        minimized(runnable(), trace, lambda _: False)
    assert not trace.exists()


def test_an_interrupted_search_leaves_its_best_result(faulty, trace, tmp_path):
    total = len(calls_of(game(runnable(), 12, asking_for(CRASH), 9).save(trace)))
    command = [*VKTRACE, "minimize", trace, "--replay", "-o", small := tmp_path / "small.arrow"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as running:
        assert "after removing" in running.stderr.readline()
        running.send_signal(signal.SIGTERM)
        said, _ = running.communicate()
    assert (running.returncode, "Interrupted" in said) == (130, True)
    assert len(calls_of(small)) < total
    assert calls_of(small)[info_of(small).failing_call].command == "vkCmdSetStencilReference"
    assert sorted(path.name for path in tmp_path.iterdir()) == [trace.name, small.name]


def searched(p, path, fails, watch=QUIET):
    """`fails(calls)` stands for a driver."""

    def judge(candidate, _pinned, _tick):
        return Verdict(candidate.calls - 1, "it failed") if fails(list(candidate.read_calls())) else None

    trials = Trials(judge, [], Outcome(len(p.calls), Verdict(p.last)), path, watch)
    search(p.save(path.with_name("large.arrow"), batch_rows=16), trials)
    return trials.outcome


def submits_after_byte(calls):
    """Fails at a submit if byte 3000 of some memory has been 5."""
    for number, call in enumerate(calls):
        if any(0 <= 3000 - w.offset < len(w.bytes) and w.bytes[3000 - w.offset] == 5 for w in call.memory):
            return any(later.command == "vkQueueSubmit" for later in calls[number:])
    return False


def test_only_the_mapped_memory_that_the_failure_needs_stays(trace, null_driver, built_programs, monkeypatch):
    for name, value in wrapping("poisoned_driver", null_driver, built_programs).items():
        monkeypatch.setenv(name, value)
    minimized(game(runnable(), 8, None, None), trace)
    calls = calls_of(trace)
    assert names(calls[SETUP - 1 :]) == "AllocateMemory QueueSubmit"
    assert [(write.offset, write.bytes) for write in calls[-1].memory] == [(2944, b"\5" * 64)]
    assert "crashed with SIGBUS" in info_of(trace).failure


def test_a_long_trace_is_thinned_by_frames_and_its_overlaps_stay(trace, monkeypatch):
    def overlapping(p, primary):
        p.vkGetFenceStatus(p.device, p.fence(), result="VK_NOT_READY")
        with p.during_last_call(2):
            p.vkCmdSetLineWidth(primary)
            p.vkDeviceWaitIdle(p.device)

    def fails(calls):
        spans = [names(calls[number : number + call.span + 1]) for number, call in enumerate(calls) if call.span]
        return submits_after_byte(calls) and [span.split()[-1] for span in spans] == ["DeviceWaitIdle"]

    monkeypatch.setattr(thinning, "MOST_CALLS", 10)
    sizes = {}
    watch = Watch(0, lambda *_: None, lambda title, _: sizes.setdefault(title, calls_of(trace)))
    searched(game(runnable(), 8, overlapping, 2), trace, fails, watch)
    assert "vkCmd" not in {call.command[:5] for call in sizes["recorded commands of whole frames"]}
    assert [call.memory[0].bytes[0] for call in sizes["mapped memory of whole frames"] if call.memory] == [5]


def test_the_time_limit_leaves_a_trace_that_still_fails(trace, monkeypatch):
    monkeypatch.setattr("vktrace.replay.minimize.trials.time.monotonic", count().__next__)
    outcome = searched(game(runnable(), 8, None, None), trace, submits_after_byte, QUIET._replace(seconds=4))
    assert (outcome.is_final, outcome.trials, outcome.calls) == (False, 4, len(calls_of(trace)))
    assert submits_after_byte(calls_of(trace))


def test_a_buffer_stays_while_data_holds_its_address(trace):
    p = runnable()
    buffers = [mapped_buffer(p)[0] for _ in range(2)]
    for number, buffer in enumerate(buffers, 1):
        p.vkGetBufferDeviceAddress(p.device, {"buffer": buffer}, **{"return": number << 40})
    p.vkCmdPushDataEXT(p.primary(), {"data": {"address": ((2 << 40) + 8).to_bytes(8, "little")}})
    searched(p, trace, lambda calls: calls[-1].command == "vkCmdPushDataEXT")
    asked = [decode(call)["pInfo"]["buffer"] for call in calls_of(trace) if call.command == "vkGetBufferDeviceAddress"]
    assert asked == buffers[1:]


def less(p, *numbers):
    """What is left of the program without these calls."""
    parts = parts_of(p.calls)
    left = mended(parts, {part.identity for part in parts if part.number in numbers}, (), own_mistakes(parts))
    return list(calls_in(left).values())


def test_whichever_call_goes_the_rest_keeps_fences_and_semaphores_in_turn():
    p = runnable()
    swapchain, clock = p.vkCreateSwapchainKHR(p.device, {}), p.timeline()
    acquired, drawn, fence = p.semaphore(), p.semaphore(), p.fence(flags=1)
    for frame in range(1, 4):
        p.wait_for(fence)
        p.vkResetFences(p.device, pFences=[fence])
        p.vkAcquireNextImageKHR(p.device, swapchain, semaphore=acquired, pImageIndex=0)
        p.submit(wait=[acquired], signal=[drawn, (clock, frame)], fence=fence)
        fenced = chained("SWAPCHAIN_PRESENT_FENCE_INFO_KHR", pFences=[p.fence()])
        present = {"pNext": fenced, "pWaitSemaphores": [drawn], "pSwapchains": [swapchain], "pImageIndices": [0]}
        p.vkQueuePresentKHR(p.queue, present)
        p.wait_until(clock, frame)
    assert not own_mistakes(parts_of(p.calls))
    for number in range(SETUP, len(p.calls)):
        assert not own_mistakes(parts_of(less(p, number))), p.calls[number].command


def test_the_programs_own_mistake_is_not_mended():
    p = runnable()
    p.vkCmdSetLineWidth(p.primary())
    p.submit(wait=[p.semaphore()])
    assert decode(less(p, SETUP)[-1])["pSubmits"][0]["waitSemaphoreCount"] == 1


def test_a_render_pass_goes_with_its_draws_but_not_with_its_state():
    p = runnable()
    primary = p.in_rendering(flags=0)
    begin = p.last
    p.vkCmdSetLineWidth(primary)
    p.vkCmdDraw(primary)
    p.vkCmdEndRendering(primary)
    assert names(less(p, begin)[begin - 1 :]) == "BeginCommandBuffer CmdSetLineWidth"
