"""Descriptor update templates. The trace holds their data as writes, which become a struct of arrays again."""

from vktrace.analyzer.engine.repeated_arguments import Values, chained
from vktrace.formats.registry import Member, Struct, registry
from vktrace.replay.export.expressions import Refusal, Verbatim
from vktrace.replay.export.program import Handler, Program, Step
from vktrace.replay.export.syntax import Group, Node

_WRITE = "VkWriteDescriptorSet"

# The struct and the member that hold descriptors, by a part of the name of their type.
_ARRAYS = {
    "TEXEL_BUFFER": (_WRITE, "pTexelBufferView"),
    "_BUFFER": (_WRITE, "pBufferInfo"),
    "INLINE_UNIFORM_BLOCK": (f"{_WRITE}InlineUniformBlock", "pData"),
    "PARTITIONED_ACCELERATION": (f"{_WRITE}PartitionedAccelerationStructureNV", "pAccelerationStructures"),
    "ACCELERATION_STRUCTURE_KHR": (f"{_WRITE}AccelerationStructureKHR", "pAccelerationStructures"),
    "ACCELERATION_STRUCTURE_NV": (f"{_WRITE}AccelerationStructureNV", "pAccelerationStructures"),
    "TENSOR": (f"{_WRITE}TensorARM", "pTensorViews"),
    "": (_WRITE, "pImageInfo"),
}


def _array_for(entry: Values) -> tuple[Struct, Member]:
    type = registry().enum("VkDescriptorType").names.get(entry["descriptorType"], "")
    owner, member = next(found for part, found in _ARRAYS.items() if part in type)
    return registry().struct(owner), registry().struct(owner).member(member)


def _padded(size: int) -> int:
    return size + -size % 8


class Templates:
    def __init__(self, program: Program) -> None:
        self._program = program

    def handlers(self) -> dict[str, Handler]:
        return {
            "vkCreateDescriptorUpdateTemplate": self._create,
            "vkUpdateDescriptorSetWithTemplate": self._update,
            "vkCmdPushDescriptorSetWithTemplate": self._update,
            "vkCmdPushDescriptorSetWithTemplate2": self._update,
        }

    def _create(self, step: Step) -> None:
        """The entries follow each other, as the members of the struct do that `_update` writes."""
        offset = 0
        for entry in step.given("pCreateInfo")["pDescriptorUpdateEntries"] or ():
            entry.update(offset=offset, stride=_array_for(entry)[1].size)
            offset += _padded(entry["descriptorCount"] * entry["stride"])
        self._program.write(step)

    def _member(self, name: str, write: Values) -> tuple[str, Node]:
        """The declaration and the initializer of the array for one entry."""
        owner, member = _array_for(write)
        holder = write if owner.name == _WRITE else chained(write, owner.name)
        descriptors = holder.get(member.name) or []
        if len(descriptors) != write["descriptorCount"]:
            raise Refusal("is damaged: its data lacks descriptors")
        if isinstance(descriptors, bytes):
            return f"uint8_t {name}[{_padded(len(descriptors))}];", Group("{", [*map(str, descriptors)], "}")
        in_place = member._replace(pointers=0, shape=(len(descriptors),))
        return f"{member.type} {name}[{len(descriptors)}];", self._program.expressions.member(owner, in_place, holder)

    def _update(self, step: Step) -> None:
        holder = step.values if "pData" in step.values else step.given("pPushDescriptorSetWithTemplateInfo")
        writes = [write for write in holder["pData"] or () if write["descriptorCount"]]
        if not writes:
            raise Refusal("has no data for its template in the trace")
        declarations, arrays = zip(*(self._member(f"entry{i}", write) for i, write in enumerate(writes)), strict=True)
        holder["pData"] = Verbatim([Group(f"&(struct {{ {' '.join(declarations)} }}){{", arrays, "}")])
        self._program.write(step)
