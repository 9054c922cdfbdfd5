from support.program import CONTINUE, SIMULTANEOUS, Program, chained
from support.verdicts import breaks

NOT_RESET = "VUID-vkCmdBeginQuery-None-00807"
WAIT, WITH_AVAILABILITY = 2, 4


def querying(p, pool, query=0, reset=False, flags=0):
    buffer = p.primary(flags)
    if reset:
        p.vkCmdResetQueryPool(buffer, pool, 0, 8)
    return p.end(p.query(buffer, pool, query))


@breaks(NOT_RESET, causes="vkCreateQueryPool vkCmdBeginQuery")
def test_a_query_that_was_never_reset(p, bad):
    pool = p.query_pool()
    p.vkResetQueryPool(p.device, pool, 1, 2 if bad else 3)
    p.submit(querying(p, pool, 3))


@breaks(NOT_RESET, causes="vkCmdBeginQuery vkQueueSubmit")
def test_a_recording_without_a_reset_runs_twice(p, bad):
    pool = p.query_pool(flags="VK_QUERY_POOL_CREATE_RESET_BIT_KHR")
    buffer = querying(p, pool, reset=not bad, flags=SIMULTANEOUS)
    p.submit(buffer)
    p.submit(buffer)


@breaks(NOT_RESET)
def test_commands_count_in_the_order_in_which_they_run(p, bad):
    pool, resetting = p.query_pool(), p.open_secondary()
    using = p.end(p.query(p.open_secondary(), pool))
    p.vkCmdResetQueryPool(resetting, pool, 0, 1)
    p.end(resetting)
    p.submit(p.wrapping(*(using, resetting) if bad else (resetting, using)))


@breaks(NOT_RESET)
def test_multiview_uses_a_query_for_each_view(p, bad):
    pool = p.query_pool()
    p.vkResetQueryPool(p.device, pool, 0, 8)
    render_pass = p.render_pass(pNext=chained("RENDER_PASS_MULTIVIEW_CREATE_INFO", pViewMasks=[5]))
    secondary = p.query(p.open_secondary(CONTINUE, renderPass=render_pass), pool, 0)
    p.end(p.query(secondary, pool, 1 if bad else 2))
    primary = p.execute(p.in_pass(render_pass), secondary)
    p.vkCmdEndRenderPass(primary)
    p.submit(p.end(primary))


@breaks(
    "VUID-vkCmdBeginQueryIndexedEXT-None-00807",
    "VUID-vkCmdWriteTimestamp-None-00830",
    "VUID-vkCmdWriteTimestamp2-None-03864",
    "VUID-vkCmdWriteAccelerationStructuresPropertiesKHR-queryPool-02494",
    "VUID-vkCmdWriteAccelerationStructuresPropertiesNV-queryPool-03756",
    "VUID-vkCmdWriteMicromapsPropertiesEXT-None-12417",
)
def test_the_other_commands_that_write_queries(p, bad):
    pool, buffer = p.query_pool(), p.primary()
    if not bad:
        p.vkCmdResetQueryPool(buffer, pool, 0, 8)
    p.vkCmdBeginQueryIndexedEXT(buffer, pool, 0)
    p.vkCmdEndQueryIndexedEXT(buffer, pool, 0)
    p.vkCmdWriteTimestamp(buffer, queryPool=pool, query=1)
    p.vkCmdWriteTimestamp2(buffer, queryPool=pool, query=2)
    p.vkCmdWriteAccelerationStructuresPropertiesKHR(buffer, 1, queryPool=pool, firstQuery=3)
    p.vkCmdWriteAccelerationStructuresPropertiesNV(buffer, 1, queryPool=pool, firstQuery=4)
    p.vkCmdWriteMicromapsPropertiesEXT(buffer, 1, queryPool=pool, firstQuery=5)
    p.submit(p.end(buffer))


def copying(p, pool, count, flags):
    buffer = p.primary()
    p.vkCmdCopyQueryPoolResults(buffer, pool, 0, count, p.buffer(), flags=flags)
    p.vkCmdCopyQueryPoolResultsToMemoryKHR(buffer, pool, 0, count, queryResultFlags=flags)
    return p.end(buffer)


@breaks(
    "VUID-vkGetQueryPoolResults-None-09401",
    "VUID-vkCmdCopyQueryPoolResults-None-09402",
    "VUID-vkCmdCopyQueryPoolResultsToMemoryKHR-None-13076",
)
def test_results_of_a_query_that_was_never_reset(p, bad):
    pool = p.query_pool()
    p.vkResetQueryPool(p.device, pool, 0, 1 if bad else 2)
    p.submit(copying(p, pool, 2, WITH_AVAILABILITY))
    p.vkGetQueryPoolResults(p.device, pool, 0, 2, result="VK_NOT_READY")
    p.vkGetQueryPoolResults(p.device, pool, 0, 2, result="VK_NOT_READY")


@breaks("VUID-vkCmdCopyQueryPoolResults-None-08752", "VUID-vkCmdCopyQueryPoolResultsToMemoryKHR-None-13084")
def test_a_copy_waits_for_a_query_that_nothing_wrote(p, bad):
    pool = p.query_pool()
    p.submit(querying(p, pool, reset=True))
    p.submit(copying(p, pool, 2 if bad else 1, WAIT))


@breaks("VUID-vkResetQueryPool-firstQuery-02741", causes="vkCmdBeginQuery vkQueueSubmit", proof=["fence", "results"])
def test_the_host_resets_a_query_in_flight(p, bad, proof):
    pool = p.query_pool()
    fence = p.submit(querying(p, pool, reset=True), fence=p.fence())
    if not bad:
        p.wait_for(fence) if proof == "fence" else p.vkGetQueryPoolResults(p.device, pool, 0, 1, flags=WAIT)
    p.vkResetQueryPool(p.device, pool, 0, 1)


@breaks("VUID-vkResetQueryPool-firstQuery-02741")
def test_results_that_were_not_ready_prove_nothing(p, bad):
    pool = p.query_pool()
    p.submit(querying(p, pool, reset=True))
    p.vkGetQueryPoolResults(p.device, pool, 0, 2, flags=0 if bad else WITH_AVAILABILITY, result="VK_NOT_READY")
    p.vkGetQueryPoolResults(p.device, pool, 1, 1, flags=WITH_AVAILABILITY, result="VK_NOT_READY")
    p.vkResetQueryPool(p.device, pool, 0, 1)


@breaks("VUID-vkResetQueryPool-firstQuery-02741")
def test_a_thread_waits_for_results_before_their_submit(p, bad):
    pool = p.query_pool(flags="VK_QUERY_POOL_CREATE_RESET_BIT_KHR")
    buffer = querying(p, pool)
    p.vkGetQueryPoolResults(p.device, pool, 0, 1, flags=0 if bad else WAIT, result="VK_NOT_READY" if bad else None)
    with p.during_last_call(thread=2):
        p.submit(buffer)
    p.vkResetQueryPool(p.device, pool, 0, 1)


@breaks("VUID-vkResetQueryPool-firstQuery-02742", causes="vkGetQueryPoolResults")
def test_the_host_resets_a_query_that_another_thread_reads(p, bad):
    pool = p.query_pool(flags="VK_QUERY_POOL_CREATE_RESET_BIT_KHR")
    p.vkGetQueryPoolResults(p.device, pool, 0, 2, result="VK_NOT_READY")
    with p.during_last_call(thread=2):
        p.vkResetQueryPool(p.device, pool, 1 if bad else 2, 2)


def test_a_query_may_have_been_reset_before_the_trace():
    p = Program()
    p.info.mid_run = True
    p.submit(querying(p, p.query_pool()))
    assert p.ids() == []


def test_a_performance_query_runs_once_for_each_pass():
    p = Program()
    buffer = querying(p, p.query_pool("VK_QUERY_TYPE_PERFORMANCE_QUERY_KHR"), flags=SIMULTANEOUS)
    p.submit(buffer, buffer)
    assert p.ids() == []


@breaks(NOT_RESET, severity="warning")
def test_a_later_submit_may_reset_the_query_of_one_that_waits_for_it(p, bad):
    pool, timeline = p.query_pool(), p.timeline()
    p.submit(querying(p, pool, reset=not bad), wait=[(timeline, 1)])
    p.submit(queue=p.other_queue, signal=[(timeline, 1)])
