"""Which parameter of a call a handle is given in, and the IDs of the rules that such a handle must keep.

The specification derives most of these IDs from the registry, and so does this module.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

from vktrace.analyzer.engine.repeated_arguments import Values, chain_of, chained, decoded
from vktrace.analyzer.objects.descriptor_calls import COMBINED, HELD, SAMPLER
from vktrace.analyzer.objects.lifetimes import OF_INSTANCES
from vktrace.formats.registry import Kind, Member, Struct, registry

OTHER_DEVICE = "VKTRACE-other-device"  # where the specification has the rule, but no ID for it
WRITTEN_SAMPLER = "VkDescriptorImageInfo.sampler"

_TEMPLATE = "VkDescriptorUpdateTemplateCreateInfo"
_PIPELINE_INFOS = (
    "VkComputePipelineCreateInfo",
    "VkExecutionGraphPipelineCreateInfoAMDX",
    "VkGraphicsPipelineCreateInfo",
    "VkRayTracingPipelineCreateInfoKHR",
    "VkRayTracingPipelineCreateInfoNV",
)
# The members that a rule in prose requires to be valid. A `*` is the command.
_VALID_IN_PROSE = {
    **{f"{info}.basePipelineHandle": f"{info}-flags-07984" for info in _PIPELINE_INFOS},
    "VkAccelerationStructureBuildGeometryInfoKHR.dstAccelerationStructure": "*-dstAccelerationStructure-03800",
    "VkAccelerationStructureBuildGeometryInfoKHR.srcAccelerationStructure": "*-srcAccelerationStructure-04629",
    "VkBindImageMemoryInfo.memory": "VkBindImageMemoryInfo-pNext-01632",
    "VkDebugMarkerObjectNameInfoEXT.object": "VkDebugMarkerObjectNameInfoEXT-object-01492",
    "VkDebugMarkerObjectTagInfoEXT.object": "VkDebugMarkerObjectTagInfoEXT-object-01495",
    "VkDebugUtilsObjectNameInfoEXT.objectHandle": "VkDebugUtilsObjectNameInfoEXT-objectType-02590",
    "VkDebugUtilsObjectTagInfoEXT.objectHandle": "VkDebugUtilsObjectTagInfoEXT-objectHandle-01910",
    "VkDescriptorImageInfo.imageView": "VkWriteDescriptorSet-descriptorType-02996",
    WRITTEN_SAMPLER: "VkWriteDescriptorSet-descriptorType-00325",
    "VkDescriptorSetLayoutBinding.pImmutableSamplers": "VkDescriptorSetLayoutBinding-descriptorType-00282",
    f"{_TEMPLATE}.descriptorSetLayout": f"{_TEMPLATE}-templateType-00350",
    f"{_TEMPLATE}.pipelineLayout": f"{_TEMPLATE}-templateType-00352",
    "VkFramebufferCreateInfo.pAttachments": "VkFramebufferCreateInfo-flags-02778",
    "VkGraphicsPipelineCreateInfo.layout": "VkGraphicsPipelineCreateInfo-layout-06602",
    "VkGraphicsPipelineCreateInfo.renderPass": "VkGraphicsPipelineCreateInfo-renderPass-06603",
    "VkMicromapBuildInfoEXT.dstMicromap": "*-dstMicromap-07463",
    "VkPhysicalDeviceSurfaceInfo2KHR.surface": "VkPhysicalDeviceSurfaceInfo2KHR-surface-07919",
    "VkShaderCreateInfoEXT.pSetLayouts": "VkShaderCreateInfoEXT-setLayoutCount-13359",
    "VkWriteDescriptorSet.dstSet": "VkWriteDescriptorSet-dstSet-00320",
    "VkWriteDescriptorSet.pTexelBufferView": "VkWriteDescriptorSet-descriptorType-02994",
    "vkCmdBeginTransformFeedbackEXT.pCounterBuffers": "*-counterBufferCount-02607",
    "vkCmdEndTransformFeedbackEXT.pCounterBuffers": "*-counterBufferCount-02608",
    "vkFreeDescriptorSets.pDescriptorSets": "*-pDescriptorSets-00310",
    "vkGetPrivateData.objectHandle": "*-objectHandle-09498",
    "vkSetPrivateData.objectHandle": "*-objectHandle-04017",
}
_BUILDS = {
    "VkAccelerationStructureBuildGeometryInfoKHR": (
        "vkBuildAccelerationStructuresKHR",
        "vkCmdBuildAccelerationStructuresIndirectKHR",
        "vkCmdBuildAccelerationStructuresKHR",
    ),
    "VkMicromapBuildInfoEXT": ("vkBuildMicromapsEXT", "vkCmdBuildMicromapsEXT"),
}
# By command and member, the rules in prose that a handle must be of the call's device.
_SAME_DEVICE_IN_PROSE = {
    ("vkCreateImageView", "image"): "image-09179",
    ("vkUpdateDescriptorSets", "pTexelBufferView"): "pDescriptorWrites-06236",
    ("vkUpdateDescriptorSets", "buffer"): "pDescriptorWrites-06237",
    ("vkUpdateDescriptorSets", "sampler"): "pDescriptorWrites-06238",
    ("vkUpdateDescriptorSets", "imageView"): "pDescriptorWrites-06239",
}
_NOT_FOLLOWED = ("VkCommandBuffer", "VkPhysicalDevice", "VkDisplayKHR", "VkDisplayModeKHR")
_OF_LIBRARIES = ("VkGraphicsPipelineLibraryCreateInfoEXT", "VkPipelineLibraryCreateInfoKHR")
_DERIVATIVE, _IMAGELESS = 4, 1


class Parameter(NamedTuple):
    name: str  # such as "VkImageMemoryBarrier.image"
    valid_id: str  # of the rule that it be a valid handle
    device_id: str  # of the rule that it be of the call's device


def _struct_of(owner: str) -> Struct:
    return registry().command(owner).params if owner.startswith("vk") else registry().struct(owner)


def _input_handles(struct: Struct) -> list[Member]:
    return [member for member in struct.members if member.kind is Kind.HANDLE and not member.output]


def _valid_id(command: str, owner: str, member: Member) -> str | None:
    if prose := _VALID_IN_PROSE.get(f"{owner}.{member.name}"):
        return "VUID-" + prose.replace("*", command)
    # Those that are left, of a secondary's inheritance, have rules that say more.
    return None if member.conditional or member.selector else f"VUID-{owner}-{member.name}-parameter"


def _device_id(command: str, owner: str, member: Member) -> str:
    if prose := _SAME_DEVICE_IN_PROSE.get((command, member.name)):
        return f"VUID-{command}-{prose}"
    if member.selector:
        return OTHER_DEVICE
    if owner == command:
        is_parent_named = registry().command(command).dispatch == "VkDevice"
        return f"VUID-{owner}-{member.name}-parent" if is_parent_named else f"VUID-{owner}-commonparent"
    return f"VUID-{owner}-commonparent" if len(_input_handles(_struct_of(owner))) > 1 else OTHER_DEVICE


def parameter(command: str, owner: str, name: str) -> Parameter | None:
    """The handle member of a struct in a call, or the parameter if `owner` is the command."""
    member = _struct_of(owner).member(name)
    valid = _valid_id(command, owner, member)
    return Parameter(f"{owner}.{name}", valid, _device_id(command, owner, member)) if valid else None


def dispatchable_id(command: str) -> str:
    return f"VUID-{command}-{registry().command(command).dispatch_name}-parameter"


def _ignored_in_write(command: str, values: Values) -> set[str]:
    used = {held.array for held in HELD if values["descriptorType"] in held.descriptor_types}
    unused = {held.array for held in HELD} - used
    return unused if command == "vkUpdateDescriptorSets" else unused | {"dstSet"}


def _ignored_in_pipeline(values: Values) -> set[str]:
    derives = values["flags"] & _DERIVATIVE and values["basePipelineIndex"] == -1
    has_libraries = any(chained(values, name) for name in _OF_LIBRARIES)
    return {*([] if derives else ["basePipelineHandle"]), *(["layout", "renderPass"] if has_libraries else [])}


def _ignored(command: str, owner: str, values: Values, around: Values) -> set[str]:
    """The members that the specification may ignore. The layer stores those as null, but other writers may not."""
    match owner:
        case "VkWriteDescriptorSet":
            return _ignored_in_write(command, values)
        case "VkDescriptorImageInfo":
            kind = around.get("descriptorType", around.get("type"))
            return {held.member for held in HELD if held.array == "pImageInfo" and kind not in held.descriptor_types}
        case "VkDescriptorUpdateTemplateCreateInfo":
            return {"descriptorSetLayout" if values["templateType"] else "pipelineLayout"}
        case "VkDescriptorSetLayoutBinding" if values["descriptorType"] not in (SAMPLER, COMBINED):
            return {"pImmutableSamplers"}
        case "VkFramebufferCreateInfo" if values["flags"] & _IMAGELESS:
            return {"pAttachments"}
        case "VkRenderingAttachmentInfo" if not (values["imageView"] and values["resolveMode"]):
            return {"resolveImageView"}
    if owner in _PIPELINE_INFOS:
        return _ignored_in_pipeline(values)
    return set(values) if owner in _BUILDS and command not in _BUILDS[owner] else set()


def _flattened(value: Any) -> Iterator[Any]:
    if isinstance(value, list):
        for element in value:
            yield from _flattened(element)
    elif value:
        yield value


def _links(values: Values) -> Iterator[tuple[Struct, Values]]:
    for link in chain_of(values):
        if len(link) > 2:  # else the registry lacks it, or it has no members
            yield registry().struct_for(link["sType"]), link | {"pNext": None}


def _handles(command: str, struct: Struct, values: Values, around: Values) -> Iterator[tuple[int, Parameter]]:
    """The handles that go into the call, in and below this struct. `around` are the values of the struct above."""
    ignored = _ignored(command, struct.name, values, around)
    for member in struct.members:
        if member.output or member.name in ignored or not values.get(member.name):
            continue
        if member.kind is Kind.CHAIN:
            for layout, link in _links(values):
                yield from _handles(command, layout, link, values)
        elif member.kind is Kind.STRUCT:
            for inner in _flattened(values[member.name]):
                yield from _handles(command, registry().struct(member.type), inner, around if struct.union else values)
        elif member.kind is Kind.HANDLE and (found := parameter(command, struct.name, member.name)):
            yield from ((handle, found) for handle in _flattened(values[member.name]))


def _of_descriptor_data(found: Parameter, values: Values) -> Parameter:
    """`vkGetDescriptorEXT` has rules of its own for the structs that it shares with descriptor writes."""
    [picked] = values["pDescriptorInfo"]["data"]
    return found._replace(valid_id=f"VUID-VkDescriptorGetInfoEXT-{picked}-parameter")


@lru_cache(256)
def parameters_of(command: str, args: bytes, blob: bytes | None, handles: int) -> dict[int, Parameter]:
    """By position in the call's `objects`, from 1. Outputs and ignored handles are absent."""
    positions = [{"type": 0, "handle": position + 1} for position in range(handles)]
    values = decoded({"call": command, "command": command, "objects": positions, "args": args, "blob": blob})
    found = dict(
        reversed(list(_handles(command, registry().command(command).params._replace(name=command), values, {})))
    )
    if command == "vkGetDescriptorEXT":
        return {position: _of_descriptor_data(each, values) for position, each in found.items()}
    return found


def _all_parameters(but_of_types: tuple[str, ...]) -> list[Parameter]:
    api = registry()
    owners = [(name, name) for name in api.names("command") if api.command(name).canonical == name]
    owners += [(command, name) for name in api.names("struct") for command in _BUILDS.get(name, ("",))]
    found = (
        parameter(command, owner, member.name)
        for command, owner in owners
        for member in _input_handles(_struct_of(owner))
        if member.type not in but_of_types and owner != "VkDescriptorDataEXT"
    )
    return [each for each in found if each]


@cache
def valid_ids() -> frozenset[str]:
    """The IDs of all rules that a handle be valid, but for those of command buffers."""
    commands = map(registry().command, registry().names("command"))
    on_others = (each.canonical for each in commands if each.dispatch not in ("", "VkCommandBuffer"))
    descriptors = ("pSampler", "pCombinedImageSampler", "pInputAttachmentImage", "pSampledImage", "pStorageImage")
    return frozenset(
        [
            *(each.valid_id for each in _all_parameters(_NOT_FOLLOWED)),
            *map(dispatchable_id, on_others),
            *(f"VUID-VkDescriptorGetInfoEXT-{member}-parameter" for member in descriptors),
        ]
    )


@cache
def device_ids() -> frozenset[str]:
    """The IDs of all rules that a handle be of the call's device."""
    in_prose = (f"VUID-{command}-{rest}" for (command, _), rest in _SAME_DEVICE_IN_PROSE.items())
    return frozenset([*(each.device_id for each in _all_parameters((*_NOT_FOLLOWED, *OF_INSTANCES))), *in_prose])
