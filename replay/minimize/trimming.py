"""Takes out of a call's arrays the objects that a finding has nothing to do with."""

from collections.abc import Callable, Container, Iterator
from typing import Any

from vktrace.analyzer.engine.repeated_arguments import Values, chained
from vktrace.formats.decode import decode
from vktrace.formats.encode import encode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call
from vktrace.replay.minimize.scanner import canonical

Wanted = Container[int]


def edited(call: Call, edit: Callable[[Values], None]) -> Call:
    """A call whose arguments cannot be taken apart and put together again stays as it is."""
    try:
        values = decode(call, strict=True)
        edit(values)
        made = encode(registry().command(call.command), values)
    except (ArgumentError, TypeError, AttributeError, IndexError):  # also a null pointer, or arrays that disagree
        return call
    return call._replace(objects=made.objects, args=made.args, blob=made.blob)


def keep_elements(
    owner: Values, array: str, count: str, test: Callable[[Any], bool], *parallel: tuple[Values, str, str]
) -> None:
    """Keeps the elements of an array that pass the test, and those beside them in the (owner, array, count)s."""
    kept = [i for i, element in enumerate(owner[array] or ()) if test(element)]
    for values, name, counter in ((owner, array, count), *parallel):
        if values.get(name):
            values[name] = [values[name][i] for i in kept] or None
            values[counter] = len(kept)


def keep_semaphores(batch: Values, side: str, test: Callable[[int, int], bool]) -> None:
    """Of the `Wait` or `Signal` side of any queue operation, keeps the semaphores whose handle and value pass."""
    count = f"{side.lower()}Semaphore"
    if f"p{side}SemaphoreInfos" in batch:
        keep_elements(batch, f"p{side}SemaphoreInfos", f"{count}InfoCount", lambda i: test(i["semaphore"], i["value"]))
    elif f"p{side}Semaphores" in batch:
        timeline = chained(batch, "VkTimelineSemaphoreSubmitInfo")
        values = iter(timeline.get(f"p{side}SemaphoreValues") or ())
        parallel = (
            (timeline, f"p{side}SemaphoreValues", f"{count}ValueCount"),
            (batch, f"p{side}DstStageMask", f"{count}Count"),
        )
        keep_elements(batch, f"p{side}Semaphores", f"{count}Count", lambda h: test(h, next(values, 0)), *parallel)


def batches_of(values: Values) -> list[Values]:
    return values.get("pSubmits") or values.get("pBindInfo") or list(filter(None, [values.get("pPresentInfo")]))


def _execute(values: Values, wanted: Wanted) -> None:
    if not any(buffer in wanted for buffer in values["pCommandBuffers"] or ()):
        wanted = set(values["pCommandBuffers"][:1])
    _buffers(values, wanted)


def _buffers(values: Values, wanted: Wanted) -> None:
    keep_elements(values, "pCommandBuffers", "commandBufferCount", wanted.__contains__)


def _submit(values: Values, wanted: Wanted) -> None:
    if values["fence"] not in wanted:
        values["fence"] = 0
    for batch in values["pSubmits"] or ():
        for side in ("Wait", "Signal"):
            keep_semaphores(batch, side, lambda handle, _: handle in wanted)
        if "pCommandBuffers" in batch:
            _buffers(batch, wanted)
        else:
            keep_elements(
                batch, "pCommandBufferInfos", "commandBufferInfoCount", lambda i: i["commandBuffer"] in wanted
            )
    keep_elements(
        values, "pSubmits", "submitCount", lambda b: any(n for name, n in b.items() if name.endswith("Count"))
    )


def _allocate_buffers(values: Values, wanted: Wanted) -> None:
    values["pCommandBuffers"] = [buffer for buffer in values["pCommandBuffers"] if buffer in wanted]
    values["pAllocateInfo"]["commandBufferCount"] = len(values["pCommandBuffers"])


def _allocate_sets(values: Values, wanted: Wanted) -> None:
    info = values["pAllocateInfo"]
    counts = chained(info, "VkDescriptorSetVariableDescriptorCountAllocateInfo")
    parallel = (info, "pSetLayouts", "descriptorSetCount"), (counts, "pDescriptorCounts", "descriptorSetCount")
    keep_elements(values, "pDescriptorSets", "unused", wanted.__contains__, *parallel)
    values.pop("unused", None)


def _update(values: Values, wanted: Wanted) -> None:
    keep_elements(values, "pDescriptorWrites", "descriptorWriteCount", lambda write: write["dstSet"] in wanted)
    keep_elements(values, "pDescriptorCopies", "descriptorCopyCount", lambda copy: copy["dstSet"] in wanted)


def _bind(values: Values, wanted: Wanted) -> None:
    keep_elements(values, "pBindInfos", "bindInfoCount", lambda bind: bind.get("buffer", bind.get("image")) in wanted)


def _swapchain(values: Values, wanted: Wanted) -> None:
    if values["pCreateInfo"]["oldSwapchain"] not in wanted:
        values["pCreateInfo"]["oldSwapchain"] = 0


def _pipelines(values: Values, wanted: Wanted) -> None:
    """A derivative may name its base by its place in the array."""
    derives = registry().constant("VK_PIPELINE_CREATE_DERIVATIVE_BIT")
    if not any(info["flags"] & derives for info in values["pCreateInfos"]):
        keep_elements(
            values, "pPipelines", "createInfoCount", wanted.__contains__, (values, "pCreateInfos", "createInfoCount")
        )


_TRIMMERS: dict[str, Callable[[Values, Wanted], None]] = {
    "vkCmdExecuteCommands": _execute,
    "vkFreeCommandBuffers": _buffers,
    "vkQueueSubmit": _submit,
    "vkQueueSubmit2": _submit,
    "vkAllocateCommandBuffers": _allocate_buffers,
    "vkAllocateDescriptorSets": _allocate_sets,
    "vkFreeDescriptorSets": lambda v, wanted: keep_elements(
        v, "pDescriptorSets", "descriptorSetCount", wanted.__contains__
    ),
    "vkUpdateDescriptorSets": _update,
    "vkBindBufferMemory2": _bind,
    "vkBindImageMemory2": _bind,
    "vkCreateGraphicsPipelines": _pipelines,
    "vkCreateComputePipelines": _pipelines,
    "vkCreateSwapchainKHR": _swapchain,
}


def trimmed(call: Call, wanted: Wanted) -> Call:
    trim = _TRIMMERS.get(canonical(call))
    return edited(call, lambda values: trim(values, wanted)) if trim else call


class _AllBut:
    def __init__(self, unwanted: Container[int]) -> None:
        self._unwanted = unwanted

    def __contains__(self, handle: object) -> bool:
        return handle not in self._unwanted


# Arrays whose elements stand each for itself, with their counts; and the members that hold those elements' handles.
_LISTS = {
    "pImageMemoryBarriers": "imageMemoryBarrierCount",
    "pBufferMemoryBarriers": "bufferMemoryBarrierCount",
    "pDescriptorWrites": "descriptorWriteCount",
    "pDescriptorCopies": "descriptorCopyCount",
    "pMemoryRanges": "memoryRangeCount",
    "pFences": "fenceCount",
}
_HOLDERS = (
    "image",
    "buffer",
    "memory",
    "imageView",
    "sampler",
    "srcSet",
    "pImageInfo",
    "pBufferInfo",
    "pTexelBufferView",
)


def _handles_in(element: Any) -> Iterator[int]:
    if isinstance(element, int):
        yield element
    elif element:
        for inner in element if isinstance(element, list) else map(element.get, _HOLDERS):
            yield from _handles_in(inner)


def without(call: Call, unwanted: Container[int]) -> Call:
    """The call less the elements that name one of these objects. It may still name them elsewhere."""

    def edit(values: Values) -> None:
        owner = values.get("pDependencyInfo") or values
        for array in _LISTS.keys() & owner.keys():
            keep_elements(owner, array, _LISTS[array], lambda item: not any(h in unwanted for h in _handles_in(item)))
        if values.get("fenceCount") == 0:
            raise ArgumentError("pFences: must not be empty")
        if info := values.get("pPresentInfo"):
            keep_semaphores(info, "Wait", lambda handle, _: handle not in unwanted)
        if trim := _TRIMMERS.get(canonical(call)):
            trim(values, _AllBut(unwanted))

    return edited(call, edit)
