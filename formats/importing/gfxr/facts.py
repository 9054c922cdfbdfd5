"""What a GFXReconstruct capture, or its JSON, says about the program and about itself. It goes to the trace's info."""

import re
from enum import Flag, auto
from typing import Any, NamedTuple

from vktrace.formats.registry import Command
from vktrace.formats.schema import TraceInfo

IN_ASSET_FILE = "calls that the capture keeps in an asset file"
HINT_TO_TOOLS = "vkFrameBoundaryANDROID"  # a command that is not in the registry, and does nothing
INFORMATIVE = ("vkCreateInstance", "vkCreateDevice", "vkGetPhysicalDeviceProperties", "vkGetPhysicalDeviceProperties2")

_MOST_NAMED_LOSSES = 24

# Extensions that loosen the rules for command buffers, or prove work complete, with the headers that brought them.
# An older GFXReconstruct captures a program that uses one, but drops its structs and commands.
_FIRST_HEADERS = {
    "VK_EXT_swapchain_maintenance1": 237,
    "VK_EXT_shader_object": 246,
    "VK_EXT_dynamic_rendering_unused_attachments": 251,
    "VK_KHR_maintenance5": 260,
    "VK_EXT_nested_command_buffer": 267,
    "VK_KHR_maintenance6": 274,
    "VK_KHR_dynamic_rendering_local_read": 276,
    "VK_KHR_maintenance7": 289,
    "VK_KHR_present_wait2": 317,
    "VK_KHR_maintenance10": 330,
    "VK_EXT_custom_resolve": 333,
    "VK_EXT_descriptor_heap": 340,
}


class Version(NamedTuple):
    """Of the GFXReconstruct that captured, or that converted."""

    tool: str = ""
    vulkan: tuple[int, ...] = ()  # of the headers that it was built with

    @classmethod
    def within(cls, text: str) -> "Version":
        """Found by pattern: 0.9 does not escape the path in its header, so on Windows that is no JSON."""
        tool = re.search(r'"gfxrecon-version":\s*"([0-9.]{1,20})', text)
        vulkan = re.search(r'"vulkan-version":\s*"([0-9]{1,4})\.([0-9]{1,4})\.([0-9]{1,4})', text)
        return cls(tool[1] if tool else "", tuple(map(int, vulkan.groups())) if vulkan else ())


class Harm(Flag):
    """What a loss does, besides being named by `check`, `info` and `replay`."""

    NONE = 0
    REPLAY = auto()  # the trace cannot be replayed
    CHECK = auto()  # from here on, errors are not proven
    BOTH = REPLAY | CHECK


class Facts:
    """`calls` counts those that have been imported. The importer keeps it up to date."""

    def __init__(self, info: TraceInfo) -> None:
        self.info = info
        self.calls = 0
        self.capturer = Version()
        self.in_snapshot = False
        self._names: dict[int, str] = {}  # of physical devices
        self._drivers: dict[int, str] = {}
        self._used = 0

    def lose(self, what: str, harm: Harm, count: int = 1) -> None:
        if what not in self.info.losses and len(self.info.losses) >= _MOST_NAMED_LOSSES:
            what = "other things"
        self.info.lose(what, count, self.calls if Harm.CHECK in harm else None)
        if Harm.REPLAY in harm and not self.info.unreplayable:
            self.info.unreplayable = f"it lacks {what}"

    def lose_calls(self, what: str, harm: Harm, count: int = 1) -> None:
        self.info.lost_calls += count
        self.lose(what, harm, count)

    def mark_snapshot(self, begins: bool) -> None:
        """The snapshot of a running program begins, or ends."""
        self.info.mid_run, self.in_snapshot = True, begins
        self.info.snapshot_calls = self.calls

    def first_call(self, name: str) -> None:
        if not name.startswith(("vkCreateInstance", "vkEnumerateInstance")):
            self.info.mid_run, self.info.unproven_from = True, 0
            self.lose("the calls that made the program's objects", Harm.BOTH)

    def annotation(self, label: object, text: str) -> None:
        if label == "operation" and not self.capturer.tool:
            self.capturer = Version.within(text)
            started = re.search(r'"timestamp":\s*"([^"]{1,40})"', text)
            self.info.started = started[1] if started else ""
        elif label == "removed-function-call":
            self.lose_calls("calls that gfxrecon-optimize removed", Harm.CHECK)

    def name_gpu(self, gpu: int, name: str) -> None:
        self._names[gpu] = name or self._names.get(gpu, "")

    def learn(self, command: Command, values: dict[str, Any]) -> None:
        """Only the commands that are `INFORMATIVE` matter."""
        match command.canonical:
            case "vkCreateInstance":
                self._application(values["pCreateInfo"].get("pApplicationInfo") or {})
            case "vkGetPhysicalDeviceProperties" | "vkGetPhysicalDeviceProperties2":
                self._properties(values["physicalDevice"], values["pProperties"])
            case "vkCreateDevice":
                self._used = values["physicalDevice"]
                self._extensions(values["pCreateInfo"].get("ppEnabledExtensionNames") or [])

    def _application(self, application: dict[str, Any]) -> None:
        version = application.get("apiVersion") or 1 << 22
        self.info.application = str(application.get("pApplicationName") or self.info.application)
        self.info.engine = str(application.get("pEngineName") or self.info.engine)
        self.info.api_version = f"{version >> 22 & 0x7F}.{version >> 12 & 0x3FF}.{version & 0xFFF}"

    def _properties(self, gpu: int, properties: dict[str, Any]) -> None:
        self.name_gpu(gpu, str(properties.get("properties", properties).get("deviceName", "")))
        for link in chain_of(properties):
            if link.get("driverName"):
                self._drivers[gpu] = f"{link['driverName']} {link.get('driverInfo', '')}".strip()

    def _extensions(self, names: list[str]) -> None:
        capturer = self.capturer
        for name in names:
            if capturer.vulkan and capturer.vulkan[2] < _FIRST_HEADERS.get(name, 0):
                self.lose(f"the use of {name}, which GFXReconstruct {capturer.tool} cannot capture", Harm.BOTH)

    def finish(self) -> None:
        if self.in_snapshot:
            self.mark_snapshot(begins=False)
        self.info.device = self._names.get(self._used) or self.info.device
        self.info.driver = self._drivers.get(self._used, "")


def chain_of(struct: dict[str, Any]) -> list[dict[str, Any]]:
    """The structs in a `pNext` chain, whether they are given as a list or one within the other."""
    link = struct.get("pNext")
    if isinstance(link, list):
        return link
    links = []
    while link:
        links.append(link)
        link = link.get("pNext")
    return links
