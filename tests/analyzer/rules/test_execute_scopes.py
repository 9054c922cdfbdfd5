from support.program import CONTINUE, EXECUTE, INLINE_AND_SECONDARIES, SIMULTANEOUS, chained
from support.verdicts import breaks, each_breaks

OCCLUSION, STATISTICS, PRECISE = 0, 1, 1
PROTECTED = "VK_COMMAND_POOL_CREATE_PROTECTED_BIT"


def query_pool(p, type=OCCLUSION, statistics=0):
    return p.vkCreateQueryPool(p.device, {"queryType": type, "queryCount": 2, "pipelineStatistics": statistics})


def in_query(p, type=OCCLUSION, flags=0, statistics=0):
    p.new_device(inheritedQueries=1, occlusionQueryPrecise=1, pipelineStatisticsQuery=1)
    primary = p.primary()
    p.vkCmdBeginQuery(primary, query_pool(p, type, statistics), 0, flags)
    return primary


@breaks(EXECUTE + "commandBuffer-00101", EXECUTE + "commandBuffer-00102", causes="vkCmdBeginQuery")
def test_query_without_the_feature(p, bad):
    primary, pool = p.primary(), query_pool(p)
    p.vkCmdBeginQuery(primary, pool, 0)
    p.vkCmdEndQuery(primary, pool, 0)
    p.execute(primary, p.secondary())
    p.vkCmdBeginQuery(primary, pool, 1)
    if not bad:
        p.vkCmdEndQuery(primary, pool, 1)
    p.execute(primary, p.secondary())


@breaks(EXECUTE + "commandBuffer-00102")
def test_occlusion_not_inherited(p, bad):
    p.execute(in_query(p), p.secondary(occlusionQueryEnable=1), p.secondary(occlusionQueryEnable=not bad))


@breaks(EXECUTE + "commandBuffer-00103")
def test_precision_not_inherited(p, bad):
    p.execute(in_query(p, flags=PRECISE), p.secondary(occlusionQueryEnable=1, queryFlags=0 if bad else PRECISE))


@breaks(EXECUTE + "commandBuffer-00104")
def test_statistic_not_inherited(p, bad):
    p.execute(in_query(p, STATISTICS, statistics=3), p.secondary(pipelineStatistics=5 if bad else 7))


@breaks(EXECUTE + "pCommandBuffers-00105", causes="vkCmdBeginQuery vkCmdBeginQuery")
def test_query_of_an_active_type(p, bad):
    primary, secondary = in_query(p), p.open_secondary(occlusionQueryEnable=1)
    pool = query_pool(p, OCCLUSION if bad else STATISTICS)
    p.vkCmdBeginQuery(secondary, pool, 0)
    p.vkCmdEndQuery(secondary, pool, 0)
    p.execute(primary, p.end(secondary))


@breaks(EXECUTE + "commandBuffer-07594")
def test_query_that_cannot_be_inherited(p, bad):
    p.execute(in_query(p, "VK_QUERY_TYPE_PRIMITIVES_GENERATED_EXT" if bad else STATISTICS), p.secondary())


@each_breaks(
    {
        EXECUTE + "None-02286": "TransformFeedbackEXT",
        EXECUTE + "videocoding": "VideoCodingKHR",
        EXECUTE + "commandBuffer-12373": "ShaderInstrumentationARM",
    }
)
def test_active_scope(p, bad, scope):
    p.support_all_commands()
    if scope == "TransformFeedbackEXT":
        render_pass = p.render_pass()
        primary, secondary = (
            p.in_pass(render_pass, INLINE_AND_SECONDARIES),
            p.secondary(CONTINUE, renderPass=render_pass),
        )
    else:
        primary, secondary = p.primary(), p.secondary()
    p.call(f"vkCmdBegin{scope}", primary)
    if not bad:
        p.call(f"vkCmdEnd{scope}", primary)
    p.execute(primary, secondary)


@each_breaks({EXECUTE + "commandBuffer-01820": (PROTECTED, 0), EXECUTE + "commandBuffer-01821": (0, PROTECTED)})
def test_mixed_protection(p, bad, flags):
    p.has_limits(chained("PHYSICAL_DEVICE_PROTECTED_MEMORY_PROPERTIES", protectedNoFault=not bad))
    p.execute(p.primary(pool=p.new_pool(flags[0])), p.secondary(pool=p.new_pool(flags[1])))


@breaks(EXECUTE + "commandBuffer-01821", severity="warning")
def test_mixed_protection_on_an_unknown_device(p, bad):
    p.execute(p.primary(), p.secondary(pool=p.new_pool(PROTECTED if bad else 0)))


@breaks(EXECUTE + "commandBuffer-01821")
def test_limit_that_only_the_layer_asked_for(p, bad):
    p.info.limits = {"gpu": p.gpu, "protectedNoFault": int(not bad)}
    p.execute(p.primary(), p.secondary(pool=p.new_pool(PROTECTED)))


@breaks(EXECUTE + "nestedCommandBuffer-09376")
def test_nested_too_deeply(p, bad):
    p.has_limits(
        chained("PHYSICAL_DEVICE_NESTED_COMMAND_BUFFER_PROPERTIES_EXT", maxCommandBufferNestingLevel=2 if bad else 3)
    )
    p.allow_nesting()
    inner = p.secondary()
    for _ in range(3):
        inner = p.end(p.execute(p.open_secondary(), inner))
    p.wrapping(inner)


@breaks(EXECUTE + "nestedCommandBufferRendering-09377")
def test_nesting_inside_a_pass(p, bad):
    p.allow_nesting(nestedCommandBufferRendering=not bad)
    render_pass = p.render_pass()
    p.execute(p.open_secondary(CONTINUE, renderPass=render_pass), p.secondary(CONTINUE, renderPass=render_pass))


@breaks(EXECUTE + "nestedCommandBufferSimultaneousUse-09378")
def test_nesting_for_simultaneous_use(p, bad):
    p.allow_nesting(nestedCommandBufferSimultaneousUse=not bad)
    p.execute(p.open_secondary(), p.secondary(SIMULTANEOUS))


def heap(address):
    return {"heapRange": {"address": address, "size": 256}}


def with_heap(p, kind):
    p.new_device(chained("PHYSICAL_DEVICE_DESCRIPTOR_HEAP_FEATURES_EXT", descriptorHeap=1))
    primary = p.primary()
    p.call(f"vkCmdBind{kind}HeapEXT", primary, heap(0x1000))
    return primary


def inheriting_heap(p, kind, address):
    p.addressed_buffer(address, 256)
    link = chained("COMMAND_BUFFER_INHERITANCE_DESCRIPTOR_HEAP_INFO_EXT", **{f"p{kind}HeapBindInfo": heap(address)})
    return p.secondary(pNext=link)


@each_breaks({EXECUTE + "commandBuffer-11351": "Sampler", EXECUTE + "commandBuffer-11352": "Resource"})
def test_other_heap(p, bad, kind):
    p.execute(with_heap(p, kind), inheriting_heap(p, kind, 0x2000 if bad else 0x1000))


@each_breaks({EXECUTE + "commandBuffer-11473": "Sampler", EXECUTE + "commandBuffer-11474": "Resource"})
def test_heap_that_an_earlier_secondary_disturbed(p, bad, kind):
    primary = with_heap(p, kind)
    p.execute(primary, p.secondary() if bad else inheriting_heap(p, kind, 0x1000))
    p.execute(primary, inheriting_heap(p, kind, 0x1000))


@breaks(EXECUTE + "commandBuffer-11473")
def test_heap_that_descriptor_sets_displaced(p, bad):
    primary = with_heap(p, "Sampler")
    (p.vkCmdBindDescriptorSets if bad else p.vkCmdSetLineWidth)(primary)
    p.execute(primary, inheriting_heap(p, "Sampler", 0x1000))


@breaks(EXECUTE + "commandBuffer-11473")
def test_a_secondary_may_bind_the_heap_for_its_parent_with_full_inheritance(p, bad):
    p.new_device(
        chained("PHYSICAL_DEVICE_DESCRIPTOR_HEAP_FEATURES_EXT", descriptorHeap=1),
        chained("PHYSICAL_DEVICE_COMMAND_BUFFER_INHERITANCE_FEATURES_NV", commandBufferInheritance=not bad),
    )
    binding = p.open_secondary()
    p.vkCmdBindSamplerHeapEXT(binding, heap(0x1000))
    p.execute(p.execute(p.primary(), p.end(binding)), inheriting_heap(p, "Sampler", 0x1000))


@breaks("VKTRACE-conditional-not-inherited", causes="vkBeginCommandBuffer vkCmdBeginConditionalRenderingEXT")
def test_conditional_rendering(p, bad):
    p.new_device(chained("PHYSICAL_DEVICE_CONDITIONAL_RENDERING_FEATURES_EXT", inheritedConditionalRendering=1))
    link = chained("COMMAND_BUFFER_INHERITANCE_CONDITIONAL_RENDERING_INFO_EXT", conditionalRenderingEnable=not bad)
    secondary, primary = p.secondary(pNext=link), p.primary()
    p.vkCmdBeginConditionalRenderingEXT(primary, {"buffer": p.buffer()})
    p.execute(primary, secondary)


@breaks(EXECUTE + "pCommandBuffers-00105")
def test_query_begun_in_a_nested_secondary(p, bad):
    p.new_device(
        chained("PHYSICAL_DEVICE_NESTED_COMMAND_BUFFER_FEATURES_EXT", nestedCommandBuffer=1), inheritedQueries=1
    )
    inner, pool = p.open_secondary(), query_pool(p, OCCLUSION if bad else STATISTICS)
    p.vkCmdBeginQuery(inner, pool, 0)
    p.vkCmdEndQuery(inner, pool, 0)
    outer, primary = p.end(p.execute(p.open_secondary(occlusionQueryEnable=1), p.end(inner))), p.primary()
    p.vkCmdBeginQuery(primary, query_pool(p), 0)
    p.execute(primary, outer)
