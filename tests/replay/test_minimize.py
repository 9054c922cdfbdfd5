from dataclasses import replace

import pytest

from support import SAMPLES, calls_of, vktrace
from support.program import EXECUTE, ONCE, Program
from support.programs import LAVAPIPE
from support.repros import ids_in
from vktrace.analyzer.check import check_trace
from vktrace.analyzer.findings.records import Cause
from vktrace.formats.decode import decode
from vktrace.formats.reader import TraceFile
from vktrace.formats.stacks import StackFrame
from vktrace.replay.minimize import Cut, minimize

INVALID_SUBMIT = "VUID-vkQueueSubmit-pCommandBuffers-00070"


def minimized(p, tmp_path, wanted="", cut=Cut.TIGHT):
    small = tmp_path / "small.arrow"
    with TraceFile(p.save(tmp_path / "large.arrow", batch_rows=16)) as trace:
        report = check_trace(trace)
        finding = next(finding for finding in report.findings if finding.id.endswith(wanted))
        assert minimize(trace, report, finding, small, False, lambda *_: None).cut <= cut
    return calls_of(small), ids_in(small)


def messages(path):
    with TraceFile(path) as trace:
        return [finding.message for finding in check_trace(trace).findings]


def busy_frames(p, count=5):
    for _ in range(count):
        fence = p.fence()
        p.wait_for(p.submit(p.wrapping(p.filling(p.buffer()), flags=ONCE), fence=fence))


@pytest.mark.parametrize("sample", ["rerecorded", "pending", "wrong-pass"])
def test_a_sample_keeps_its_finding_and_the_layer_confirms_it(sample, trace):
    with TraceFile(SAMPLES / f"{sample}.arrow") as whole:
        report = check_trace(whole)
        minimize(whole, report, report.findings[0], trace, False, lambda *_: None)
    assert messages(trace) == [report.findings[0].message]
    assert len(calls_of(trace)) < 35
    assert "confirmed: 1\n" in vktrace("replay", trace, "--validate", env=LAVAPIPE).stdout


def test_only_the_chain_and_its_objects_stay(tmp_path):
    p = Program()
    busy_frames(p)
    buffer = p.buffer()
    guilty = p.filling(buffer)
    busy_frames(p)
    primary = p.wrapping(p.secondary(), guilty, p.secondary())
    p.vkDestroyBuffer(p.device, buffer)
    p.submit(p.wrapping(p.secondary()), primary, fence=p.fence(), wait=[p.semaphore()])
    calls, ids = minimized(p, tmp_path, "00070")
    assert INVALID_SUBMIT in ids
    assert " ".join(call.command[2:] for call in calls[5:]) == (
        "CreateCommandPool CreateBuffer AllocateMemory BindBufferMemory AllocateCommandBuffers BeginCommandBuffer "
        "CmdFillBuffer EndCommandBuffer AllocateCommandBuffers BeginCommandBuffer CmdExecuteCommands EndCommandBuffer "
        "DestroyBuffer QueueSubmit"
    )
    assert decode(calls[-4])["pCommandBuffers"] == [guilty]
    assert [handle for _, handle in calls[-1].objects] == [primary]


def test_completion_through_another_queue_is_kept(tmp_path):
    p = Program()
    primary, link, fence = p.end(p.primary(ONCE)), p.semaphore(), p.fence()
    p.submit(primary, signal=[link])
    p.submit(queue=p.other_queue, wait=[link])
    p.wait_for(p.submit(queue=p.other_queue, fence=fence))
    busy_frames(p)
    p.submit(primary)
    calls, ids = minimized(p, tmp_path, cut=Cut.ALL_SIGNALS)
    assert (ids, len(calls)) == ([INVALID_SUBMIT], 17)


def test_a_fence_that_starts_signaled_keeps_its_reset(tmp_path):
    p = Program()
    primary, fence = p.end(p.primary(ONCE)), p.fence(flags=1)
    for buffers in ([], [], [primary]):
        p.wait_for(fence)
        p.vkResetFences(p.device, pFences=[fence])
        p.submit(*buffers, fence=fence)
    p.wait_for(fence)
    p.submit(primary)
    calls, ids = minimized(p, tmp_path)
    assert ids == [INVALID_SUBMIT]
    assert [call.command[2:] for call in calls[-5:]] == [
        *("CreateFence", "ResetFences", "QueueSubmit", "WaitForFences", "QueueSubmit")
    ]


@pytest.mark.parametrize("in_flight", [1, 2])
def test_a_present_still_waits_for_its_acquire(tmp_path, in_flight):
    """The usual frame loop, with its usual mistake: a present semaphore for each frame in flight, not each image."""
    p = Program()
    swapchain = p.vkCreateSwapchainKHR(p.device, {"minImageCount": 3})
    p.vkGetSwapchainImagesKHR(p.device, swapchain, 3)
    slots = [(p.fence(flags=1), p.semaphore(), p.semaphore()) for _ in range(in_flight)]
    for frame in range(4):
        fence, acquired, drawn = slots[frame % in_flight]
        p.wait_for(fence)
        p.vkResetFences(p.device, pFences=[fence])
        p.vkAcquireNextImageKHR(p.device, swapchain, semaphore=acquired, pImageIndex=frame % 3)
        p.submit(p.wrapping(p.secondary()), wait=[acquired], signal=[drawn], fence=fence)
        present = {"pWaitSemaphores": [drawn], "pSwapchains": [swapchain], "pImageIndices": [frame % 3]}
        p.vkQueuePresentKHR(p.queue, present)
    calls, ids = minimized(p, tmp_path)
    assert ids == ["VUID-vkQueueSubmit-pSignalSemaphores-00067"]
    first = next(decode(call)["pSubmits"][0] for call in calls if call.command == "vkQueueSubmit")
    assert (first["pWaitSemaphores"], first["commandBufferCount"]) == ([slots[0][1]], 0)


def test_where_no_cut_is_valid_calls_are_removed_by_trial(tmp_path):
    """The chain does not say that the pool must be reset before its buffer can be begun again."""
    p = Program()
    pool = p.new_pool()
    secondary = p.secondary(pool=pool)
    busy_frames(p, 2)
    p.vkResetCommandPool(p.device, pool)
    p.execute(p.primary(), p.end(p.begin(secondary)), secondary)
    with TraceFile(p.save(tmp_path / "large.arrow")) as trace:
        report = check_trace(trace)
        [finding] = report.findings
        first_begin = next(n for n, call in enumerate(p.calls) if call.command == "vkBeginCommandBuffer")
        causes = (Cause(first_begin, "", 1, 1, "", (), ()), *finding.causes)
        small = minimize(trace, report, replace(finding, causes=causes), tmp_path / "small.arrow", False, print)
    assert (small.cut, ids_in(tmp_path / "small.arrow")) == (Cut.SEARCH, [finding.id])
    assert "vkQueueSubmit" not in {call.command for call in calls_of(tmp_path / "small.arrow")}


def test_a_buffer_stays_if_a_kept_command_holds_its_address(tmp_path):
    p = Program()
    buffers = [p.buffer() for _ in range(3)]
    for number, buffer in enumerate(buffers):
        p.vkGetBufferDeviceAddress(p.device, {"buffer": buffer}, **{"return": (7 << 40) + 256 * number})
    p.vkCmdPushConstants(p.end(p.primary()), pValues=((7 << 40) + 300).to_bytes(8, "little"))
    calls, _ = minimized(p, tmp_path, "-recording")
    assert [decode(call)["pBuffer"] for call in calls if call.command == "vkCreateBuffer"] == [buffers[1]]


def test_calls_keep_their_stacks(tmp_path):
    p = Program()
    stack = (StackFrame("Hud::draw", "hud.cpp", 12, "game", "0x10"),)
    p.vkCmdExecuteCommands(p.primary(), pCommandBuffers=[p.allocate(secondary=True)], stack=stack)
    assert minimized(p, tmp_path)[0][-1].stack == stack


def test_a_wait_for_a_destroyed_semaphore_keeps_its_signal(tmp_path):
    p = Program()
    link = p.semaphore()
    busy_frames(p)
    p.wait_for(p.submit(signal=[link], fence=p.fence()))
    p.submit(wait=[link], queue=p.other_queue)
    p.vkDestroySemaphore(p.device, link)
    calls, ids = minimized(p, tmp_path)
    assert ids == ["VUID-vkDestroySemaphore-semaphore-05149"]
    assert [call.command for call in calls].count("vkQueueSubmit") == 2


def test_two_objects_that_had_one_handle_stay_two(tmp_path):
    p = Program()
    inherited = p.render_pass("VK_FORMAT_R8_UNORM")
    secondary = p.secondary(2, renderPass=inherited)
    p.vkDestroyRenderPass(p.device, inherited)
    p.vkCreateRenderPass(p.device, {"pSubpasses": [{}]}, pRenderPass=inherited)
    p.execute(p.in_pass(inherited), secondary)
    calls, ids = minimized(p, tmp_path)
    assert ids == [EXECUTE + "pBeginInfo-06020"]
    assert len({call.objects for call in calls if call.command == "vkCreateRenderPass"}) == 2


def test_overlapping_calls_still_overlap(tmp_path):
    p = Program()
    one, other, bystander = p.primary(), p.primary(), p.primary(pool=p.new_pool())
    p.vkCmdSetLineWidth(one)
    with p.during_last_call(2):
        p.vkCmdSetLineWidth(bystander)
        p.vkCmdSetLineWidth(other)
    calls, ids = minimized(p, tmp_path)
    assert (ids, [call.span for call in calls[-2:]]) == (["VKTRACE-host-sync"], [1, 0])


@pytest.mark.parametrize(
    ("sample", "options", "said"), [("clean", (), "no error"), ("pending", ("--finding", "00092"), "00091")]
)
def test_nothing_to_minimize(trace, sample, options, said):
    done = vktrace("minimize", SAMPLES / f"{sample}.arrow", "-o", trace, *options)
    assert (done.returncode, said in done.stderr, list(trace.parent.iterdir())) == (2, True, [])
