from support.program import chained
from support.queueing import OPAQUE_FD, bind_sparse, submit, submit2
from support.together import Together

cases = Together()

NOT_RISING = "VUID-VkSubmitInfo-pSignalSemaphores-03242"
LARGEST_STEP = 1 << 32


def host(p, signal, wait=()):
    [(timeline, value)] = signal
    p.vkSignalSemaphore(p.device, {"semaphore": timeline, "value": value})


SIGNALS = {
    "VkSubmitInfo-pSignalSemaphores-03242": submit,
    "VkSubmitInfo2-semaphore-03882": submit2,
    "VkBindSparseInfo-pSignalSemaphores-03249": bind_sparse,
    "VkSemaphoreSignalInfo-value-03258": host,
}


@cases.each_breaks(SIGNALS, causes="vkCreateSemaphore")
def test_not_above_the_initial_value(p, bad, how):
    how(p, signal=[(p.timeline(5), 5 if bad else 6)])


@cases.each_breaks(SIGNALS, causes="vkQueueSubmit vkWaitSemaphores")
def test_below_a_value_that_was_seen(p, bad, how):
    timeline = p.timeline()
    p.submit(signal=[(timeline, 5)], queue=p.other_queue)
    p.wait_until(timeline, 5)
    how(p, signal=[(timeline, 4 if bad else 6)])


@cases.breaks(NOT_RISING, causes="vkQueueSubmit")
def test_a_lower_value_may_still_come_first_from_another_queue(p, bad):
    timeline = p.timeline()
    p.submit(wait=[(timeline, 4)], signal=[(timeline, 5)])
    p.submit(signal=[(timeline, 4)], queue=p.queue if bad else p.other_queue)


@cases.breaks(NOT_RISING)
def test_one_value_from_two_queues(p, bad):
    timeline = p.timeline()
    p.submit(signal=[(timeline, 1)])
    p.submit(signal=[(timeline, 1 if bad else 2)], queue=p.other_queue)


@cases.each_breaks({"VkSubmitInfo-pSignalSemaphores-03242": submit, "VkSubmitInfo2-semaphore-03881": submit2})
def test_a_batch_signals_what_it_waits_for(p, bad, how):
    timeline = p.timeline()
    how(p, wait=[(timeline, 3)], signal=[(timeline, 3 if bad else 4)])


@cases.breaks("VUID-VkSemaphoreSignalInfo-value-03259", causes="vkQueueSubmit")
def test_the_host_overtakes_a_pending_signal(p, bad):
    timeline = p.timeline()
    p.submit(wait=[(timeline, 2)], signal=[(timeline, 5)])
    host(p, [(timeline, 6 if bad else 2)])


@cases.valid
def test_a_signal_that_is_only_assumed_to_be_observed(p):
    export = chained("EXPORT_SEMAPHORE_CREATE_INFO", handleTypes=OPAQUE_FD)
    timeline, shared = p.timeline(), p.vkCreateSemaphore(p.device, {"pNext": export})
    p.submit(wait=[(timeline, 2)], signal=[(timeline, 5), shared])
    host(p, [(timeline, 2)])


@cases.breaks(NOT_RISING)
def test_an_import_replaces_the_value(p, bad):
    timeline = p.timeline(9)
    p.vkImportSemaphoreFdKHR(p.device, {"semaphore": p.timeline() if bad else timeline})
    p.submit(signal=[(timeline, 1)])


@cases.each_breaks(
    {
        "VkSubmitInfo-pWaitSemaphores-03243": (submit, "wait"),
        "VkSubmitInfo-pSignalSemaphores-03244": (submit, "signal"),
        "VkSubmitInfo2-semaphore-03884": (submit2, "wait"),
        "VkSubmitInfo2-semaphore-03883": (submit2, "signal"),
        "VkBindSparseInfo-pWaitSemaphores-03250": (bind_sparse, "wait"),
        "VkBindSparseInfo-pSignalSemaphores-03251": (bind_sparse, "signal"),
        "VkSemaphoreSignalInfo-value-03260": (host, "signal"),
    }
)
def test_too_large_a_step(p, bad, how):
    p.has_limits(chained("PHYSICAL_DEVICE_VULKAN_1_2_PROPERTIES", maxTimelineSemaphoreValueDifference=LARGEST_STEP))
    call, side = how
    call(p, **{side: [(p.timeline(7), 7 + LARGEST_STEP + bad)]})


@cases.valid
def test_the_host_lets_a_batch_go_after_the_device_is_lost(p):
    timeline = p.timeline()
    p.wait_for(p.submit(wait=[(timeline, 1)], signal=[(timeline, 2)], fence=p.fence()), result="VK_ERROR_DEVICE_LOST")
    host(p, [(timeline, 1)])
