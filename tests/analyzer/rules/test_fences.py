from support.program import chained
from support.queueing import (
    FENCE_SYNC_FD,
    OPAQUE_FD,
    OUT_OF_DATE,
    REFUSED,
    acquire,
    acquire2,
    bind_sparse,
    fail,
    present,
    reset,
    submit,
    submit2,
)
from support.together import Together

cases = Together()

SIGNALED = {
    "vkQueueSubmit-fence-00063": submit,
    "vkQueueSubmit2-fence-04894": submit2,
    "vkQueueBindSparse-fence-01113": bind_sparse,
    "vkAcquireNextImageKHR-fence-01287": acquire,
    "VkAcquireNextImageInfoKHR-fence-01289": acquire2,
    "VkSwapchainPresentFenceInfoKHR-pFences-07758": present,
}
IN_USE = {
    "vkQueueSubmit-fence-00064": submit,
    "vkQueueSubmit2-fence-04895": submit2,
    "vkQueueBindSparse-fence-01114": bind_sparse,
    "vkAcquireNextImageKHR-fence-10066": acquire,
    "VkAcquireNextImageInfoKHR-fence-10067": acquire2,
    "VkSwapchainPresentFenceInfoKHR-pFences-07759": present,
}
NOT_RESET = "VUID-vkQueueSubmit-fence-00063"
RESET_IN_USE = "VUID-vkResetFences-pFences-01123"


def exportable(p, handle_types):
    return p.fence(pNext=chained("EXPORT_FENCE_CREATE_INFO", handleTypes=handle_types))


def export(p, fence):
    p.vkGetFenceFdKHR(p.device, {"fence": fence, "handleType": FENCE_SYNC_FD})


@cases.each_breaks(SIGNALED, causes="vkCreateFence")
def test_created_signaled(p, bad, how):
    how(p, fence=p.fence(flags=int(bad)))


@cases.each_breaks(SIGNALED, causes=r"\w+ vkWaitForFences")
def test_not_reset(p, bad, how):
    p.wait_for(fence := how(p, fence=p.fence()))
    if not bad:
        reset(p, fence)
    how(p, fence=fence)


@cases.each_breaks(IN_USE)
def test_in_use(p, bad, how):
    first = p.submit(fence=p.fence())
    how(p, fence=first if bad else p.fence())


@cases.breaks(NOT_RESET)
def test_one_missing_reset_is_one_finding(p, bad):
    fence = p.fence()
    for _ in range(3):
        p.wait_for(p.submit(fence=fence))
        if not bad:
            reset(p, fence)
    reset(p, fence)
    p.vkDestroyFence(p.device, fence)


@cases.breaks(
    "VUID-vkResetCommandBuffer-commandBuffer-00045", NOT_RESET,
    causes="vkQueueSubmit vkWaitForFences", fix="Reset the fence",
)  # fmt: skip
def test_a_fence_that_was_not_reset_proves_nothing(p, bad):
    work = p.end(p.primary())
    p.wait_for(p.submit(work, fence=p.fence(flags=int(bad))))
    p.vkResetCommandBuffer(work)


@cases.breaks("VUID-vkDestroyFence-fence-01120", how=[submit, bind_sparse, present], causes=r"\w+ vkWaitForFences")
def test_destroyed(p, bad, how):
    p.wait_for(fence := how(p, fence=p.fence()), result="VK_TIMEOUT" if bad else None)
    p.vkDestroyFence(p.device, fence)


@cases.breaks("VUID-vkDestroyFence-fence-01120", severity="warning")
def test_destroyed_before_an_acquire_has_signaled(p, bad):
    fence = acquire(p, fence=p.fence())
    if not bad:
        p.wait_for(fence)
    p.vkDestroyFence(p.device, fence)


@cases.breaks(RESET_IN_USE, causes="vkQueueSubmit vkQueueSubmit vkWaitForFences", fix="on something else")
def test_reset_after_a_wait_on_another_queue(p, bad):
    fence = p.submit(fence=p.fence())
    p.wait_for(p.submit(fence=p.fence(), queue=p.other_queue if bad else p.queue))
    reset(p, fence)


@cases.breaks(RESET_IN_USE)
def test_an_early_reset_is_one_finding(p, bad):
    fence = p.submit(fence=p.fence())
    if not bad:
        p.idle()
    reset(p, fence)
    p.submit(fence=fence)


@cases.valid
def test_a_timeline_value_frees_the_fence_of_its_submit(p):
    timeline = p.timeline()
    fence = p.submit(signal=[(timeline, 1)], fence=p.fence())
    p.wait_until(timeline, 1)
    reset(p, fence)


@cases.each_breaks(
    {
        "vkImportFenceFdKHR-fence-01463": "vkImportFenceFdKHR",
        "vkImportFenceWin32HandleKHR-fence-04448": "vkImportFenceWin32HandleKHR",
    }
)
def test_imported_over_pending_work(p, bad, how):
    fence = p.submit(fence=p.fence())
    if not bad:
        p.wait_for(fence)
    p.call(how, p.device, {"fence": fence})


@cases.breaks("VUID-VkFenceGetFdInfoKHR-handleType-01454", causes="vkGetFenceFdKHR")
def test_a_sync_file_takes_the_signal(p, bad):
    export(p, fence := p.submit(fence=exportable(p, FENCE_SYNC_FD)))
    if not bad:
        p.submit(fence=fence)
    export(p, fence)


@cases.breaks(NOT_RESET)
def test_another_process_may_reset_a_shared_fence(p, bad):
    fence = exportable(p, FENCE_SYNC_FD if bad else OPAQUE_FD)
    p.submit(fence=p.submit(fence=fence))


@cases.breaks(NOT_RESET)
def test_a_temporary_import_ends_at_the_reset(p, bad):
    fence = p.fence(flags=1)
    p.vkImportFenceFdKHR(p.device, {"fence": fence, "flags": int(bad)})
    p.wait_for(p.submit(fence=fence))
    reset(p, fence)
    p.wait_for(p.submit(fence=fence))
    p.submit(fence=fence)


@cases.breaks("VUID-vkQueueSubmit-fence-00064", how=[submit, acquire, present])
def test_a_call_that_failed_leaves_the_fence_alone(p, bad, how):
    fence = how(p, fence=p.fence())
    if not bad:
        fail(p, OUT_OF_DATE if how is acquire else "VK_ERROR_OUT_OF_HOST_MEMORY")
    p.submit(fence=fence)


@cases.breaks(NOT_RESET)
def test_a_refused_submit_is_judged(p, bad):
    p.submit(fence=p.fence(flags=int(bad)))
    fail(p)


@cases.breaks(NOT_RESET)
def test_a_refused_reset_resets_nothing(p, bad):
    reset(p, fence := p.fence(flags=1), result=REFUSED if bad else None)
    p.submit(fence=fence)


@cases.valid
def test_an_imported_sync_file_is_exported_again(p):
    fence = exportable(p, FENCE_SYNC_FD)
    p.vkImportFenceFdKHR(p.device, {"fence": fence, "flags": 1, "handleType": FENCE_SYNC_FD})
    export(p, fence)
    p.submit(fence=fence)
