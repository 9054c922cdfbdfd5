"""Instances, devices and queues, on whichever GPU the exported program finds."""

import re
from collections.abc import Sequence

from vktrace.analyzer.engine.repeated_arguments import Values
from vktrace.formats.built import registry_facts
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call
from vktrace.replay.export.program import Handler, Program, Step, unchain
from vktrace.replay.export.syntax import Code, Node, call, wrapped
from vktrace.replay.export.variables import Variable

HEADLESS = "VK_EXT_headless_surface"
_OF_LAYERS_OR_DISPLAYS = re.compile("validation_|layer_settings|direct_driver|_display(?!_timing)|_full_screen")
_KINDS_OF_WORK = {
    "VK_QUEUE_GRAPHICS_BIT": "graphics",
    "VK_QUEUE_COMPUTE_BIT": "compute",
    "VK_QUEUE_VIDEO_DECODE_BIT_KHR": "decode",
    "VK_QUEUE_VIDEO_ENCODE_BIT_KHR": "encode",
    "VK_QUEUE_TRANSFER_BIT": "transfer",
}
_OF_THE_PROGRAM = ("VkDeviceGroupDeviceCreateInfo", "VkDeviceDeviceMemoryReportCreateInfoEXT")


class Devices:
    def __init__(self, program: Program, calls: Sequence[Call], is_headless: bool) -> None:
        self._program = program
        commands = {each.command for each in calls}
        self._binds_sparse = "vkQueueBindSparse" in commands
        self._added = ["VK_KHR_surface", HEADLESS] * is_headless  # to the instance's extensions
        # A layer may have given the program these commands although it never asked for them.
        self._added += ["VK_EXT_debug_utils"] * any(re.search("DebugUtils(Object|Label)", name) for name in commands)
        self._gpus: dict[Variable | None, str] = {}  # by instance
        self._families: dict[Variable | None, list[Values]] = {}  # what the program was told, by GPU
        self._queues: dict[Variable, Variable] = {}  # one of each device
        self.devices: list[Variable] = []

    def handlers(self) -> dict[str, Handler]:
        return {
            "vkCreateInstance": self._create_instance,
            "vkEnumeratePhysicalDevices": self._enumerate,
            "vkEnumeratePhysicalDeviceGroups": self._enumerate,
            "vkGetPhysicalDeviceQueueFamilyProperties": self._learn_families,
            "vkGetPhysicalDeviceQueueFamilyProperties2": self._learn_families,
            "vkCreateDevice": self._create_device,
            "vkGetDeviceQueue": self._get_queue,
            "vkGetDeviceQueue2": self._get_queue,
        }

    def _keep_portable_extensions(self, info: Values, added: list[str]) -> None:
        """Layers, and the extensions of one window system, are for whoever runs the program to choose."""
        platforms = registry_facts("spellings")["platforms"]
        names = [name for name in info["ppEnabledExtensionNames"] or () if name and name not in added]
        kept = [n for n in names if platforms.get(n) in (None, "provisional") and not _OF_LAYERS_OR_DISPLAYS.search(n)]
        info.update(ppEnabledExtensionNames=kept + added, enabledExtensionCount=len(kept + added))
        info.update(ppEnabledLayerNames=None, enabledLayerCount=0)
        self._program.expressions.extensions.update(kept)

    def _create_instance(self, step: Step) -> None:
        info = step.given("pCreateInfo")
        info["pNext"] = None  # callbacks, and the settings of layers
        self._keep_portable_extensions(info, self._added)
        self._program.write(step)

    def _enumerate(self, step: Step) -> None:
        """Every physical device of the program becomes the chosen one."""
        variables, kind = self._program.variables, registry().handle("VkPhysicalDevice").object_type
        for handle in (handle for found, handle in step.call.objects if found == kind and step.on):
            if step.on not in self._gpus:
                choice = call("choose_gpu", step.first, "argc > 1 ? argv[1] : NULL")
                self._gpus[step.on] = self._program.define("VkPhysicalDevice", variables.fresh("gpu"), choice)
            if not (known := variables.get(kind, handle)) or known.parent is not step.on:
                variables.add(handle, Variable("VkPhysicalDevice", self._gpus[step.on], step.on))

    def _learn_families(self, step: Step) -> None:
        families = [each.get("queueFamilyProperties", each) for each in step.values["pQueueFamilyProperties"] or ()]
        self._families[step.on] = max(families, self._families.get(step.on, []), key=len)

    def _choose_family(self, gpu: Variable | None, index: int) -> None:
        known = self._families.get(gpu, [])
        recorded = known[index]["queueFlags"] if index < len(known) else 0
        work = [flag for flag in _KINDS_OF_WORK if recorded & registry().constant(flag)]
        work = work[:-1] if work[1:] and work[-1] == "VK_QUEUE_TRANSFER_BIT" else work
        name = self._program.variables.fresh(f"{_KINDS_OF_WORK[work[0]]}_family" if work else "family")
        sparse = "VK_QUEUE_SPARSE_BINDING_BIT"
        work += [sparse] * bool(self._binds_sparse and recorded & registry().constant(sparse))
        choice = call("queue_family", str(index), " | ".join(work) or "0")
        self._program.expressions.families[index] = self._program.define("uint32_t", name, choice)

    def _create_device(self, step: Step) -> None:
        program, info = self._program, step.given("pCreateInfo")
        queues = info["pQueueCreateInfos"] or []
        unchain(
            info, lambda name: name in _OF_THE_PROGRAM or registry().struct(name).platform not in ("", "provisional")
        )
        self._keep_portable_extensions(info, [])
        for index in dict.fromkeys(queue["queueFamilyIndex"] for queue in queues):
            if index not in program.expressions.families:
                self._choose_family(step.on, index)

        def invocation() -> Node:
            given, allocator, output = program.arguments(step.command, step.values)
            if sum(queue["queueCount"] for queue in queues) > 1:
                given = wrapped("with_available_queues(", given, ")")
            if info["enabledExtensionCount"] or info["pEnabledFeatures"] or info["pNext"]:
                return call("create_device", step.first, given, output)
            return call(step.command.name, step.first, given, allocator, output)

        [handle] = step.outputs()
        program.write(step, invocation)
        if handle:
            self.devices.append(program.variable("VkDevice", handle))

    def _get_queue(self, step: Step) -> None:
        program, [handle] = self._program, step.outputs()
        if (known := program.variables.of("VkQueue", handle)) and known.parent is step.on and not step.is_fault:
            return
        which = step.values.get("pQueueInfo") or step.values
        if which.get("queueIndex") and (family := program.expressions.families.get(which["queueFamilyIndex"])):
            which["queueIndex"] = Code(f"queue_index({family}, {which['queueIndex']})")
        program.write(step)
        if handle:
            self._queues.setdefault(step.device, program.variable("VkQueue", handle))

    def some_queue(self, device: Variable) -> Variable:
        if device not in self._queues:
            name = self._program.variables.fresh("queue")
            first = (device.info.get("pQueueCreateInfos") or [{}])[0].get("queueFamilyIndex", 0)
            self._program.add(f"VkQueue {name}")
            self._program.issue("vkGetDeviceQueue", device, queueFamilyIndex=first, pQueue=Code(f"&{name}"))
            self._queues[device] = Variable("VkQueue", name, device)
        return self._queues[device]
