"""What shaders use of descriptor sets, and what follows from that."""

import pytest

from support.program import Program, chained
from support.shaders import (
    ANY,
    COMPUTE_POINT,
    COMPUTE_STAGE,
    FRAGMENT_STAGE,
    TEXTURE,
    UNIFORM,
    bind,
    compute_pipeline,
    dispatching,
    new_set,
    set_layout,
    shader,
    stage,
    write,
)
from support.verdicts import breaks, checked
from vktrace.analyzer.objects.spirv import Module

UNDEFINED, UNDEFINED_IN_DRAW = "VUID-vkCmdDispatch-None-08114", "VUID-vkCmdDraw-None-08114"
BUFFER_IN_USE = "VUID-vkDestroyBuffer-buffer-00922"


@breaks(UNDEFINED, causes="vkAllocateDescriptorSets vkCmdBindDescriptorSets vkCmdBindPipeline", last=[1, 100])
def test_one_binding_written_twice(p, bad, last):
    descriptors, buffer = new_set(p, set_layout(p, 1, 1, last)), p.buffer()
    write(p, descriptors, 0, buffer)
    write(p, descriptors, 0 if bad else 1, buffer)
    dispatching(p, compute_pipeline(p, (0, 0), (0, 1), declared=[(0, 2)]), descriptors)


@breaks(UNDEFINED)
def test_written_only_after_the_submit(p, bad):
    descriptors, pipeline = new_set(p, set_layout(p, 1)), compute_pipeline(p, (2, 0))
    p.submit(p.end(dispatching(p, pipeline, descriptors, first=2 if bad else 1)))
    p.idle()
    write(p, descriptors, 0, p.buffer())


@breaks(UNDEFINED)
def test_a_write_runs_on_into_the_next_binding(p, bad):
    descriptors = new_set(p, set_layout(p, 1, 3))
    write(p, descriptors, 0, *[p.buffer()] * (2 if bad else 3))
    dispatching(p, compute_pipeline(p, (0, 1, 2, ANY)), descriptors)


@breaks(UNDEFINED, severity="warning")
def test_an_element_that_nothing_picks(p, bad):
    descriptors = new_set(p, set_layout(p, 2, flags=0 if bad else "VK_DESCRIPTOR_BINDING_PARTIALLY_BOUND_BIT"))
    write(p, descriptors, 0, p.buffer())
    dispatching(p, compute_pipeline(p, (0, 0, 2, 0)), descriptors)


@breaks(
    UNDEFINED,
    causes="vkBindBufferMemory vkUpdateDescriptorSets vkFreeMemory vkCmdBindDescriptorSets vkCmdBindPipeline",
)
def test_memory_freed_under_a_descriptor(p, bad):
    descriptors, memory = new_set(p, set_layout(p, 1, 1)), p.memory()
    write(p, descriptors, 0, p.buffer(), p.buffer(memory))
    p.vkFreeMemory(p.device, memory)
    dispatching(p, compute_pipeline(p, (0, int(bad))), descriptors)


@breaks(UNDEFINED)
def test_a_stale_descriptor_is_copied_and_its_handle_reused(p, bad):
    layout, buffer = set_layout(p, 1), p.buffer()
    source, target = new_set(p, layout), new_set(p, layout)
    write(p, source, 0, buffer)
    p.vkDestroyBuffer(p.device, buffer)
    p.vkCreateBuffer(p.device, {}, pBuffer=buffer)
    if not bad:
        write(p, source, 0, buffer)
    p.vkUpdateDescriptorSets(p.device, pDescriptorCopies=[{"srcSet": source, "dstSet": target, "descriptorCount": 1}])
    dispatching(p, compute_pipeline(p, (0, 0)), target)


@breaks(UNDEFINED, replace=["set", "push", "push point", "heap data", "handle"])
def test_only_the_set_that_is_bound_at_the_dispatch_counts(p, bad, replace):
    layout, buffer = set_layout(p, 1), p.primary()
    blank = new_set(p, layout)
    if replace == "handle" and not bad:
        p.vkResetDescriptorPool(p.device, p.set_pool)
        write(p, new_set(p, layout, pDescriptorSets=[blank]), 0, p.buffer())
    bind(p, buffer, blank)
    if replace == "set":
        write(p, whole := new_set(p, layout), 0, p.buffer())
        bind(p, buffer, whole, point=0 if bad else COMPUTE_POINT)
    elif replace == "push":
        p.vkCmdPushDescriptorSet(buffer, COMPUTE_POINT, set=int(bad))
    elif replace == "push point":
        p.vkCmdPushDescriptorSet(buffer, 0 if bad else COMPUTE_POINT)
    elif replace == "heap data" and not bad:
        p.vkCmdPushDataEXT(buffer, {})
    p.vkCmdBindPipeline(buffer, COMPUTE_POINT, compute_pipeline(p, (0, 0)))
    p.vkCmdDispatch(buffer)


@breaks(UNDEFINED_IN_DRAW)
def test_the_shaders_of_a_library(p, bad):
    code = shader((0, int(not bad)), model=4)
    inline = chained("SHADER_MODULE_CREATE_INFO", codeSize=len(code), pCode=code)
    library = p.pipeline(pStages=[{"pNext": inline, "stage": FRAGMENT_STAGE, "pName": "main"}])
    pipeline = p.pipeline(pNext=chained("PIPELINE_LIBRARY_CREATE_INFO_KHR", pLibraries=[library]))
    buffer, sets = p.in_rendering(flags=0), [new_set(p, set_layout(p, 1))]
    p.vkCmdBindDescriptorSets2(buffer, {"stageFlags": FRAGMENT_STAGE, "pDescriptorSets": sets})
    p.vkCmdBindPipeline(buffer, 0, pipeline)
    p.vkCmdDraw(buffer)


@breaks(UNDEFINED)
def test_a_shader_object_replaces_the_pipeline(p, bad):
    code, buffer = shader((0, int(not bad))), p.primary()
    info = {"stage": COMPUTE_STAGE, "codeType": 1, "codeSize": len(code), "pCode": code, "pName": "main"}
    bind(p, buffer, new_set(p, set_layout(p, 1)))
    p.vkCmdBindPipeline(buffer, COMPUTE_POINT, compute_pipeline(p, (0, int(bad))))
    p.vkCmdBindShadersEXT(buffer, pStages=[COMPUTE_STAGE], pShaders=p.vkCreateShadersEXT(p.device, pCreateInfos=[info]))
    p.vkCmdDispatch(buffer)


@breaks(UNDEFINED)
def test_a_snapshot_may_leave_out_writes(p, bad):
    descriptors = new_set(p, set_layout(p, 1))
    if not bad:
        p.info.mid_run, p.info.snapshot_calls = True, len(p.calls)
    dispatching(p, compute_pipeline(p, (0, 0)), descriptors)


@breaks(BUFFER_IN_USE, causes="vkUpdateDescriptorSets vkCmdBindDescriptorSets vkCmdDispatch vkQueueSubmit")
def test_a_binding_that_no_shader_uses_accuses_nobody(p, bad):
    descriptors, buffers = new_set(p, set_layout(p, 1, 1)), [p.buffer(), p.buffer()]
    write(p, descriptors, 0, *buffers)
    p.submit(p.end(dispatching(p, compute_pipeline(p, (0, 1), declared=[(0, 0)]), descriptors)))
    p.vkDestroyBuffer(p.device, buffers[bad])


@breaks(BUFFER_IN_USE)
def test_a_set_that_no_dispatch_follows_accuses_nobody(p, bad):
    descriptors, target, buffer = new_set(p, set_layout(p, 1)), p.buffer(), p.primary()
    write(p, descriptors, 0, target)
    p.vkCmdBindPipeline(buffer, COMPUTE_POINT, compute_pipeline(p, (0, 0)))
    bind(p, buffer, descriptors)
    if bad:
        p.vkCmdDispatch(buffer)
    p.submit(p.end(buffer))
    p.vkDestroyBuffer(p.device, target)


@breaks(
    "VUID-vkDestroySampler-sampler-01082", "VUID-vkDestroyImageView-imageView-01026", "VUID-vkDestroyImage-image-01000"
)
def test_each_destroy_in_flight_is_a_mistake(p, bad):
    sampler, image = p.vkCreateSampler(p.device, {}), p.image()
    descriptors, view = new_set(p, set_layout(p, 1, kind=TEXTURE, pImmutableSamplers=[sampler])), p.view(image=image)
    written = {"dstSet": descriptors, "descriptorType": TEXTURE, "pImageInfo": [{"imageView": view}]}
    p.vkUpdateDescriptorSets(p.device, pDescriptorWrites=[written])
    p.submit(p.end(dispatching(p, compute_pipeline(p, (0, 0)), descriptors)))
    if not bad:
        p.idle()
    p.vkDestroySampler(p.device, sampler)
    p.vkDestroyImageView(p.device, view)
    p.vkDestroyImage(p.device, image)


@pytest.mark.parametrize("first", ["vkUpdateDescriptorSets-None-03047", "vkResetDescriptorPool-descriptorPool-00313"])
def test_pending_work_still_needs_what_its_set_held(first):
    p = Program()
    descriptors, used, unused = new_set(p, set_layout(p, 1, 1)), p.buffer(), p.buffer()
    write(p, descriptors, 0, used, unused)
    p.submit(p.end(dispatching(p, compute_pipeline(p, (0, 0)), descriptors)))
    write(p, descriptors, 0, unused) if "Update" in first else p.vkResetDescriptorPool(p.device, p.set_pool)
    p.vkDestroyBuffer(p.device, unused)
    p.vkDestroyBuffer(p.device, used)
    findings = checked(p).findings
    assert [(finding.id, finding.call) for finding in findings] == [
        (f"VUID-{first}", p.last - 2),
        (BUFFER_IN_USE, p.last),
    ]


@breaks(UNDEFINED)
def test_a_deferred_pipeline_does_not_inherit_shaders_with_its_handle(p, bad):
    pipeline = compute_pipeline(p, (0, 0))
    if not bad:
        p.vkDestroyPipeline(p.device, pipeline)
        p.vkCreateRayTracingPipelinesKHR(p.device, pPipelines=[0], result="VK_OPERATION_DEFERRED_KHR")
    dispatching(p, pipeline, new_set(p, set_layout(p, 1)))


@breaks(UNDEFINED)
def test_immutable_sampler_destroyed(p, bad):
    sampler = p.vkCreateSampler(p.device, {})
    descriptors = new_set(p, set_layout(p, 1, kind="VK_DESCRIPTOR_TYPE_SAMPLER", pImmutableSamplers=[sampler]))
    if bad:
        p.vkDestroySampler(p.device, sampler)
    dispatching(p, compute_pipeline(p, (0, 0)), descriptors)


@breaks("VUID-vkFreeDescriptorSets-pDescriptorSets-parent", causes="vkAllocateDescriptorSets")
def test_set_freed_to_another_pool(p, bad):
    other, descriptors = p.vkCreateDescriptorPool(p.device, {}), new_set(p, set_layout(p, 1))
    p.vkFreeDescriptorSets(p.device, other if bad else p.set_pool, pDescriptorSets=[descriptors])


@breaks("VUID-vkResetDescriptorPool-descriptorPool-00313")
def test_a_refused_reset_is_judged_and_frees_nothing(p, bad):
    descriptors, pipeline = new_set(p, set_layout(p, 1)), compute_pipeline(p)
    buffer = p.end(dispatching(p, pipeline, descriptors))
    p.submit(buffer)
    if not bad:
        p.idle()
    p.vkResetDescriptorPool(p.device, p.set_pool, result="VK_ERROR_VALIDATION_FAILED")
    p.idle()
    p.submit(buffer, p.end(dispatching(p, pipeline, descriptors)))


def test_an_update_in_the_middle_of_equal_commands():
    p = Program()
    descriptors, target = new_set(p, set_layout(p, 1)), p.buffer()
    buffer = dispatching(p, compute_pipeline(p), descriptors)
    p.vkCmdDispatch(buffer)
    write(p, descriptors, 0, target)
    for _ in range(3):
        p.vkCmdDispatch(buffer)
    [finding] = checked(p).findings
    assert (finding.id, finding.call, finding.count) == ("VUID-vkCmdDispatch-commandBuffer-recording", p.last - 2, 3)


def test_shader_code_is_read_only_for_a_question(monkeypatch):
    p = Program()
    descriptors, target = new_set(p, set_layout(p, 1, kind=UNIFORM)), p.buffer()
    write(p, descriptors, 0, target)
    p.submit(p.end(dispatching(p, compute_pipeline(p, (0, 0)), descriptors)))
    p.idle()
    p.vkResetCommandPool(p.device, p.pool)
    p.vkDestroyBuffer(p.device, target)
    monkeypatch.delattr(Module, "uses")
    assert p.ids() == []


def test_a_fragment_shader_behind_rasterizer_discard_uses_nothing():
    p = Program()
    stages = [stage(p, shader((0, 0), model=4), FRAGMENT_STAGE)]
    buffer = p.in_rendering(flags=0)
    p.vkCmdBindPipeline(buffer, 0, p.pipeline(pStages=stages, pRasterizationState={"rasterizerDiscardEnable": 1}))
    bind(p, buffer, new_set(p, set_layout(p, 1)), point=0)
    p.vkCmdDraw(buffer)
    assert p.ids() == []


@pytest.mark.parametrize("code", [b"", b"not SPIR-V at all, this", shader((0, 0))[:20] + b"\x47\0\1\0"])
def test_damaged_code_uses_nothing(code):
    assert Module(code).uses("main", COMPUTE_STAGE) == {}


def test_only_the_named_entry_point_of_the_stage_counts():
    module = Module(shader((1, 2), (1, 3, 8, 2)))
    assert module.uses("main", COMPUTE_STAGE) == {(1, 2): (1, 1), (1, 3): (8, 3)}
    assert module.uses("other", COMPUTE_STAGE) == module.uses("main", FRAGMENT_STAGE) == {}


def test_many_sets_that_lack_an_unused_binding():
    p = Program()
    layouts = [set_layout(p, 1)] * 70_000  # its square is more rows than polars can hold
    sets = p.vkAllocateDescriptorSets(p.device, {"descriptorPool": 0x77, "pSetLayouts": layouts})
    bind(p, buffer := p.primary(), *sets)
    p.vkCmdBindPipeline(buffer, COMPUTE_POINT, compute_pipeline(p, (69_999, 0), (3, 1)))
    p.vkCmdDispatch(buffer)
    [finding] = p.check().findings
    assert (finding.id, finding.objects[1].handle) == (UNDEFINED, hex(sets[-1]))
