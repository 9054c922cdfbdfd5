from support.program import chained
from support.queueing import (
    OPAQUE_FD,
    OUT_OF_DATE,
    SEMAPHORE_SYNC_FD,
    acquire,
    acquire2,
    bind_sparse,
    fail,
    frame,
    present,
    signaled_semaphore,
    submit,
    submit2,
    swapchain,
    with_present_fences,
)
from support.together import Together

cases = Together()

SIGNALS = {
    "vkQueueSubmit-pSignalSemaphores-00067": submit,
    "vkQueueSubmit2-semaphore-03868": submit2,
    "vkQueueBindSparse-pSignalSemaphores-01115": bind_sparse,
}
WAITS = {
    "vkQueueSubmit-pWaitSemaphores-03238": submit,
    "vkQueueSubmit2-semaphore-03873": submit2,
    "vkQueueBindSparse-pWaitSemaphores-03245": bind_sparse,
    "vkQueuePresentKHR-pWaitSemaphores-03268": present,
}
ACQUIRES = {"vkAcquireNextImageKHR-semaphore-01779": acquire, "VkAcquireNextImageInfoKHR-semaphore-01781": acquire2}
SIGNALED, NO_SIGNAL = "VUID-vkQueueSubmit-pSignalSemaphores-00067", "VUID-vkQueueSubmit-pWaitSemaphores-03238"
DESTROYED = "VUID-vkDestroySemaphore-semaphore-05149"


def exportable(p, handle_types):
    return p.vkCreateSemaphore(p.device, {"pNext": chained("EXPORT_SEMAPHORE_CREATE_INFO", handleTypes=handle_types)})


@cases.each_breaks(SIGNALS, causes="vkQueueSubmit", fix="exactly once")
def test_signaled_twice(p, bad, how):
    semaphore = signaled_semaphore(p)
    how(p, wait=[] if bad else [semaphore], signal=[semaphore])
    p.submit(wait=[semaphore])


@cases.breaks(SIGNALED)
def test_signaled_twice_in_one_batch(p, bad):
    p.submit(signal=[first := p.semaphore(), first if bad else p.semaphore()])


@cases.each_breaks(SIGNALS, causes="vkQueuePresentKHR", fix="for each swapchain image")
def test_present_semaphore_reused_before_its_image_came_back(p, bad, how):
    chain, rendered = swapchain(p), [p.semaphore() for _ in range(3)]
    for number, index in enumerate((0, 1, 2, 0)):
        p.wait_for(frame(p, chain, index, rendered[number % 2 if bad else index], p.fence(), how))


@cases.breaks(SIGNALED, proof=["fence", "idle"])
def test_what_else_frees_a_present_semaphore(p, bad, proof):
    chain, rendered, fence = swapchain(p), p.semaphore(), p.fence()
    acquire(p, chain, 0, fence=p.fence())
    p.submit(signal=[rendered])
    present(p, chain, 0, [rendered], fence)
    frame(p, chain, 1, p.semaphore())
    if not bad:
        p.wait_for(fence) if proof == "fence" else p.vkQueueWaitIdle(p.queue)
    frame(p, chain, 1, rendered)


@cases.breaks(SIGNALED, severity="warning", causes="vkQueuePresentKHR vkCreateSwapchainKHR")
def test_the_image_of_a_retired_swapchain_cannot_come_back(p, bad):
    old, rendered = swapchain(p), p.semaphore()
    frame(p, old, 0, rendered, result=OUT_OF_DATE)
    if not bad:
        p.idle()
    frame(p, swapchain(p, oldSwapchain=old), 0, rendered)


@cases.each_breaks(WAITS, causes="vkCreateSemaphore")
def test_never_signaled(p, bad, how):
    how(p, wait=[p.semaphore() if bad else signaled_semaphore(p)])


@cases.breaks(NO_SIGNAL, causes="vkQueueSubmit")
def test_waited_on_twice(p, bad):
    semaphore = signaled_semaphore(p)
    p.submit(wait=[semaphore], signal=[] if bad else [semaphore])
    p.submit(wait=[semaphore])


@cases.breaks(
    NO_SIGNAL, result=[OUT_OF_DATE, "VK_TIMEOUT"], causes="vkCreateSemaphore vkAcquireNextImageKHR", fix="the result"
)
def test_wait_after_a_failed_acquire(p, bad, result):
    acquire(p, signal=[acquired := p.semaphore()], result=result if bad else "VK_SUBOPTIMAL_KHR")
    p.submit(wait=[acquired])


@cases.each_breaks(
    {
        "vkQueueSubmit-pWaitSemaphores-00068": submit,
        "vkQueueSubmit2-semaphore-03871": submit2,
        "vkQueueBindSparse-pWaitSemaphores-01116": bind_sparse,
        "vkQueuePresentKHR-pWaitSemaphores-01294": present,
    }
)
def test_two_queues_wait(p, bad, how):
    semaphore = signaled_semaphore(p)
    p.submit(wait=[semaphore], queue=p.other_queue)
    how(p, wait=[semaphore if bad else signaled_semaphore(p)])


@cases.each_breaks(WAITS, causes="vkQueueSubmit vkQueueSubmit")
def test_signal_behind_a_timeline_wait(p, bad, how):
    timeline, link = p.timeline(), p.semaphore()
    p.submit(wait=[(timeline, 2)], queue=p.other_queue)
    p.submit(signal=[link], queue=p.other_queue)
    p.submit(signal=[(timeline, 1 if bad else 2)])
    how(p, wait=[link])


@cases.valid
def test_an_earlier_batch_of_the_same_call_submits_the_timeline_signal(p):
    timeline, link = p.timeline(), p.semaphore()
    p.submit(wait=[(timeline, 1)], signal=[link], queue=p.other_queue)
    signals, waits = [{"semaphore": timeline, "value": 1}], [{"semaphore": link}]
    p.vkQueueSubmit2(p.queue, pSubmits=[{}, {"pSignalSemaphoreInfos": signals}, {"pWaitSemaphoreInfos": waits}])


@cases.valid
def test_a_signal_that_is_held_back_until_the_first_has_been_waited_on(p):
    timeline, link = p.timeline(), signaled_semaphore(p)
    p.submit(wait=[(timeline, 1)], signal=[link], queue=p.other_queue)
    p.submit(wait=[link], signal=[(timeline, 1)])
    p.submit(wait=[link])


@cases.each_breaks(
    {"vkAcquireNextImageKHR-semaphore-01286": acquire, "VkAcquireNextImageInfoKHR-semaphore-01288": acquire2}
)
def test_acquire_with_a_signaled_semaphore(p, bad, how):
    chain, acquired = swapchain(p), p.semaphore()
    how(p, chain, 0, [acquired], result="VK_SUBOPTIMAL_KHR" if bad else OUT_OF_DATE)
    how(p, chain, 1, [acquired])


@cases.each_breaks(ACQUIRES, causes="vkQueueSubmit")
def test_acquire_while_the_wait_is_pending(p, bad, how):
    chain, acquired = swapchain(p), p.semaphore()
    how(p, chain, 0, [acquired])
    fence = p.submit(wait=[acquired], fence=p.fence())
    if not bad:
        p.wait_for(fence)
    how(p, chain, 1, [acquired])


@cases.each_breaks(ACQUIRES, causes="vkQueuePresentKHR")
def test_acquire_while_a_present_waits(p, bad, how):
    chain, semaphore = swapchain(p), p.semaphore()
    frame(p, chain, 0, semaphore)
    if not bad:
        p.idle()
    how(p, chain, 1, [semaphore])


@cases.breaks(NO_SIGNAL)
def test_a_refused_submit_is_judged_as_a_whole_and_signals_nothing(p, bad):
    link, result = p.semaphore(), p.semaphore()
    batches = [{"pSignalSemaphores": [link]}, {"pWaitSemaphores": [link], "pSignalSemaphores": [result]}]
    p.vkQueueSubmit(p.queue, pSubmits=batches)
    fail(p)
    p.submit(wait=[result] if bad else [], signal=[link])


@cases.breaks(NO_SIGNAL)
def test_a_rejected_present_still_waits(p, bad):
    present(p, wait=[semaphore := signaled_semaphore(p)], result=OUT_OF_DATE if bad else "VK_ERROR_OUT_OF_HOST_MEMORY")
    p.submit(wait=[semaphore])


@cases.breaks(NO_SIGNAL)
def test_another_process_may_signal_a_shared_semaphore(p, bad):
    p.submit(wait=[exportable(p, SEMAPHORE_SYNC_FD if bad else OPAQUE_FD)])


@cases.breaks(NO_SIGNAL)
def test_a_temporary_import_serves_one_wait(p, bad):
    semaphore = p.semaphore()
    p.vkImportSemaphoreFdKHR(p.device, {"semaphore": semaphore, "flags": int(bad)})
    for _ in range(2):
        p.submit(wait=[semaphore])


@cases.valid
def test_the_batch_that_waits_for_a_temporary_import_signals_the_semaphore_itself(p):
    semaphore = p.semaphore()
    p.vkImportSemaphoreFdKHR(p.device, {"semaphore": semaphore, "flags": 1})
    p.submit(wait=[semaphore], signal=[semaphore])
    p.submit(wait=[semaphore])


@cases.valid
def test_the_stripes_of_a_render_pass_signal(p):
    semaphore = p.semaphore()
    stripes = chained("RENDER_PASS_STRIPE_SUBMIT_INFO_ARM", pStripeSemaphoreInfos=[{"semaphore": semaphore}])
    work = {"pNext": stripes, "commandBuffer": p.end(p.primary())}
    p.vkQueueSubmit2(p.queue, pSubmits=[{"pCommandBufferInfos": [work]}])
    p.submit(wait=[semaphore])


@cases.breaks("VUID-VkSemaphoreGetFdInfoKHR-handleType-03254", causes="vkGetSemaphoreFdKHR")
def test_a_sync_file_takes_the_signal(p, bad):
    semaphore = exportable(p, SEMAPHORE_SYNC_FD)
    for signals in (True, not bad):
        p.submit(signal=[semaphore] * signals)
        p.vkGetSemaphoreFdKHR(p.device, {"semaphore": semaphore, "handleType": SEMAPHORE_SYNC_FD})


@cases.each_breaks(
    {
        "vkDestroySemaphore-semaphore-05149": "vkDestroySemaphore",
        "vkImportSemaphoreFdKHR-semaphore-01142": "vkImportSemaphoreFdKHR",
        "vkImportSemaphoreZirconHandleFUCHSIA-semaphore-04764": "vkImportSemaphoreZirconHandleFUCHSIA",
    },
    causes="vkQueueSubmit vkQueueSubmit vkWaitForFences",
)
def test_ended_while_a_submit_waits(p, bad, how):
    link = p.semaphore()
    first = p.submit(signal=[link], fence=p.fence())
    second = p.submit(wait=[link], queue=p.other_queue, fence=p.fence())
    p.wait_for(first if bad else second)
    p.call(how, p.device, link if how == "vkDestroySemaphore" else {"semaphore": link})


@cases.breaks(DESTROYED)
def test_destroyed_while_a_sparse_bind_signals(p, bad):
    fence = bind_sparse(p, p.fence(), signal=[link := p.semaphore()])
    if not bad:
        p.wait_for(fence)
    p.vkDestroySemaphore(p.device, link)


@cases.breaks(DESTROYED, fix="the present's own fence")
def test_destroyed_before_the_present_fence(p, bad):
    with_present_fences(p)
    rendered, fence, presented = p.semaphore(), p.fence(), p.fence()
    p.submit(signal=[rendered], fence=fence)
    present(p, wait=[rendered], fence=presented)
    p.wait_for(fence if bad else presented)
    p.vkDestroySemaphore(p.device, rendered)


@cases.breaks(DESTROYED, severity="warning", fix="an idle queue")
def test_destroyed_after_a_present_that_could_have_no_fence(p, bad):
    p.wait_for(frame(p, swapchain(p), 0, rendered := p.semaphore(), p.fence()))
    if not bad:
        p.vkQueueWaitIdle(p.queue)
    p.vkDestroySemaphore(p.device, rendered)


@cases.breaks(DESTROYED, severity="warning")
def test_destroyed_before_an_acquire_has_signaled(p, bad):
    fence = acquire(p, signal=[acquired := p.semaphore()], fence=p.fence())
    if not bad:
        p.wait_for(fence)
    p.vkDestroySemaphore(p.device, acquired)


@cases.each_breaks(
    {
        "vkAcquireNextImageKHR-semaphore-03265": acquire,
        "VkAcquireNextImageInfoKHR-semaphore-03266": acquire2,
        "vkQueuePresentKHR-pWaitSemaphores-03267": present,
    },
    causes="vkCreateSemaphore",
)
def test_a_timeline_given_to_a_swapchain(p, bad, how):
    if how is present:
        present(p, wait=[p.timeline() if bad else signaled_semaphore(p)])
    else:
        how(p, signal=[p.timeline() if bad else p.semaphore()])


@cases.each_breaks(
    {
        "vkGetSemaphoreCounterValue-semaphore-03255": lambda p, s: p.vkGetSemaphoreCounterValue(p.device, s),
        "VkSemaphoreWaitInfo-pSemaphores-03256": lambda p, s: p.wait_until(s, 0),
        "VkSemaphoreSignalInfo-semaphore-03257": lambda p, s: p.vkSignalSemaphore(
            p.device, {"semaphore": s, "value": 1}
        ),
    }
)
def test_a_binary_semaphore_given_to_the_host(p, bad, how):
    how(p, p.semaphore() if bad else p.timeline())


@cases.each_breaks(
    {
        "VkSubmitInfo-pWaitSemaphores-03239": ("vkQueueSubmit", "pSubmits", "Wait", False),
        "VkSubmitInfo-pNext-03240": ("vkQueueSubmit", "pSubmits", "Wait", True),
        "VkSubmitInfo-pNext-03241": ("vkQueueSubmit", "pSubmits", "Signal", True),
        "VkBindSparseInfo-pWaitSemaphores-03246": ("vkQueueBindSparse", "pBindInfo", "Signal", False),
        "VkBindSparseInfo-pNext-03247": ("vkQueueBindSparse", "pBindInfo", "Wait", True),
        "VkBindSparseInfo-pNext-03248": ("vkQueueBindSparse", "pBindInfo", "Signal", True),
    }
)
def test_a_timeline_without_its_value(p, bad, how):
    command, batches, side, has_struct = how
    values = chained("TIMELINE_SEMAPHORE_SUBMIT_INFO", **{f"p{side}SemaphoreValues": [] if bad else [1]})
    batch = {"pNext": values if has_struct or not bad else None, f"p{side}Semaphores": [p.timeline()]}
    p.call(command, p.queue, **{batches: [batch]})


@cases.breaks("VUID-VkSemaphoreGetFdInfoKHR-handleType-03253")
def test_a_timeline_exported_to_a_sync_file(p, bad):
    p.vkGetSemaphoreFdKHR(p.device, {"semaphore": p.timeline(), "handleType": SEMAPHORE_SYNC_FD if bad else OPAQUE_FD})
