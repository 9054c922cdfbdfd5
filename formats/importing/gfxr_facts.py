"""What the calls of a GFXReconstruct capture say about the program, and about the capture."""

from typing import Any

from vktrace.formats.importing.gfxr_audit import Audit, Harm
from vktrace.formats.registry import Command
from vktrace.formats.schema import PRESENT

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


class Facts:
    def __init__(self, audit: Audit) -> None:
        self._audit, self._info = audit, audit.info
        self._names: dict[int, str] = {}  # of physical devices
        self._drivers: dict[int, str] = {}
        self._used = 0
        self._may_be_snapshot = False
        self._newest = 0  # handle

    def note_call(self, name: str) -> None:
        if not self._audit.calls and not name.startswith(("vkCreateInstance", "vkEnumerateInstance")):
            self._info.mid_run = True
            self._audit.lose("the calls that made the program's objects", Harm.CHECK)
        if name == PRESENT and self._may_be_snapshot:
            self._may_be_snapshot = False
            if self._audit.in_snapshot:  # it ended somewhere in this frame
                self._audit.snapshot_marker(begins=False)

    def learn(self, command: Command, values: dict[str, Any]) -> None:
        self._look_for_snapshot(command, values)
        match command.canonical:
            case "vkCreateInstance":
                self._application(values["pCreateInfo"].get("pApplicationInfo", {}))
            case "vkGetPhysicalDeviceProperties" | "vkGetPhysicalDeviceProperties2":
                self._properties(values["physicalDevice"], values["pProperties"])
            case "vkCreateDevice":
                self._used = values["physicalDevice"]
                self._extensions(values["pCreateInfo"].get("ppEnabledExtensionNames", ()))

    def _look_for_snapshot(self, command: Command, values: dict[str, Any]) -> None:
        """The JSON of 0.9 does not mark a snapshot. One lists the devices without counting them first, and then makes
        objects type by type, whereas in a run their IDs count up."""
        if self._audit.calls == 1 and values.get("pPhysicalDevices"):
            self._may_be_snapshot = not self._info.mid_run
        if self._may_be_snapshot and command.name.startswith(("vkCreate", "vkAllocate")):
            made = values.get(command.creates, 0)
            handles = made if isinstance(made, list) else [made]
            if 0 < min(handles, default=0) < self._newest:
                self._audit.snapshot_marker(begins=True)
            self._newest = max([self._newest, *handles])

    def _application(self, application: dict[str, Any]) -> None:
        version = application.get("apiVersion") or 1 << 22
        self._info.application = application.get("pApplicationName") or self._info.application
        self._info.engine = application.get("pEngineName") or self._info.engine
        self._info.api_version = f"{version >> 22 & 0x7F}.{version >> 12 & 0x3FF}.{version & 0xFFF}"

    def _properties(self, gpu: int, properties: dict[str, Any]) -> None:
        self._names[gpu] = properties.get("properties", properties).get("deviceName", "")
        for link in properties.get("pNext", ()):
            if link.get("driverName"):
                self._drivers[gpu] = f"{link['driverName']} {link.get('driverInfo', '')}".strip()

    def _extensions(self, names: list[str]) -> None:
        capturer = self._audit.capturer
        for name in names:
            if capturer.vulkan and capturer.vulkan[2] < _FIRST_HEADERS.get(name, 0):
                what = f"the use of {name}, which GFXReconstruct {capturer.tool} cannot capture"
                self._audit.lose(what, Harm.CHECK)

    def finish(self) -> None:
        info = self._info
        info.device = self._names.get(self._used) or info.device
        info.driver = self._drivers.get(self._used, "")
        if info.mid_run:
            info.unreplayable = "it starts mid-run, and the contents of its buffers and images are not imported"
