from support.program import chained
from support.verdicts import breaks
from vktrace.analyzer.recordings.dependencies import IN_USE_RULES
from vktrace.formats.registry import registry

UNIFORM, SAMPLED = "VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER", "VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER"

# A command that makes a recording depend on an object of each type.
USES = {
    "VkAccelerationStructureKHR": lambda p, c, o: p.vkCmdCopyAccelerationStructureKHR(c, {"src": o}),
    "VkAccelerationStructureNV": lambda p, c, o: p.vkCmdCopyAccelerationStructureNV(c, dst=o),
    "VkBuffer": lambda p, c, o: p.vkCmdFillBuffer(c, o),
    "VkBufferView": lambda p, c, o: p.vkCmdPushDescriptorSet(c, pDescriptorWrites=[{"pTexelBufferView": [o]}]),
    "VkDataGraphPipelineSessionARM": lambda p, c, o: p.vkCmdDispatchDataGraphARM(c, o),
    "VkEvent": lambda p, c, o: p.vkCmdResetEvent(c, o),
    "VkFramebuffer": lambda p, c, o: (p.vkCmdBeginRenderPass(c, {"framebuffer": o}), p.vkCmdEndRenderPass(c)),
    "VkGpaSessionAMD": lambda p, c, o: p.vkCmdCopyGpaSessionResultsAMD(c, o),
    "VkImage": lambda p, c, o: p.vkCmdClearColorImage(c, o),
    "VkImageView": lambda p, c, o: p.vkCmdBindShadingRateImageNV(c, o),
    "VkIndirectCommandsLayoutEXT": lambda p, c, o: p.vkCmdPreprocessGeneratedCommandsEXT(
        c, {"indirectCommandsLayout": o}
    ),
    "VkIndirectCommandsLayoutNV": lambda p, c, o: p.vkCmdPreprocessGeneratedCommandsNV(
        c, {"indirectCommandsLayout": o}
    ),
    "VkIndirectExecutionSetEXT": lambda p, c, o: p.vkCmdPreprocessGeneratedCommandsEXT(c, {"indirectExecutionSet": o}),
    "VkMicromapEXT": lambda p, c, o: p.vkCmdCopyMicromapEXT(c, {"src": o}),
    "VkPipeline": lambda p, c, o: p.vkCmdBindPipeline(c, pipeline=o),
    "VkQueryPool": lambda p, c, o: p.vkCmdResetQueryPool(c, o),
    "VkRenderPass": lambda p, c, o: (p.vkCmdBeginRenderPass(c, {"renderPass": o}), p.vkCmdEndRenderPass(c)),
    "VkSampler": lambda p, c, o: p.vkCmdPushDescriptorSet(c, pDescriptorWrites=[{"pImageInfo": [{"sampler": o}]}]),
    "VkShaderEXT": lambda p, c, o: p.vkCmdBindShadersEXT(c, pShaders=[o]),
    "VkShaderInstrumentationARM": lambda p, c, o: (
        p.vkCmdBeginShaderInstrumentationARM(c, o),
        p.vkCmdEndShaderInstrumentationARM(c),
    ),
    "VkTensorARM": lambda p, c, o: p.vkCmdCopyTensorARM(c, {"srcTensor": o}),
    "VkTensorViewARM": lambda p, c, o: p.vkCmdPushDescriptorSet(
        c, pDescriptorWrites=[{"pNext": chained("WRITE_DESCRIPTOR_SET_TENSOR_ARM", pTensorViews=[o])}]
    ),
    "VkVideoSessionKHR": lambda p, c, o: (
        p.vkCmdBeginVideoCodingKHR(c, {"videoSession": o}),
        p.vkCmdEndVideoCodingKHR(c, {}),
    ),
    "VkVideoSessionParametersKHR": lambda p, c, o: (
        p.vkCmdBeginVideoCodingKHR(c, {"videoSessionParameters": o}),
        p.vkCmdEndVideoCodingKHR(c, {}),
    ),
}


def submitted(p, bad, record):
    buffer = p.primary()
    record(buffer)
    p.submit(p.end(buffer))
    if not bad:
        p.idle()


def destroyed_while_pending(p, bad, kind):
    p.support_all_commands()
    submitted(p, bad, lambda buffer: USES[kind](p, buffer, 0x77))
    destroy = registry().command(IN_USE_RULES[kind].partition("-")[0])
    p.call(destroy.name, p.device, 0x77)


for kind in USES:
    globals()[f"test_{kind}"] = breaks(f"VUID-{IN_USE_RULES[kind]}", kind=[kind])(destroyed_while_pending)


def new_set(p, kind=UNIFORM, flags=0):
    binding_flags = chained("DESCRIPTOR_SET_LAYOUT_BINDING_FLAGS_CREATE_INFO", pBindingFlags=[flags])
    bindings = [{"descriptorType": kind, "descriptorCount": 2}]
    layout = p.vkCreateDescriptorSetLayout(p.device, {"pNext": binding_flags, "pBindings": bindings})
    p.set_pool = p.vkCreateDescriptorPool(p.device, {})
    return p.vkAllocateDescriptorSets(p.device, {"descriptorPool": p.set_pool, "pSetLayouts": [layout]})[0]


def write_of(descriptors, buffer):
    return {"dstSet": descriptors, "descriptorType": UNIFORM, "pBufferInfo": [{"buffer": buffer}]}


def point_at(p, descriptors, buffer):
    p.vkUpdateDescriptorSets(p.device, pDescriptorWrites=[write_of(descriptors, buffer)])


def bound_and_submitted(p, bad, descriptors):
    submitted(p, bad, lambda buffer: p.vkCmdBindDescriptorSets(buffer, pDescriptorSets=[descriptors]))
    return descriptors


@breaks(
    "VUID-vkFreeMemory-memory-00677",
    causes="vkBindImageMemory vkCreateImageView vkCreateFramebuffer vkCmdBeginRenderPass vkQueueSubmit",
)
def test_memory_under_a_framebuffer(p, bad):
    memory = p.memory()
    framebuffer = p.vkCreateFramebuffer(p.device, {"pAttachments": [p.view(image=p.image(memory=memory))]})
    submitted(p, bad, lambda buffer: USES["VkFramebuffer"](p, buffer, framebuffer))
    p.vkFreeMemory(p.device, memory)


@breaks("VUID-vkDestroyBuffer-buffer-00922", causes="vkUpdateDescriptorSets vkCmdBindDescriptorSets vkQueueSubmit")
def test_buffer_in_a_descriptor_set(p, bad):
    descriptors, old, new = new_set(p), p.buffer(), p.buffer()
    point_at(p, descriptors, old)
    point_at(p, descriptors, new)
    bound_and_submitted(p, True, descriptors)
    p.vkDestroyBuffer(p.device, new if bad else old)


@breaks("VUID-vkDestroySampler-sampler-01082")
def test_sampler_in_a_copied_descriptor(p, bad):
    source, target, sampler = new_set(p, SAMPLED), new_set(p, SAMPLED), p.vkCreateSampler(p.device, {})
    image = {"sampler": sampler, "imageView": p.view()}
    p.vkUpdateDescriptorSets(
        p.device, pDescriptorWrites=[{"dstSet": source, "descriptorType": SAMPLED, "pImageInfo": [image]}]
    )
    copy = {"srcSet": source, "dstSet": target, "srcArrayElement": 0 if bad else 1, "descriptorCount": 1}
    p.vkUpdateDescriptorSets(p.device, pDescriptorCopies=[copy])
    bound_and_submitted(p, True, target)
    p.vkDestroySampler(p.device, sampler)


@breaks("VUID-vkDestroyBuffer-buffer-00922")
def test_partially_bound_descriptors_may_be_unused(p, bad):
    descriptors, buffer = new_set(p, flags=0 if bad else "VK_DESCRIPTOR_BINDING_PARTIALLY_BOUND_BIT"), p.buffer()
    point_at(p, descriptors, buffer)
    bound_and_submitted(p, True, descriptors)
    p.vkDestroyBuffer(p.device, buffer)


@breaks("VUID-vkFreeDescriptorSets-pDescriptorSets-00309")
def test_set_freed(p, bad):
    descriptors = bound_and_submitted(p, bad, new_set(p))
    p.vkFreeDescriptorSets(p.device, p.set_pool, pDescriptorSets=[descriptors])


@breaks("VUID-vkResetDescriptorPool-descriptorPool-00313")
def test_descriptor_pool_reset(p, bad):
    bound_and_submitted(p, bad, new_set(p))
    p.vkResetDescriptorPool(p.device, p.set_pool)


@breaks("VUID-vkDestroyDescriptorPool-descriptorPool-00303")
def test_descriptor_pool_destroyed(p, bad):
    bound_and_submitted(p, bad, new_set(p))
    p.vkDestroyDescriptorPool(p.device, p.set_pool)


@breaks(
    "VUID-vkUpdateDescriptorSets-None-03047",
    flag=["UPDATE_AFTER_BIND", "UPDATE_UNUSED_WHILE_PENDING"],
    template=[False, True],
)
def test_set_updated(p, bad, flag, template):
    descriptors = bound_and_submitted(p, True, new_set(p, flags=0 if bad else f"VK_DESCRIPTOR_BINDING_{flag}_BIT"))
    if template:
        p.vkUpdateDescriptorSetWithTemplate(p.device, descriptors, 0x77, [write_of(0, p.buffer())])
    else:
        point_at(p, descriptors, p.buffer())


@breaks("VUID-vkDestroySwapchainKHR-swapchain-01282")
def test_swapchain_destroyed(p, bad):
    swapchain = p.vkCreateSwapchainKHR(p.device, {})
    [image] = p.vkGetSwapchainImagesKHR(p.device, swapchain)
    submitted(p, bad, lambda buffer: p.vkCmdClearColorImage(buffer, image))
    p.vkDestroySwapchainKHR(p.device, swapchain)


@breaks("VUID-vkDestroyQueryPool-queryPool-00793", unless=["not ready", "another query"])
def test_query_results_free_the_pool(p, bad, unless):
    queries = p.query_pool(flags="VK_QUERY_POOL_CREATE_RESET_BIT_KHR")
    submitted(p, True, lambda buffer: p.vkCmdWriteTimestamp(buffer, queryPool=queries))
    result = "VK_NOT_READY" if bad and unless == "not ready" else "VK_SUCCESS"
    p.vkGetQueryPoolResults(p.device, queries, int(bad and unless == "another query"), 1, result=result)
    p.vkDestroyQueryPool(p.device, queries)


@breaks("VUID-vkDestroyPipeline-pipeline-00765")
def test_pipeline_layouts_are_not_needed_after_recording(p, bad):
    def record(buffer):
        p.vkCmdBindPipeline(buffer, pipeline=0x77)
        p.vkCmdPushConstants(buffer, layout=0x78)

    submitted(p, True, record)
    p.vkDestroyPipeline(p.device, 0x77) if bad else p.vkDestroyPipelineLayout(p.device, 0x78)


@breaks("VUID-vkDestroySwapchainKHR-swapchain-01282", heir=["swapchain", "image"])
def test_a_retired_swapchain_may_pass_on_its_handles(p, bad, heir):
    old = p.vkCreateSwapchainKHR(p.device, {})
    p.vkGetSwapchainImagesKHR(p.device, old, pSwapchainImages=[0x77])
    new, handle = p.vkCreateSwapchainKHR(p.device, {"oldSwapchain": old}), 0x78 if bad else 0x77
    if heir == "swapchain":
        p.vkGetSwapchainImagesKHR(p.device, new, pSwapchainImages=[handle])
    else:
        p.vkCreateImage(p.device, {}, pImage=handle)
    submitted(p, True, lambda buffer: p.vkCmdClearColorImage(buffer, 0x77))
    p.vkDestroySwapchainKHR(p.device, old)


@breaks("VUID-vkDestroyQueryPool-queryPool-00793")
def test_partial_query_results_do_not_free_the_pool(p, bad):
    queries = p.query_pool(flags="VK_QUERY_POOL_CREATE_RESET_BIT_KHR")
    submitted(p, True, lambda buffer: p.vkCmdWriteTimestamp(buffer, queryPool=queries))
    p.vkGetQueryPoolResults(p.device, queries, 0, 1, flags="VK_QUERY_RESULT_PARTIAL_BIT" if bad else 0)
    p.vkDestroyQueryPool(p.device, queries)
