"""What replay says when the driver, the trace or the machine lets it down."""

import io

import pytest

from support import SAMPLES, vktrace
from support.program import Program
from support.programs import CRASH, FAIL, HANG, LAVAPIPE, LOSE_DEVICE
from support.replays import replayed, with_queues
from vktrace.formats.schema import MemoryWrite
from vktrace.replay.session import LayerMessage, Replay
from vktrace.reports import validation
from vktrace.reports.pen import Pen


@pytest.mark.parametrize(
    ("request_", "status", "said"),
    [
        (CRASH, 1, "the driver crashed with SIGSEGV at call 8 (vkCmdSetStencilReference, frame 1, thread 2)"),
        (HANG, 1, "the driver hung for 2 s at call 8 (vkCmdSetStencilReference, frame 1, thread 2)"),
        (LOSE_DEVICE, 1, "the device was lost at call 10 (vkQueueSubmit, frame 1, thread 1)"),
        (FAIL, 0, "first difference: call 10 (vkQueueSubmit, frame 1, thread 1) gave VK_ERROR_OUT_OF_DEVICE_MEMORY"),
    ],
)
def test_a_failing_driver(null_driver, trace, request_, status, said):
    p = with_queues()
    primary = p.primary()
    with p.on_thread(2):
        p.vkCmdSetStencilReference(primary, 1, request_)
    p.submit(p.end(primary))
    timeout = ["--timeout", 2] * (request_ == HANG)
    done = vktrace("replay", p.save(trace), *timeout, env=null_driver | {"NULL_DRIVER_FAULTS": "1"})
    assert said in done.stdout
    assert done.returncode == status


def test_what_cannot_be_reproduced_is_named_first(null_driver, trace):
    p = with_queues(ppEnabledExtensionNames=["VK_KHR_ray_query"], pEnabledFeatures={"wideLines": 1})
    p.info.memory = False
    p.vkMapMemory(p.device, p.memory(), ppData=1)
    p.vkGetBufferDeviceAddress(p.device, {"buffer": p.buffer()})
    done = vktrace("replay", p.save(trace), "--until", 0, env=null_driver)
    assert "not reproduced" not in done.stdout
    done = vktrace("replay", trace, env=null_driver)
    assert all(word in done.stdout for word in ("VK_KHR_ray_query", "wideLines", "--calls-only", "device addresses"))
    assert done.returncode == 0


def too_short(p):
    p.vkCmdBindVertexBuffers(p.primary(), bindingCount=1000, pBuffers=[p.buffer()], pOffsets=[0])


def past_the_end(p):
    p.vkCmdPushConstants(p.primary(), pValues=bytes(64))
    p.calls[-1] = p.calls[-1]._replace(args=p.calls[-1].args[:-8])


def outside_the_allocation(p):
    p.vkQueueSubmit(p.queue, writes=[MemoryWrite(p.memory(), 1 << 40, b"x")])


@pytest.mark.parametrize("damage", [too_short, past_the_end, outside_the_allocation])
def test_a_damaged_call_is_refused_with_its_number(null_driver, trace, damage):
    p = with_queues()
    damage(p)
    done = vktrace("replay", p.save(trace), env=null_driver)
    assert f"call {p.last} is damaged" in done.stderr
    assert done.returncode == 2


def test_a_wait_before_its_signal_does_not_hang(trace):
    p = with_queues(pNext={"sType": "VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES", "timelineSemaphore": 1})
    timeline = p.timeline()
    p.wait_until(timeline, 1)
    with p.during_last_call(2):
        p.vkSignalSemaphore(p.device, {"semaphore": timeline, "value": 1})
    assert vktrace("replay", p.save(trace), env=LAVAPIPE).stdout.endswith(f"replayed {len(p.calls)} calls\n")


def test_replay_waits_where_the_program_saw_a_lost_device(trace):
    p = with_queues()
    fence = p.submit(p.end(p.primary()), fence=p.fence())
    p.wait_for(fence, result="VK_ERROR_DEVICE_LOST")
    p.vkDestroyCommandPool(p.device, p.pool)
    p.vkDestroyFence(p.device, fence)
    done, _ = replayed(p.save(trace), LAVAPIPE, validate=True)
    assert (done.failure, done.messages) == ("", [])


def test_timeline_semaphores_may_be_destroyed_right_after_a_fence_wait(trace):
    p = with_queues(pNext={"sType": "VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES", "timelineSemaphore": 1})
    fence = p.fence()
    for _ in range(1100):
        timeline = p.timeline()
        p.wait_for(p.submit(fence=fence, signal=[(timeline, 1)]))
        p.vkDestroySemaphore(p.device, timeline)
        p.vkResetFences(p.device, pFences=[fence])
    assert replayed(p.save(trace), LAVAPIPE | {"MALLOC_PERTURB_": "165", "GLIBC_TUNABLES": ""})[0].failure == ""


def test_no_such_device_lists_those_there_are():
    done = vktrace("replay", SAMPLES / "clean.arrow", "--device", "voodoo", env=LAVAPIPE)
    assert (done.returncode, "0: llvmpipe" in done.stderr) == (2, True)


def test_no_driver():
    done = vktrace("replay", SAMPLES / "clean.arrow", env={"VK_ICD_FILENAMES": "/nowhere"})
    assert (done.returncode, "no Vulkan device" in done.stderr) == (2, True)


def test_the_validation_layer_confirms_a_finding():
    done = vktrace("replay", SAMPLES / "wrong-pass.arrow", "--validate", env=LAVAPIPE)
    assert "layer error[VUID-vkCmdExecuteCommands-pBeginInfo-06020] at call 71 (vkCmdExecuteCommands" in done.stdout
    assert "confirmed: 1\n  VUID-vkCmdExecuteCommands-pBeginInfo-06020, first at call 71\nonly ours: 0" in done.stdout
    assert done.returncode == 1
    assert vktrace("replay", SAMPLES / "wrong-pass.arrow", env=LAVAPIPE).returncode == 0


@pytest.mark.parametrize(
    ("theirs", "confirmed"),
    [
        ("VUID-vkDestroySemaphore-semaphore-05149", 1),
        ("VUID-vkDestroySemaphore-semaphore-01137", 1),
        ("VUID-vkDestroySemaphoreKHR-renamed-05149", 1),
        ("VUID-vkDestroySemaphore-semaphore-01138", 0),
    ],
)
def test_a_layer_confirms_a_finding_under_a_former_id(theirs, confirmed):
    p = Program()
    semaphore = p.semaphore()
    p.submit(signal=[semaphore])
    p.vkDestroySemaphore(p.device, semaphore)
    done = Replay(len(p.calls), messages=[LayerMessage(theirs, True, p.last, "")])
    assert f"confirmed: {confirmed}" in validation.render(Pen.of(io.StringIO()), done, p.check().findings, str)
