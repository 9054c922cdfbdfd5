from support.program import CONTINUE, INLINE, VIDEO_FAMILY, Program
from support.verdicts import breaks

OCCLUSION, STATISTICS, STREAM = 0, 1, "VK_QUERY_TYPE_TRANSFORM_FEEDBACK_STREAM_EXT"


def ids(*endings):
    return [f"VUID-vkCmd{ending}" for ending in endings]


def command_of(ending):
    return "vkCmd" + ending.partition("-")[0]


@breaks("VUID-vkCmdBeginQuery-queryPool-01922", causes="vkCmdBeginQuery")
def test_two_queries_of_one_type(p, bad):
    buffer = p.primary()
    p.vkCmdBeginQuery(buffer, p.query_pool(OCCLUSION))
    p.vkCmdBeginQuery(buffer, p.query_pool(OCCLUSION if bad else STATISTICS))


@breaks(*ids("BeginQueryIndexedEXT-queryPool-04753", "EndQueryIndexedEXT-queryType-06696"))
def test_the_indices_of_queries(p, bad):
    buffer, pool = p.primary(), p.query_pool(STREAM)
    p.vkCmdBeginQueryIndexedEXT(buffer, pool, 0, index=1)
    p.vkCmdBeginQueryIndexedEXT(buffer, pool, 1, index=1 if bad else 2)
    p.vkCmdEndQueryIndexedEXT(buffer, pool, 1, index=2)


NESTED = (
    *("BeginConditionalRenderingEXT-None-01980", "BeginConditionalRendering2EXT-None-13063"),
    *("BeginTransformFeedbackEXT-None-02367", "BeginTransformFeedback2EXT-None-02367"),
    "BeginShaderInstrumentationARM-commandBuffer-12375",
)


@breaks(*ids(*NESTED))
def test_nesting_is_one_mistake(p, bad):
    for begin in map(command_of, NESTED):
        buffer, end = p.in_rendering(flags=0), begin.replace("Begin", "End").replace("ing2", "ing")
        for name in (begin, begin, end, end) if bad else (begin, end, begin, end):
            p.call(name, buffer)


UNOPENED = (
    *("EndQuery-None-01923", "EndQueryIndexedEXT-None-02342", "EndConditionalRenderingEXT-None-01985"),
    *("EndTransformFeedbackEXT-None-02375", "EndTransformFeedback2EXT-None-02375"),
    *("EndShaderInstrumentationARM-commandBuffer-12377", "EndPerTileExecutionQCOM-None-10666"),
)


@breaks(*ids(*UNOPENED))
def test_ended_in_another_command_buffer(p, bad):
    tiles = {"sType": "VK_STRUCTURE_TYPE_RENDER_PASS_TILE_SHADING_CREATE_INFO_QCOM", "flags": 1}
    for end in map(command_of, UNOPENED):
        one, other = (p.in_rendering(flags=0, pNext=tiles) for _ in range(2))
        p.call(end.replace("End", "Begin"), one)
        p.call(end, other if bad else one)


@breaks("VUID-vkCmdEndQuery-None-01923", causes="vkCmdEndQuery")
def test_a_query_is_ended_twice(p, bad):
    buffer, pool = p.primary(), p.query_pool()
    p.query(buffer, pool)
    if not bad:
        p.vkCmdBeginQuery(buffer, pool)
    p.vkCmdEndQuery(buffer, pool)


@breaks(*ids("EndQuery-None-07007", "EndQueryIndexedEXT-None-07007", "EndConditionalRenderingEXT-None-01987"))
def test_ended_in_the_next_subpass(p, bad):
    for name in ("Query", "QueryIndexedEXT", "ConditionalRenderingEXT"):
        buffer = p.in_pass(p.render_pass(subpasses=2), INLINE)
        p.call(f"vkCmdBegin{name}", buffer)
        if bad:
            p.vkCmdNextSubpass(buffer, INLINE)
        p.call(f"vkCmdEnd{name}", buffer)


@breaks(*ids("EndQuery-None-07007", "EndConditionalRenderingEXT-None-01986"))
def test_begun_outside_a_pass_and_ended_inside(p, bad):
    for name in ("Query", "ConditionalRenderingEXT"):
        buffer = p.primary()
        p.call(f"vkCmdBegin{name}", buffer)
        p.in_rendering(flags=0, buffer=buffer)
        if not bad:
            p.vkCmdEndRendering(buffer)
        p.call(f"vkCmdEnd{name}", buffer)


PASS_ENDS = (
    "EndRenderPass-None-07004",
    "EndRenderPass2-None-07005",
    "EndRendering-None-06999",
    "EndRendering2KHR-None-10613",
)


@breaks(*ids(*PASS_ENDS))
def test_a_query_that_outlives_its_pass_is_one_mistake(p, bad):
    pool = p.query_pool()
    for end in map(command_of, PASS_ENDS):
        buffer = p.in_rendering(flags=0) if "Rendering" in end else p.in_pass(p.render_pass(), INLINE)
        p.vkCmdBeginQuery(buffer, pool)
        if not bad:
            p.vkCmdEndQuery(buffer, pool)
        p.call(end, buffer)
        p.in_rendering(flags=0, buffer=buffer)
        if bad:
            p.vkCmdEndQuery(buffer, pool)


@breaks(*ids("EndRendering-None-06999", "EndRendering-None-06781"))
def test_what_a_pass_never_ends_is_one_mistake(p, bad):
    for name in ("Query", "TransformFeedbackEXT"):
        buffer = p.primary()
        for _ in range(2):
            p.call(f"vkCmdBegin{name}", p.in_rendering(flags=0, buffer=buffer))
            if not bad:
                p.call(f"vkCmdEnd{name}", buffer)
            p.vkCmdEndRendering(buffer)
        p.end(buffer)


@breaks("VUID-vkCmdBeginQuery-queryPool-01922")
def test_a_query_that_is_never_ended_is_one_mistake(p, bad):
    buffer, pool = p.primary(), p.query_pool()
    p.vkCmdBeginQuery(buffer, pool, 0)
    if not bad:
        p.vkCmdEndQuery(buffer, pool, 0)
    p.end(p.query(buffer, pool, 1))


@breaks(*ids("BeginVideoCodingKHR-None-07232", "EndVideoCodingKHR-None-07251"))
def test_a_query_crosses_a_video_coding_scope(p, bad):
    right = ("BeginVideoCodingKHR", "BeginQuery", "EndQuery", "EndVideoCodingKHR")
    for order in ((1, 0, 2, 3), (0, 1, 3, 2)) if bad else ((0, 1, 2, 3),):
        buffer = p.primary(pool=p.new_pool(family=VIDEO_FAMILY))
        for step in order:
            p.call(f"vkCmd{right[step]}", buffer)


ON_ACTIVE = (
    "ResetQueryPool-None-02841",
    "CopyQueryPoolResults-None-07429",
    "CopyQueryPoolResultsToMemoryKHR-None-13083",
)


@breaks(*ids(*ON_ACTIVE))
def test_an_active_query_is_reset_or_copied(p, bad):
    buffer, pool = p.primary(), p.query_pool()
    p.vkCmdBeginQuery(buffer, pool, 3)
    for name in map(command_of, ON_ACTIVE):
        p.call(name, buffer, pool, 1, 3 if bad else 2)


LABELS = ("vkCmd{}DebugUtilsLabelEXT", "vkCmdDebugMarker{}EXT")


@breaks(*ids("EndDebugUtilsLabelEXT-commandBuffer-01913", "DebugMarkerEndEXT-commandBuffer-01240"))
def test_a_secondary_ends_a_label_of_its_primary(p, bad):
    for name in LABELS:
        primary, secondary = p.primary(), p.open_secondary(CONTINUE, renderPass=p.render_pass())
        p.call(name.format("Begin"), primary if bad else secondary, {})
        p.call(name.format("End"), secondary)


@breaks(
    *ids("EndDebugUtilsLabelEXT-commandBuffer-01912", "DebugMarkerEndEXT-commandBuffer-01239"),
    causes="vkCmdEndDebugUtilsLabelEXT",
)
def test_a_label_is_ended_on_another_queue(p, bad):
    opening, closing = p.primary(), p.primary()
    for name in LABELS:
        p.call(name.format("End"), closing)
        p.call(name.format("Begin"), opening, {})
    p.end(closing)
    p.submit(p.end(opening))
    p.submit(closing, queue=p.other_queue if bad else p.queue)


@breaks("VUID-vkQueueEndDebugUtilsLabelEXT-None-01911")
def test_a_queue_label_is_ended_twice(p, bad):
    for _ in range(1 if bad else 2):
        p.vkQueueBeginDebugUtilsLabelEXT(p.queue, {})
    p.vkQueueEndDebugUtilsLabelEXT(p.queue)
    p.vkQueueEndDebugUtilsLabelEXT(p.queue)


def test_a_label_may_have_been_begun_before_the_trace():
    p = Program()
    p.info.mid_run = True
    p.vkQueueEndDebugUtilsLabelEXT(p.queue)
    assert p.ids() == []
