from support.verdicts import breaks


@breaks("VUID-vkDestroyFence-fence-01120", causes="vkQueueSubmit")
def test_fence_destroyed(p, bad):
    fence = p.submit(fence=p.fence())
    p.wait_for(fence, result="VK_TIMEOUT" if bad else None)
    p.vkDestroyFence(p.device, fence)


@breaks("VUID-vkResetFences-pFences-01123", causes="vkQueueSubmit")
def test_fence_reset(p, bad):
    fence = p.submit(fence=p.fence())
    p.wait_for(p.submit(fence=p.fence(), queue=p.other_queue if bad else p.queue))
    p.vkResetFences(p.device, pFences=[fence])


@breaks("VUID-vkDestroySemaphore-semaphore-05149", causes="vkQueueSubmit")
def test_semaphore_destroyed(p, bad):
    link = p.semaphore()
    first = p.submit(signal=[link], fence=p.fence())
    second = p.submit(wait=[link], queue=p.other_queue, fence=p.fence())
    p.wait_for(first if bad else second)
    p.vkDestroySemaphore(p.device, link)


@breaks("VUID-vkDestroyFence-fence-01120")
def test_fence_of_a_sparse_bind(p, bad):
    fence = p.fence()
    p.vkQueueBindSparse(p.queue, pBindInfo=[{}], fence=fence)
    p.wait_for(fence, result="VK_TIMEOUT" if bad else None)
    p.vkDestroyFence(p.device, fence)
