from support.program import COMPUTE_FAMILY, EXECUTE, GRAPHICS_FAMILY, SIMULTANEOUS, VIDEO_FAMILY
from support.verdicts import breaks


@breaks(EXECUTE + "commandBufferCount-arraylength")
def test_empty_list(p, bad):
    p.execute(p.primary(), *([] if bad else [p.secondary()]))


@breaks(EXECUTE + "commandBuffer-cmdpool")
def test_pool_of_a_video_family(p, bad):
    pool = p.new_pool(family=VIDEO_FAMILY if bad else COMPUTE_FAMILY)
    p.execute(p.primary(pool=pool), p.secondary(pool=pool))


@breaks(EXECUTE + "commandBuffer-09375")
def test_nesting_without_the_feature(p, bad):
    if not bad:
        p.allow_nesting()
    p.execute(p.open_secondary(), p.secondary())


@breaks(EXECUTE + "commandBuffer-recording", causes="vkEndCommandBuffer")
def test_into_an_ended_primary(p, bad):
    primary = p.primary()
    p.execute(p.end(primary) if bad else primary, p.secondary())


@breaks(EXECUTE + "commandBuffer-parameter", causes="vkFreeCommandBuffers")
def test_into_a_freed_primary(p, bad):
    primary, secondary = p.primary(), p.secondary()
    p.free(primary if bad else p.primary())
    p.execute(primary, secondary)


@breaks(EXECUTE + "pCommandBuffers-parameter", causes="vkFreeCommandBuffers")
def test_freed_secondary(p, bad):
    secondary = p.secondary()
    p.free(secondary if bad else p.secondary())
    p.execute(p.primary(), secondary)


@breaks(EXECUTE + "pCommandBuffers-parameter", causes="", handle=[0, 0xBAD])
def test_handle_that_never_was(p, bad, handle):
    p.execute(p.primary(), handle if bad else p.secondary())


@breaks(EXECUTE + "commonparent")
def test_secondary_of_another_device(p, bad):
    secondary = p.secondary()
    if bad:
        p.new_device()
    p.execute(p.primary(), secondary)


@breaks(EXECUTE + "pCommandBuffers-00088")
def test_primary_executed(p, bad):
    p.execute(p.primary(), p.end(p.primary()) if bad else p.secondary())


@breaks(EXECUTE + "pCommandBuffers-00089", causes="vkBeginCommandBuffer")
def test_secondary_still_recording(p, bad):
    p.execute(p.primary(), p.open_secondary() if bad else p.secondary())


@breaks(EXECUTE + "pCommandBuffers-00089", causes="vkResetCommandPool")
def test_secondary_reset_with_its_pool(p, bad):
    pool = p.new_pool()
    secondary = p.secondary(pool=pool)
    p.vkResetCommandPool(p.device, pool if bad else p.pool)
    p.execute(p.primary(), secondary)


@breaks(EXECUTE + "pCommandBuffers-00091", causes="vkBeginCommandBuffer vkCmdExecuteCommands vkQueueSubmit")
def test_pending_secondary(p, bad):
    secondary = p.secondary(0 if bad else SIMULTANEOUS)
    p.submit(p.wrapping(secondary))
    p.submit(p.wrapping(secondary))


@breaks(EXECUTE + "pCommandBuffers-00092", causes="vkBeginCommandBuffer vkCmdExecuteCommands")
def test_twice_in_one_primary(p, bad):
    secondary = p.secondary(0 if bad else SIMULTANEOUS)
    p.submit(p.end(p.execute(p.execute(p.primary(), secondary), secondary)))


@breaks(EXECUTE + "pCommandBuffers-00093")
def test_twice_in_one_call(p, bad):
    secondary = p.secondary(0 if bad else SIMULTANEOUS)
    p.submit(p.wrapping(secondary, secondary))


@breaks(EXECUTE + "pCommandBuffers-00094")
def test_secondary_of_another_family(p, bad):
    p.execute(p.primary(), p.secondary(pool=p.new_pool(family=COMPUTE_FAMILY if bad else GRAPHICS_FAMILY)))
