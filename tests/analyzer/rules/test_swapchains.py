from support.program import chained
from support.queueing import (
    FOREVER,
    OUT_OF_DATE,
    REFUSED,
    acquire,
    acquire2,
    frame,
    present,
    swapchain,
    with_present_fences,
)
from support.together import Together

cases = Together()

NOT_ACQUIRED = "VUID-VkPresentInfoKHR-pImageIndices-01430"
TOO_MANY = "VUID-vkAcquireNextImageKHR-surface-07783"
DESTROYED = "VUID-vkDestroySwapchainKHR-swapchain-01282"


def release(p, chain, index):
    p.vkReleaseSwapchainImagesEXT(p.device, {"swapchain": chain, "pImageIndices": [index]})


def holding(p, count, **info):
    chain = swapchain(p, **info)
    for index in range(count):
        acquire(p, chain, index, fence=p.fence())
    return chain


def surface_that_needs(p, images):
    surface = p.vkCreateHeadlessSurfaceEXT(p.instance, {})
    p.vkGetPhysicalDeviceSurfaceCapabilitiesKHR(p.gpu, surface, {"minImageCount": images})
    return surface


GIVING_BACK = {
    "VkPresentInfoKHR-pImageIndices-01430": present,
    "VkReleaseSwapchainImagesInfoKHR-pImageIndices-07785": release,
}


@cases.each_breaks(GIVING_BACK, causes="vkCreateSwapchainKHR")
def test_another_image_than_the_acquired_one(p, bad, how):
    how(p, holding(p, 1), int(bad))


@cases.each_breaks(GIVING_BACK, causes="vkQueuePresentKHR")
def test_given_back_twice(p, bad, how):
    present(p, chain := holding(p, 2), 0, result=OUT_OF_DATE)
    how(p, chain, 0 if bad else 1)


@cases.breaks(NOT_ACQUIRED, causes="vkCreateSwapchainKHR vkAcquireNextImageKHR")
def test_presented_after_a_failed_acquire(p, bad):
    acquire(p, chain := swapchain(p), fence=p.fence(), result="VK_NOT_READY" if bad else None)
    present(p, chain)


@cases.breaks(NOT_ACQUIRED)
def test_a_shared_image_stays_acquired(p, bad):
    mode = "VK_PRESENT_MODE_FIFO_KHR" if bad else "VK_PRESENT_MODE_SHARED_DEMAND_REFRESH_KHR"
    present(p, chain := holding(p, 1, presentMode=mode))
    present(p, chain)


@cases.breaks(NOT_ACQUIRED)
def test_a_refused_present_gives_nothing_back(p, bad):
    present(p, chain := holding(p, 1), result=None if bad else REFUSED)
    present(p, chain)


@cases.each_breaks(
    {"vkAcquireNextImageKHR-surface-07783": acquire, "vkAcquireNextImage2KHR-surface-07784": acquire2},
    causes=r"vkGetPhysicalDeviceSurfaceCapabilitiesKHR vkGetSwapchainImagesKHR( vkAcquireNextImageKHR){2}",
)
def test_too_many_acquired(p, bad, how):
    how(p, holding(p, 2, surface=surface_that_needs(p, 2)), 2, fence=p.fence(), timeout=FOREVER if bad else 1000)


@cases.breaks(TOO_MANY, how=[present, release])
def test_an_image_that_was_given_back_is_not_held(p, bad, how):
    chain = holding(p, 2, surface=surface_that_needs(p, 2))
    if not bad:
        how(p, chain, 0)
    acquire(p, chain, 2, fence=p.fence())


@cases.breaks(TOO_MANY)
def test_every_surface_needs_one_image(p, bad):
    acquire(p, holding(p, 2 + bad), 2, fence=p.fence(), result=OUT_OF_DATE)


@cases.each_breaks(
    {
        "vkAcquireNextImageKHR-swapchain-01285": lambda p, chain: acquire(p, chain, fence=p.fence()),
        "VkAcquireNextImageInfoKHR-swapchain-01675": lambda p, chain: acquire2(p, chain, fence=p.fence()),
        "vkWaitForPresentKHR-swapchain-04997": lambda p, chain: p.vkWaitForPresentKHR(p.device, chain, 1),
        "VkSwapchainCreateInfoKHR-oldSwapchain-01933": lambda p, chain: swapchain(p, oldSwapchain=chain),
    },
    causes="vkCreateSwapchainKHR",
)
def test_retired(p, bad, how):
    old = swapchain(p)
    new = swapchain(p, oldSwapchain=old)
    how(p, old if bad else new)


@cases.valid
def test_a_retired_swapchain_may_present_what_was_acquired(p):
    swapchain(p, oldSwapchain=(old := holding(p, 1)))
    present(p, old)


@cases.breaks("VUID-vkDestroySurfaceKHR-surface-01266", causes="vkCreateSwapchainKHR")
def test_surface_destroyed_first(p, bad):
    chain = swapchain(p, surface=(surface := surface_that_needs(p, 2)))
    if not bad:
        p.vkDestroySwapchainKHR(p.device, chain)
    p.vkDestroySurfaceKHR(p.instance, surface)


@cases.breaks(DESTROYED, causes="vkQueuePresentKHR")
def test_destroyed_before_the_present_fence(p, bad):
    with_present_fences(p)
    fence = present(p, chain := holding(p, 1), fence=p.fence())
    if not bad:
        p.wait_for(fence)
    p.vkDestroySwapchainKHR(p.device, chain)


@cases.breaks(DESTROYED, severity="warning")
def test_destroyed_once_an_image_of_its_successor_has_come_back(p, bad):
    p.wait_for(frame(p, old := swapchain(p), 0, p.semaphore(), p.fence()))
    frame(p, new := swapchain(p, oldSwapchain=old), 0, p.semaphore())
    p.wait_for(acquire(p, new, int(bad), fence=p.fence()))
    p.vkDestroySwapchainKHR(p.device, old)


@cases.each_breaks(
    {"VkPresentIdKHR-presentIds-04999": "PRESENT_ID_KHR", "VkPresentId2KHR-presentIds-10819": "PRESENT_ID_2_KHR"},
    causes="vkQueuePresentKHR",
)
def test_present_ids_rise(p, bad, how):
    chain = holding(p, 3, images=4)
    for index, id in enumerate((5, 0, 5 if bad else 6)):
        present(p, chain, index, more=[chained(how, pPresentIds=[id])])


@cases.breaks("VUID-vkWaitForPresent2KHR-presentId-10817")
def test_wait_for_an_id_that_was_not_presented(p, bad):
    present(p, chain := holding(p, 1), more=[chained("PRESENT_ID_2_KHR", pPresentIds=[5])])
    p.vkWaitForPresent2KHR(p.device, chain, {"presentId": 5 + bad}, result="VK_TIMEOUT")


@cases.valid
def test_one_id_in_both_structs(p):
    present(p, more=[chained(struct, pPresentIds=[1]) for struct in ("PRESENT_ID_KHR", "PRESENT_ID_2_KHR")])


@cases.valid
def test_what_the_surface_needs_of_another_physical_device(p):
    surface = surface_that_needs(p, 2)
    p.vkGetPhysicalDeviceSurfaceCapabilitiesKHR(0x77, surface, {"minImageCount": 3})
    holding(p, 2, surface=surface)
