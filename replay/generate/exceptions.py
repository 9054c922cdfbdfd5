"""What the player must know of features and extensions, and the registry says only in prose."""

import re

# Extensions and features that change no picture, or that replay stands in for. A device may lack them.
DISPENSABLE = re.compile(
    "|".join(
        """
        swapchain present surface display hdr_metadata full_screen portability_enumeration
        debug diagnostic buffer_marker device_fault frame_boundary tooling_info validation memory_report
        address_binding_report private_data calibrated_timestamps pipeline_executable pipeline_properties
        external_(memory|fence|semaphore) keyed_mutex queue_family_foreign metal_objects map_memory
        memory_priority pageable memory_budget global_priority dedicated_allocation$ overallocation low_latency anti_lag
        pipeline_creation pipeline_binary shader_module_identifier pipeline_robustness image_compression_control
        unified_image_layouts internally_synchronized_queues border_color_swizzle capture_?replay
        """.split()  # noqa: SIM905
    ),
    re.IGNORECASE,
)

# The commands, structs, members and values that need a feature. A member needs it unless it is zero.
# Where several features or extensions are named, any one of them will do.
FEATURE_USES = {
    "alphaToOne": "VkPipelineMultisampleStateCreateInfo.alphaToOneEnable vkCmdSetAlphaToOneEnableEXT.alphaToOneEnable",
    "bufferDeviceAddress": "vkGetBufferDeviceAddress VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT",
    "bufferDeviceAddressCaptureReplay": """
        vkGetBufferOpaqueCaptureAddress vkGetDeviceMemoryOpaqueCaptureAddress VkBufferOpaqueCaptureAddressCreateInfo
        VkMemoryOpaqueCaptureAddressAllocateInfo VK_BUFFER_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT
        VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT""",
    "accelerationStructureCaptureReplay": "VK_ACCELERATION_STRUCTURE_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT_KHR",
    "descriptorBufferCaptureReplay": """
        VK_BUFFER_CREATE_DESCRIPTOR_BUFFER_CAPTURE_REPLAY_BIT_EXT VK_IMAGE_CREATE_DESCRIPTOR_HEAP_CAPTURE_REPLAY_BIT_EXT
        VK_IMAGE_VIEW_CREATE_DESCRIPTOR_BUFFER_CAPTURE_REPLAY_BIT_EXT
        VK_SAMPLER_CREATE_DESCRIPTOR_BUFFER_CAPTURE_REPLAY_BIT_EXT
        VK_ACCELERATION_STRUCTURE_CREATE_DESCRIPTOR_BUFFER_CAPTURE_REPLAY_BIT_EXT""",
    "descriptorHeapCaptureReplay": "VK_IMAGE_CREATE_DESCRIPTOR_HEAP_CAPTURE_REPLAY_BIT_EXT",
    "rayTracingPipelineShaderGroupHandleCaptureReplay": """
        VK_PIPELINE_CREATE_RAY_TRACING_SHADER_GROUP_HANDLE_CAPTURE_REPLAY_BIT_KHR
        VK_PIPELINE_CREATE_2_RAY_TRACING_SHADER_GROUP_HANDLE_CAPTURE_REPLAY_BIT_KHR""",
    "customBorderColors": "VK_BORDER_COLOR_FLOAT_CUSTOM_EXT VK_BORDER_COLOR_INT_CUSTOM_EXT",
    "depthBiasClamp": "VkPipelineRasterizationStateCreateInfo.depthBiasClamp vkCmdSetDepthBias.depthBiasClamp",
    "depthBounds": """
        VkPipelineDepthStencilStateCreateInfo.depthBoundsTestEnable
        vkCmdSetDepthBoundsTestEnable.depthBoundsTestEnable""",
    "depthClamp": """
        VkPipelineRasterizationStateCreateInfo.depthClampEnable vkCmdSetDepthClampEnableEXT.depthClampEnable""",
    "descriptorBindingPartiallyBound": "VK_DESCRIPTOR_BINDING_PARTIALLY_BOUND_BIT",
    "descriptorBindingVariableDescriptorCount": "VK_DESCRIPTOR_BINDING_VARIABLE_DESCRIPTOR_COUNT_BIT",
    "drawIndirectCount VK_KHR_draw_indirect_count VK_AMD_draw_indirect_count": """
        vkCmdDrawIndirectCount vkCmdDrawIndexedIndirectCount""",
    "dualSrcBlend": """
        VK_BLEND_FACTOR_SRC1_COLOR VK_BLEND_FACTOR_ONE_MINUS_SRC1_COLOR
        VK_BLEND_FACTOR_SRC1_ALPHA VK_BLEND_FACTOR_ONE_MINUS_SRC1_ALPHA""",
    "extendedDynamicState2LogicOp": "vkCmdSetLogicOpEXT",
    "extendedDynamicState2PatchControlPoints": "vkCmdSetPatchControlPointsEXT",
    "fillModeNonSolid": "VK_POLYGON_MODE_LINE VK_POLYGON_MODE_POINT",
    "geometryShader": "VK_PIPELINE_STAGE_GEOMETRY_SHADER_BIT VK_PIPELINE_STAGE_2_GEOMETRY_SHADER_BIT",
    "hostImageCopy": "vkCopyMemoryToImage vkCopyImageToImage vkTransitionImageLayout VK_IMAGE_USAGE_HOST_TRANSFER_BIT",
    "imageCubeArray": "VK_IMAGE_VIEW_TYPE_CUBE_ARRAY",
    "indexTypeUint8": "VK_INDEX_TYPE_UINT8",
    "logicOp": "VkPipelineColorBlendStateCreateInfo.logicOpEnable vkCmdSetLogicOpEnableEXT.logicOpEnable",
    "pipelineStatisticsQuery": "VK_QUERY_TYPE_PIPELINE_STATISTICS",
    "protectedMemory": "VK_BUFFER_CREATE_PROTECTED_BIT VK_IMAGE_CREATE_PROTECTED_BIT",
    "pushDescriptor VK_KHR_push_descriptor": """
        vkCmdPushDescriptorSet vkCmdPushDescriptorSetWithTemplate
        vkCmdPushDescriptorSet2 vkCmdPushDescriptorSetWithTemplate2""",
    "rectangularLines": "VK_LINE_RASTERIZATION_MODE_RECTANGULAR",
    "bresenhamLines": "VK_LINE_RASTERIZATION_MODE_BRESENHAM",
    "smoothLines": "VK_LINE_RASTERIZATION_MODE_RECTANGULAR_SMOOTH",
    "stippledRectangularLines stippledBresenhamLines stippledSmoothLines": """
        VkPipelineRasterizationLineStateCreateInfo.stippledLineEnable vkCmdSetLineStippleEnableEXT.stippledLineEnable
        vkCmdSetLineStipple""",
    "sampleRateShading": "VkPipelineMultisampleStateCreateInfo.sampleShadingEnable",
    "samplerFilterMinmax VK_EXT_sampler_filter_minmax": "VK_SAMPLER_REDUCTION_MODE_MIN VK_SAMPLER_REDUCTION_MODE_MAX",
    "samplerYcbcrConversion": "vkCreateSamplerYcbcrConversion",
    "sparseBinding": "VK_BUFFER_CREATE_SPARSE_BINDING_BIT VK_IMAGE_CREATE_SPARSE_BINDING_BIT",
    "sparseResidencyBuffer": "VK_BUFFER_CREATE_SPARSE_RESIDENCY_BIT",
    "sparseResidencyImage2D": "VK_IMAGE_CREATE_SPARSE_RESIDENCY_BIT",
    "tessellationShader": """
        VK_PIPELINE_STAGE_TESSELLATION_CONTROL_SHADER_BIT VK_PIPELINE_STAGE_TESSELLATION_EVALUATION_SHADER_BIT
        VK_PIPELINE_STAGE_2_TESSELLATION_CONTROL_SHADER_BIT VK_PIPELINE_STAGE_2_TESSELLATION_EVALUATION_SHADER_BIT""",
}

# Flags that only allow or order what other calls do, with the bits that cover those which a device lacks.
PERMISSIONS = {
    r"Vk(Buffer|Image)UsageFlagBits|VkShaderStageFlagBits": (),
    r"VkPipelineStageFlagBits": ("VK_PIPELINE_STAGE_ALL_COMMANDS_BIT",),
    r"VkAccessFlagBits2?$": ("VK_ACCESS_MEMORY_READ_BIT", "VK_ACCESS_MEMORY_WRITE_BIT"),
}

# Values that do the work of those that a device lacks. "0" drops a flag.
STAND_INS = {
    "VK_ATTACHMENT_LOAD_OP_NONE": "VK_ATTACHMENT_LOAD_OP_LOAD",
    "VK_ATTACHMENT_STORE_OP_NONE": "VK_ATTACHMENT_STORE_OP_STORE",
    "VK_IMAGE_LAYOUT_SHARED_PRESENT_KHR": "VK_IMAGE_LAYOUT_GENERAL",
    "VK_PIPELINE_CREATE_COLOR_ATTACHMENT_FEEDBACK_LOOP_BIT_EXT": "0",  # the image layout shows whether there is a loop
    "VK_PIPELINE_CREATE_DEPTH_STENCIL_ATTACHMENT_FEEDBACK_LOOP_BIT_EXT": "0",
}

# Values that code of the player's own looks after.
LEFT_TO_CODE = frozenset(
    {
        "VK_DESCRIPTOR_SET_LAYOUT_CREATE_PUSH_DESCRIPTOR_BIT",
        "VK_DESCRIPTOR_UPDATE_TEMPLATE_TYPE_PUSH_DESCRIPTORS",
        "VK_SAMPLER_CREATE_NON_SEAMLESS_CUBE_MAP_BIT_EXT",
        "VK_SWAPCHAIN_CREATE_MUTABLE_FORMAT_BIT_KHR",
    }
)

# Bytes that shaders read, and that may therefore hold addresses.
SHADER_DATA = frozenset(
    {
        "vkCmdPushConstants.pValues",
        "VkPushConstantsInfo.pValues",
        "VkHostAddressRangeConstEXT.address",
        "vkCmdUpdateBuffer.pData",
        "vkCmdUpdateMemoryKHR.pData",
        "VkSpecializationInfo.pData",
        "VkWriteDescriptorSetInlineUniformBlock.pData",
    }
)

# Addresses that a new object asks for, and that lead to nothing yet.
REQUESTED_ADDRESSES = frozenset(
    {
        "VkBufferDeviceAddressCreateInfoEXT.deviceAddress",
        "VkAccelerationStructureCreateInfoKHR.deviceAddress",
        "VkMicromapCreateInfoEXT.deviceAddress",
        "VkComputePipelineIndirectBufferInfoNV.pipelineDeviceAddressCaptureReplay",
    }
)
