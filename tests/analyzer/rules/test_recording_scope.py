"""Where commands may be recorded. A program that breaks several rules gives each a command buffer of its own."""

from support.program import (
    COMPUTE_FAMILY,
    CONTINUE,
    GRAPHICS_FAMILY,
    INLINE,
    INLINE_AND_SECONDARIES,
    SECONDARIES,
    VIDEO_FAMILY,
    Program,
    chained,
)
from support.verdicts import breaks

INLINE_TOO = 16  # VK_RENDERING_CONTENTS_INLINE_BIT_KHR
CUSTOM_RESOLVE, SUSPENDING = 128, 2
TILES = chained("RENDER_PASS_TILE_SHADING_CREATE_INFO_QCOM", flags=1)


def ids(*endings):
    return [f"VUID-vkCmd{ending}" for ending in endings]


def command_of(ending):
    return "vkCmd" + ending.partition("-")[0]


@breaks("VUID-vkCmdDraw-renderpass", causes="vkCmdEndRenderPass")
def test_draw_after_the_pass(p, bad):
    buffer = p.in_pass(p.render_pass(), INLINE)
    if bad:
        p.vkCmdEndRenderPass(buffer)
    p.vkCmdDraw(buffer, 3, 1)


@breaks("VUID-vkCmdDrawIndexed-renderpass", causes="vkBeginCommandBuffer")
def test_a_forgotten_continue_is_one_mistake(p, bad):
    render_pass = p.render_pass()
    secondary = p.open_secondary(0 if bad else CONTINUE, renderPass=render_pass)
    p.vkCmdDrawIndexed(secondary)
    p.vkCmdClearAttachments(secondary)
    p.vkCmdDraw(secondary)
    p.execute(p.in_pass(render_pass), p.end(secondary))


@breaks(*ids("FillBuffer-renderpass", "Dispatch-None-10672"))
def test_a_pass_that_is_never_ended_is_one_mistake(p, bad):
    for name in ("vkCmdFillBuffer", "vkCmdDispatch"):
        buffer = p.in_pass(p.render_pass(subpasses=2), INLINE)
        p.vkCmdNextSubpass(buffer, INLINE)
        if not bad:
            p.vkCmdEndRenderPass(buffer)
        p.call(name, buffer)
        p.end(buffer)


@breaks("VUID-vkCmdFillBuffer-renderpass", "VUID-vkEndCommandBuffer-commandBuffer-00060")
def test_a_later_pass_that_is_never_ended_is_another_mistake(p, bad):
    buffer = p.in_rendering(flags=0)
    if bad:
        p.vkCmdFillBuffer(buffer, p.buffer(), 0, 4)
    p.vkCmdEndRendering(buffer)
    p.in_rendering(flags=0, buffer=buffer)
    if not bad:
        p.vkCmdEndRendering(buffer)
    p.end(buffer)


@breaks("VUID-vkCmdBeginRendering-renderpass")
def test_a_pass_inside_another_is_one_mistake(p, bad):
    buffer = p.in_rendering(flags=0)
    if bad:
        p.vkCmdEndRendering(p.in_rendering(flags=0, buffer=buffer))
    p.vkCmdEndRendering(buffer)


@breaks("VUID-vkCmdNextSubpass-None-00909", causes="vkCmdBeginRendering")
def test_dynamic_rendering_has_no_next_subpass(p, bad):
    p.vkCmdNextSubpass(p.in_rendering(flags=0) if bad else p.in_pass(p.render_pass(subpasses=2)), INLINE)


@breaks("VUID-vkCmdFillBuffer-renderpass", causes="vkCmdBeginRendering")
def test_a_forgotten_end_is_one_mistake(p, bad):
    buffer = p.in_rendering()
    if not bad:
        p.vkCmdEndRendering(buffer)
    p.vkCmdFillBuffer(buffer, p.buffer(), 0, 4)
    p.in_rendering(flags=0, buffer=buffer)
    p.vkCmdDraw(buffer)
    p.vkCmdEndRendering(buffer)
    p.end(buffer)


@breaks("VUID-vkCmdBeginRenderPass-bufferlevel", causes="vkAllocateCommandBuffers")
def test_a_secondary_begins_a_pass_object(p, bad):
    buffer, render_pass = p.open_secondary() if bad else p.primary(), p.render_pass()
    p.vkCmdBeginRenderPass(buffer, {"renderPass": render_pass, "framebuffer": p.framebuffer(render_pass)})
    p.vkCmdDraw(buffer)
    p.vkCmdEndRenderPass(buffer)


@breaks("VUID-vkCmdSetViewport-commandBuffer-cmdpool", causes="vkAllocateCommandBuffers")
def test_graphics_on_a_compute_family(p, bad):
    buffer = p.primary(pool=p.new_pool(family=COMPUTE_FAMILY if bad else GRAPHICS_FAMILY))
    p.vkCmdDispatch(buffer)
    p.vkCmdSetViewport(buffer)
    p.vkCmdSetScissor(buffer)


@breaks("VUID-vkCmdCopyBuffer-commandBuffer-cmdpool")
def test_a_compute_family_can_transfer_without_saying_so(p, bad):
    families = [{"queueFlags": "VK_QUEUE_SPARSE_BINDING_BIT" if bad else "VK_QUEUE_COMPUTE_BIT"}]
    p.vkGetPhysicalDeviceQueueFamilyProperties(p.gpu, pQueueFamilyProperties=families)
    p.vkCmdCopyBuffer(p.primary(), p.buffer(), p.buffer())


@breaks(*ids("DecodeVideoKHR-videocoding", "BeginVideoCodingKHR-videocoding"))
def test_video_coding_scope(p, bad):
    pool = p.new_pool(family=VIDEO_FAMILY)
    decoding, beginning = p.primary(pool=pool), p.primary(pool=pool)
    p.vkCmdBeginVideoCodingKHR(beginning if bad else decoding, {})
    p.vkCmdDecodeVideoKHR(decoding, {})
    p.vkCmdBeginVideoCodingKHR(beginning, {})


@breaks("VUID-vkCmdDraw-commandBuffer-recording", causes="vkCmdNextSubpass")
def test_draw_in_a_subpass_of_secondaries(p, bad):
    buffer = p.in_pass(p.render_pass(subpasses=2), INLINE)
    p.vkCmdDraw(buffer)
    p.vkCmdNextSubpass(buffer, SECONDARIES if bad else INLINE_AND_SECONDARIES)
    p.vkCmdDraw(buffer)
    p.vkCmdEndRenderPass(buffer)


@breaks(*ids("Draw-flags-10582", "SetScissor-commandBuffer-recording"))
def test_commands_in_rendering_of_secondaries(p, bad):
    flags = SECONDARIES if bad else SECONDARIES | INLINE_TOO
    p.vkCmdDraw(p.in_rendering(flags=flags))
    p.vkCmdSetScissor(p.in_rendering(flags=flags))


@breaks(*ids("Draw-flags-10582", "InsertDebugUtilsLabelEXT-commandBuffer-recording"), severity="warning")
def test_inline_commands_that_are_in_doubt(p, bad):
    p.allow_nesting()
    rendering = p.in_rendering(flags=SECONDARIES if bad else 0)
    p.vkCmdSetScissor(rendering)
    p.vkCmdDraw(rendering)
    p.vkCmdInsertDebugUtilsLabelEXT(p.in_pass(p.render_pass(), SECONDARIES if bad else INLINE), {})


@breaks(
    *ids("NextSubpass-None-00909", "NextSubpass2-None-03102", "EndRenderPass-None-00910", "EndRenderPass2-None-03103")
)
def test_too_many_and_too_few_subpasses(p, bad):
    render_pass = p.render_pass(subpasses=2)
    for version in ("", "2"):
        for steps in (2, 0) if bad else (1,):
            buffer = p.in_pass(render_pass)
            for _ in range(steps):
                p.call(f"vkCmdNextSubpass{version}", buffer)
            p.call(f"vkCmdEndRenderPass{version}", buffer)


WRONG_ENDS = (
    "EndRenderPass-None-06170",
    "EndRenderPass2-None-06171",
    "EndRendering-None-06161",
    "EndRendering2KHR-None-10610",
)


@breaks(*ids(*WRONG_ENDS))
def test_the_end_of_the_other_kind_of_pass(p, bad):
    for ending in WRONG_ENDS:
        dynamic = ("Rendering" in ending) != bad
        p.call(command_of(ending), p.in_rendering() if dynamic else p.in_pass(p.render_pass()))


FOR_THE_OWNER = (
    *("EndRendering-commandBuffer-06162", "EndRendering2KHR-commandBuffer-10611"),
    "BeginCustomResolveEXT-commandBuffer-11517",
    "SetRenderingAttachmentLocations-commandBuffer-09511",
    "SetRenderingInputAttachmentIndices-commandBuffer-09518",
)


@breaks(*ids(*FOR_THE_OWNER))
def test_a_secondary_changes_the_rendering_that_it_continues(p, bad):
    for ending in FOR_THE_OWNER:
        buffer = p.for_rendering(flags=CUSTOM_RESOLVE, end=False) if bad else p.in_rendering(flags=CUSTOM_RESOLVE)
        p.call(command_of(ending), buffer)


@breaks(*ids("BeginRendering-commandBuffer-10914", "BeginRendering-renderpass", "BeginRendering-commandBuffer-06068"))
def test_a_secondary_begins_rendering(p, bad):
    p.in_rendering(flags=0, buffer=p.for_rendering(end=False) if bad else p.open_secondary())
    if not bad:
        p.allow_nesting()
    p.in_rendering(flags=SECONDARIES, buffer=p.open_secondary())


@breaks(*ids(*(f"BeginCustomResolveEXT-None-{number}" for number in (11518, 11519, 11520))))
def test_custom_resolves(p, bad):
    twice = p.in_rendering(flags=CUSTOM_RESOLVE)
    p.vkCmdBeginCustomResolveEXT(twice)
    if not bad:
        p.vkCmdEndRendering(twice)
        p.in_rendering(flags=CUSTOM_RESOLVE, buffer=twice)
    p.vkCmdBeginCustomResolveEXT(twice)
    for flags in (0, CUSTOM_RESOLVE | SUSPENDING) if bad else ():
        p.vkCmdBeginCustomResolveEXT(p.in_rendering(flags=flags))


@breaks(*ids(*(f"PipelineBarrier{version}-None-{number}" for version in ("", "2") for number in ("07889", "09553"))))
def test_barriers_inside_a_pass(p, bad):
    p.new_device(chained("PHYSICAL_DEVICE_VULKAN_1_4_FEATURES", dynamicRenderingLocalRead=not bad))
    render_pass = p.render_pass(subpasses=2, pDependencies=[{"srcSubpass": 0 if bad else 1, "dstSubpass": 1}])
    for barrier in (p.vkCmdPipelineBarrier, p.vkCmdPipelineBarrier2):
        barrier(p.open_secondary(CONTINUE, renderPass=render_pass, subpass=1))
        barrier(p.in_rendering(flags=0))


DISPATCHES = [f"Dispatch{kind}-None-10672" for kind in ("", "Base", "Indirect", "TileQCOM")]


@breaks(*ids(*DISPATCHES))
def test_dispatch_inside_a_pass(p, bad):
    for ending in DISPATCHES:
        buffer = p.in_rendering(flags=0, pNext=TILES)
        if not bad:
            p.vkCmdBeginPerTileExecutionQCOM(buffer, {})
        p.call(command_of(ending), buffer)


def fit_for(p, ending, **info):
    """A command buffer inside the kind of pass that the command belongs in."""
    if "Subpass" in ending or "RenderPass" in ending:
        return p.in_pass(p.render_pass(subpasses=1 + ("Subpass" in ending), **info), INLINE)
    return p.in_rendering(flags=0, **info)


NOT_IN_FEEDBACK = (
    *("BindPipeline-None-02323", "ExecuteGeneratedCommandsNV-None-02910"),
    *("BindTransformFeedbackBuffersEXT-None-02365", "BindTransformFeedbackBuffers2EXT-None-02365"),
    *("NextSubpass-None-02349", "NextSubpass2-None-02350", "EndRenderPass-None-02351", "EndRenderPass2-None-02352"),
    *("EndRendering-None-06781", "EndRendering2KHR-None-10612"),
)


@breaks(*ids(*NOT_IN_FEEDBACK))
def test_commands_during_transform_feedback(p, bad):
    for ending in NOT_IN_FEEDBACK:
        buffer = fit_for(p, ending)
        p.vkCmdBeginTransformFeedbackEXT(buffer)
        if not bad:
            p.vkCmdEndTransformFeedbackEXT(buffer)
        p.call(command_of(ending), buffer)


@breaks(*ids("BeginTransformFeedbackEXT-None-02373", "BeginTransformFeedback2EXT-None-02373"))
def test_transform_feedback_with_multiview(p, bad):
    views = chained("RENDER_PASS_MULTIVIEW_CREATE_INFO", pViewMasks=[3 * bad])
    p.vkCmdBeginTransformFeedbackEXT(p.in_pass(p.render_pass(pNext=views), INLINE))
    p.vkCmdBeginTransformFeedback2EXT(p.in_rendering(flags=0, viewMask=3 * bad))


NOT_PER_TILE = (
    *("ClearAttachments-None-10616", "EndRenderPass-None-10653", "EndRendering-None-10645"),
    *("WaitEvents-None-10655", "WaitEvents2-None-10654", "WriteTimestamp-None-10640", "WriteTimestamp2-None-10639"),
    *("BeginQuery-None-10681", "BeginQueryIndexedEXT-None-10681", "EndQuery-None-10682"),
    *("EndQueryIndexedEXT-None-10682", "DebugMarkerBeginEXT-None-10614", "DebugMarkerEndEXT-None-10615"),
    *("BeginTransformFeedbackEXT-None-10656", "BeginTransformFeedback2EXT-None-10656"),
    *("EndTransformFeedbackEXT-None-10657", "EndTransformFeedback2EXT-None-10657"),
)


@breaks(*ids(*NOT_PER_TILE))
def test_commands_during_per_tile_execution(p, bad):
    for ending in NOT_PER_TILE:
        buffer, name = fit_for(p, ending, pNext=TILES), command_of(ending)
        if "End" in name and "Render" not in name:
            p.call(name.replace("End", "Begin"), buffer)
        p.vkCmdBeginPerTileExecutionQCOM(buffer, {})
        if not bad:
            p.vkCmdEndPerTileExecutionQCOM(buffer, {})
        p.call(name, buffer)


@breaks(*ids("BeginPerTileExecutionQCOM-None-10664"))
def test_per_tile_execution_without_tile_shading(p, bad):
    buffer = p.in_rendering(flags=0, pNext=None if bad else TILES)
    p.vkCmdBeginPerTileExecutionQCOM(buffer, {})
    p.vkCmdEndPerTileExecutionQCOM(buffer, {})


@breaks(*ids("BeginRendering-flags-10641", "BeginRenderPass2-flags-10652"))
def test_tile_shading_for_simultaneous_use(p, bad):
    p.in_rendering(flags=0, buffer=p.primary(4 * bad), pNext=TILES)
    p.vkCmdBeginRenderPass2(p.primary(4 * bad), {"renderPass": p.render_pass(pNext=TILES)}, {})


INHERITED = (
    *("SetViewport-commandBuffer-04821", "SetViewportWithCount-commandBuffer-04819"),
    *("SetScissor-viewportScissor2D-04789", "SetScissorWithCount-commandBuffer-04820"),
    "SetDiscardRectangleEXT-viewportScissor2D-04788",
)


@breaks(*ids(*INHERITED))
def test_a_secondary_sets_the_viewports_that_it_inherits(p, bad):
    p.new_device(chained("PHYSICAL_DEVICE_INHERITED_VIEWPORT_SCISSOR_FEATURES_NV", inheritedViewportScissor2D=1))
    link = chained(
        "COMMAND_BUFFER_INHERITANCE_VIEWPORT_SCISSOR_INFO_NV",
        viewportScissor2D=bad,
        viewportDepthCount=1,
        pViewportDepths=[{}],
    )
    for ending in INHERITED:
        p.call(command_of(ending), p.for_rendering(chain=[link], end=False))


def test_an_invalid_buffer_is_reported_for_that_alone():
    p = Program()
    secondary = p.secondary()
    primary = p.execute(p.primary(), secondary)
    p.free(secondary)
    p.vkCmdDraw(primary)
    assert p.ids() == ["VUID-vkCmdDraw-commandBuffer-recording"]
