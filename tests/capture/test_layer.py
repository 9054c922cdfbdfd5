"""Real programs, through the real loader and layer."""

import pytest

from support import calls_of, check_json, info_of, vktrace
from support.programs import LAVAPIPE
from vktrace.analyzer.engine.walk import WINDOW_CALLS
from vktrace.formats.decode import decode
from vktrace.formats.encode import encode
from vktrace.formats.registry import registry


@pytest.fixture
def captured(scenarios, null_driver, trace):
    def run(*arguments, options=(), env=None):
        done = vktrace("capture", *options, "-o", trace, "--", scenarios, *arguments, env=null_driver | (env or {}))
        assert done.returncode == 0, done.stderr
        return calls_of(trace)

    return run


def named(calls, command):
    return [decode(call) for call in calls if call.command == command]


@pytest.mark.parametrize(
    ("mistake", "ids"),
    [
        ("clean", set()),
        ("rerecorded", {"VUID-vkQueueSubmit-pCommandBuffers-00070"}),
        ("pending", {"VUID-vkCmdExecuteCommands-pCommandBuffers-00091"}),
        ("wrong-pass", {"VUID-vkCmdExecuteCommands-pBeginInfo-06020"}),
    ],
)
def test_the_example_on_lavapipe(game, trace, mistake, ids):
    assert vktrace("capture", "-o", trace, "--", game, mistake, env=LAVAPIPE).returncode == 0
    report, info = check_json(trace), info_of(trace)
    assert ({finding["id"] for finding in report["findings"]}, report["complete"]) == (ids, True)
    assert (info.application, info.device[:8], info.limits["protectedNoFault"]) == ("game", "llvmpipe", 0)


def test_beside_the_validation_layer_only_the_programs_calls_are_recorded(game, tmp_path):
    for name, env in (("alone", {}), ("beside", {"VK_INSTANCE_LAYERS": "VK_LAYER_KHRONOS_validation"})):
        vktrace("capture", "-o", tmp_path / name, "--", game, env=LAVAPIPE | env)
    alone, beside = (sorted(call.command for call in calls_of(tmp_path / name)) for name in ("alone", "beside"))
    assert alone == beside != []


def test_each_of_many_threads_keeps_its_order(captured, trace):
    counts = {}
    for call in captured("threads", 20_000):
        if call.command == "vkCmdDraw":
            counts.setdefault(call.thread, []).append(int.from_bytes(call.args[:4], "little"))
    assert list(counts.values()) == [list(range(20_000))] * 8
    assert check_json(trace)["findings"] == []


def test_a_cause_is_found_millions_of_calls_before_its_effect(scenarios, null_driver, trace):
    draws = 2 * WINDOW_CALLS + 1
    vktrace("capture", "-o", trace, "--", scenarios, "distant_cause", draws, env=null_driver)
    finding = check_json(trace)["findings"][0]
    executed, reset = finding["causes"]
    assert finding["id"] == "VUID-vkQueueSubmit-pCommandBuffers-00070"
    assert (executed["command"], reset["command"]) == ("vkCmdExecuteCommands", "vkResetCommandBuffer")
    assert finding["call"] - reset["call"] > draws


@pytest.mark.parametrize("shared", [0, 1])
def test_a_long_call_gets_its_return_later_and_may_overlap_another(captured, trace, shared):
    [slow] = (call for call in captured("overlap", shared) if call.command == "vkCmdSetStencilReference")
    assert slow.span == 1
    assert [finding["id"] for finding in check_json(trace)["findings"]] == ["VKTRACE-host-sync"] * shared


def test_two_instances_and_devices(captured, trace):
    calls = captured("two_instances")
    assert [draw["vertexCount"] for draw in named(calls, "vkCmdDraw")] == [2, 1]
    assert len({values["pDevice"] for values in named(calls, "vkCreateDevice")}) == 2
    assert check_json(trace)["findings"] == []


def test_ignored_pointers_are_not_followed(captured):
    calls = captured("ignored_pointers")
    [begin], [update], [pipelines] = (
        named(calls, name) for name in ("vkBeginCommandBuffer", "vkUpdateDescriptorSets", "vkCreateGraphicsPipelines")
    )
    assert begin["pBeginInfo"]["pInheritanceInfo"] is None
    assert update["pDescriptorWrites"][0]["pBufferInfo"][0]["range"] == 16
    assert update["pDescriptorWrites"][0]["pImageInfo"] is None
    assert pipelines["pCreateInfos"][0]["pViewportState"] is None


def test_an_unknown_struct_is_counted_and_the_chain_goes_on(captured, trace):
    [fence] = named(captured("unknown_struct"), "vkCreateFence")
    assert fence["pCreateInfo"]["pNext"]["handleTypes"] == 1
    assert "sType 1999999000" in check_json(trace)["notes"][0]


def test_small_and_large_binds_are_laid_out_as_python_lays_them_out(captured):
    calls = [call for call in captured("arrays") if call.command.startswith("vkCmd")]
    few, many = named(calls, "vkCmdBindVertexBuffers")
    assert few["pOffsets"] == many["pOffsets"][:3] == [0, 0, 8]
    assert few["pBuffers"] == many["pBuffers"][:3] == [few["pBuffers"][0], 0, few["pBuffers"][0]]
    assert named(calls, "vkCmdPushConstants")[0]["pValues"] == b"abcd"
    for call in calls:
        again = encode(registry().command(call.command), decode(call))
        assert (again.args, again.objects) == (call.args, call.objects)


@pytest.mark.parametrize("megabytes", [1, 64])
def test_only_changed_bytes_of_mapped_memory_are_recorded(captured, megabytes):
    submits = [call for call in captured("mapped", megabytes) if call.command == "vkQueueSubmit"]
    ends = [[(write.offset + len(write.bytes), write.bytes[-1]) for write in call.memory] for call in submits]
    assert ends == [[(round * megabytes << 18, round)] for round in range(1, 5)]
    assert max(len(call.memory[0].bytes) for call in submits) <= 4096


def test_calls_only_leaves_memory_out(captured, trace):
    assert not any(call.memory for call in captured("mapped", 1, options=["--calls-only"]))
    assert not info_of(trace).memory
