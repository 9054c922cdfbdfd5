from support.program import ONCE, REFUSED, RESETTABLE, Program
from support.verdicts import breaks


def pending_primary(p, bad, pool=None):
    buffer = p.end(p.primary(pool=pool))
    fence = p.submit(buffer, fence=p.fence())
    if not bad:
        p.wait_for(fence)
    return buffer


@breaks("VUID-vkCmdDraw-commandBuffer-recording", causes="vkEndCommandBuffer")
def test_draw_after_end(p, bad):
    buffer = p.for_rendering(end=False)
    if bad:
        p.end(buffer)
    p.vkCmdDraw(buffer, 3, 1)


@breaks("VUID-vkCmdPipelineBarrier2-commandBuffer-recording", causes="vkAllocateCommandBuffers")
def test_alias_without_begin(p, bad):
    p.vkCmdPipelineBarrier2KHR(p.allocate() if bad else p.primary(), {})


@breaks("VUID-vkCmdDraw-commandBuffer-recording", causes="vkCmdExecuteCommands vkResetCommandBuffer")
def test_draw_after_a_secondary_was_reset(p, bad):
    secondary = p.secondary()
    primary = p.in_rendering(flags=0, buffer=p.execute(p.primary(), secondary))
    p.vkResetCommandBuffer(secondary if bad else p.secondary())
    p.vkCmdDraw(primary, 3, 1)


@breaks("VUID-vkCmdDraw-commandBuffer-parameter", causes="vkDestroyCommandPool")
def test_draw_after_the_pool_was_destroyed(p, bad):
    buffer = p.in_rendering(flags=0)
    p.vkDestroyCommandPool(p.device, p.pool if bad else p.new_pool())
    p.vkCmdDraw(buffer, 3, 1)


@breaks("VUID-vkBeginCommandBuffer-commandBuffer-parameter", causes="vkFreeCommandBuffers")
def test_begin_after_free(p, bad):
    buffer = p.allocate()
    p.free(buffer)
    if not bad:
        p.allocate(handle=buffer)
    p.begin(buffer)


@breaks("VUID-vkBeginCommandBuffer-commandBuffer-00049", causes="vkBeginCommandBuffer")
def test_begin_while_recording(p, bad):
    buffer = p.primary()
    p.begin(buffer if bad else p.end(buffer))


@breaks("VUID-vkBeginCommandBuffer-commandBuffer-00049", causes="vkEndCommandBuffer vkQueueSubmit")
def test_begin_while_pending(p, bad):
    p.begin(pending_primary(p, bad))


@breaks("VUID-vkBeginCommandBuffer-commandBuffer-00050", causes="vkAllocateCommandBuffers vkEndCommandBuffer")
def test_begin_again_without_the_pool_flag(p, bad):
    pool = p.new_pool()
    buffer = p.end(p.primary(ONCE, pool))
    if not bad:
        p.vkResetCommandPool(p.device, pool)
    p.begin(buffer)


@breaks("VUID-vkEndCommandBuffer-commandBuffer-00059", causes="vkBindBufferMemory vkCmdFillBuffer vkFreeMemory")
def test_end_after_memory_was_freed(p, bad):
    memory, buffer = p.memory(), p.primary()
    p.vkCmdFillBuffer(buffer, p.buffer(memory), 0, 4)
    p.vkFreeMemory(p.device, memory if bad else p.memory())
    p.end(buffer)


@breaks("VUID-vkResetCommandBuffer-commandBuffer-00045", causes="vkCmdExecuteCommands vkQueueSubmit")
def test_reset_of_a_pending_secondary(p, bad):
    secondary = p.secondary()
    p.submit(p.wrapping(secondary))
    if not bad:
        p.idle()
    p.vkResetCommandBuffer(secondary)


@breaks("VUID-vkResetCommandBuffer-commandBuffer-00046")
def test_reset_without_the_pool_flag(p, bad):
    p.vkResetCommandBuffer(p.allocate(pool=p.new_pool(0 if bad else RESETTABLE)))


@breaks("VUID-vkFreeCommandBuffers-pCommandBuffers-00047", causes="vkQueueSubmit")
def test_free_while_pending(p, bad):
    p.free(pending_primary(p, bad))


@breaks("VUID-vkFreeCommandBuffers-pCommandBuffers-00048", causes="vkFreeCommandBuffers")
def test_free_twice(p, bad):
    buffer = p.allocate()
    p.free(buffer)
    p.free(buffer if bad else 0)


@breaks("VUID-vkFreeCommandBuffers-pCommandBuffers-parent")
def test_free_to_another_pool(p, bad):
    p.free(p.allocate(), pool=p.new_pool() if bad else p.pool)


@breaks("VUID-vkResetCommandPool-commandPool-00040", causes="vkQueueSubmit")
def test_pool_reset_while_pending(p, bad):
    pending_primary(p, bad)
    p.vkResetCommandPool(p.device, p.pool)


@breaks("VUID-vkDestroyCommandPool-commandPool-00041", causes="vkQueueSubmit")
def test_pool_destroyed_while_pending(p, bad):
    pending_primary(p, bad)
    p.vkDestroyCommandPool(p.device, p.pool)


@breaks("VKTRACE-host-sync", causes="vkCmdDraw", shared=["buffer", "pool"])
def test_two_threads_record(p, bad, shared):
    first = p.in_rendering(flags=0)
    second = first if shared == "buffer" and bad else p.primary(pool=p.pool if bad else p.new_pool())
    p.vkCmdDraw(first, 3, 1)
    with p.during_last_call(thread=2):
        p.vkCmdSetLineWidth(second, 1)


@breaks("VKTRACE-host-sync", causes="vkAllocateCommandBuffers")
def test_recording_during_an_allocation(p, bad):
    buffer = p.in_rendering(flags=0)
    p.allocate()
    with p.during_last_call(thread=2) if bad else p.on_thread(2):
        p.vkCmdDraw(buffer, 3, 1)


@breaks("VUID-vkBeginCommandBuffer-commandBuffer-00049")
def test_a_begin_that_failed_may_be_tried_again(p, bad):
    buffer = p.allocate()
    p.vkBeginCommandBuffer(buffer, {}, result="VK_SUCCESS" if bad else "VK_ERROR_OUT_OF_DEVICE_MEMORY")
    p.end(p.begin(buffer))


@breaks("VKTRACE-host-sync")
def test_a_pools_handle_is_reused_before_its_destroy_returns(p, bad):
    pool = p.new_pool()
    p.vkDestroyCommandPool(p.device, pool)
    with p.during_last_call(2):
        p.vkCreateCommandPool(p.device, {}, pCommandPool=0x77 if bad else pool)
        p.vkTrimCommandPool(p.device, pool)


@breaks("VUID-vkFreeCommandBuffers-pCommandBuffers-00048")
def test_twice_in_one_free(p, bad):
    buffer = p.allocate()
    p.free(buffer, 0, buffer if bad else p.allocate(), 0)


@breaks("VUID-vkResetCommandBuffer-commandBuffer-00046")
def test_a_refused_reset_leaves_the_buffer_recording(p, bad):
    buffer = p.primary(pool=p.new_pool())
    if bad:
        p.vkResetCommandBuffer(buffer, result=REFUSED)
    p.end(buffer)


@breaks("VUID-vkResetCommandPool-commandPool-00040", causes="vkQueueSubmit")
def test_a_refused_reset_of_the_pool_leaves_the_buffer_executable(p, bad):
    buffer = pending_primary(p, bad)
    p.vkResetCommandPool(p.device, p.pool, result=REFUSED)
    p.idle()
    p.submit(buffer)


def test_the_fix_is_for_the_state_that_the_buffer_is_in():
    p = Program()
    p.begin(p.primary())
    p.begin(pending_primary(p, True))
    p.end(p.allocate())
    p.execute(p.primary(), p.open_secondary())
    recording, pending, initial, unended = (finding.fix for finding in p.check().findings)
    assert "still recording" in recording
    assert "Wait" not in recording
    assert pending.startswith("Wait")
    assert initial.startswith("Call vkBeginCommandBuffer")
    assert unended.startswith("Call vkEndCommandBuffer")


def test_a_snapshot_shows_neither_every_recording_nor_their_order():
    p = Program()
    omitted, shared = p.allocate(), p.secondary()
    current, _stale = p.wrapping(shared), p.wrapping(shared)
    p.info.mid_run, p.info.snapshot_calls = True, len(p.calls)
    p.submit(omitted, current)
    assert p.ids() == []
