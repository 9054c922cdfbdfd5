"""Two threads in one object. The tests of command pools are with those of the lifecycle."""

from support.program import Program, chained
from support.verdicts import breaks
from vktrace.formats.built import registry_facts
from vktrace.formats.registry import registry

HOST_SYNC = "VKTRACE-host-sync"
STORAGE = "VK_DESCRIPTOR_TYPE_STORAGE_BUFFER"


def new_set(p, binding_flags=0, pool_flags=0):
    flags = chained("DESCRIPTOR_SET_LAYOUT_BINDING_FLAGS_CREATE_INFO", pBindingFlags=[binding_flags])
    binding = {"descriptorType": STORAGE, "descriptorCount": 2}
    layout = p.vkCreateDescriptorSetLayout(p.device, {"pNext": flags, "pBindings": [binding]})
    pool = p.vkCreateDescriptorPool(p.device, {"flags": pool_flags})
    return pool, p.vkAllocateDescriptorSets(p.device, {"descriptorPool": pool, "pSetLayouts": [layout]})[0]


def update(p, descriptors, buffer, element=0):
    write = {"dstSet": descriptors, "dstArrayElement": element, "descriptorCount": 1, "descriptorType": STORAGE}
    p.vkUpdateDescriptorSets(p.device, pDescriptorWrites=[write | {"pBufferInfo": [{"buffer": buffer}]}])


@breaks(HOST_SYNC, causes="vkQueueSubmit")
def test_two_threads_submit(p, bad):
    p.submit()
    with p.during_last_call(thread=2):
        p.submit(queue=p.queue if bad else p.other_queue)


@breaks(HOST_SYNC, causes="vkDeviceWaitIdle")
def test_an_idle_wait_uses_the_queues_that_do_not_synchronize_themselves(p, bad):
    flags = 0 if bad else "VK_DEVICE_QUEUE_CREATE_INTERNALLY_SYNCHRONIZED_BIT_KHR"
    queue = p.vkGetDeviceQueue2(p.device, {"flags": flags})
    p.idle()
    with p.during_last_call(thread=2):
        p.submit(queue=queue)


@breaks(HOST_SYNC, causes="vkWaitForFences")
def test_a_fence_is_reset_while_another_thread_waits_on_it(p, bad):
    fence = p.fence(flags="VK_FENCE_CREATE_SIGNALED_BIT")
    p.wait_for(fence)
    with p.during_last_call(thread=2):
        p.vkResetFences(p.device, pFences=[fence]) if bad else p.wait_for(fence)


@breaks(HOST_SYNC, severity="warning")
def test_a_fence_is_polled_before_its_submit_returns(p, bad):
    fence = p.submit(fence=p.fence())
    with p.during_last_call(thread=2) if bad else p.on_thread(2):
        p.vkGetFenceStatus(p.device, fence, result="VK_NOT_READY")


@breaks(HOST_SYNC, causes="vkEndCommandBuffer")
def test_a_secondary_is_executed_before_its_end_returns(p, bad):
    primary, secondary = p.primary(pool=p.new_pool()), p.secondary()
    with p.during_last_call(thread=2) if bad else p.on_thread(2):
        p.execute(primary, secondary)


@breaks(HOST_SYNC, causes="vkAllocateDescriptorSets")
def test_two_threads_allocate_descriptor_sets(p, bad):
    layout = p.vkCreateDescriptorSetLayout(p.device, {})
    pools = [p.vkCreateDescriptorPool(p.device, {}) for _ in range(2)]
    p.vkAllocateDescriptorSets(p.device, {"descriptorPool": pools[0], "pSetLayouts": [layout]})
    with p.during_last_call(thread=2):
        p.vkAllocateDescriptorSets(p.device, {"descriptorPool": pools[not bad], "pSetLayouts": [layout]})


@breaks(HOST_SYNC, lifted_by=["binding_flags", "pool_flags"])
def test_two_threads_update_a_set(p, bad, lifted_by):
    flag = {
        "binding_flags": "VK_DESCRIPTOR_BINDING_UPDATE_AFTER_BIND_BIT",
        "pool_flags": "VK_DESCRIPTOR_POOL_CREATE_HOST_ONLY_BIT_EXT",
    }
    buffer, (_, descriptors) = p.buffer(), new_set(p, **{} if bad else {lifted_by: flag[lifted_by]})
    update(p, descriptors, buffer)
    with p.during_last_call(thread=2):
        update(p, descriptors, buffer, element=1)


@breaks(HOST_SYNC, causes="vkUpdateDescriptorSets")
def test_a_pool_is_reset_while_one_of_its_sets_is_updated(p, bad):
    buffer, (pool, descriptors) = p.buffer(), new_set(p)
    update(p, descriptors, buffer)
    with p.during_last_call(thread=2):
        if bad:
            p.vkResetDescriptorPool(p.device, pool)
        else:
            p.vkFreeDescriptorSets(p.device, pool, pDescriptorSets=[0])


@breaks(HOST_SYNC, merging=[False, True])
def test_the_flags_of_a_pipeline_cache(p, bad, merging):
    flags = (0 if bad else 8) if merging else int(bad)  # INTERNALLY_SYNCHRONIZED_MERGE, or EXTERNALLY_SYNCHRONIZED
    cache, source = (p.vkCreatePipelineCache(p.device, {"flags": flags}) for _ in range(2))
    p.vkCreateComputePipelines(p.device, cache, pCreateInfos=[{}])
    with p.during_last_call(thread=2):
        if merging:
            p.vkMergePipelineCaches(p.device, cache, pSrcCaches=[source])
        else:
            p.vkCreateComputePipelines(p.device, cache, pCreateInfos=[{}])


@breaks(HOST_SYNC, causes="vkWaitForPresentKHR")
def test_a_present_wait_minds_only_the_end_of_its_swapchain(p, bad):
    swapchain = p.vkCreateSwapchainKHR(p.device, {})
    p.vkWaitForPresentKHR(p.device, swapchain, result="VK_TIMEOUT")
    with p.during_last_call(thread=2):
        (p.vkDestroySwapchainKHR if bad else p.vkGetSwapchainStatusKHR)(p.device, swapchain)


@breaks(HOST_SYNC, causes="vkCmdFillBuffer")
def test_a_buffer_is_named_while_a_command_uses_it(p, bad):
    used, other = p.buffer(), p.buffer()
    p.vkCmdFillBuffer(p.primary(), used, 0, 4)
    with p.during_last_call(thread=2):
        p.name(used if bad else other, "vertices", "BUFFER")


@breaks(HOST_SYNC)
def test_a_handle_is_reused_before_its_destroy_returns(p, bad):
    event = p.vkCreateEvent(p.device, {})
    p.vkDestroyEvent(p.device, event)
    with p.during_last_call(thread=2):
        p.vkCreateEvent(p.device, {}, pEvent=0x78 if bad else event)
        p.vkSetEvent(p.device, event)


@breaks(HOST_SYNC, causes="vkFreeMemory")
def test_a_handle_of_memory_is_reused_before_its_free_returns(p, bad):
    memory = p.memory()
    p.vkFreeMemory(p.device, memory)
    with p.during_last_call(thread=2):
        p.vkAllocateMemory(p.device, {}, pMemory=0x79 if bad else memory)
        p.vkMapMemory(p.device, memory)


@breaks(HOST_SYNC)
def test_equal_objects_may_share_a_handle(p, bad):
    sampler = p.vkCreateSampler(p.device, {})
    if not bad:
        p.vkCreateSampler(p.device, {}, pSampler=sampler)
    p.vkCreateDescriptorSetLayout(p.device, {"pBindings": [{"pImmutableSamplers": [sampler]}]})
    with p.during_last_call(thread=2):
        p.vkDestroySampler(p.device, sampler)


@breaks(HOST_SYNC)
def test_two_devices_have_one_handle_for_two_objects(p, bad):
    devices = p.device, p.new_device()
    for device in devices:
        p.vkCreateEvent(device, {}, pEvent=0x77)
    p.vkSetEvent(devices[0], 0x77)
    with p.during_last_call(thread=2):
        p.vkResetEvent(devices[not bad], 0x77)


def test_every_parameter_that_the_registry_always_marks(monkeypatch):
    monkeypatch.setattr("vktrace.analyzer.check.MOST_GROUPS", 1000)
    p, expected = Program(), set()
    for name, marked in registry_facts("external_sync").items():
        found = registry().command(name)
        members = [m for m in found.params.members if marked.get(m.type) and not m.pointers]
        if found.canonical == name and members and not name.startswith("vkCmd") and "Pool" not in members[0].type:
            owner = {"VkDevice": p.device, "VkQueue": p.queue, "VkInstance": p.instance}.get(found.dispatch, p.gpu)
            arguments = {members[0].name: 0x900000 + p.last}
            p.call(name, owner, **arguments)
            with p.during_last_call(thread=2):
                p.call(name, owner, **arguments)
            expected.add(name)
    findings = [finding for finding in p.check().findings if finding.id == HOST_SYNC]
    assert len(expected) > 50
    assert {finding.command for finding in findings} == expected - {"vkWaitForPresentKHR", "vkWaitForPresent2KHR"}


@breaks(HOST_SYNC)
def test_two_merges_may_read_one_validation_cache(p, bad):
    source, one, other = (p.vkCreateValidationCacheEXT(p.device, {}) for _ in range(3))
    p.vkMergeValidationCachesEXT(p.device, one, pSrcCaches=[source])
    with p.during_last_call(thread=2):
        p.vkMergeValidationCachesEXT(p.device, one if bad else other, pSrcCaches=[source])


@breaks(HOST_SYNC)
def test_two_threads_may_destroy_a_null_pool(p, bad):
    p.vkTrimCommandPool(p.device, p.pool) if bad else p.vkDestroyCommandPool(p.device, 0)
    with p.during_last_call(thread=2):
        p.vkDestroyCommandPool(p.device, p.pool if bad else 0)
