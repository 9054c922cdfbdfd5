"""Descriptor update templates. The trace holds their data as writes, which are packed again here."""

from collections.abc import Iterable, Sequence
from itertools import groupby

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
        """The entries follow each other, as they do in the data that `_update` writes."""
        offset = 0
        for entry in step.given("pCreateInfo")["pDescriptorUpdateEntries"] or ():
            entry.update(offset=offset, stride=_array_for(entry)[1].size)
            offset += _padded(entry["descriptorCount"] * entry["stride"])
        self._program.write(step)

    def _array(self, place: tuple[Struct, Member], writes: Iterable[Values]) -> tuple[str, Sequence[Node]]:
        """The type and the elements of one array for neighboring entries whose descriptors have the same form."""
        owner, member = place
        items: list[Node] = []
        for write in writes:
            holder = write if owner.name == _WRITE else chained(write, owner.name)
            descriptors = holder.get(member.name) or []
            if len(descriptors) != write["descriptorCount"]:
                raise Refusal("is damaged: its data lacks descriptors")
            if isinstance(descriptors, bytes):
                items += map(str, descriptors.ljust(_padded(len(descriptors)), b"\0"))
            else:
                items += (self._program.expressions.element(owner, member, holder, each) for each in descriptors)
        return "uint8_t" if member.type == "void" else member.type, items

    def _update(self, step: Step) -> None:
        holder = step.values if "pData" in step.values else step.given("pPushDescriptorSetWithTemplateInfo")
        writes = [write for write in holder["pData"] or () if write["descriptorCount"]]
        if not writes:
            raise Refusal("has no data for its template in the trace")
        arrays = [self._array(place, run) for place, run in groupby(writes, _array_for)]
        if len(arrays) == 1:
            data = Group(f"({arrays[0][0]}[]){{", arrays[0][1], "}")
        else:
            members = " ".join(f"{type} part{i}[{len(items)}];" for i, (type, items) in enumerate(arrays))
            data = Group(f"&(struct {{ {members} }}){{", [Group("{", items, "}") for _, items in arrays], "}")
        holder["pData"] = Verbatim([data])
        self._program.write(step)
