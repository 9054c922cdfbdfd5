"""Goes through a trace's calls, and decides for each whether it is regular, special, left out or refused."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from vktrace.analyzer.engine.repeated_arguments import Values
from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.jsonl import result_name
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call
from vktrace.replay.export.devices import Devices
from vktrace.replay.export.expressions import Refusal
from vktrace.replay.export.memory import Memory
from vktrace.replay.export.program import Handler, Program, Step, unchain
from vktrace.replay.export.story import Story
from vktrace.replay.export.swapchains import Headless, Offscreen
from vktrace.replay.export.templates import Templates
from vktrace.replay.export.variables import Variable
from vktrace.replay.export.waits import Waits
from vktrace.replay.minimize.objects import used_by

_REFUSED = {
    "fetches descriptors, whose bytes suit only the recorded run": r"vkGetDescriptorEXT|vkWrite\w+DescriptorsEXT",
    "fetches shader group handles, which suit only the recorded run": r"vkGetRayTracing\w*ShaderGroupHandles\w*",
    "imports a payload whose other end is not in the trace": r"vkImport(Fence|Semaphore)\w+",
    "passes addresses in the program": r"vk(Build|Copy)(MemoryTo)?(AccelerationStructure|Micromap)\w+",
    "needs a display": "vkCreateSharedSwapchainsKHR|vkRegister(Device|Display)EventEXT",
}
_RETURNS_LATE = re.compile(
    r"vk(Wait|Acquire|Create|Allocate)\w+|vk(Queue|Device)WaitIdle|vkGet\w+(Status|Value|Results)\w*"
)
_ABOVE_THE_DEVICE = ("", "VkInstance", "VkPhysicalDevice")
_NO_ROOM = re.compile("VK_ERROR_(OUT_OF_(HOST|DEVICE|POOL)_MEMORY|FRAGMENTED_POOL)")

# What the recording driver had compiled or pinned for that one run.
_OF_THE_RECORDING_RUN = re.compile(
    r"VkPipelineBinaryInfoKHR|\w+ValidationCacheCreateInfoEXT|\w+OpaqueCapture\w+Info(EXT)?"
)
_MADE_FOR_THAT_RUN = ("vkCreatePipelineBinariesKHR", "vkCreateValidationCacheEXT")
_MUST_NOT_COMPILE = "VK_PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT"


def _structs(value: Any) -> Iterator[Values]:
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for inner in list(value.values() if isinstance(value, dict) else value):
            yield from _structs(inner)


def _forget_the_recording_run(step: Step) -> None:
    """Caches start empty, so a pipeline that the program found in its own has to be compiled."""
    for struct in _structs(step.values):
        if "sType" not in struct or "pNext" not in struct:
            continue
        unchain(struct, _OF_THE_RECORDING_RUN.fullmatch)
        type = registry().enum("VkStructureType").names.get(struct["sType"], "")
        if type.endswith("_PIPELINE_CACHE_CREATE_INFO") and not step.is_fault:
            struct.update(initialDataSize=0, pInitialData=None)
        elif re.search("_PIPELINE_CREATE_(INFO|FLAGS_2)", type) and "flags" in struct and step.call.result == 0:
            struct["flags"] &= ~registry().constant(_MUST_NOT_COMPILE)
        elif "_MODULE_IDENTIFIER_CREATE_INFO" in type and struct.get("identifierSize") and step.call.result == 0:
            raise Refusal("makes a pipeline from a shader module's identifier, and the trace lacks that shader's code")


def _in_order_of_effect(calls: Sequence[Call]) -> list[int]:
    """One thread makes all calls. A wait comes where it returned, after the calls of other threads that ended it."""

    def place(number: int) -> tuple[int, bool]:
        call = calls[number]
        is_late = bool(call.span and _RETURNS_LATE.fullmatch(call.command))
        return (number + (call.span or 0) if is_late else number), is_late

    return sorted(range(len(calls)), key=place)


class Translation:
    def __init__(self, calls: Sequence[Call], story: Story) -> None:
        self._calls, self._story = calls, story
        self.program = program = Program(calls)
        self._devices = Devices(program, calls, story.needs_swapchain)
        self.memory = Memory(program, calls)
        swapchains = Headless(program) if story.needs_swapchain else Offscreen(program, self._devices)
        parts = self._devices, self.memory, swapchains, Waits(program), Templates(program)
        self._handlers = {name: handler for part in parts for name, handler in part.handlers().items()}
        self._busy: set[Variable] = set()  # devices that were given work since they were last idle

    def _step(self, number: int) -> Step:
        call, program = self._calls[number], self.program
        try:
            values = decode(call, strict=True)
        except ArgumentError as error:
            raise Refusal(f"cannot be read: {error}") from None
        command = registry().command(call.command)
        on = program.variable(command.dispatch, call.handle) if command.dispatch and call.handle else None
        if command.dispatch and not on and not command.destroys:
            raise Refusal(f"has a null {command.dispatch_name}")
        return Step(number, call, command, values, on, number in self._story.faults, number in self._story.causes)

    def _uses_absent_object(self, step: Step) -> bool:
        variables = (self.program.variables.get(*item) for item in used_by(step.call))
        return any(variable and not variable.code for variable in variables)

    def _handler(self, step: Step) -> Handler:
        command, program = step.command, self.program
        if command.creates and not step.has_succeeded and not step.is_fault:
            result = str(result_name(registry(), step.call.result or 0))
            if command.dispatch in _ABOVE_THE_DEVICE or _NO_ROOM.fullmatch(result):
                return lambda _: program.remark(f"The program's {command.name} failed here, and is left out.")
        if command.canonical in self._handlers:
            return self._handlers[command.canonical]
        if reason := next((why for why, pattern in _REFUSED.items() if re.fullmatch(pattern, command.canonical)), ""):
            raise Refusal(reason)
        if command.canonical in _MADE_FOR_THAT_RUN or self._uses_absent_object(step):
            return program.do_without
        if command.dispatch in _ABOVE_THE_DEVICE and command.canonical != "vkDestroyInstance":
            # Windows, displays, callbacks, and questions whose answers are in the trace.
            return program.write if step.is_fault and not command.platform else program.do_without
        if command.name.startswith("vkGet") and not (command.creates or step.is_fault or step.is_cause):
            return program.do_without
        if command.platform not in ("", "provisional"):
            raise Refusal(f"exists only on {command.platform}")
        return program.write

    def _note_ends(self, step: Step) -> None:
        """Of objects, and of work."""
        command = step.command
        if command.destroys:
            ends_itself = command.destroys == command.dispatch_name
            type = command.dispatch if ends_itself else command.params.member(command.destroys).type
            handles = step.values[command.destroys]
            for handle in handles if isinstance(handles, list) else [handles]:
                if isinstance(handle, int) and (variable := self.program.variables.of(type, handle)):
                    variable.is_destroyed = True
        if command.dispatch == "VkQueue" and step.on:
            self._busy.add(step.device)
        elif command.name == "vkDeviceWaitIdle":
            self._busy.discard(step.device)

    def _translate(self, number: int) -> None:
        program, call = self.program, self._calls[number]
        step = self._step(number)
        program.takes_strange_handles = step.is_fault
        program.expressions.is_provisional |= step.command.platform == "provisional"
        for write in call.memory:
            self.memory.restore(write)
        remarks = self._story.remarks.get(number)
        if remarks or call.command == "vkBeginCommandBuffer":
            program.remark()
        if remarks:
            program.remark(*map(program.variables.named_in, remarks))
        handler = self._handler(step)
        if handler != program.do_without:
            _forget_the_recording_run(step)
        handler(step)
        self._note_ends(step)
        if remarks or call.command == "vkEndCommandBuffer":
            program.remark()

    def run(self) -> None:
        """Raises a `Refusal` that starts with the call."""
        for number in _in_order_of_effect(self._calls):
            try:
                self._translate(number)
            except Refusal as refusal:
                raise Refusal(f"call {number} ({self._calls[number].command:.80}) {refusal}") from None
        for device in self._devices.devices:
            instance = device.ancestor("VkInstance")
            if device in self._busy and not device.is_destroyed and not (instance and instance.is_destroyed):
                self.program.remark()
                self.program.remark("The trace ends here. Work that is still running may yet fail.")
                self.program.issue("vkDeviceWaitIdle", device)
