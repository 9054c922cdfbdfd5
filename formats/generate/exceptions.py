"""What the registry does not say, or says in prose. Changing an entry here changes the trace format."""

from typing import Any

from vktrace.formats.registry import Kind, Length

SCALARS = {
    **dict.fromkeys(["uint8_t"], (Kind.UINT, 1)),
    **dict.fromkeys(["uint16_t"], (Kind.UINT, 2)),
    **dict.fromkeys(["uint32_t", "VkSampleMask", "DWORD", "xcb_window_t", "xcb_visualid_t"], (Kind.UINT, 4)),
    **dict.fromkeys(["zx_handle_t", "GgpStreamDescriptor"], (Kind.UINT, 4)),
    **dict.fromkeys(["uint64_t", "size_t", "VkDeviceSize", "VkDeviceAddress"], (Kind.UINT, 8)),
    **dict.fromkeys(["Window", "VisualID", "RROutput", "GgpFrameToken"], (Kind.UINT, 8)),
    "int8_t": (Kind.INT, 1),
    "int16_t": (Kind.INT, 2),
    "int32_t": (Kind.INT, 4),
    "int": (Kind.INT, 4),
    "int64_t": (Kind.INT, 8),
    "float": (Kind.FLOAT, 4),
    "double": (Kind.FLOAT, 8),
    "VkBool32": (Kind.BOOL, 4),
    "char": (Kind.CHAR, 1),
}

# Data that no check reads, and that can be large.
BULK = frozenset(
    {
        "VkShaderModuleCreateInfo.pCode",
        "VkShaderCreateInfoEXT.pCode",
        "VkPipelineCacheCreateInfo.pInitialData",
        "VkValidationCacheCreateInfoEXT.pInitialData",
        "VkPipelineBinaryDataKHR.pData",
        "VkCuModuleCreateInfoNVX.pData",
        "VkCudaModuleCreateInfoNV.pData",
        "VkMemoryToImageCopy.pHostPointer",
        "VkDeviceFaultDebugInfoKHR.pVendorBinaryData",
        "vkCmdUpdateBuffer.pData",
        "vkCmdUpdateMemoryKHR.pData",
        "vkGetPipelineCacheData.pData",
        "vkGetValidationCacheDataEXT.pData",
        "vkGetPipelineBinaryDataKHR.pPipelineBinaryData",
        "vkGetShaderBinaryDataEXT.pData",
        "vkGetShaderInfoAMD.pInfo",
        "vkGetCudaModuleCacheNV.pCacheData",
    }
)

_BY_CODE = Length()
_BYTES = {"type": "void", "kind": Kind.BYTE, "size": 1, "pointers": 1, "length": _BY_CODE}
_ADDRESS = {"kind": Kind.OPAQUE, "size": 8, "pointers": 0, "length": None, "output": False}

# A template's data is stored as the writes that it stands for, one for each entry of the template.
_WRITES = {"type": "VkWriteDescriptorSet", "kind": Kind.STRUCT, "size": 64, "pointers": 1, "length": _BY_CODE}

OVERRIDES: dict[str, dict[str, Any]] = {
    "vkUpdateDescriptorSetWithTemplate.pData": _WRITES,
    "vkCmdPushDescriptorSetWithTemplate.pData": _WRITES,
    "VkPushDescriptorSetWithTemplateInfo.pData": _WRITES,
    "VkMemoryToImageCopy.pHostPointer": _BYTES,
    "VkLayerSettingEXT.pValues": _BYTES,
    "VkCuLaunchInfoNVX.pParams": _ADDRESS,
    "VkCuLaunchInfoNVX.pExtras": _ADDRESS,
    "VkCudaLaunchInfoNV.pParams": _ADDRESS,
    "VkCudaLaunchInfoNV.pExtras": _ADDRESS,
    "VkDeviceFaultInfoEXT.pAddressInfos": _ADDRESS,
    "VkDeviceFaultInfoEXT.pVendorInfos": _ADDRESS,
    "VkCommandBufferInheritanceViewportScissorInfoNV.pViewportDepths": {"length": Length("viewportDepthCount")},
    "vkCmdDrawMultiEXT.pVertexInfo": {"stride": "stride"},
    "vkCmdDrawMultiIndexedEXT.pIndexInfo": {"stride": "stride"},
}

# Structs that the program points to for the driver's use only.
OPAQUE_STRUCTS = frozenset({"VkAllocationCallbacks", "VkBaseInStructure", "VkBaseOutStructure"})
