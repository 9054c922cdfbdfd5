"""What shows a program that a submit has completed. Each test ends by resetting the buffer of that submit."""

from support.program import chained
from support.queueing import acquire, fail
from support.together import Together

together = Together()
breaks = together.breaks


def proof(write=None, **cases):
    """`cases` are the arguments of `breaks`."""
    if write is None:
        return lambda write: proof(write, **cases)

    def program(p, bad, **case):
        work = p.primary()
        p.vkCmdDispatch(work, 1, 1, 1)
        write(p, p.end(work), bad, **case)
        p.vkResetCommandBuffer(work)

    return breaks("VUID-vkResetCommandBuffer-commandBuffer-00045", **cases)(program)


@proof
def test_fence_waited_on(p, work, bad):
    p.wait_for(p.submit(work, fence=p.fence()), result="VK_TIMEOUT" if bad else None)


@proof
def test_fence_polled(p, work, bad):
    p.vkGetFenceStatus(p.device, p.submit(work, fence=p.fence()), result="VK_NOT_READY" if bad else None)


@proof
def test_later_fence_on_the_queue(p, work, bad):
    p.submit(work)
    p.wait_for(p.submit(fence=p.fence(), queue=p.other_queue if bad else p.queue))


@proof
def test_earlier_fence_proves_nothing(p, work, bad):
    earlier = p.submit(fence=p.fence())
    own = p.submit(work, fence=p.fence())
    p.wait_for(earlier if bad else own)


@proof
def test_fence_reused(p, work, bad):
    fence = p.submit(fence=p.fence())
    p.wait_for(fence)
    p.vkResetFences(p.device, pFences=[fence])
    p.submit(work, fence=fence)
    if not bad:
        p.wait_for(fence)


@proof
def test_wait_any_across_queues(p, work, bad):
    own = p.submit(work, fence=p.fence())
    p.wait_for(own, p.submit(fence=p.fence(), queue=p.other_queue if bad else p.queue), all=False)


@proof
def test_wait_any_with_a_fence_that_starts_signalled(p, work, bad):
    p.wait_for(p.submit(work, fence=p.fence()), p.fence(flags=int(bad)), all=False)


@proof
def test_queue_idle(p, work, bad):
    p.submit(work)
    p.vkQueueWaitIdle(p.other_queue if bad else p.queue)


@proof
def test_device_idle(p, work, bad):
    p.submit(work)
    p.vkDeviceWaitIdle(p.new_device() if bad else p.device)


@proof
def test_wait_that_has_not_returned(p, work, bad):
    fence = p.submit(work, fence=p.fence())
    with p.on_thread(2):
        p.wait_for(fence)
    p.calls[-1] = p.calls[-1]._replace(span=int(bad))


@proof
def test_wait_entered_before_the_submit(p, work, bad):
    p.tolerate("VKTRACE-host-sync")
    fence = p.fence()
    p.wait_for(fence)
    with p.during_last_call(thread=2):
        p.submit(fence=fence) if bad else None
        p.submit(work, fence=0 if bad else fence)


@proof(submit=["submit", "submit2"])
def test_timeline_waited_on(p, work, bad, submit):
    timeline = p.timeline()
    p.submit(signal=[(timeline, 3)])
    getattr(p, submit)(work, signal=[(timeline, 7)])
    p.wait_until(timeline, 3 if bad else 4)


@proof
def test_timeline_read(p, work, bad):
    timeline = p.timeline(initial=1)
    p.submit(work, signal=[(timeline, 2)])
    p.vkGetSemaphoreCounterValueKHR(p.device, timeline, pValue=1 if bad else 2)


@proof
def test_timeline_signalled_by_the_host(p, work, bad):
    timeline = p.timeline()
    p.submit(work, signal=[(timeline, 9)])
    if bad:
        p.vkSignalSemaphore(p.device, {"semaphore": timeline, "value": 5})
    p.wait_until(timeline, 5)


@proof
def test_chain_of_binary_semaphores(p, work, bad):
    first, second, third = p.semaphore(), p.semaphore(), p.vkGetDeviceQueue(p.device, 1, 0)
    p.submit(work, signal=[first])
    p.submit2(wait=[] if bad else [first], signal=[second], queue=p.other_queue)
    p.wait_for(p.submit(wait=[second], queue=third, fence=p.fence()))


@proof
def test_timeline_wait_submitted_before_its_signal(p, work, bad):
    timeline = p.timeline(initial=2 if bad else 0)
    fence = p.submit(wait=[(timeline, 2)], queue=p.other_queue, fence=p.fence())
    p.submit(work, signal=[(timeline, 3)])
    p.wait_for(fence)


@proof(stages=["ALL_COMMANDS", "COMPUTE_SHADER"])
def test_signal_stages(p, work, bad, stages):
    timeline = p.timeline()
    p.submit2(work, signal=[(timeline, 1)], stages=f"VK_PIPELINE_STAGE_2_{'VERTEX_SHADER' if bad else stages}_BIT")
    p.wait_until(timeline, 1)


def presented(p, work, chain=None):
    swapchain, drawn = p.vkCreateSwapchainKHR(p.device, {}), p.semaphore()
    acquire(p, swapchain, 1, fence=p.fence())
    p.submit(work, signal=[drawn])
    info = {"pNext": chain, "pWaitSemaphores": [drawn], "pSwapchains": [swapchain], "pImageIndices": [1]}
    p.vkQueuePresentKHR(p.queue, info)
    return swapchain


@proof
def test_image_acquired_again(p, work, bad):
    swapchain, fence = presented(p, work), p.fence()
    p.vkAcquireNextImageKHR(p.device, swapchain, fence=fence, pImageIndex=0 if bad else 1)
    p.wait_for(fence)


@proof
def test_acquire_alone_proves_nothing(p, work, bad):
    swapchain, acquired = presented(p, work), p.semaphore()
    p.vkAcquireNextImageKHR(p.device, swapchain, semaphore=acquired, pImageIndex=1)
    if not bad:
        p.wait_for(p.submit(wait=[acquired], queue=p.other_queue, fence=p.fence()))


@proof
def test_present_fence(p, work, bad):
    fence = p.fence()
    presented(p, work, chained("SWAPCHAIN_PRESENT_FENCE_INFO_KHR", pFences=[fence]))
    p.wait_for(fence, result="VK_TIMEOUT" if bad else None)


@proof
def test_present_wait(p, work, bad):
    swapchain = presented(p, work, chained("PRESENT_ID_KHR", pPresentIds=[5]))
    p.vkWaitForPresentKHR(p.device, swapchain, 5, result="VK_TIMEOUT" if bad else None)


@proof
def test_sparse_bind(p, work, bad):
    link, fence = p.semaphore(), p.fence()
    p.submit(work, signal=[link])
    p.vkQueueBindSparse(p.queue, pBindInfo=[{"pWaitSemaphores": [] if bad else [link]}], fence=fence)
    p.wait_for(fence)


@proof
def test_exported_semaphore(p, work, bad):
    export = chained("EXPORT_SEMAPHORE_CREATE_INFO", handleTypes=0 if bad else 1)
    p.submit(work, signal=[p.vkCreateSemaphore(p.device, {"pNext": export})])


@proof
def test_imported_fence(p, work, bad):
    fence = p.fence()
    p.vkImportFenceFdKHR(p.device, {"fence": p.fence() if bad else fence})
    p.submit(work, fence=fence)


@proof
def test_event_set_by_a_later_buffer(p, work, bad):
    event, setter = p.vkCreateEvent(p.device, {}), p.primary()
    p.vkCmdSetEvent(setter, event)
    p.submit(work, p.end(setter))
    p.vkGetEventStatus(p.device, event, result="VK_EVENT_RESET" if bad else "VK_EVENT_SET")


@proof
def test_lost_device(p, work, bad):
    p.wait_for(p.submit(work, fence=p.fence()), result="VK_TIMEOUT" if bad else "VK_ERROR_DEVICE_LOST")


@proof
def test_a_submit_that_loses_the_device_is_pending(p, work, bad):
    p.submit(work)
    fail(p, "VK_ERROR_DEVICE_LOST")
    if not bad:
        p.vkDeviceWaitIdle(p.device, result="VK_ERROR_DEVICE_LOST")


@proof
def test_a_lost_device_counts_as_the_success_of_that_wait(p, work, bad):
    earlier = p.submit(fence=p.fence())
    own = p.submit(work, fence=p.fence())
    p.wait_for(earlier if bad else own, result="VK_ERROR_DEVICE_LOST")


def changing(p, *changes):
    """A command buffer that sets or resets events."""
    buffer = p.primary()
    for command, event in changes:
        p.call(command, buffer, event)
    return p.end(buffer)


@proof(change=["vkCmdResetEvent", "vkCmdResetEvent2"])
def test_event_seen_reset_after_it_was_set(p, work, bad, change):
    event = p.vkCreateEvent(p.device, {})
    if not bad:
        p.vkSetEvent(p.device, event)
    p.submit(work, changing(p, (change, event)))
    p.vkGetEventStatus(p.device, event, result="VK_EVENT_RESET")


@proof
def test_a_reset_before_the_set_says_not_yet(p, work, bad):
    p.vkSetEvent(p.device, event := p.vkCreateEvent(p.device, {}))
    p.submit(work, changing(p, ("vkCmdResetEvent", event), ("vkCmdSetEvent", event)))
    p.vkGetEventStatus(p.device, event, result="VK_EVENT_RESET" if bad else "VK_EVENT_SET")


@proof
def test_an_event_that_was_set_already_proves_nothing(p, work, bad):
    p.vkSetEvent(p.device, event := p.vkCreateEvent(p.device, {}))
    if not bad:
        p.vkResetEvent(p.device, event)
    p.submit(work, changing(p, ("vkCmdSetEvent", event)))
    p.vkGetEventStatus(p.device, event, result="VK_EVENT_SET")


@proof
def test_an_earlier_batch_may_leave_the_event_reset(p, work, bad):
    event = p.vkCreateEvent(p.device, {})
    p.submit(changing(p, ("vkCmdSetEvent", event), *[("vkCmdResetEvent", event)] * (not bad)))
    p.submit(work, changing(p, ("vkCmdSetEvent", event)))
    p.vkGetEventStatus(p.device, event, result="VK_EVENT_SET")


@proof(denial=["poll", "timeout"])
def test_wait_any_by_elimination(p, work, bad, denial):
    others = [p.submit(fence=p.fence(), queue=queue) for queue in (p.other_queue, p.vkGetDeviceQueue(p.device, 1, 0))]
    p.wait_for(p.submit(work, fence=p.fence()), *others, all=False)
    for other in others[: 1 if bad else 2]:
        if denial == "poll":
            p.vkGetFenceStatus(p.device, other, result="VK_NOT_READY")
        else:
            p.wait_for(other, result="VK_TIMEOUT")


@proof
def test_a_poll_before_the_wait_any_eliminates_nothing(p, work, bad):
    fences = p.submit(work, fence=p.fence()), p.submit(fence=p.fence(), queue=p.other_queue)
    steps = [
        lambda: p.wait_for(*fences, all=False),
        lambda: p.vkGetFenceStatus(p.device, fences[1], result="VK_NOT_READY"),
    ]
    for step in reversed(steps) if bad else steps:
        step()


@proof
def test_timeline_eliminated_by_its_counter(p, work, bad):
    own, other = p.timeline(), p.timeline(initial=1)
    p.submit(work, signal=[(own, 1)])
    p.submit(signal=[(other, 2)], queue=p.other_queue)
    p.vkWaitSemaphores(p.device, {"flags": 1, "pSemaphores": [own, other], "pValues": [1, 2]})
    p.vkGetSemaphoreCounterValue(p.device, other, 2 if bad else 1)


@proof(causes="vkQueueSubmit vkWaitForFences", fix="Check the result")
def test_advice_after_a_timeout(p, work, bad):
    fence = p.submit(work, fence=p.fence())
    p.wait_for(fence, result="VK_TIMEOUT" if bad else None)
    p.vkGetFenceStatus(p.device, p.submit(fence=p.fence(), queue=p.other_queue), result="VK_NOT_READY")


@proof(causes="vkQueueSubmit vkQueueSubmit vkWaitSemaphores", fix="on something else")
def test_advice_after_a_wait_for_the_wrong_value(p, work, bad):
    p.submit(signal=[(timeline := p.timeline(), 1)])
    p.submit(work, signal=[(timeline, 2)])
    p.wait_until(timeline, 1 if bad else 2)


def signalled_at(p, stage, *buffers):
    timeline = p.timeline()
    p.submit2(*buffers, signal=[(timeline, 1)], stages=f"VK_PIPELINE_STAGE_2_{stage}")
    p.wait_until(timeline, 1)


@proof(stage=["COPY_BIT", "VERTEX_SHADER_BIT"])
def test_a_barrier_chains_earlier_work_to_the_signalled_stage(p, work, bad, stage):
    p.submit(work)
    later = p.primary()
    (p.vkCmdSetLineWidth if bad else p.vkCmdPipelineBarrier)(later)
    signalled_at(p, stage, p.end(later))


@proof
def test_a_barrier_before_the_work_chains_nothing(p, work, bad):
    barrier = p.primary()
    p.vkCmdPipelineBarrier(barrier)
    for buffer in (barrier, work) if bad else (work, barrier):
        p.submit(p.end(buffer) if buffer == barrier else buffer)
    signalled_at(p, "COPY_BIT")


@breaks("VUID-vkResetCommandBuffer-commandBuffer-00045")
def test_the_ray_tracing_stage(p, bad):
    work = p.primary()
    p.vkCmdTraceRaysKHR(work)
    signalled_at(p, "COPY_BIT" if bad else "RAY_TRACING_SHADER_BIT_KHR", p.end(work))
    p.vkResetCommandBuffer(work)
