"""Device addresses, descriptors and shader group handles: pinned where the driver can, and otherwise translated."""

import struct

import pytest

from support.program import chained
from support.replays import VULKAN_1_3, replayed, with_queues, wrapping
from vktrace.formats.errors import VktraceError
from vktrace.formats.schema import MemoryWrite

RECORDED, OTHER = 0x1234500000, 0x1234600000
OWN, TAKEN = 0x7777700000000000, 0xBAD0000000  # as in programs/address_driver.c
FIRST, SECOND = OWN + (1 << 16), OWN + (2 << 16)
SAMPLER = 0x1122334455667788
MAPPABLE = 1


def words(*values):
    return struct.pack(f"<{len(values)}Q", *values)


@pytest.fixture(scope="module")
def driver(null_driver, built_programs):
    return wrapping("address_driver", null_driver, built_programs)


@pytest.fixture
def p():
    """A program as capture records it on a driver that can pin."""
    features = [
        chained("PHYSICAL_DEVICE_VULKAN_1_2_FEATURES", bufferDeviceAddress=1, bufferDeviceAddressCaptureReplay=1),
        chained("PHYSICAL_DEVICE_DESCRIPTOR_BUFFER_FEATURES_EXT", descriptorBuffer=1, descriptorBufferCaptureReplay=1),
    ]
    p = with_queues(VULKAN_1_3, pNext=features, ppEnabledExtensionNames=["VK_EXT_descriptor_buffer"])
    p.info.device, p.info.memory = "null driver", True
    flags = chained("MEMORY_ALLOCATE_FLAGS_INFO", flags="VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT")
    p.heap = p.vkAllocateMemory(p.device, {"pNext": flags, "allocationSize": 8192, "memoryTypeIndex": MAPPABLE})
    return p


@pytest.fixture
def seen(p, driver, trace, capfd):
    """Replays the program. Returns the words that the device read at each call, and what the user was told."""

    def run(**env):
        done, said = replayed(p.save(trace), driver | env)
        assert done.failure == ""
        return [[int(word, 16) for word in line.split()] for line in capfd.readouterr().err.splitlines()], said

    return run


def buffer_at(p, address, **handle):
    flag = "VK_BUFFER_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT"
    buffer = p.vkCreateBuffer(p.device, {"size": 256, "flags": flag}, **handle)
    for query in (p.vkGetBufferOpaqueCaptureAddress, p.vkGetBufferDeviceAddress):
        query(p.device, {"buffer": buffer}, **{"return": address})
    return buffer


def push(p, *values):
    p.vkCmdPushConstants(p.primary(), pValues=words(*values))


def upload(p, data=b"", offset=0):
    p.vkQueueSubmit(p.queue, pSubmits=[{}], writes=[MemoryWrite(p.heap, offset, data)] * bool(data))


def test_addresses_are_pinned_for_each_use_of_a_handle(p, seen):
    p.vkGetDeviceMemoryOpaqueCaptureAddress(p.device, {"memory": p.heap}, **{"return": 0xFEED})
    buffer = buffer_at(p, RECORDED)
    push(p, RECORDED + 8)
    p.vkDestroyBuffer(p.device, buffer)
    buffer_at(p, OTHER, pBuffer=buffer)
    push(p, OTHER)
    read, said = seen(CAN_PIN="1")
    assert read == [[0xFEED], [RECORDED + 8], [OTHER]]
    assert "adapted" not in said


def test_an_address_that_is_taken_is_translated(p, seen):
    buffer_at(p, TAKEN)
    buffer_at(p, RECORDED)
    push(p, TAKEN, RECORDED)
    assert seen(CAN_PIN="1")[0] == [[FIRST, RECORDED]]


def test_only_what_falls_inside_a_live_buffer_is_translated(p, seen):
    buffer_at(p, RECORDED)
    p.vkDestroyBuffer(p.device, buffer_at(p, OTHER))
    push(p, RECORDED - 1, RECORDED, RECORDED + 256, RECORDED + 257, OTHER)
    p.vkCmdBindDescriptorBuffersEXT(p.primary(), pBindingInfos=[{"address": RECORDED + 64}])
    read, said = seen()
    assert read == [[RECORDED - 1, FIRST, FIRST + 256, RECORDED + 257, OTHER], [FIRST + 64]]
    assert "device addresses are translated" in said


def test_a_buffer_inside_another_has_its_own_translation(p, seen):
    buffer_at(p, RECORDED + 128)
    buffer_at(p, RECORDED)
    push(p, RECORDED + 8, RECORDED + 136)
    assert seen()[0] == [[SECOND + 8, FIRST + 8]]


def test_a_write_may_cover_a_part_of_an_address(p, seen):
    buffer_at(p, RECORDED)
    buffer_at(p, OTHER)
    upload(p, words(7, RECORDED))
    upload(p, words(OTHER)[2:3], offset=10)
    upload(p, words(9)[4:], offset=12)
    assert [read[:3] for read in seen()[0]] == [[7, FIRST, 0], [7, SECOND, 0], [7, OTHER & 0xFFFFFFFF, 0]]


def test_a_pointer_that_never_changed_follows_a_new_buffer_at_its_address(p, seen):
    buffer = buffer_at(p, RECORDED)
    upload(p, words(RECORDED))
    p.vkDestroyBuffer(p.device, buffer)
    upload(p, words(RECORDED, 1))
    buffer_at(p, RECORDED)
    upload(p)
    assert [read[0] for read in seen()[0]] == [FIRST, RECORDED, SECOND]


def fetch_sampler(p, recorded):
    sampler = p.vkCreateSampler(p.device, {})
    opaque = chained("OPAQUE_CAPTURE_DATA_CREATE_INFO_EXT", pData={"address": words(SAMPLER)})
    p.vkGetSamplerOpaqueCaptureDescriptorDataEXT(p.device, {"pNext": opaque, "sampler": sampler})
    p.vkGetDescriptorEXT(p.device, {"data": {"pSampler": sampler}}, pDescriptor=recorded)


@pytest.mark.parametrize(("env", "descriptor"), [({"CAN_PIN": "1"}, SAMPLER), ({}, OWN + 1)])
def test_descriptors_in_memory(p, seen, env, descriptor):
    fetch_sampler(p, words(SAMPLER, 0x5A))
    upload(p, words(SAMPLER, 0x5A, SAMPLER, 0))
    assert seen(**env)[0] == [[descriptor, 0x5A, SAMPLER, 0, 0, 0]]


def test_a_descriptor_that_looks_like_any_number_is_not_replaced(p, seen):
    fetch_sampler(p, words(3)[:4])
    with pytest.raises(VktraceError, match=r"descriptors differ from the program's.*--force"):
        seen()


def test_shader_group_handles_in_memory(p, seen):
    pipeline = p.pipeline()
    p.vkGetRayTracingShaderGroupHandlesKHR(p.device, pipeline, 0, 2, pData=words(RECORDED, 5, 6, 7, OTHER, 5, 6, 7))
    upload(p, words(9, OTHER, 5, 6, 7))
    assert seen()[0] == [[9, OWN + 1, 1, 2, 3, 0]]


IDENTIFIED = {"stage": {"pName": "main", "pNext": chained("PIPELINE_SHADER_STAGE_MODULE_IDENTIFIER_CREATE_INFO_EXT")}}


@pytest.mark.parametrize(("device", "when"), [("null driver", "go on replaying"), ("a GPU", "replay")])
def test_a_pipeline_without_code_is_refused(p, seen, device, when):
    p.info.device = device
    p.vkCreateComputePipelines(p.device, pCreateInfos=[IDENTIFIED])
    with pytest.raises(VktraceError, match=rf"cannot {when} \S+ faithfully.*no code.*call {p.last}"):
        seen()


def test_a_pipeline_that_the_program_did_not_get_is_missed_only_if_it_is_bound(p, seen):
    compiled = {"stage": {"pName": "main", "module": p.vkCreateShaderModule(p.device, {"pCode": bytes(4)})}}
    infos, result = [IDENTIFIED, compiled], "VK_PIPELINE_COMPILE_REQUIRED"
    p.vkCreateComputePipelines(p.device, pCreateInfos=infos, pPipelines=[0, 0x77], result=result)
    p.vkCmdBindPipeline(p.primary(), 1, 0x77)
    assert "not reproduced" not in seen()[1]
    p.vkCmdBindPipeline(p.primary(), 1, 0)
    with pytest.raises(VktraceError, match="binds no pipeline"):
        seen()
