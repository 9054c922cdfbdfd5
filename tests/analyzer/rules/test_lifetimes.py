"""Dead handles, handles of other devices, and objects that outlive their device or instance."""

from support.program import Program, chained
from support.shaders import TEXTURE, bind, new_set, set_layout, write
from support.verdicts import breaks, checked
from vktrace.analyzer.engine.walk import walk
from vktrace.analyzer.objects.parameters import valid_ids
from vktrace.analyzer.states.invalid_handles import invalid_handles
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import Kind, registry

FILL = "VUID-vkCmdFillBuffer-dstBuffer-parameter"
LEAK = "VUID-vkDestroyDevice-device-05137"
FAILED = "VK_ERROR_OUT_OF_DEVICE_MEMORY"


@breaks(FILL, causes="vkCreateBuffer vkDestroyBuffer")
def test_destroyed_buffer_unless_its_handle_is_reused(p, bad):
    buffer = p.buffer()
    p.vkDestroyBuffer(p.device, buffer)
    p.vkCreateBuffer(p.device, {}, pBuffer=buffer, result=FAILED if bad else None)
    p.submit(p.wrapping(p.filling(buffer)))


@breaks("VUID-vkDestroySampler-sampler-parameter")
def test_destroyed_more_often_than_created(p, bad):
    sampler = p.vkCreateSampler(p.device, {})
    p.vkCreateSampler(p.device, {}, pSampler=0x77 if bad else sampler)
    p.vkDestroySampler(p.device, sampler)
    p.vkDestroySampler(p.device, sampler)


@breaks(FILL, causes="vkAllocateMemory vkBindBufferMemory vkFreeMemory")
def test_buffer_in_freed_memory(p, bad):
    memory = p.memory()
    buffer = p.buffer(memory)
    p.vkFreeMemory(p.device, memory)
    p.vkGetBufferMemoryRequirements(p.device, buffer)
    p.filling(buffer) if bad else p.vkDestroyBuffer(p.device, buffer)


@breaks(
    "VUID-VkRenderPassBeginInfo-framebuffer-parameter",
    causes="vkGetSwapchainImagesKHR vkCreateImageView vkCreateFramebuffer vkDestroySwapchainKHR",
)
def test_framebuffer_of_an_old_swapchain(p, bad):
    render_pass, old = p.render_pass(), p.vkCreateSwapchainKHR(p.device, {})
    framebuffer = p.framebuffer(render_pass, p.view(image=p.vkGetSwapchainImagesKHR(p.device, old)[0]))
    p.vkDestroySwapchainKHR(p.device, old)
    p.in_pass(render_pass, framebuffer=framebuffer if bad else None)


@breaks("VUID-vkCmdPushConstants-layout-parameter")
def test_destroyed_pipeline_layout(p, bad):
    layout, buffer = p.vkCreatePipelineLayout(p.device, {}), p.primary()
    p.vkCmdPushConstants(buffer, layout)
    p.vkDestroyPipelineLayout(p.device, layout)
    p.vkCmdSetLineWidth(buffer)
    if not bad:
        p.vkCreatePipelineLayout(p.device, {}, pPipelineLayout=layout)
    p.vkCmdPushConstants(buffer, layout)


@breaks("VUID-vkCmdBindDescriptorSets-pDescriptorSets-parameter", "VUID-VkWriteDescriptorSet-dstSet-00320")
def test_set_of_a_pool_that_was_reset(p, bad):
    layout = set_layout(p, 1)
    descriptors = new_set(p, layout)
    p.vkResetDescriptorPool(p.device, p.set_pool)
    if not bad:
        new_set(p, layout, pDescriptorSets=[descriptors])
    write(p, descriptors, 0, p.buffer())
    bind(p, p.primary(), descriptors)


@breaks("VUID-vkFreeDescriptorSets-pDescriptorSets-00310")
def test_set_twice_in_one_free(p, bad):
    descriptors = new_set(p, set_layout(p, 1))
    p.vkFreeDescriptorSets(p.device, p.set_pool, pDescriptorSets=[descriptors, 0, descriptors if bad else 0])


@breaks("VUID-VkWriteDescriptorSet-descriptorType-00325", ignored_by=["type", "immutable sampler"])
def test_an_ignored_sampler_may_be_dead(p, bad, ignored_by):
    dead, kind, more = p.vkCreateSampler(p.device, {}), TEXTURE, {}
    p.vkDestroySampler(p.device, dead)
    if not bad and ignored_by == "type":
        kind = "VK_DESCRIPTOR_TYPE_SAMPLED_IMAGE"
    elif not bad:
        more = {"pImmutableSamplers": [p.vkCreateSampler(p.device, {})]}
    descriptors, info = new_set(p, set_layout(p, 1, kind=kind, **more)), {"sampler": dead, "imageView": p.view()}
    p.vkUpdateDescriptorSets(
        p.device, pDescriptorWrites=[{"dstSet": descriptors, "descriptorType": kind, "pImageInfo": [info]}]
    )


@breaks("VUID-vkCmdBindPipeline-pipeline-parameter", how=["VK_ERROR_OUT_OF_HOST_MEMORY", "VK_OPERATION_DEFERRED_KHR"])
def test_pipelines_may_come_from_calls_that_do_not_succeed(p, bad, how):
    pipeline = p.pipeline()
    p.vkDestroyPipeline(p.device, pipeline)
    if not bad:
        made = [0, 0 if "DEFERRED" in how else pipeline]
        p.vkCreateRayTracingPipelinesKHR(p.device, pCreateInfos=[{}, {}], pPipelines=made, result=how)
    p.vkCmdBindPipeline(p.primary(), pipeline=pipeline)


@breaks("VUID-vkCmdFillBuffer-commonparent", causes="vkCreateBuffer")
def test_buffer_of_another_device(p, bad):
    buffer = p.buffer()
    p.new_device()
    p.vkCreateBuffer(p.device, {}, pBuffer=0x77 if bad else buffer)
    p.filling(buffer)


@breaks("VUID-vkCmdBindDescriptorSets-commonparent", "VKTRACE-other-device", "VUID-vkDestroyImage-image-parent")
def test_other_objects_of_another_device(p, bad):
    descriptors, image = new_set(p, set_layout(p, 1)), p.image()
    if bad:
        p.new_device()
    bind(p, buffer := p.primary(), descriptors)
    p.vkCmdPipelineBarrier(buffer, pImageMemoryBarriers=[{"image": image}])
    p.vkDestroyImage(p.device, image)


def destroy_device(p):
    p.vkDestroyCommandPool(p.device, p.pool)
    p.vkDestroyDevice(p.device)


@breaks(FILL)
def test_buffer_from_before_the_device_was_made_anew(p, bad):
    buffer = p.vkCreateBuffer(p.device, {})
    p.vkDestroyBuffer(p.device, buffer)
    destroy_device(p)
    p.new_device()
    p.vkCreateBuffer(p.device, {}, pBuffer=0x77 if bad else buffer)
    p.filling(buffer)


@breaks("VUID-vkQueueWaitIdle-queue-parameter", "VUID-vkDeviceWaitIdle-device-parameter")
def test_destroyed_device(p, bad):
    destroy_device(p)
    if not bad:
        p.vkCreateDevice(p.gpu, {}, pDevice=p.device)
        p.vkGetDeviceQueue(p.device, pQueue=p.queue)
    p.vkQueueWaitIdle(p.queue)
    p.idle()


@breaks(LEAK, causes="vkCreateFence")
def test_fence_outlives_its_device(p, bad):
    fence = p.fence()
    p.vkCreateEvent(p.device, {}, result=FAILED)
    new_set(p, layout := set_layout(p, 1))
    p.vkDestroyDescriptorSetLayout(p.device, layout)
    p.vkDestroyDescriptorPool(p.device, p.set_pool)
    p.vkDestroyFence(p.device, 0 if bad else fence)
    destroy_device(p)


@breaks(LEAK)
def test_a_snapshots_objects_are_no_leaks(p, bad):
    p.fence()
    p.info.mid_run, p.info.snapshot_calls = not bad, 0 if bad else len(p.calls)
    destroy_device(p)


@breaks("VUID-vkDestroyInstance-instance-00629", child=["device", "surface"])
def test_child_outlives_its_instance(p, bad, child):
    surface = p.vkCreateHeadlessSurfaceEXT(p.instance, {})
    if not (bad and child == "device"):
        destroy_device(p)
    if not (bad and child == "surface"):
        p.vkDestroySurfaceKHR(p.instance, surface)
    p.vkDestroyInstance(p.instance)


def test_leaks_are_grouped_by_type_and_name_and_stay_with_their_device():
    p = Program()
    for name in ("shadow 1", "shadow 2", "sky"):
        p.name(p.vkCreateImage(p.device, {}), name, "IMAGE")
    fence = p.fence()
    destroy_device(p)
    p.vkCreateDevice(p.gpu, {}, pDevice=p.device)
    p.vkDestroyFence(p.device, p.vkCreateFence(p.device, {}, pFence=fence))
    p.vkDestroyDevice(p.device)
    assert sorted(finding.message for finding in checked(p).findings) == [
        f"fence {fence:#x} outlives its device",
        'image "shadow 1" outlives its device, with 1 more like it',
        'image "sky" outlives its device',
    ]


def test_every_handle_parameter_has_its_own_id(trace):
    """Each command's plain handle parameters are all dead, in one trace."""
    api, p, expected = registry(), Program(), set()
    commands = [api.command(name) for name in api.names("command") if api.command(name).canonical == name]
    dead = {}
    for command in commands:
        if command.dispatch == "VkDevice" and command.destroys not in ("", "device"):
            member = command.params.member(command.destroys)
            if not member.pointers and not api.handle(member.type).dispatchable:
                dead[member.type] = 0x70000 + len(dead)
                p.call(command.name, p.device, **{member.name: dead[member.type]})
    for command in commands:
        given = {
            member.name: [dead[member.type]] if member.pointers else dead[member.type]
            for member in command.params.members
            if member.kind is Kind.HANDLE and member.type in dead and not (member.output or member.conditional)
        }
        if given and command.dispatch == "VkDevice" and not command.destroys:
            p.call(command.name, p.device, **given)
            expected |= {f"VUID-{command.name}-{name}-parameter" for name in given}
    assert len(expected) > 100
    assert expected <= valid_ids()
    with TraceFile(p.save(trace)) as opened:
        [found] = walk(opened, invalid_handles)
    assert set(found["id"]) == expected


@breaks("VUID-vkDestroySwapchainKHR-swapchain-01282", causes="vkBindImageMemory2 vkCmdClearColorImage vkQueueSubmit")
def test_image_bound_to_a_swapchain(p, bad):
    swapchain, image, buffer = p.vkCreateSwapchainKHR(p.device, {}), p.vkCreateImage(p.device, {}), p.primary()
    bound_to = chained("BIND_IMAGE_MEMORY_SWAPCHAIN_INFO_KHR", swapchain=swapchain)
    p.vkBindImageMemory2(p.device, pBindInfos=[{"pNext": bound_to, "image": image}])
    p.vkCmdClearColorImage(buffer, image)
    p.submit(p.end(buffer))
    if not bad:
        p.idle()
    p.vkDestroySwapchainKHR(p.device, swapchain)


def addressed(p, address):
    buffer = p.buffer()
    p.vkGetBufferDeviceAddress(p.device, {"buffer": buffer}, **{"return": address})
    return buffer


@breaks("VUID-vkDestroyBuffer-buffer-00922", unless=["past its end", "aliased", "unused member"])
def test_buffer_named_by_address(p, bad, unless):
    vertices, buffer = addressed(p, 0x70000), p.primary()
    if unless == "aliased" and not bad:
        addressed(p, 0x70080)
    address = {"deviceAddress": 0x70100 if unless == "past its end" and not bad else 0x700FF}
    kind = "VK_INDEX_TYPE_NONE_KHR" if unless == "unused member" and not bad else 0
    geometry = {"geometry": {"triangles": {"indexType": kind, "indexData": address}}}
    p.vkCmdBuildAccelerationStructuresKHR(buffer, pInfos=[{"pGeometries": [geometry]}])
    p.submit(p.end(buffer))
    p.vkDestroyBuffer(p.device, vertices)


@breaks("VUID-VkDeviceAddress-size-11364", causes="vkGetBufferDeviceAddress vkDestroyBuffer", heir=["alias", "new"])
def test_address_of_a_destroyed_buffer(p, bad, heir):
    def next_owner():
        addressed(p, 0x70100 if bad else 0x70080)

    if heir == "alias":
        next_owner()
    p.vkDestroyBuffer(p.device, addressed(p, 0x70000))
    if heir == "new":
        next_owner()
    p.vkCmdBindIndexBuffer3KHR(p.primary(), {"addressRange": {"address": 0x700F0, "size": 16}})


@breaks("VUID-vkDestroyImage-image-04882", causes="vkGetSwapchainImagesKHR")
def test_swapchain_image_destroyed(p, bad):
    old = p.vkCreateSwapchainKHR(p.device, {})
    [image] = p.vkGetSwapchainImagesKHR(p.device, old)
    p.vkCreateSwapchainKHR(p.device, {"oldSwapchain": old})
    if not bad:
        p.vkCreateImage(p.device, {}, pImage=image)
    p.vkDestroyImage(p.device, image)


@breaks("VUID-vkDestroyPipeline-pipeline-00765", causes="vkCreateGraphicsPipelines vkCmdBindPipeline vkQueueSubmit")
def test_a_library_is_in_use_with_its_pipeline(p, bad):
    libraries, buffer = [p.pipeline(), p.pipeline()], p.primary()
    infos = [{"pNext": chained("PIPELINE_LIBRARY_CREATE_INFO_KHR", pLibraries=[each])} for each in libraries]
    p.vkCmdBindPipeline(buffer, pipeline=p.vkCreateGraphicsPipelines(p.device, pCreateInfos=infos)[1])
    p.submit(p.end(buffer))
    p.vkDestroyPipeline(p.device, libraries[bad])


@breaks("VUID-VkWriteDescriptorSet-descriptorType-00325")
def test_a_push_ignores_its_set_and_immutable_samplers(p, bad):
    dead, unused, buffer = p.vkCreateSampler(p.device, {}), new_set(p, set_layout(p, 1)), p.primary()
    p.vkDestroySampler(p.device, dead)
    if not bad:
        set_layout(p, 1, kind=TEXTURE, pImmutableSamplers=[p.vkCreateSampler(p.device, {})])
    pushed = {"dstSet": unused, "descriptorType": TEXTURE, "pImageInfo": [{"sampler": dead}]}
    p.vkCmdPushDescriptorSet(buffer, pDescriptorWrites=[pushed])
    p.vkDestroyDescriptorPool(p.device, p.set_pool)
    p.end(buffer)
