from support.program import CONTINUE, EXECUTE, INLINE_AND_SECONDARIES, RGBA, Program, chained
from support.verdicts import breaks, checked, each_breaks

AFTER, NOT_INHERITED = "VKTRACE-state-after-execute", "VKTRACE-state-not-inherited"
SAMPLED_IMAGE, INPUT_ATTACHMENT = 2, 10


def set_with(p, view, type=SAMPLED_IMAGE):
    layout = p.vkCreateDescriptorSetLayout(p.device, {"pBindings": [{"descriptorType": type, "descriptorCount": 1}]})
    [made] = p.vkAllocateDescriptorSets(p.device, {"pSetLayouts": [layout]})
    p.vkUpdateDescriptorSets(
        p.device, pDescriptorWrites=[{"dstSet": made, "descriptorType": type, "pImageInfo": [{"imageView": view}]}]
    )
    return made


def drawing(p, buffer, *sets):
    if sets:
        p.vkCmdBindDescriptorSets(buffer, pDescriptorSets=sets)
    p.vkCmdDraw(buffer)
    return buffer


@each_breaks(
    {
        EXECUTE + "commandBuffer-06533": (False, False),
        EXECUTE + "commandBuffer-06534": (True, False),
        EXECUTE + "pCommandBuffers-06535": (False, True),
        EXECUTE + "pCommandBuffers-06536": (True, True),
    },
    severity="warning",
)
def test_attachment_that_is_sampled_but_for_another_mip(p, bad, case):
    reads_first, in_one_call = case
    image = p.image()
    texture = set_with(p, p.view(image=image, mip=int(not bad)))
    reader = p.end(drawing(p, p.for_rendering(RGBA, end=False), texture))
    writer = p.end(drawing(p, p.for_rendering(RGBA, end=False)))
    primary, order = p.in_rendering(p.view(image=image)), (reader, writer) if reads_first else (writer, reader)
    for secondaries in [order] if in_one_call else zip(order):
        p.execute(primary, *secondaries)


@breaks(EXECUTE + "commandBuffer-06533", severity="warning")
def test_attachment_of_a_framebuffer_may_be_an_input(p, bad):
    render_pass, view = p.render_pass(), p.view()
    texture = set_with(p, view, SAMPLED_IMAGE if bad else INPUT_ATTACHMENT)
    secondary = p.end(drawing(p, p.open_secondary(CONTINUE, renderPass=render_pass), texture))
    p.execute(drawing(p, p.in_pass(render_pass, INLINE_AND_SECONDARIES, p.framebuffer(render_pass, view))), secondary)


def test_read_only_attachment_may_be_sampled():
    p = Program()
    view = p.view()
    secondaries = [p.end(drawing(p, p.for_rendering(RGBA, end=False), set_with(p, view))) for _ in range(2)]
    p.execute(p.in_rendering({"imageView": view, "imageLayout": "VK_IMAGE_LAYOUT_READ_ONLY_OPTIMAL"}), *secondaries)
    assert checked(p).findings == []


@breaks(AFTER, severity="warning", causes="vkCmdBindPipeline vkCmdExecuteCommands")
def test_dispatch_with_only_a_graphics_pipeline_bound_again(p, bad):
    primary, [compute] = p.primary(), p.vkCreateComputePipelines(p.device, pCreateInfos=[{}])
    p.vkCmdBindPipeline(primary, 1, compute)
    p.execute(primary, p.secondary())
    p.vkCmdBindPipeline(primary, int(not bad), p.pipeline() if bad else compute)
    p.vkCmdDispatch(primary)


def needing_everything(p):
    layout = p.vkCreatePipelineLayout(p.device, {"pSetLayouts": [0], "pPushConstantRanges": [{}]})
    dynamic = {"pDynamicStates": ["VK_DYNAMIC_STATE_VIEWPORT"]}
    return p.pipeline(layout=layout, pVertexInputState={"pVertexAttributeDescriptions": [{}]}, pDynamicState=dynamic)


SETTERS = [
    "vkCmdBindIndexBuffer",
    "vkCmdBindVertexBuffers",
    "vkCmdBindDescriptorSets",
    "vkCmdPushConstants",
    "vkCmdSetViewport",
]


@breaks(AFTER, severity="warning", setter=SETTERS)
def test_state_that_is_not_set_again(p, bad, setter):
    primary = p.primary()
    p.call(setter, primary)
    p.execute(primary, p.secondary())
    p.vkCmdBindPipeline(primary, 0, needing_everything(p))
    if not bad:
        p.call(setter, primary)
    p.vkCmdDrawIndexed(p.in_rendering(flags=0, buffer=primary))
    p.call(setter, primary)


def relying_on_the_viewport(p, pipeline, chain=()):
    secondary, primary = p.for_rendering(end=False, chain=chain), p.primary()
    p.vkCmdBindPipeline(secondary, 0, pipeline)
    p.vkCmdSetViewport(primary)
    p.execute(p.in_rendering(buffer=primary), p.end(drawing(p, secondary)))


@breaks(NOT_INHERITED, severity="warning", causes="vkCmdSetViewport vkCmdDraw")
def test_viewport_of_the_primary_matters_only_if_dynamic(p, bad):
    relying_on_the_viewport(p, needing_everything(p) if bad else p.pipeline())


def test_viewport_that_is_inherited_by_extension():
    p = Program()
    p.new_device(chained("PHYSICAL_DEVICE_INHERITED_VIEWPORT_SCISSOR_FEATURES_NV", inheritedViewportScissor2D=1))
    link = chained(
        "COMMAND_BUFFER_INHERITANCE_VIEWPORT_SCISSOR_INFO_NV",
        viewportScissor2D=1,
        viewportDepthCount=1,
        pViewportDepths=[{}],
    )
    relying_on_the_viewport(p, needing_everything(p), [link])
    assert checked(p).findings == []


@breaks(NOT_INHERITED, severity="warning")
def test_pipeline_of_the_primary(p, bad):
    secondary, primary = p.for_rendering(end=False), p.primary()
    p.vkCmdBindPipeline(primary, 0, p.pipeline())
    if not bad:
        p.vkCmdBindShadersEXT(secondary)
    p.execute(p.in_rendering(buffer=primary), p.end(drawing(p, secondary)))


@breaks(AFTER, NOT_INHERITED, severity="warning")
def test_state_passes_both_ways_with_full_inheritance(p, bad):
    p.new_device(chained("PHYSICAL_DEVICE_COMMAND_BUFFER_INHERITANCE_FEATURES_NV", commandBufferInheritance=not bad))
    secondary, primary = p.open_secondary(), p.primary()
    p.vkCmdDraw(p.in_rendering(flags=0, buffer=secondary))
    p.vkCmdEndRendering(secondary)
    p.vkCmdBindPipeline(primary, 0, p.pipeline())
    p.vkCmdDraw(p.in_rendering(flags=0, buffer=p.execute(primary, p.end(secondary))))
