import pytest

from support import SAMPLES, calls_of, check_json, vktrace
from support.program import EXECUTE, ONCE, Program
from support.programs import LAVAPIPE
from vktrace.formats.decode import decode

INVALID_SUBMIT = "VUID-vkQueueSubmit-pCommandBuffers-00070"


def minimized(p, tmp_path, *options):
    small = tmp_path / "small.arrow"
    done = vktrace("minimize", p.save(tmp_path / "large.arrow", batch_rows=16), "-o", small, *options)
    assert done.returncode == 0, done.stderr
    return calls_of(small), [finding["id"] for finding in check_json(small)["findings"]]


def busy_frames(p, count=5):
    for _ in range(count):
        fence = p.fence()
        p.wait_for(p.submit(p.wrapping(p.filling(p.buffer()), flags=ONCE), fence=fence))


@pytest.mark.parametrize("sample", ["rerecorded", "pending", "wrong-pass"])
def test_a_sample_keeps_its_finding_and_the_layer_confirms_it(sample, trace):
    vktrace("minimize", SAMPLES / f"{sample}.arrow", "-o", trace)
    whole, small = check_json(SAMPLES / f"{sample}.arrow"), check_json(trace)
    assert [finding["message"] for finding in small["findings"]] == [whole["findings"][0]["message"]]
    assert small["calls"] < 35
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
    calls, ids = minimized(p, tmp_path, "--finding", "00070")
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
    calls, ids = minimized(p, tmp_path)
    assert (ids, len(calls)) == ([INVALID_SUBMIT], 17)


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
