"""A capture that is meant for replay gets what replay needs; one with --calls-only changes nothing for the program."""

import pytest

from support import mappings, vktrace
from support.mappings import capture_each

OPAQUE_SIZE = 24  # as in programs/copying_driver.c
COMPILE_REQUIRED = 1000297000


@pytest.fixture
def captured(built_programs, tmp_path):
    def run(*scenarios, options=(), **env):
        executable, driver = mappings.program("copying", built_programs), mappings.copying_driver(built_programs)
        return capture_each(executable, scenarios, tmp_path, driver | env, options)[0]

    return run


def opaque_data(handle, count=1):
    return bytes([handle & 0xFF]) * OPAQUE_SIZE * count


def features_for_replay(run):
    [created] = run.named("vkCreateDevice")
    link, found = created["pCreateInfo"], set()
    while link := link["pNext"]:
        found |= {name for name, value in link.items() if "CaptureReplay" in name and value}
    return found


def pipelines_made(run):
    results = [call.result for call in run.calls if call.command == "vkCreateComputePipelines"]
    made = [[bool(handle) for handle in values["pPipelines"]] for values in run.named("vkCreateComputePipelines")]
    return list(zip(results, made, strict=True))


def assert_nothing_is_pinned(run):
    assert features_for_replay(run) == set()
    assert [call.command for call in run.calls if "Capture" in call.command] == []
    assert [values["pCreateInfo"]["flags"] for values in run.named("vkCreateBuffer")] == [0, 0]


def test_every_kind_of_object_gets_its_flag_and_its_opaque_data(captured, built_programs):
    run = captured("one_of_each")["one_of_each"]
    assert len(features_for_replay(run)) == 5

    addressed, plain = run.named("vkCreateBuffer")
    assert (addressed["pCreateInfo"]["flags"], plain["pCreateInfo"]["flags"]) == (0x10 | 0x20, 0)
    assert [query["return"] for query in run.named("vkGetBufferOpaqueCaptureAddress")] == [addressed["pBuffer"] + 1]
    allocations = run.named("vkAllocateMemory")
    assert [values["pAllocateInfo"]["pNext"]["flags"] for values in allocations] == [2 | 4] * 2
    addresses = [query["return"] for query in run.named("vkGetDeviceMemoryOpaqueCaptureAddress")]
    assert addresses == [values["pMemory"] + 1 for values in allocations]

    for kind, create, output, member, flags in (
        ("Buffer", "vkCreateBuffer", "pBuffer", "flags", 0x30),
        ("Image", "vkCreateImage", "pImage", "flags", 0x10000),
        ("ImageView", "vkCreateImageView", "pView", "flags", 4),
        ("Sampler", "vkCreateSampler", "pSampler", "flags", 8),
        ("AccelerationStructure", "vkCreateAccelerationStructureKHR", "pAccelerationStructure", "createFlags", 1 | 8),
    ):
        created, [query] = run.named(create)[0], run.named(f"vkGet{kind}OpaqueCaptureDescriptorDataEXT")
        assert created["pCreateInfo"][member] == flags
        assert query["pInfo"]["pNext"]["pData"]["address"] == opaque_data(created[output])
    [heap] = run.named("vkGetImageOpaqueCaptureDataEXT")
    assert heap["pDatas"][0]["address"] == opaque_data(heap["pImages"][0])

    library, linked = run.named("vkCreateRayTracingPipelinesKHR")
    assert [values["pCreateInfos"][0]["flags"] for values in (library, linked)] == [0x80800, 0x80000]
    [groups] = run.named("vkGetRayTracingCaptureReplayShaderGroupHandlesKHR")
    assert groups["pData"] == opaque_data(linked["pPipelines"][0], count=2)

    done = vktrace("replay", run.path, env=mappings.copying_driver(built_programs))
    assert (done.returncode, run.losses) == (0, {}), done.stdout + done.stderr


def test_a_pipeline_without_code_must_be_compiled_and_nothing_is_asked_that_the_driver_lacks(captured):
    runs = captured("identifiers", "one_of_each", COPYING_DRIVER_CANNOT_PIN="1")
    going_on, returning_early = pipelines_made(runs["identifiers"])
    assert going_on == (COMPILE_REQUIRED, [True, False, True])
    assert returning_early == (COMPILE_REQUIRED, [True, False, False])
    assert_nothing_is_pinned(runs["one_of_each"])


def test_calls_only_changes_nothing(captured):
    runs = captured("identifiers", "one_of_each", options=["--calls-only"])
    assert pipelines_made(runs["identifiers"]) == [(0, [True] * 3)] * 2
    assert_nothing_is_pinned(runs["one_of_each"])
