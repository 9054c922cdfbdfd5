import pytest

from support.program import BGRA, CONTINUE, EXECUTE, INLINE, RGBA, SECONDARIES, Program, chained
from support.verdicts import breaks, checked

UNUSED = 0xFFFFFFFF
CUSTOM_RESOLVE = 128


@breaks(EXECUTE + "pCommandBuffers-00096", causes="vkCmdBeginRenderPass vkBeginCommandBuffer")
def test_secondary_that_does_not_continue(p, bad):
    render_pass = p.render_pass()
    p.execute(p.in_pass(render_pass), p.secondary(0 if bad else CONTINUE, renderPass=render_pass))


@breaks(EXECUTE + "pCommandBuffers-00100")
def test_continuing_after_the_pass(p, bad):
    render_pass = p.render_pass()
    primary = p.in_pass(render_pass)
    if bad:
        p.vkCmdEndRenderPass(primary)
    p.execute(primary, p.secondary(CONTINUE, renderPass=render_pass))


@breaks(EXECUTE + "contents-09680", good=[SECONDARIES, "VK_SUBPASS_CONTENTS_INLINE_AND_SECONDARY_COMMAND_BUFFERS_KHR"])
def test_inline_first_subpass(p, bad, good):
    render_pass = p.render_pass()
    p.execute(p.in_pass(render_pass, INLINE if bad else good), p.secondary(CONTINUE, renderPass=render_pass))


@breaks(EXECUTE + "None-09681", causes="vkCmdBeginRenderPass vkCmdNextSubpass2KHR")
def test_inline_later_subpass(p, bad):
    render_pass = p.render_pass(subpasses=2)
    primary = p.in_pass(render_pass, SECONDARIES if bad else INLINE)
    p.vkCmdNextSubpass2KHR(primary, {"contents": INLINE if bad else SECONDARIES}, {})
    p.execute(primary, p.secondary(CONTINUE, renderPass=render_pass, subpass=1))


@breaks(EXECUTE + "pCommandBuffers-06019")
def test_other_subpass(p, bad):
    render_pass = p.render_pass(subpasses=2)
    p.execute(p.in_pass(render_pass), p.secondary(CONTINUE, renderPass=render_pass, subpass=int(bad)))


@breaks(EXECUTE + "pCommandBuffers-00099")
def test_other_framebuffer(p, bad):
    render_pass, view = p.render_pass(), p.view()
    used, twin = p.framebuffer(render_pass, view), p.framebuffer(render_pass, view)
    secondary = p.secondary(CONTINUE, renderPass=render_pass, framebuffer=twin if bad else used)
    p.execute(p.in_pass(render_pass, framebuffer=used), secondary)


def one_subpass(*attachments, **subpass):
    described = [{"format": RGBA, "samples": 1} | attachment for attachment in attachments]
    return {"pAttachments": described, "pSubpasses": [{"pColorAttachments": [{"attachment": 0}]} | subpass]}


def twice(info):
    return info | {"pSubpasses": info["pSubpasses"] * 2}


PLAIN = one_subpass({})
RESOLVED = one_subpass({}, {}, pResolveAttachments=[{"attachment": 1}])
COMPATIBLE = {
    "ops and layouts": (PLAIN, one_subpass({"loadOp": 1, "storeOp": 1, "initialLayout": 1, "finalLayout": 2})),
    "reference layout": (PLAIN, one_subpass({}, pColorAttachments=[{"attachment": 0, "layout": 2}])),
    "attachment number": (PLAIN, one_subpass({"format": BGRA}, {}, pColorAttachments=[{"attachment": 1}])),
    "trailing unused": (PLAIN, one_subpass({}, pColorAttachments=[{"attachment": 0}, {"attachment": UNUSED}])),
    "unused depth": (PLAIN, one_subpass({}, pDepthStencilAttachment={"attachment": UNUSED})),
    "resolve of one subpass": (PLAIN, RESOLVED),
}
INCOMPATIBLE = {
    "color attachments of subpass 0": (PLAIN, one_subpass({"samples": 4})),
    "depth/stencil attachment of": (PLAIN, one_subpass({}, {}, pDepthStencilAttachment={"attachment": 1})),
    "input attachments of": (PLAIN, one_subpass({}, {}, pInputAttachments=[{"attachment": 1}])),
    "number of subpasses": (PLAIN, twice(PLAIN)),
    "resolve attachments of": (twice(PLAIN), twice(RESOLVED)),
    "number of dependencies": (PLAIN, PLAIN | {"pDependencies": [{"srcSubpass": UNUSED}]}),
    "dependency 0": (
        PLAIN | {"pDependencies": [{"srcStageMask": 1}]},
        PLAIN | {"pDependencies": [{"srcStageMask": 2}]},
    ),
}


def findings_of_two_passes(first, second):
    p = Program()
    inherited = p.vkCreateRenderPass2KHR(p.device, second)
    p.execute(p.in_pass(p.vkCreateRenderPass(p.device, first)), p.secondary(CONTINUE, renderPass=inherited))
    return p.check().findings


@pytest.mark.parametrize("case", COMPATIBLE)
def test_compatible_passes(case):
    assert findings_of_two_passes(*COMPATIBLE[case]) == []


@pytest.mark.parametrize("case", INCOMPATIBLE)
def test_incompatible_passes_say_how(case):
    [finding] = findings_of_two_passes(*INCOMPATIBLE[case])
    assert finding.id == EXECUTE + "pBeginInfo-06020"
    assert case in finding.message


@breaks(EXECUTE + "pBeginInfo-06020")
def test_view_masks_of_both_creation_commands(p, bad):
    first = p.render_pass(pNext=chained("RENDER_PASS_MULTIVIEW_CREATE_INFO", pViewMasks=[3]))
    second = p.vkCreateRenderPass2(p.device, one_subpass({}, viewMask=1 if bad else 3))
    p.execute(p.in_pass(first), p.secondary(CONTINUE, renderPass=second))


@breaks(EXECUTE + "pBeginInfo-06020")
def test_inherited_pass_is_gone_and_its_handle_reused(p, bad):
    inherited = p.render_pass(BGRA if bad else RGBA)
    secondary = p.secondary(CONTINUE, renderPass=inherited)
    p.vkDestroyRenderPass(p.device, inherited)
    p.vkCreateRenderPass(p.device, one_subpass({"format": RGBA if bad else BGRA}), pRenderPass=inherited)
    p.execute(p.in_pass(p.render_pass()), secondary)


@breaks(EXECUTE + "pBeginInfo-06020")
def test_secondary_for_dynamic_rendering_in_a_pass_object(p, bad):
    render_pass = p.render_pass()
    p.execute(p.in_pass(render_pass), p.for_rendering(RGBA) if bad else p.secondary(CONTINUE, renderPass=render_pass))


@breaks(EXECUTE + "flags-06024")
def test_inline_rendering(p, bad):
    p.execute(p.in_rendering(flags=0 if bad else SECONDARIES), p.for_rendering())


@breaks(EXECUTE + "pBeginInfo-06025")
def test_pass_object_in_dynamic_rendering(p, bad):
    secondary = p.secondary(CONTINUE, renderPass=p.render_pass()) if bad else p.for_rendering(RGBA)
    p.execute(p.in_rendering(p.view()), secondary)


@breaks(EXECUTE + "flags-06026")
def test_rendering_flags(p, bad):
    dithering = 8
    p.execute(p.in_rendering(flags=SECONDARIES | dithering), p.for_rendering(flags=0 if bad else dithering))


@breaks(EXECUTE + "pCommandBuffers-06019")
def test_nested_secondary_is_held_to_what_its_parent_inherits(p, bad):
    p.allow_nesting(nestedCommandBufferRendering=1)
    render_pass = p.render_pass(subpasses=2)
    outer = p.open_secondary(CONTINUE, renderPass=render_pass, subpass=1)
    p.execute(outer, p.secondary(CONTINUE, renderPass=render_pass, subpass=int(not bad)))


@breaks(EXECUTE + "imageView-06028")
def test_nested_secondary_in_dynamic_rendering(p, bad):
    p.allow_nesting(nestedCommandBufferRendering=1)
    p.execute(p.for_rendering(RGBA, end=False), p.for_rendering(BGRA if bad else RGBA))


def test_dynamic_rendering_ignores_the_framebuffer():
    p = Program()
    rendering = chained("COMMAND_BUFFER_INHERITANCE_RENDERING_INFO", rasterizationSamples=1)
    p.execute(p.in_rendering(), p.secondary(CONTINUE, pNext=rendering, framebuffer=0xBAD, subpass=9))
    assert checked(p).findings == []


def transformed(p, **inherited):
    render_pass, area = p.render_pass(), {"extent": {"width": 8, "height": 8}}
    primary = p.in_pass(
        render_pass, pNext=chained("RENDER_PASS_TRANSFORM_BEGIN_INFO_QCOM", transform=2), renderArea=area
    )
    link = chained("COMMAND_BUFFER_INHERITANCE_RENDER_PASS_TRANSFORM_INFO_QCOM", transform=2, renderArea=area)
    p.execute(
        primary,
        p.secondary(CONTINUE, renderPass=render_pass, pNext=None if "absent" in inherited else link | inherited),
    )


@breaks(EXECUTE + "pNext-02865")
def test_no_transform(p, bad):
    transformed(p, **{"absent": True} if bad else {})


@breaks(EXECUTE + "pNext-02866")
def test_other_transform(p, bad):
    transformed(p, transform=4 if bad else 2)


@breaks(EXECUTE + "pNext-02867")
def test_other_render_area(p, bad):
    transformed(p, renderArea={"extent": {"width": 8, "height": 4 if bad else 8}})


def resolve(resolving=False):
    return [chained("CUSTOM_RESOLVE_CREATE_INFO_EXT", customResolve=resolving)]


@breaks(EXECUTE + "pCommandBuffers-11500")
def test_not_begun_for_a_custom_resolve(p, bad):
    secondary = p.for_rendering(flags=CUSTOM_RESOLVE, chain=() if bad else resolve())
    p.execute(p.in_rendering(flags=SECONDARIES | CUSTOM_RESOLVE), secondary)


@breaks(EXECUTE + "pCommandBuffers-11501")
def test_begun_for_an_absent_custom_resolve(p, bad):
    p.execute(p.in_rendering(), p.for_rendering(chain=resolve() if bad else ()))


@breaks(EXECUTE + "pCommandBuffers-11502", causes="vkCmdBeginRendering vkCmdBeginCustomResolveEXT vkBeginCommandBuffer")
def test_drawing_secondary_in_the_resolve(p, bad):
    primary = p.in_rendering(flags=SECONDARIES | CUSTOM_RESOLVE)
    p.vkCmdBeginCustomResolveEXT(primary)
    p.execute(primary, p.for_rendering(flags=CUSTOM_RESOLVE, chain=resolve(not bad)))


@breaks(EXECUTE + "pCommandBuffers-11503")
def test_resolving_secondary_before_the_resolve(p, bad):
    p.execute(
        p.in_rendering(flags=SECONDARIES | CUSTOM_RESOLVE), p.for_rendering(flags=CUSTOM_RESOLVE, chain=resolve(bad))
    )


def tiles(flags=0, apron=0):
    return [chained("RENDER_PASS_TILE_SHADING_CREATE_INFO_QCOM", flags=flags, tileApronSize={"width": apron})]


@breaks(EXECUTE + "pCommandBuffers-10620")
def test_not_begun_for_tile_shading(p, bad):
    p.execute(p.in_rendering(pNext=tiles(1)), p.for_rendering(chain=tiles(int(not bad))))


@breaks(EXECUTE + "pCommandBuffers-10623")
def test_begun_for_absent_tile_shading(p, bad):
    p.execute(p.in_rendering(pNext=tiles(int(not bad))), p.for_rendering(chain=tiles(1)))


@breaks(EXECUTE + "pCommandBuffers-10621")
def test_not_begun_for_per_tile_execution(p, bad):
    primary = p.in_rendering(pNext=tiles(1))
    p.vkCmdBeginPerTileExecutionQCOM(primary, {})
    p.execute(primary, p.for_rendering(chain=tiles(1 if bad else 3)))


@breaks(EXECUTE + "pCommandBuffers-10624")
def test_per_tile_execution_has_ended(p, bad):
    primary = p.in_rendering(pNext=tiles(1))
    p.vkCmdBeginPerTileExecutionQCOM(primary, {})
    if bad:
        p.vkCmdEndPerTileExecutionQCOM(primary, {})
    p.execute(primary, p.for_rendering(chain=tiles(3)))


@breaks(EXECUTE + "tileApronSize-10622")
def test_other_apron(p, bad):
    p.execute(p.in_rendering(pNext=tiles(1, 2)), p.for_rendering(chain=tiles(1, 4 if bad else 2)))


@breaks(EXECUTE + "tileApronSize-10625")
def test_apron_outside_a_pass(p, bad):
    p.execute(p.primary(), p.secondary(pNext=tiles(0, int(bad))))


@breaks(EXECUTE + "memory-10724")
def test_other_tile_memory(p, bad):
    primary, bound = p.primary(), p.memory()
    p.vkCmdBindTileMemoryQCOM(primary, {"memory": bound})
    inherited = p.vkAllocateMemory(p.device, {"allocationSize": 16}) if bad else bound
    p.execute(
        p.in_rendering(buffer=primary), p.for_rendering(chain=[chained("TILE_MEMORY_BIND_INFO_QCOM", memory=inherited)])
    )


@breaks(EXECUTE + "pCommandBuffers-09504")
def test_nested_secondary_has_the_locations_that_its_parent_inherits(p, bad):
    p.allow_nesting(nestedCommandBufferRendering=1)
    swapped = [chained("RENDERING_ATTACHMENT_LOCATION_INFO", pColorAttachmentLocations=[1, 0])]
    outer = p.for_rendering(RGBA, RGBA, chain=[] if bad else swapped, end=False)
    p.execute(outer, p.for_rendering(RGBA, RGBA, chain=swapped))


@breaks(EXECUTE + "pCommandBuffers-11501")
def test_nested_secondary_for_a_custom_resolve(p, bad):
    p.allow_nesting(nestedCommandBufferRendering=1)
    custom = [chained("CUSTOM_RESOLVE_CREATE_INFO_EXT", pColorAttachmentFormats=[RGBA])]
    flags = 0 if bad else CUSTOM_RESOLVE
    outer = p.for_rendering(RGBA, flags=flags, chain=[] if bad else custom, end=False)
    p.execute(outer, p.for_rendering(RGBA, flags=flags, chain=custom))


@breaks(EXECUTE + "pBeginInfo-06020")
def test_input_aspects_of_the_first_creation_command(p, bad):
    def reading(aspect):
        link = chained("RENDER_PASS_INPUT_ATTACHMENT_ASPECT_CREATE_INFO", pAspectReferences=[{"aspectMask": aspect}])
        subpass = {"pInputAttachments": [{"attachment": 0}]}
        return p.render_pass("VK_FORMAT_D24_UNORM_S8_UINT", pSubpasses=[subpass], pNext=link)

    p.execute(p.in_pass(reading(2)), p.secondary(CONTINUE, renderPass=reading(4 if bad else 2)))


@breaks(EXECUTE + "resolveImageView-11533")
def test_an_absent_attachment_is_not_resolved(p, bad):
    custom = [chained("CUSTOM_RESOLVE_CREATE_INFO_EXT", pColorAttachmentFormats=[0])]
    secondary = p.for_rendering(RGBA if bad else 0, flags=CUSTOM_RESOLVE, chain=custom)
    attachment = {"imageView": p.view() if bad else 0, "resolveMode": 32, "resolveImageView": p.view()}
    p.execute(p.in_rendering(attachment, flags=CUSTOM_RESOLVE | 1), secondary)
