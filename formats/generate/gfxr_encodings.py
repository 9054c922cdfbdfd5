"""Where a .gfxr file departs from the registry. All of GFXReconstruct's hand-written encodings are here.

The regular encoding is a call's parameters in order, then its result, little-endian and without padding:

- A number has its size on a 64-bit machine. A handle is a 64-bit ID, which is never used again.
- A pointer, a string or an array that is stored in place is a word of attributes, an address, a length unless it
  leads to a single value, and the elements. The attributes say which of these are there.
- A struct is its members. `pNext` is a pointer to one struct, which its `sType` identifies.
- A union is the member that its selector picks, or else its first.
"""

from enum import Enum, auto
from typing import NamedTuple


class Encoding(Enum):
    """As `encoding` in `native/gfxr/forms.h`."""

    REGULAR = auto()
    ABSENT = auto()
    WIDENED = auto()  # 8 bytes for a narrower number
    BITFIELDS = auto()  # 4 bytes for each field; the detail is their widths
    FOREIGN = auto()  # data of which a trace keeps the address at most; the detail is its shape
    FOREIGN_CHAIN = auto()  # the same for a struct that its `sType` identifies
    REPORTED_HANDLE = auto()  # a handle whose selector is a VkDebugReportObjectTypeEXT
    SETTING_VALUES = auto()  # numbers or strings, as the setting's type says
    TEMPLATE_DATA = auto()  # the descriptors of an update template, sorted by kind


class Form(NamedTuple):
    """In a shape, a digit is that many bytes, and parentheses are a pointer to elements of the shape within."""

    encoding: Encoding = Encoding.REGULAR
    detail: str = ""


_ADDRESS_ONLY, _BYTES = Form(Encoding.FOREIGN, "8"), Form(Encoding.FOREIGN, "(1)")

BY_TYPE = {
    "VkAllocationCallbacks": Form(Encoding.FOREIGN, "(888888)"),
    "VkBaseOutStructure": Form(Encoding.FOREIGN_CHAIN),
    "LPCWSTR": Form(Encoding.FOREIGN, "(2)"),
    "SECURITY_ATTRIBUTES": Form(Encoding.FOREIGN, "(4(4(1)(1)(8)(8))4)"),
    "GgpStreamDescriptor": Form(Encoding.WIDENED),
}

BY_MEMBER = {
    "vkUpdateDescriptorSetWithTemplate.pData": Form(Encoding.TEMPLATE_DATA),
    "vkCmdPushDescriptorSetWithTemplate.pData": Form(Encoding.TEMPLATE_DATA),
    "VkPushDescriptorSetWithTemplateInfo.pData": Form(Encoding.TEMPLATE_DATA),
    "VkLayerSettingEXT.pValues": Form(Encoding.SETTING_VALUES),
    "VkImageToMemoryCopy.pHostPointer": _BYTES,
    "VkDataGraphPipelineConstantARM.pConstantData": _BYTES,
    "VkDeviceFaultInfoEXT.pAddressInfos": Form(Encoding.FOREIGN, "(488)"),
    "VkDeviceFaultInfoEXT.pVendorInfos": Form(Encoding.FOREIGN, "((1)88)"),
    "VkPerformanceValueDataINTEL.value32": Form(Encoding.WIDENED),
    "VkPerformanceValueDataINTEL.valueFloat": Form(Encoding.WIDENED),
    "VkPerformanceValueDataINTEL.valueBool": Form(Encoding.WIDENED),
    "VkPipelineExecutableStatisticValueKHR.b32": Form(Encoding.WIDENED),
}

# What earlier releases wrote. Many captures come from builds between releases, so a version number does not tell:
# a call that does not fit today's encoding is read again with these.
OLDER = {
    "VkPhysicalDeviceClusterCullingShaderPropertiesHUAWEI.indirectBufferOffsetAlignment": Form(Encoding.ABSENT),
    "vkCmdDispatchTileQCOM.pDispatchTileInfo": Form(Encoding.ABSENT),
    "VkPushDescriptorSetWithTemplateInfo.pData": _ADDRESS_ONLY,
    "VkMemoryToImageCopy.pHostPointer": _ADDRESS_ONLY,
    "VkImageToMemoryCopy.pHostPointer": _ADDRESS_ONLY,
    "VkDataGraphPipelineConstantARM.pConstantData": _ADDRESS_ONLY,
    "VkLayerSettingEXT.pValues": _BYTES,
}

# GFXReconstruct keeps handles and pointers that the specification says are ignored, and a trace holds null for them.
# Each has a condition of `native/gfxr/ignored.c`, which may look at the members before it.
IGNORED = {
    "VkCommandBufferBeginInfo.pInheritanceInfo": "in_primary",
    "VkCommandBufferInheritanceInfo.renderPass": "outside_render_pass",
    "VkCommandBufferInheritanceInfo.framebuffer": "outside_render_pass",
    "VkRenderingAttachmentInfo.resolveImageView": "without_resolve",
    "VkFramebufferCreateInfo.pAttachments": "if_imageless",
    "VkAccelerationStructureBuildGeometryInfoKHR.srcAccelerationStructure": "unless_updated",
    "VkAccelerationStructureBuildGeometryInfoKHR.dstAccelerationStructure": "in_size_query",
    "VkGraphicsPipelineCreateInfo.basePipelineHandle": "unless_derivative",
    "VkComputePipelineCreateInfo.basePipelineHandle": "unless_derivative",
    "VkRayTracingPipelineCreateInfoKHR.basePipelineHandle": "unless_derivative",
    "VkRayTracingPipelineCreateInfoNV.basePipelineHandle": "unless_derivative",
    "VkDescriptorUpdateTemplateCreateInfo.descriptorSetLayout": "in_push_template",
    "VkDescriptorUpdateTemplateCreateInfo.pipelineLayout": "in_set_template",
    "VkDescriptorSetLayoutBinding.pImmutableSamplers": "unless_binding_takes_sampler",
    "VkWriteDescriptorSet.dstSet": "if_pushed",
    "VkDescriptorImageInfo.sampler": "without_sampler",
    "VkDescriptorImageInfo.imageView": "without_image",
    "VkDescriptorImageInfo.imageLayout": "without_image",
}
