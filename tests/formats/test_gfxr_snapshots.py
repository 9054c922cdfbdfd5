"""Trimmed captures, whose snapshots become ordinary calls."""

import os
import subprocess

import pytest
from PIL import Image

from support import calls_of, info_of, programs, vktrace
from support import gfxr_samples as samples
from support.gfxr import Capture
from support.programs import LAVAPIPE
from vktrace.formats.decode import decode
from vktrace.formats.importing.convert import import_trace
from vktrace.jobs import Job


def imported(capture, trace, **options):
    import_trace(capture.saved(trace.with_suffix(".gfxr")), trace, **options)
    return calls_of(trace)


def arguments_of(name, calls):
    return [decode(call) for call in calls if call.command == name]


def replayed_frames(trace, folder):
    """The validation layer judges the calls that were added."""
    done = vktrace("replay", trace, "--screenshots", "1-", "--screenshot-dir", folder, "--validate", env=LAVAPIPE)
    assert done.returncode == 0, done.stdout + done.stderr
    return [Image.open(path).convert("RGB").tobytes() for path in sorted(folder.glob("frame_*.png"))]


@pytest.mark.parametrize("platform", ["Win32", "Android"])
def test_contents_and_an_acquired_image_from_another_machine(trace, tmp_path, platform):
    calls = imported(samples.trimmed(f"vkCreate{platform}SurfaceKHR"), trace)
    info = info_of(trace)
    assert (info.mid_run, info.losses, calls[info.snapshot_calls].command) == (True, {}, "vkCreateCommandPool")
    assert [values["pImageIndex"] for values in arguments_of("vkAcquireNextImageKHR", calls)] == [1]
    assert Job(trace, trace).run().findings == []
    colors = samples.RED, samples.GREEN, samples.BLUE, samples.WHITE
    assert replayed_frames(trace, tmp_path) == [b"".join(color[:3] for color in colors)]


def test_a_real_trimmed_capture_draws_what_the_program_drew(trace, tmp_path):
    picture = programs.compiled("tests/programs/picture.c", tmp_path, "-lvulkan", "-lxcb")
    layer = {"VK_INSTANCE_LAYERS": "VK_LAYER_LUNARG_gfxreconstruct", "GFXRECON_CAPTURE_FRAMES": "3-5"}
    layer["GFXRECON_MEMORY_TRACKING_MODE"] = "unassisted"  # its guarded pages cannot be written to a file
    subprocess.run(
        ["xvfb-run", "-a", picture], cwd=tmp_path, env=os.environ | LAVAPIPE | layer, check=True, timeout=120
    )
    import_trace(*tmp_path.glob("*.gfxr"), trace)
    assert Job(trace, trace).run().findings == []
    drawn = [(tmp_path / f"frame_{n}.bgra").read_bytes() for n in (3, 4, 5)]
    originals = [Image.frombytes("RGB", (64, 64), frame, "raw", "BGRX").tobytes() for frame in drawn]
    assert replayed_frames(trace, tmp_path / "replayed") == originals


def recorded(capture, commands, *secondaries):
    capture.vkBeginCommandBuffer(commands, {"pInheritanceInfo": {}})
    if secondaries:
        capture.vkCmdExecuteCommands(commands, pCommandBuffers=secondaries)
    capture.vkEndCommandBuffer(commands)


@pytest.mark.parametrize("is_broken", [False, True])
def test_only_what_happens_after_the_snapshot_is_an_error(trace, is_broken):
    capture = samples.in_snapshot()
    device, queue = capture.device, capture.queue
    semaphore = capture.vkCreateSemaphore(device, {})  # whose signal GFXReconstruct missed
    wanted = {"commandPool": capture.vkCreateCommandPool(device, {"flags": 2}), "commandBufferCount": 1}
    [secondary] = capture.vkAllocateCommandBuffers(device, wanted | {"level": 1})
    current, stale, left_out = capture.vkAllocateCommandBuffers(device, wanted | {"commandBufferCount": 3})
    recorded(capture, secondary)
    recorded(capture, current, secondary)
    recorded(capture, stale, secondary)
    capture.marker(begins=False)
    if is_broken:
        recorded(capture, secondary)
    waits = {"pWaitSemaphores": [semaphore], "pWaitDstStageMask": [1]}
    capture.vkQueueSubmit(queue, pSubmits=[waits | {"pCommandBuffers": [current, left_out]}])
    imported(capture, trace)
    findings = [(finding.id, finding.severity) for finding in Job(trace, trace).run().findings]
    assert findings == [("VUID-vkQueueSubmit-pCommandBuffers-00070", "error")] * is_broken


def test_calls_have_the_same_numbers_without_memory(trace):
    whole = imported(samples.trimmed(), trace)
    assert imported(samples.trimmed(), trace, calls_only=True) == [call._replace(memory=()) for call in whole]


def test_a_large_buffer_is_staged_in_parts(trace):
    capture, data = samples.in_snapshot(), bytes(range(251)) * 80_000
    buffer = capture.vkCreateBuffer(capture.device, {"size": len(data), "usage": 1})
    capture.metadata(7, "3Q", capture.device, buffer, len(data), data=data)
    copies = [call for call in imported(capture, trace) if call.command == "vkCmdCopyBuffer"]
    assert [decode(call)["pRegions"][0]["dstOffset"] for call in copies] == [0, 16 << 20]
    assert b"".join(write.bytes for call in copies for write in call.memory) == data
    assert Job(trace, trace).run().findings == []


def test_objects_that_are_long_gone_are_not_named(trace):
    capture = samples.in_snapshot()
    cache = capture.vkCreatePipelineCache(capture.device, {})
    for named in (cache, 7):
        capture.vkCreateComputePipelines(capture.device, named, pCreateInfos=[{}])
    capture.marker(begins=False)
    capture.vkCreateComputePipelines(capture.device, 7, pCreateInfos=[{}])
    made = arguments_of("vkCreateComputePipelines", imported(capture, trace))
    assert [values["pipelineCache"] for values in made] == [cache, 0, 7]


def test_a_timeline_is_not_signaled_to_its_initial_value(trace):
    capture = samples.in_snapshot()
    timeline = {"sType": "VK_STRUCTURE_TYPE_SEMAPHORE_TYPE_CREATE_INFO", "semaphoreType": 1, "initialValue": 5}
    for value in (5, 6):
        semaphore = capture.vkCreateSemaphore(capture.device, {"pNext": timeline})
        capture.vkSignalSemaphoreKHR(capture.device, {"semaphore": semaphore, "value": value})
    signals = arguments_of("vkSignalSemaphoreKHR", imported(capture, trace))
    assert [values["pSignalInfo"]["value"] for values in signals] == [6]


def test_views_for_imageless_framebuffers_keep_their_usage(trace):
    features = {"sType": "VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES", "imagelessFramebuffer": True}
    capture = samples.in_snapshot([features])
    image = samples.new_image(capture, samples.RGBA, 0x10)
    capture.marker(begins=False)
    capture.vkCreateImageView(capture.device, {"image": image})
    calls = imported(capture, trace)
    assert arguments_of("vkCreateImage", calls)[0]["pCreateInfo"]["usage"] == 0x12
    assert decode(calls[-1])["pCreateInfo"]["pNext"]["usage"] == 0x10


def test_a_multisampled_image_gets_its_layout_only(trace):
    capture = samples.in_snapshot()
    image = samples.new_image(capture, samples.RGBA, 0x10, samples=4)
    samples.fill_image(capture, image, 1, 2, bytes(16))
    calls = imported(capture, trace)
    [barrier] = arguments_of("vkCmdPipelineBarrier", calls)[0]["pImageMemoryBarriers"]
    assert (barrier["oldLayout"], barrier["newLayout"], arguments_of("vkCmdCopyBufferToImage", calls)) == (0, 2, [])
    assert ["multisampled" in loss for loss in info_of(trace).losses] == [True]


def test_planes_are_copied_at_their_own_size(trace):
    capture = samples.in_snapshot()
    image = samples.new_image(capture, "VK_FORMAT_G8_B8R8_2PLANE_420_UNORM", 4)
    samples.fill_image(capture, image, 0x10, 5, bytes(4))
    samples.fill_image(capture, image, 0x20, 5, bytes(2))
    copies = arguments_of("vkCmdCopyBufferToImage", imported(capture, trace))
    assert [values["pRegions"][0]["imageExtent"]["width"] for values in copies] == [2, 1]


def test_nested_secondaries_are_recorded_before_those_that_execute_them(trace):
    stype = "VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_NESTED_COMMAND_BUFFER_FEATURES_EXT"
    capture = samples.in_snapshot([{"sType": stype, "nestedCommandBuffer": True}])
    wanted = {"commandPool": capture.vkCreateCommandPool(capture.device, {}), "commandBufferCount": 1}
    outer, inner, primary = 7, 8, 9
    for commands, level, executed in ((outer, 1, [inner]), (inner, 1, []), (primary, 0, [outer])):
        capture.vkAllocateCommandBuffers(capture.device, wanted | {"level": level}, [commands])
        recorded(capture, commands, *executed)
    capture.marker(begins=False)
    ended = [call.handle for call in imported(capture, trace) if call.command == "vkEndCommandBuffer"]
    assert ended == [inner, outer, primary]


@pytest.mark.parametrize(("name", "is_read"), [("game.gfxa", True), ("../game.gfxa", False), ("game.txt", False)])
def test_only_an_asset_file_beside_the_capture_is_read(tmp_path, name, is_read):
    capture, assets, trace = samples.in_snapshot(), Capture(), tmp_path / "captures/game.arrow"
    buffer = samples.new_buffer(capture, 1)
    assets.metadata(7, "3Q", capture.device, buffer, 4, data=b"past")
    offset = len(assets.content("zstd"))
    assets.metadata(7, "3Q", capture.device, buffer, 4, data=b"this")
    assets.metadata(7, "3Q", capture.device, buffer, 4, data=b"next")
    trace.parent.mkdir()
    assets.saved(trace.parent / name, "zstd")
    capture.metadata(34, f"IqI{len(name)}s", 1, offset, len(name), name.encode())
    written = [write.bytes for call in imported(capture, trace) for write in call.memory]
    assert (written, info_of(trace).lost_calls) == (([b"this"], 0) if is_read else ([], 1))
