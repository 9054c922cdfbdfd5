"""Every way to hand fences and semaphores to a queue or a swapchain, with one signature, for a `Program`."""

from support.program import Program, chained
from vktrace.formats.registry import registry

FOREVER = (1 << 64) - 1
OUT_OF_DATE, REFUSED = "VK_ERROR_OUT_OF_DATE_KHR", "VK_ERROR_VALIDATION_FAILED"
OPAQUE_FD, FENCE_SYNC_FD, SEMAPHORE_SYNC_FD = 0x1, 0x8, 0x10

submit, submit2 = Program.submit, Program.submit2


def bind_sparse(p, fence=0, queue=None, wait=(), signal=()):
    waits, signals = ([s if isinstance(s, tuple) else (s, 0) for s in side] for side in (wait, signal))
    values = {"pWaitSemaphoreValues": [v for _, v in waits], "pSignalSemaphoreValues": [v for _, v in signals]}
    batch = {
        "pNext": chained("TIMELINE_SEMAPHORE_SUBMIT_INFO", **values) if any(v for _, v in waits + signals) else None,
        "pWaitSemaphores": [semaphore for semaphore, _ in waits],
        "pSignalSemaphores": [semaphore for semaphore, _ in signals],
    }
    p.vkQueueBindSparse(queue or p.queue, pBindInfo=[batch], fence=fence)
    return fence


def with_present_fences(p):
    p.new_device(chained("PHYSICAL_DEVICE_SWAPCHAIN_MAINTENANCE_1_FEATURES_KHR", swapchainMaintenance1=1))


def swapchain(p, images=3, **info):
    made = p.vkCreateSwapchainKHR(p.device, info)
    p.vkGetSwapchainImagesKHR(p.device, made, pSwapchainImageCount=images)
    return made


def acquire(p, chain=None, index=0, signal=(0,), fence=0, timeout=FOREVER, result=None):
    p.vkAcquireNextImageKHR(p.device, chain or swapchain(p), timeout, *signal, fence, index, result=result)
    return fence


def acquire2(p, chain=None, index=0, signal=(0,), fence=0, timeout=FOREVER, result=None):
    info = {"swapchain": chain or swapchain(p), "timeout": timeout, "semaphore": signal[0], "fence": fence}
    p.vkAcquireNextImage2KHR(p.device, info, index, result=result)
    return fence


def present(p, chain=None, index=0, wait=(), fence=0, queue=None, more=(), result=None):
    """Without a swapchain, it makes one and acquires an image first."""
    if chain is None:
        p.wait_for(acquire(p, chain := swapchain(p), fence=p.fence()))
    fences = [chained("SWAPCHAIN_PRESENT_FENCE_INFO_KHR", pFences=[fence])] * bool(fence)
    info = {"pNext": [*fences, *more], "pWaitSemaphores": wait, "pSwapchains": [chain], "pImageIndices": [index]}
    p.vkQueuePresentKHR(queue or p.queue, info, result=result)
    return fence


def frame(p, chain, index, rendered, fence=0, how=submit, **presenting):
    """Acquires an image, submits a signal of `rendered`, and presents after that."""
    acquire(p, chain, index, [acquired := p.semaphore()])
    how(p, wait=[acquired], signal=[rendered], fence=fence)
    present(p, chain, index, [rendered], **presenting)
    return fence


def signaled_semaphore(p):
    p.submit(signal=[semaphore := p.semaphore()])
    return semaphore


def reset(p, fence, result=None):
    p.vkResetFences(p.device, pFences=[fence], result=result)


def fail(p, result=REFUSED):
    """Gives the latest call another result."""
    p.calls[-1] = p.calls[-1]._replace(result=registry().constant(result))
