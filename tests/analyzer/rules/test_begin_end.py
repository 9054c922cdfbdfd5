from support.program import (
    BGRA,
    COMPUTE_FAMILY,
    CONTINUE,
    GRAPHICS_FAMILY,
    ONCE,
    REFUSED,
    RGBA,
    SIMULTANEOUS,
    VIDEO_FAMILY,
    chained,
)
from support.verdicts import breaks, each_breaks

BEGIN, END = "VUID-vkBeginCommandBuffer-commandBuffer-", "VUID-vkEndCommandBuffer-"
FLAGS, INFO = "VUID-VkCommandBufferBeginInfo-flags-", "VUID-VkCommandBufferInheritanceInfo-"
RENDERING = "VUID-VkCommandBufferInheritanceRenderingInfo-"
VIEWPORTS = "VUID-VkCommandBufferInheritanceViewportScissorInfoNV-viewportScissor2D-"
HEAP = "VUID-VkCommandBufferInheritanceDescriptorHeapInfoEXT-descriptorHeap-"
D16, S8, D24S8 = "VK_FORMAT_D16_UNORM", "VK_FORMAT_S8_UINT", "VK_FORMAT_D24_UNORM_S8_UINT"


@breaks(BEGIN + "02840")
def test_once_and_simultaneous(p, bad):
    (p.primary if bad else p.secondary)(ONCE | SIMULTANEOUS)


@breaks(BEGIN + "00051")
def test_no_inheritance_info(p, bad):
    p.vkBeginCommandBuffer(p.allocate(secondary=bad), {})


@breaks(BEGIN + "00052")
def test_precise_without_occlusion(p, bad):
    p.new_device(inheritedQueries=1, occlusionQueryPrecise=1)
    p.secondary(queryFlags=1, occlusionQueryEnable=not bad)


@each_breaks(
    {
        INFO + "occlusionQueryEnable-00056": {"occlusionQueryEnable": 1},
        INFO + "queryFlags-02788": {"queryFlags": 2},
        INFO + "pipelineStatistics-00058": {"pipelineStatistics": 1},
    }
)
def test_queries_without_the_feature(p, bad, members):
    p.secondary(**members if bad else {})


@each_breaks({INFO + "queryFlags-00057": "queryFlags", INFO + "pipelineStatistics-02789": "pipelineStatistics"})
def test_bits_that_mean_nothing(p, bad, member):
    p.new_device(inheritedQueries=1, occlusionQueryPrecise=1, pipelineStatisticsQuery=1)
    p.secondary(occlusionQueryEnable=1, **{member: 1 << 30 if bad else 1})


HEAP_RANGE = {"address": 0x1100, "size": 256}


def heaps(kind):
    return chained(
        "COMMAND_BUFFER_INHERITANCE_DESCRIPTOR_HEAP_INFO_EXT", **{f"p{kind}HeapBindInfo": {"heapRange": HEAP_RANGE}}
    )


def viewports(count=1, **more):
    members = {"viewportScissor2D": 1, "viewportDepthCount": count, "pViewportDepths": [{}] * max(count, 1)}
    return chained("COMMAND_BUFFER_INHERITANCE_VIEWPORT_SCISSOR_INFO_NV", **members | more)


HEAP_FEATURE = chained("PHYSICAL_DEVICE_DESCRIPTOR_HEAP_FEATURES_EXT", descriptorHeap=1)
VIEWPORT_FEATURE = chained("PHYSICAL_DEVICE_INHERITED_VIEWPORT_SCISSOR_FEATURES_NV", inheritedViewportScissor2D=1)


@each_breaks(
    {
        HEAP + "11200": (HEAP_FEATURE, heaps("Sampler")),
        HEAP + "11201": (HEAP_FEATURE, heaps("Resource")),
        VIEWPORTS + "04782": (VIEWPORT_FEATURE, viewports()),
        "VUID-VkCommandBufferInheritanceConditionalRenderingInfoEXT-conditionalRenderingEnable-01977": (
            chained("PHYSICAL_DEVICE_CONDITIONAL_RENDERING_FEATURES_EXT", inheritedConditionalRendering=1),
            chained("COMMAND_BUFFER_INHERITANCE_CONDITIONAL_RENDERING_INFO_EXT", conditionalRenderingEnable=1),
        ),
    }
)
def test_struct_without_its_feature(p, bad, case):
    if not bad:
        p.new_device(case[0])
    p.addressed_buffer(0x1000, 512)
    p.for_rendering(chain=[case[1]])


@each_breaks({VIEWPORTS + "04784": viewports(0), VIEWPORTS + "04785": viewports(pViewportDepths=None)})
def test_viewports_that_are_not_given(p, bad, link):
    p.new_device(VIEWPORT_FEATURE, multiViewport=1)
    p.for_rendering(chain=[link if bad else viewports()])


@breaks(VIEWPORTS + "04783")
def test_many_viewports(p, bad):
    p.new_device(VIEWPORT_FEATURE, multiViewport=not bad)
    p.for_rendering(chain=[viewports(2)])


@breaks(VIEWPORTS + "04786")
def test_viewports_outside_a_pass(p, bad):
    p.new_device(VIEWPORT_FEATURE)
    p.secondary(0 if bad else CONTINUE, renderPass=p.render_pass(), pNext=viewports())


@breaks(FLAGS + "09123")
def test_pass_on_a_compute_family(p, bad):
    p.secondary(CONTINUE, p.new_pool(family=COMPUTE_FAMILY if bad else GRAPHICS_FAMILY), renderPass=p.render_pass())


@breaks(FLAGS + "09240")
def test_dynamic_rendering_without_the_feature(p, bad):
    p.new_device(dynamic_rendering=not bad)
    p.for_rendering()


@breaks(FLAGS + "06000")
def test_destroyed_pass(p, bad):
    render_pass = p.render_pass()
    p.vkDestroyRenderPass(p.device, render_pass)
    p.open_secondary(CONTINUE if bad else 0, renderPass=render_pass)


@breaks(FLAGS + "06001")
def test_subpass_beyond_the_last(p, bad):
    p.secondary(CONTINUE, renderPass=p.render_pass(subpasses=2), subpass=2 if bad else 1)


@breaks(FLAGS + "00055")
def test_framebuffer_of_an_incompatible_pass(p, bad):
    p.secondary(CONTINUE, renderPass=p.render_pass(), framebuffer=p.framebuffer(p.render_pass(BGRA if bad else RGBA)))


@breaks(FLAGS + "00055")
def test_destroyed_framebuffer(p, bad):
    render_pass = p.render_pass()
    framebuffer = p.framebuffer(render_pass)
    p.vkDestroyFramebuffer(p.device, framebuffer)
    p.open_secondary(CONTINUE, renderPass=render_pass, framebuffer=framebuffer if bad else 0)


@breaks(FLAGS + "06002")
def test_neither_pass_nor_rendering_info(p, bad):
    p.secondary(CONTINUE if bad else 0)


@breaks(FLAGS + "06003")
def test_sample_counts_for_other_attachments(p, bad):
    p.for_rendering(RGBA, chain=[chained("ATTACHMENT_SAMPLE_COUNT_INFO_AMD", pColorAttachmentSamples=[1] * (1 + bad))])


def tiles(flags, apron=0):
    return chained("RENDER_PASS_TILE_SHADING_CREATE_INFO_QCOM", flags=flags, tileApronSize={"width": apron})


@each_breaks({FLAGS + "10617": (1, tiles(0)), FLAGS + "10618": (0, tiles(1)), FLAGS + "10619": (1, tiles(1, 4))})
def test_tile_shading_unlike_the_pass(p, bad, case):
    p.secondary(CONTINUE, renderPass=p.render_pass(pNext=tiles(case[0])), pNext=case[1] if bad else tiles(case[0]))


@each_breaks(
    {
        RENDERING + "depthAttachmentFormat-06540": ({"depthAttachmentFormat": S8}, {"depthAttachmentFormat": D16}),
        RENDERING + "stencilAttachmentFormat-06541": (
            {"stencilAttachmentFormat": D16},
            {"stencilAttachmentFormat": S8},
        ),
        RENDERING + "depthAttachmentFormat-06200": (
            {"depthAttachmentFormat": D16, "stencilAttachmentFormat": D24S8},
            {"depthAttachmentFormat": D24S8, "stencilAttachmentFormat": D24S8},
        ),
        RENDERING + "multiview-06008": ({"viewMask": 1}, {"viewMask": 0}),
        RENDERING + "variableMultisampleRate-06005": ({"rasterizationSamples": 0}, {"rasterizationSamples": 4}),
    }
)
def test_rendering_info(p, bad, members):
    p.for_rendering(**members[not bad])


@breaks(RENDERING + "colorAttachmentCount-06004")
def test_no_sample_count_for_color(p, bad):
    p.new_device(variableMultisampleRate=1)
    p.for_rendering(*[RGBA] * bad, rasterizationSamples=0)


@breaks(RENDERING + "viewMask-06009")
def test_too_many_views(p, bad):
    p.has_limits(chained("PHYSICAL_DEVICE_MULTIVIEW_PROPERTIES", maxMultiviewViewCount=6))
    p.new_device(chained("PHYSICAL_DEVICE_MULTIVIEW_FEATURES", multiview=1))
    p.for_rendering(viewMask=1 << 6 if bad else 1 << 5)


@breaks(END + "commandBuffer-00060", causes="vkCmdBeginRenderPass")
def test_ended_inside_a_pass(p, bad):
    primary = p.in_pass(p.render_pass())
    if not bad:
        p.vkCmdEndRenderPass2(primary, {})
    p.end(primary)


@each_breaks(
    {
        END + "commandBuffer-00061": "vkCmd{}Query",
        END + "None-01978": "vkCmd{}ConditionalRenderingEXT",
        END + "None-06991": "vkCmd{}VideoCodingKHR",
        END + "commandBuffer-12372": "vkCmd{}ShaderInstrumentationARM",
        END + "commandBuffer-01815": "vkCmd{}DebugUtilsLabelEXT",
        END + "commandBuffer-00062": "vkCmdDebugMarker{}EXT",
    }
)
def test_ended_inside_a_scope(p, bad, command):
    buffer = p.primary(pool=p.new_pool(family=VIDEO_FAMILY)) if "Video" in command else p.open_secondary()
    p.call(command.format("Begin"), buffer)
    if not bad:
        p.call(command.format("End"), buffer)
    p.end(buffer)


@breaks(END + "commandBuffer-01815")
def test_only_a_primary_may_leave_a_label_open(p, bad):
    buffer = p.open_secondary() if bad else p.primary()
    p.vkCmdBeginDebugUtilsLabelEXT(buffer, {"pLabelName": "frame"})
    p.end(buffer)


@breaks(FLAGS + "09123")
def test_a_primary_continues_a_pass_on_a_compute_family(p, bad):
    p.primary(CONTINUE, p.new_pool(family=COMPUTE_FAMILY if bad else GRAPHICS_FAMILY))


@breaks(
    *(RENDERING + name for name in ("depthAttachmentFormat-06007", "stencilAttachmentFormat-06199")),
    RENDERING + "pColorAttachmentFormats-06492",
    causes="vkGetPhysicalDeviceFormatProperties",
)
def test_formats_that_the_device_cannot_attach(p, bad):
    p.vkGetPhysicalDeviceFormatProperties(p.gpu, D24S8, {"optimalTilingFeatures": 1 if bad else 0x200})
    p.vkGetPhysicalDeviceFormatProperties2(
        p.gpu, RGBA, {"formatProperties": {"linearTilingFeatures": 0x80 * (not bad)}}
    )
    p.for_rendering(BGRA, RGBA, depthAttachmentFormat=D24S8, stencilAttachmentFormat=D24S8)


@breaks(RENDERING + "pColorAttachmentFormats-06492")
def test_a_depth_format_for_color(p, bad):
    p.for_rendering(D16 if bad else RGBA)


@breaks(BEGIN + "02840", BEGIN + "00051", END + "commandBuffer-00060")
def test_refused_calls_are_judged_and_change_nothing(p, bad):
    primary, secondary = p.allocate(), p.allocate(secondary=True)
    if bad:
        p.vkBeginCommandBuffer(primary, {"flags": ONCE | SIMULTANEOUS}, result=REFUSED)
        p.vkBeginCommandBuffer(secondary, {}, result=REFUSED)
    p.begin(secondary)
    p.in_rendering(buffer=p.begin(primary))
    if bad:
        p.vkEndCommandBuffer(primary, result=REFUSED)
    p.vkCmdEndRendering(primary)
    p.submit(p.end(primary))


HEAP_INFO = "VUID-VkCommandBufferInheritanceDescriptorHeapInfoEXT-"


@breaks(HEAP_INFO + "pSamplerHeapBindInfo-11470")
def test_a_heap_that_runs_over_the_end_of_its_buffer(p, bad):
    p.new_device(HEAP_FEATURE)
    p.addressed_buffer(0x1000, 511 if bad else 512)
    p.secondary(pNext=heaps("Sampler"))


@breaks(HEAP_INFO + "pResourceHeapBindInfo-11471")
def test_a_heap_whose_buffer_was_destroyed(p, bad):
    p.new_device(HEAP_FEATURE)
    holder, other = p.addressed_buffer(0x1000, 512), p.addressed_buffer(0x2000, 512)
    p.vkDestroyBuffer(p.device, holder if bad else other)
    p.secondary(pNext=heaps("Resource"))
