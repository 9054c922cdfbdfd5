"""Device memory: its type on the GPU at hand, what is bound to it, and the program's writes and device addresses."""

from collections import defaultdict
from collections.abc import Sequence

from vktrace.analyzer.engine.repeated_arguments import Values
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call, MemoryWrite
from vktrace.replay.export.program import Handler, Program, Step, unchain
from vktrace.replay.export.syntax import Node, call
from vktrace.replay.export.variables import Variable, snake_case

_MAPPING = ("vkMapMemory", "vkMapMemory2", "vkUnmapMemory", "vkUnmapMemory2")
_FLUSHING = ("vkFlushMappedMemoryRanges", "vkInvalidateMappedMemoryRanges")
_PROPERTIES = "VkMemoryPropertyFlagBits"
_MAPPABLE = "VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT"


class Memory:
    def __init__(self, program: Program, calls: Sequence[Call]) -> None:
        self._program = program
        self._written = {write.memory for each in calls for write in each.memory}
        self._types: dict[Variable | None, list[Values]] = {}  # what the program was told, by GPU
        self._writes: dict[Variable, list[MemoryWrite]] = defaultdict(list)
        self.blocks = 1  # how many entries the program's table of allocations needs; one always stays free

    def handlers(self) -> dict[str, Handler]:
        return {
            "vkGetPhysicalDeviceMemoryProperties": self._learn_types,
            "vkGetPhysicalDeviceMemoryProperties2": self._learn_types,
            "vkAllocateMemory": self._allocate,
            "vkFreeMemory": self._free,
            "vkBindBufferMemory": self._bind,
            "vkBindImageMemory": self._bind,
            "vkBindBufferMemory2": self._bind_several,
            "vkBindImageMemory2": self._bind_several,
            "vkGetBufferDeviceAddress": self._get_address,
            "vkGetAccelerationStructureDeviceAddressKHR": self._get_address,
            **dict.fromkeys(_MAPPING + _FLUSHING, self._map),
        }

    def _learn_types(self, step: Step) -> None:
        if found := step.values["pMemoryProperties"]:
            self._types[step.on] = found.get("memoryProperties", found)["memoryTypes"]

    def _allocate(self, step: Step) -> None:
        program, info = self._program, step.given("pAllocateInfo")
        if imports := unchain(info, lambda name: name.startswith("VkImport")):
            program.note(f"Memory that the program imported ({imports[0]}) is ordinary memory here.")
        if step.is_fault and not step.has_succeeded:
            program.write(step)
            return
        types, index = self._types.get(step.device.parent, []), info["memoryTypeIndex"]
        wanted = types[index]["propertyFlags"] if index < len(types) else 0
        wanted |= registry().constant(_MAPPABLE) if step.outputs()[0] in self._written else 0

        def invocation() -> Node:
            given, _, output = program.arguments(step.command, step.values)
            return call(
                "allocate_memory", step.device.code, given, program.expressions.flags(_PROPERTIES, wanted), output
            )

        self.blocks += 1
        program.write(step, invocation)

    def _code(self, type: str, handle: int) -> str:
        return self._program.code_of(registry().handle(type).object_type, handle) if handle else "VK_NULL_HANDLE"

    def _free(self, step: Step) -> None:
        self._program.add(call("free_memory", step.device.code, self._code("VkDeviceMemory", step.values["memory"])))

    def _bind_one(self, step: Step, bind: Values) -> None:
        kind, type = ("buffer", "VkBuffer") if "buffer" in bind else ("image", "VkImage")
        resource, memory = self._code(type, bind[kind]), self._code("VkDeviceMemory", bind["memory"])
        self.blocks += 1
        self._program.write(
            step, lambda: call(f"bind_{kind}", step.device.code, resource, memory, str(bind["memoryOffset"]))
        )
        home, bound = (
            self._program.variables.of("VkDeviceMemory", bind["memory"]),
            self._program.variables.of(type, bind[kind]),
        )
        if not (home and bound and self._writes[home]):
            return
        # On another GPU the resource has just moved, and lacks what was written before.
        start, size = bind["memoryOffset"], bound.info.get("size", home.info["allocationSize"])
        for write in self._writes[home]:
            if write.offset < start + size and start < write.offset + len(write.bytes):
                self._store(home, write)

    def _bind(self, step: Step) -> None:
        if step.is_fault:
            self._program.write(step)
        else:
            self._bind_one(step, step.values)

    def _bind_several(self, step: Step) -> None:
        binds = step.values["pBindInfos"] or []
        if step.is_fault or any(bind["pNext"] for bind in binds):
            self._program.write(step)
            return
        for bind in binds:
            self._bind_one(step, bind)

    def _map(self, step: Step) -> None:
        """`write_memory` maps, flushes and unmaps by itself."""
        if step.is_fault or step.is_cause:
            self._program.write(step)

    def _get_address(self, step: Step) -> None:
        program, info = self._program, step.given("pInfo")
        is_buffer = "buffer" in info
        type, handle = (
            ("VkBuffer", info["buffer"]) if is_buffer else ("VkAccelerationStructureKHR", info["accelerationStructure"])
        )
        owner = program.variables.of(type, handle)
        if step.is_fault:
            program.write(step)
        if owner and step.values["return"] and not program.addresses.knows(owner):
            name = program.variables.fresh(f"{snake_case(owner.code)}_address")
            program.define("VkDeviceAddress", name, program.invocation(step.command, step.on, step.values))
            program.addresses.add(owner, step.values["return"], owner.info.get("size", 1) if is_buffer else 1, name)

    def _store(self, memory: Variable, write: MemoryWrite) -> None:
        assert memory.parent
        data = self._program.arrays.array(write.bytes, "written")
        self._program.add(
            call("write_memory", memory.parent.code, memory.code, str(write.offset), data, str(len(write.bytes)))
        )

    def restore(self, write: MemoryWrite) -> None:
        memory = self._program.variables.of("VkDeviceMemory", write.memory)
        if not memory or memory.is_destroyed or not memory.parent:
            self._program.note("Writes to mapped memory that did not exist are left out.")
            return
        self._writes[memory].append(write)
        self._store(memory, write)
