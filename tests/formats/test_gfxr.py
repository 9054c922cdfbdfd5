"""The reader of .gfxr files: the encodings, and what it says of what it cannot read."""

import gzip
import struct

import pytest

from support import calls_of, gfxr, info_of, vktrace
from support.gfxr import CALL_IDS, COMPRESSIONS, Capture, array, parameters, single
from support.gfxr_samples import every_call, started, with_descriptors
from support.programs import LAVAPIPE
from vktrace.formats.decode import decode
from vktrace.formats.errors import TraceError
from vktrace.formats.generate.gfxr_encodings import IGNORED
from vktrace.formats.importing.convert import import_trace
from vktrace.formats.importing.gfxr import blocks
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import MemoryWrite


def imported(capture, trace, compression="lz4_raw", **options):
    import_trace(capture.saved(trace.with_suffix(".gfxr"), compression), trace, **options)
    return calls_of(trace)


def without(names, value):
    if isinstance(value, dict):
        return {name: without(names, item) for name, item in value.items() if name not in names}
    return [without(names, item) for item in value] if isinstance(value, list) else value


def test_every_command_and_chained_struct(trace):
    capture = every_call()
    may_be_ignored = {path.partition(".")[2] for path in IGNORED}
    calls = imported(capture, trace)
    assert len(calls) == len(capture.calls) > 1500
    for ours, theirs in zip(calls, capture.calls, strict=True):
        if ours != theirs._replace(time=None):
            assert without(may_be_ignored, decode(ours)) == without(may_be_ignored, decode(theirs))
            assert (ours.command, ours.frame, ours.result) == (theirs.command, theirs.frame, theirs.result)
            assert {each for each in ours.objects if (0, each[1]) not in theirs.objects} <= set(theirs.objects)


@pytest.mark.parametrize("compression", COMPRESSIONS)
def test_threads_frames_shaders_and_mapped_memory(trace, compression):
    capture, large = started(), bytes(range(256)) * (20 << 10)
    capture.vkMapMemory(capture.device, 9, offset=256)
    with capture.on_thread(7):
        capture.vkCreateShaderModule(capture.device, {"pCode": b"SPIR" * 5})
    capture.fill(9, 16, b"first")
    capture.fill(9, 32, large)
    capture.vkQueuePresentKHR(capture.queue, {})
    capture.vkDeviceWaitIdle(capture.device, result="VK_ERROR_DEVICE_LOST")
    *_, shader, present, wait = imported(capture, trace, compression)
    assert (shader.thread, decode(shader)["pCreateInfo"]["pCode"]) == (2, b"SPIR" * 5)
    assert (present.thread, present.frame, wait.frame, wait.result) == (1, 1, 2, -4)
    assert present.memory == (MemoryWrite(9, 272, b"first"), MemoryWrite(9, 288, large))
    info = info_of(trace)
    assert (info.application, info.device, info.losses, info.finished) == ("game", "Some GPU", {}, True)


def test_a_very_large_write_is_split_among_calls(trace):
    capture, data = started(), bytes(64 << 20) + b"the rest"
    memory = capture.vkAllocateMemory(capture.device, {"allocationSize": 65 << 20})
    capture.vkMapMemory(capture.device, memory, size=65 << 20)
    capture.fill(memory, 8, data)
    capture.vkDeviceWaitIdle(capture.device)
    *_, added, wait = imported(capture, trace)
    assert [(write.offset, len(write.bytes)) for write in added.memory] == [(8, 64 << 20)]
    assert wait.memory == (MemoryWrite(memory, 8 + (64 << 20), b"the rest"),)
    assert vktrace("replay", trace, env=LAVAPIPE).returncode == 0
    assert imported(capture, trace, calls_only=True)[-2:] == [call._replace(memory=()) for call in (added, wait)]


def test_opaque_addresses_become_queries(trace):
    capture = started()
    capture.metadata(14, "3Q", capture.device, 8, 0xB000)
    capture.metadata(14, "3Q", capture.device, 9, 0xA000)
    capture.vkCreateBuffer(capture.device, {}, pBuffer=7)
    capture.vkAllocateMemory(capture.device, {}, pMemory=9)
    capture.vkCreateBuffer(capture.device, {}, pBuffer=8)
    _, _, memory, _, buffer = calls = imported(capture, trace)[-5:]
    assert [call.command for call in calls[2::2]] == [
        "vkGetDeviceMemoryOpaqueCaptureAddress",
        "vkGetBufferOpaqueCaptureAddress",
    ]
    assert (decode(memory)["pInfo"]["memory"], decode(memory)["return"]) == (9, 0xA000)
    assert (decode(buffer)["pInfo"]["buffer"], decode(buffer)["return"]) == (8, 0xB000)


def test_descriptors_are_the_same_in_each_way_of_writing_them(trace):
    update, with_template, push, push_with_template, push2 = map(decode, imported(with_descriptors(), trace)[-6:-1])
    writes = update["pDescriptorWrites"]
    assert with_template["pData"] == writes
    pushed = [write | {"dstSet": 0} for write in writes]
    assert push["pDescriptorWrites"] == push_with_template["pData"] == pushed
    assert push2["pPushDescriptorSetWithTemplateInfo"]["pData"] == pushed
    images = [(image["sampler"], image["imageView"]) for write in writes for image in write["pImageInfo"] or ()]
    assert images == [(0, 12), (11, 12), (11, 13), (11, 0)]
    assert (writes[3]["pNext"]["pData"], writes[5]["pNext"]["pAccelerationStructures"]) == (b"abcd", [16])


@pytest.mark.parametrize("matters", [0, 1])
def test_handles_that_vulkan_ignores_are_null(trace, matters):
    capture = started()
    device, inherits = capture.device, {"pInheritanceInfo": {"renderPass": 6}}
    [commands] = capture.vkAllocateCommandBuffers(device, {"commandPool": 4, "level": matters, "commandBufferCount": 1})
    first = len(capture.calls)
    capture.vkBeginCommandBuffer(commands, {"flags": 2} | inherits)
    capture.vkBeginCommandBuffer(5, {"flags": 2 * matters} | inherits)
    attachment = {"imageView": 5, "resolveMode": matters, "resolveImageView": 6}
    capture.vkCmdBeginRenderingKHR(commands, {"pDepthAttachment": attachment})
    capture.vkCmdBuildAccelerationStructuresKHR(commands, pInfos=[{"mode": matters, "srcAccelerationStructure": 6}])
    capture.vkCreateFramebuffer(device, {"flags": 1 - matters, "pAttachments": [6]})
    flags = {"sType": "VK_STRUCTURE_TYPE_PIPELINE_CREATE_FLAGS_2_CREATE_INFO", "flags": 4 * matters}
    capture.vkCreateComputePipelines(device, pCreateInfos=[{"pNext": flags, "flags": 4, "basePipelineHandle": 6}])
    capture.vkCreateDescriptorUpdateTemplate(device, {"templateType": matters, "pipelineLayout": 6})
    binding = {"descriptorType": 2 - matters, "pImmutableSamplers": [6]}
    capture.vkCreateDescriptorSetLayout(device, {"pBindings": [binding]})
    named = [[handle for _, handle in call.objects] for call in imported(capture, trace)[first:]]
    assert [6 in handles for handles in named] == [bool(matters)] * 8


def allocation(capture, link):
    """Adds vkAllocateMemory, with a chained struct that is encoded by hand, and with allocation callbacks."""
    info = struct.pack("<I", 5) + single(link) + struct.pack("<QI", 4096, 1)
    data = struct.pack("<Q", capture.device) + single(info) + single(bytes(48), 0xA110C) + single(struct.pack("<Q", 9))
    capture.raw_call(CALL_IDS["vkAllocateMemory"], data + bytes(4))


def test_a_win32_name_and_security_attributes(trace):
    capture = started()
    descriptor = single(bytes(4) + array(12, bytes(12)) + gfxr.NULL + single(bytes(8)) + gfxr.NULL)
    attributes = single(struct.pack("<I", 24) + descriptor + bytes(4), 0xA77)
    name = struct.pack("<IQQ", 0xD2, 0x11A3E, 2) + "hé".encode("utf-16-le")
    allocation(capture, struct.pack("<I", 1000073001) + gfxr.NULL + attributes + struct.pack("<I", 3) + name)
    values = decode(imported(capture, trace)[-1])
    link = {"sType": 1000073001, "pNext": None, "pAttributes": 0xA77, "dwAccess": 3, "name": 0x11A3E}
    assert values["pAllocateInfo"] == {"sType": 5, "pNext": link, "allocationSize": 4096, "memoryTypeIndex": 1}
    assert (values["pAllocator"], values["pMemory"]) == (0xA110C, 9)


def test_an_encoding_of_an_older_release(trace):
    capture, other = started(), Capture()
    other.vkCopyMemoryToImage(
        capture.device, {"dstImage": 7, "pRegions": [{"pHostPointer": b"data", "memoryRowLength": 7}]}
    )
    older = parameters(other.calls[0]).replace(array(4, b"data"), struct.pack("<Q", 0x7F00_1234_5678))
    capture.raw_call(CALL_IDS["vkCopyMemoryToImage"], older)
    [region] = decode(imported(capture, trace)[-1])["pCopyMemoryToImageInfo"]["pRegions"]
    assert (region["pHostPointer"], region["memoryRowLength"]) == (None, 7)
    assert info_of(trace).losses == {"data of vkCopyMemoryToImage that GFXReconstruct did not record": 1}


def test_the_strings_of_a_layer_setting(trace):
    capture, other = Capture(), Capture()
    setting = {"type": "VK_LAYER_SETTING_TYPE_STRING_EXT", "valueCount": 2, "pValues": b"place me"}
    other.vkCreateInstance(
        {"pNext": {"sType": "VK_STRUCTURE_TYPE_LAYER_SETTINGS_CREATE_INFO_EXT", "pSettings": [setting]}}
    )
    strings = array(2, array(3, b"one") + array(5, b"other"))
    capture.raw_call(CALL_IDS["vkCreateInstance"], parameters(other.calls[0]).replace(array(2, b"place me"), strings))
    [call] = imported(capture, trace)
    assert decode(call)["pCreateInfo"]["pNext"]["pSettings"][0]["pValues"] == b"one\0other\0"


def message(text):
    return lambda capture: capture.metadata(1, f"{len(text)}s", text.encode())


# What is added to a capture; how that is named; how many calls are lost; and whether later errors are in doubt.
LOSSES = [
    (lambda c: c.raw_call(0x7777, b"new"), "calls with the ID 0x7777", 1, True),
    (lambda c: c.raw_call(CALL_IDS["vkCreateObjectTableNVX"], b"old"), "calls of vkCreateObjectTableNVX", 1, True),
    (lambda c: c.raw_call(CALL_IDS["vkCmdDraw"], bytes(23)), "calls of vkCmdDraw that cannot be read", 1, True),
    (lambda c: c.raw_call(CALL_IDS["vkCmdDraw"], bytes(25)), "calls of vkCmdDraw that cannot be read", 1, True),
    (lambda c: allocation(c, struct.pack("<I", 1999999999) + gfxr.NULL), "with the sType 1999999999", 1, True),
    (lambda c: c.blocks.append((77, bytes(20), None)), "blocks of type 77", 0, True),
    (lambda c: c.metadata(999), "metadata of type 999", 0, False),
    (lambda c: c.metadata(28), "acceleration structures", 0, False),
    (lambda c: c.blocks.append((gfxr.METHOD_CALL, struct.pack("<HH16x", 1, 3), None)), "Direct3D 12", 0, False),
    (lambda c: c.fill(99, 0, b"pixels"), "Android hardware buffer", 0, False),
    (lambda c: c.metadata(34, "IqI6s", 3, 24, 6, b"a.gfxa"), "put all of a.gfxa beside it", 3, True),
    (message("unrecognized VkStructureType = 1000275001 was omitted"), "VkSwapchainPresentFenceInfo", 0, True),
    (message("unrecognized VkStructureType = 1000275000 was omitted"), "newer features", 0, False),
]


@pytest.mark.parametrize(("add", "words", "lost_calls", "casts_doubt"), LOSSES)
def test_what_is_not_read_is_counted_and_named(trace, add, words, lost_calls, casts_doubt):
    capture = started()
    before = len(capture.calls)
    add(capture)
    capture.vkDeviceWaitIdle(capture.device)
    assert len(imported(capture, trace)) == before + 1
    info = info_of(trace)
    [loss] = info.losses
    assert words in loss
    assert (info.lost_calls, info.unproven_from) == (lost_calls, before if casts_doubt else None)


def test_a_null_in_the_place_of_a_destroyed_handle_is_named(trace):
    capture = started()
    capture.vkCmdBindPipeline(7, pipeline=0)
    capture.vkQueueSubmit(capture.queue, pSubmits=[{"pCommandBuffers": [7, 0]}])
    capture.vkCmdDraw(0)
    capture.vkCmdBindVertexBuffers(7, pBuffers=[0], pOffsets=[0])
    capture.vkQueueSubmit(capture.queue, fence=0)
    capture.vkFreeCommandBuffers(capture.device, 6, pCommandBuffers=[0])
    capture.vkDestroyBuffer(capture.device, 0)
    imported(capture, trace)
    commands = "vkCmdBindPipeline", "vkQueueSubmit", "vkCmdDraw"
    assert info_of(trace).losses == {
        f"a handle given to {name}, which was null or already destroyed": 1 for name in commands
    }


def test_with_openxr_no_error_is_proven(trace):
    capture = started()
    capture.raw_call(1, b"xr", family=7)
    imported(capture, trace)
    assert (info_of(trace).losses, info_of(trace).unproven_from) == ({"calls of OpenXR, which is not Vulkan": 1}, 0)


def test_a_capture_of_another_api(trace):
    capture = Capture()
    capture.raw_call(1, b"device", family=3)
    with pytest.raises(TraceError, match="no Vulkan calls, only those of Direct3D 12"):
        imported(capture, trace)


@pytest.mark.parametrize("compression", ["lz4_raw", "zlib", "zstd"])
@pytest.mark.parametrize("error", [-1, 1, 1 << 40])
def test_a_damaged_block_costs_one_call(trace, compression, error):
    capture = started()
    capture.vkCmdDraw(7, 3, 1, 0, 77)
    capture.vkDeviceWaitIdle(capture.device)
    draw = struct.pack("<HHQ", CALL_IDS["vkCmdDraw"], 1, 101)
    data = capture.content(compression).replace(draw + struct.pack("<Q", 24), draw + struct.pack("<Q", 24 + error))
    trace.with_suffix(".gfxr").write_bytes(data)
    import_trace(trace.with_suffix(".gfxr"), trace)
    assert [call.command for call in calls_of(trace)[-2:]] == ["vkGetDeviceQueue", "vkDeviceWaitIdle"]
    assert info_of(trace).lost_calls == 1


def test_a_block_that_is_too_large_is_passed_over(trace, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_CAPTURE_BLOCK", 1 << 14)
    capture = started()
    capture.vkCreateShaderModule(capture.device, {"pCode": bytes(1 << 16)})
    capture.vkDeviceWaitIdle(capture.device)
    assert [call.command for call in imported(capture, trace, "none")[-2:]] == ["vkGetDeviceQueue", "vkDeviceWaitIdle"]
    assert info_of(trace).lost_calls == 1


ENDINGS = {
    "within the data": lambda data: data[:-1],
    "within the header": lambda data: data[:-30],
    "with zeros": lambda data: data[:-36] + bytes(5000),
    "within its gzip": lambda data: gzip.compress(data[:-36])[:-4],
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_cut_off_file_is_read_as_far_as_it_goes(trace, ending):
    capture = started()
    capture.vkDeviceWaitIdle(capture.device)
    trace.with_suffix(".gfxr").write_bytes(ENDINGS[ending](capture.content()))
    import_trace(trace.with_suffix(".gfxr"), trace)
    with TraceFile(trace) as opened:
        assert (opened.calls, opened.cut_off) == (len(capture.calls) - 1, True)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        (b"GFXR\0\0", "cut off before its first call"),
        (struct.pack("<4s3I", b"GFXR", 1, 0, 0), "upgrade vktrace"),
        (struct.pack("<4s5I", b"GFXR", 0, 0, 1, 1, 9), "unknown compression"),
        (struct.pack("<4s3I", b"GFXR", 0, 0, 1 << 30), "damaged header"),
    ],
)
def test_a_header_that_cannot_be_read(trace, header, words):
    trace.with_suffix(".gfxr").write_bytes(header)
    with pytest.raises(TraceError, match=words):
        import_trace(trace.with_suffix(".gfxr"), trace)
