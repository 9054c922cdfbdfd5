"""The part of an import that depends on earlier calls: update templates, mappings, and values that Vulkan ignores.

A trace holds null where the specification says that a handle or a pointer is ignored. GFXReconstruct keeps some.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from vktrace.formats.limits import MAX_RECORD_VALUES
from vktrace.formats.registry import Command
from vktrace.formats.schema import MemoryWrite

Values = dict[str, Any]

# By descriptor type: the list that holds it in the converter's form of a template's data, and in a write.
_IMAGES, _BUFFERS, _VIEWS = (
    ("imageInfos", "pImageInfo"),
    ("bufferInfos", "pBufferInfo"),
    ("bufferViews", "pTexelBufferView"),
)
_STRUCTURES, _INLINE = ("accelStructViews", "pAccelerationStructures"), ("inlineUniformBlock", "pData")
_LISTS = {
    **dict.fromkeys([0, 1, 2, 3, 10, 1000440000, 1000440001], _IMAGES),
    **dict.fromkeys([4, 5], _VIEWS),
    **dict.fromkeys([6, 7, 8, 9], _BUFFERS),
    1000150000: _STRUCTURES,
    1000138000: _INLINE,
}
_SAMPLER, _COMBINED_IMAGE_SAMPLER = 0, 1
_CONTINUES_RENDER_PASS, _IMAGELESS, _DERIVATIVE, _SECONDARY = 2, 1, 4, 1
_EXTERNAL_FORMAT_DOWNSAMPLE, _UPDATE = 16, 1


def _write(entry: Values, items: list[Any]) -> Values:
    write = {key: entry.get(key, 0) for key in ("dstBinding", "dstArrayElement", "descriptorCount", "descriptorType")}
    kind = _LISTS.get(write["descriptorType"])
    if kind is _INLINE:
        stype = "VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_INLINE_UNIFORM_BLOCK"
        return write | {"pNext": {"sType": stype, "dataSize": len(items), "pData": bytes(i or 0 for i in items)}}
    if kind is _STRUCTURES:
        stype = "VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_ACCELERATION_STRUCTURE_KHR"
        return write | {"pNext": {"sType": stype, "accelerationStructureCount": len(items), kind[1]: items}}
    return write | ({kind[1]: items} if kind else {})


class Context:
    def __init__(self) -> None:
        self._templates: dict[int, list[Values]] = {}
        self._mappings: dict[int, int] = {}
        self._primaries: dict[int, int] = {}  # with their pools
        self._fixed_samplers: dict[int, frozenset[int]] = {}  # bindings, by set layout and by set

    def template_writes(self, template: int, data: Values | None) -> list[Values]:
        """Without `data` the descriptors are null: what they replace must not be taken to be there still."""
        lists: dict[str, Iterator[Any]] = {key: iter(items or ()) for key, items in (data or {}).items()}
        writes = []
        for entry in self._templates.get(template, ()):
            source, count = _LISTS.get(entry.get("descriptorType", 0), ("",))[0], entry.get("descriptorCount", 0)
            items = list(islice(lists.get(source, ()), count))
            writes.append(_write(entry, items + [None] * (count - len(items))))
        return writes

    def placed(self, write: MemoryWrite) -> MemoryWrite:
        """The write with its offset from the start of the allocation."""
        return write._replace(offset=(write.offset + self._mappings.get(write.memory, 0)) & (1 << 64) - 1)

    def follow(self, command: Command, values: Values) -> None:
        """Notes what later calls need of this one, and clears what is ignored in it."""
        if handler := getattr(self, "_" + command.canonical, None):
            handler(values)

    def _vkCreateDescriptorUpdateTemplate(self, values: Values) -> None:
        info = values["pCreateInfo"]
        entries = info.get("pDescriptorUpdateEntries", [])
        if not 0 <= sum(abs(entry.get("descriptorCount", 0)) for entry in entries) <= MAX_RECORD_VALUES:
            raise ValueError("too many descriptors")
        self._templates[values.get("pDescriptorUpdateTemplate", 0)] = entries
        info.pop("descriptorSetLayout" if info.get("templateType") else "pipelineLayout", None)

    def _vkDestroyDescriptorUpdateTemplate(self, values: Values) -> None:
        self._templates.pop(values.get("descriptorUpdateTemplate", 0), None)

    def _vkMapMemory(self, values: Values) -> None:
        self._mappings[values.get("memory", 0)] = values.get("offset", 0)

    def _vkMapMemory2(self, values: Values) -> None:
        self._vkMapMemory(values["pMemoryMapInfo"])

    def _vkFreeMemory(self, values: Values) -> None:
        self._mappings.pop(values.get("memory", 0), None)

    def _vkAllocateCommandBuffers(self, values: Values) -> None:
        info = values["pAllocateInfo"]
        if info.get("level") != _SECONDARY:
            self._primaries |= dict.fromkeys(values.get("pCommandBuffers", ()), info.get("commandPool", 0))

    def _vkFreeCommandBuffers(self, values: Values) -> None:
        for buffer in values.get("pCommandBuffers", ()):
            self._primaries.pop(buffer, None)

    def _vkBeginCommandBuffer(self, values: Values) -> None:
        info = values["pBeginInfo"]
        if values["commandBuffer"] in self._primaries:
            info.pop("pInheritanceInfo", None)
        elif "pInheritanceInfo" in info and not info.get("flags", 0) & _CONTINUES_RENDER_PASS:
            info["pInheritanceInfo"] |= {"renderPass": 0, "framebuffer": 0}

    def _vkCmdBeginRendering(self, values: Values) -> None:
        info = values["pRenderingInfo"]
        attachments = *info.get("pColorAttachments", ()), info.get("pDepthAttachment"), info.get("pStencilAttachment")
        for attachment in filter(None, attachments):
            mode = attachment.get("resolveMode")
            if not mode or not (attachment.get("imageView") or mode == _EXTERNAL_FORMAT_DOWNSAMPLE):
                attachment.pop("resolveImageView", None)

    def _vkCmdBuildAccelerationStructuresKHR(self, values: Values) -> None:
        for info in values.get("pInfos", ()):
            if info.get("mode") != _UPDATE:
                info.pop("srcAccelerationStructure", None)

    _vkCmdBuildAccelerationStructuresIndirectKHR = _vkCmdBuildAccelerationStructuresKHR

    def _vkCreateFramebuffer(self, values: Values) -> None:
        if values["pCreateInfo"].get("flags", 0) & _IMAGELESS:
            values["pCreateInfo"].pop("pAttachments", None)

    def _vkCreateGraphicsPipelines(self, values: Values) -> None:
        for info in values.get("pCreateInfos", ()):
            if not info.get("flags", 0) & _DERIVATIVE:
                info.pop("basePipelineHandle", None)

    _vkCreateComputePipelines = _vkCreateGraphicsPipelines

    def _vkCreateDescriptorSetLayout(self, values: Values) -> None:
        bindings = values["pCreateInfo"].get("pBindings", ())
        for binding in bindings:
            if binding.get("descriptorType", 0) > _COMBINED_IMAGE_SAMPLER:
                binding.pop("pImmutableSamplers", None)
        if fixed := frozenset(binding.get("binding", 0) for binding in bindings if binding.get("pImmutableSamplers")):
            self._fixed_samplers[values.get("pSetLayout", 0)] = fixed

    def _vkAllocateDescriptorSets(self, values: Values) -> None:
        layouts = values["pAllocateInfo"].get("pSetLayouts", ())
        for layout, allocated in zip(layouts, values.get("pDescriptorSets", ()), strict=False):
            if layout in self._fixed_samplers:
                self._fixed_samplers[allocated] = self._fixed_samplers[layout]

    def _clear_writes(self, writes: list[Values], target: int | None = None) -> None:
        for write in writes:
            kind = write.get("descriptorType", 0)
            write["dstSet"] = write.get("dstSet", 0) if target is None else target
            for unused in {_IMAGES, _BUFFERS, _VIEWS} - {_LISTS.get(kind)}:
                write.pop(unused[1], None)
            fixed = write.get("dstBinding", 0) in self._fixed_samplers.get(write["dstSet"], ())
            for image in write.get("pImageInfo", ()):
                if fixed or kind > _COMBINED_IMAGE_SAMPLER:
                    image.pop("sampler", None)
                if kind == _SAMPLER:
                    image |= {"imageView": 0, "imageLayout": 0}

    def _vkUpdateDescriptorSets(self, values: Values) -> None:
        self._clear_writes(values.get("pDescriptorWrites", []))

    def _vkUpdateDescriptorSetWithTemplate(self, values: Values) -> None:
        self._clear_writes(values.get("pData", []), values.get("descriptorSet", 0))

    def _vkCmdPushDescriptorSet(self, values: Values) -> None:
        self._clear_writes(values.get("pDescriptorWrites") or values.get("pData") or [], 0)

    _vkCmdPushDescriptorSetWithTemplate = _vkCmdPushDescriptorSet

    def _vkCmdPushDescriptorSet2(self, values: Values) -> None:
        self._vkCmdPushDescriptorSet(values["pPushDescriptorSetInfo"])

    def _vkCmdPushDescriptorSetWithTemplate2(self, values: Values) -> None:
        self._vkCmdPushDescriptorSet(values["pPushDescriptorSetWithTemplateInfo"])
