"""Makes ordinary, valid Vulkan calls of the snapshot with which a trimmed capture starts.

A snapshot repeats the calls that made each live object, and then the last recording of each command buffer. The
contents of buffers and images and the state of swapchains are metadata.
"""

from collections import defaultdict
from collections.abc import Callable
from enum import Enum, auto
from functools import cache
from itertools import count
from typing import NamedTuple

from vktrace.formats.decode import decode
from vktrace.formats.encode import encode
from vktrace.formats.importing.gfxr.blocks import Packed
from vktrace.formats.importing.gfxr.facts import Facts, Harm, chain_of
from vktrace.formats.importing.gfxr.objects import HOST_CACHED, HOST_VISIBLE, Buffer, Device, Gpu, Image, Memory, Values
from vktrace.formats.importing.gfxr.secondaries import Secondaries
from vktrace.formats.importing.gfxr.uploads import UNDEFINED, Uploads, staging_type
from vktrace.formats.registry import Command, registry
from vktrace.formats.schema import Call

_FIRST_OWN_HANDLE = 1 << 62  # GFXReconstruct counts its IDs up from 1
_TRANSFER_DST_USAGE, _TRANSIENT_USAGE, _ATTACHMENT_USAGES = 0x2, 0x40, 0x1B0
_PROTECTED_BUFFER, _PROTECTED_IMAGE = 0x8, 0x800
_LINEAR, _SECONDARY, _EXTERNAL_FORMAT = 1, 1, 0
_UNREADABLE = "contents of buffers and images that cannot be read"


class SwapchainImage(NamedTuple):
    handle: int
    position: int
    layout: int
    is_acquired: int


class _Fate(Enum):
    """What becomes of a call, if it is not kept as it is."""

    CHANGED = auto()
    DROPPED = auto()


def _allow_copies(info: Values) -> _Fate | None:
    """Adds TRANSFER_DST to the usage in a create info, and to those in its chain, which take precedence."""
    usages = [(part, key) for part in (info, *chain_of(info)) for key in ("usage", "stencilUsage") if key in part]
    lacking = [(part, key) for part, key in usages if part[key] and not part[key] & _TRANSFER_DST_USAGE]
    for part, key in lacking:
        part[key] |= _TRANSFER_DST_USAGE
    return _Fate.CHANGED if lacking else None


@cache
def _recorded_commands() -> frozenset[str]:
    names = registry().names("command")
    return frozenset(name for name in names if name.startswith(("vkCmd", "vkBeginCommandBuffer", "vkEndCommandBuffer")))


class Snapshot:
    """`add` appends a call to the trace."""

    def __init__(self, facts: Facts, add: Callable[[Call], None]) -> None:
        self._facts, self._add = facts, add
        self._handles = count(_FIRST_OWN_HANDLE)
        self._gpus: defaultdict[int, Gpu] = defaultdict(Gpu)
        self._devices: dict[int, Device] = {}
        self._memories: dict[int, Memory] = {}
        self._buffers: dict[int, Buffer] = {}
        self._images: dict[int, Image] = {}
        self._initial_values: dict[int, int] = {}  # of timeline semaphores
        self._view_usages: dict[int, int] = {}  # by image: the usage before TRANSFER_DST was added
        self._uploads: dict[int, Uploads] = {}  # by device
        self._secondaries: Secondaries | None = None  # if they can be nested
        self._handlers: dict[str, Callable[[Values], _Fate | None]] = {
            "vkGetPhysicalDeviceProperties2": self._properties,
            "vkGetPhysicalDeviceQueueFamilyProperties": self._families,
            "vkGetPhysicalDeviceQueueFamilyProperties2": self._families,
            "vkCreateDevice": self._device,
            "vkGetDeviceQueue": self._queue,
            "vkGetDeviceQueue2": self._queue,
            "vkCreateSemaphore": self._semaphore,
            "vkSignalSemaphore": self._signal,
            "vkAllocateMemory": self._memory,
            "vkCreateBuffer": self._buffer,
            "vkCreateImage": self._image,
            "vkCreateImageView": self._image_view,
            "vkBindBufferMemory": self._binds,
            "vkBindBufferMemory2": self._binds,
            "vkBindImageMemory": self._binds,
            "vkBindImageMemory2": self._binds,
            "vkAllocateCommandBuffers": self._command_buffers,
        }

    def watched(self) -> frozenset[str]:
        """The commands whose calls must go through `rewritten` at present."""
        if not self._facts.in_snapshot:
            return frozenset(["vkCreateImageView"] if self._view_usages else [])
        return frozenset(self._handlers) | (_recorded_commands() if self._secondaries else frozenset())

    def rewritten(self, command: Command, call: Call) -> list[Call]:
        """The calls that take this one's place."""
        if not self._facts.in_snapshot and command.canonical != "vkCreateImageView":
            return [call]
        if self._secondaries and command.dispatch == "VkCommandBuffer":
            return self._secondaries.reordered(call)
        if command.canonical not in self._handlers:
            return [call]
        values = decode(call)
        match self._handlers[command.canonical](values):
            case _Fate.CHANGED:
                return [encode(command, values)._replace(result=call.result)]
            case _Fate.DROPPED:
                return []
        return [call]

    # The calls of the snapshot.

    def _properties(self, values: Values) -> _Fate | None:
        """Where the program never asked for the core properties, the snapshot makes them up of zeros."""
        return None if values["pProperties"]["properties"]["apiVersion"] else _Fate.DROPPED

    def _families(self, values: Values) -> None:
        if families := values["pQueueFamilyProperties"]:
            flags = [family.get("queueFamilyProperties", family)["queueFlags"] for family in families]
            self._gpus[values["physicalDevice"]].families = flags

    def _device(self, values: Values) -> None:
        info, handle = values["pCreateInfo"], values["pDevice"] or 0
        features = {name for link in chain_of(info) for name, value in link.items() if value}
        queues = {wanted["queueFamilyIndex"]: 0 for wanted in info["pQueueCreateInfos"] or () if not wanted["flags"]}
        gpu = self._gpus[values["physicalDevice"]]
        self._devices[handle] = Device(handle, gpu, queues, "imagelessFramebuffer" in features)
        if "nestedCommandBuffer" in features:
            self._secondaries = self._secondaries or Secondaries()

    def _queue(self, values: Values) -> None:
        which, queues = values.get("pQueueInfo", values), self._devices[values["device"]].queues
        if not which.get("flags") and not queues.get(which["queueFamilyIndex"]):
            queues[which["queueFamilyIndex"]] = values["pQueue"] or 0

    def _semaphore(self, values: Values) -> None:
        for link in chain_of(values["pCreateInfo"]):
            self._initial_values[values["pSemaphore"]] = max(
                link.get("initialValue", 0), self._initial_values.get(values["pSemaphore"], 0)
            )

    def _signal(self, values: Values) -> _Fate | None:
        """The snapshot signals a timeline's present value, which is not allowed if that is its first."""
        info = values["pSignalInfo"]
        return _Fate.DROPPED if info["value"] <= self._initial_values.get(info["semaphore"], 0) else None

    def _memory(self, values: Values) -> None:
        info, types = values["pAllocateInfo"], self._devices[values["device"]].gpu.memory_types
        handle = values["pMemory"] or 0
        self._memories[handle] = Memory(handle, info["allocationSize"], types[info["memoryTypeIndex"]])

    def _buffer(self, values: Values) -> _Fate | None:
        info, handle = values["pCreateInfo"], values["pBuffer"] or 0
        buffer = self._buffers[handle] = Buffer(handle, not info["flags"] & _PROTECTED_BUFFER, size=info["size"])
        return _allow_copies(info) if buffer.takes_copies else None

    def _image(self, values: Values) -> _Fate | None:
        info, handle = values["pCreateInfo"], values["pImage"] or 0
        usage, extent = info["usage"], info["extent"]
        is_scratch = bool(usage & _TRANSIENT_USAGE) or info["samples"] != 1
        image = self._images[handle] = Image(
            handle,
            takes_copies=not (is_scratch or info["flags"] & _PROTECTED_IMAGE) and info["format"] != _EXTERNAL_FORMAT,
            is_scratch=is_scratch,
            format=info["format"],
            extent=(extent["width"], extent["height"], extent["depth"]),
            levels=info["mipLevels"],
            layers=info["arrayLayers"],
            is_linear=info["tiling"] == _LINEAR,
            layout=info["initialLayout"],
        )
        is_imageless = self._devices[values["device"]].has_imageless_framebuffers
        fate = _allow_copies(info) if image.takes_copies else None
        if fate and is_imageless and usage & _ATTACHMENT_USAGES:
            self._view_usages[handle] = usage
        return fate

    def _image_view(self, values: Values) -> _Fate | None:
        """An imageless framebuffer names the exact usage of its views, so the added one must not show in them."""
        info = values["pCreateInfo"]
        if info["image"] not in self._view_usages or any("usage" in link for link in chain_of(info)):
            return None
        stype = "VK_STRUCTURE_TYPE_IMAGE_VIEW_USAGE_CREATE_INFO"
        info["pNext"] = {"sType": stype, "pNext": info["pNext"], "usage": self._view_usages[info["image"]]}
        return _Fate.CHANGED

    def _binds(self, values: Values) -> None:
        for bind in values.get("pBindInfos", [values]):
            resource = self._buffers[bind["buffer"]] if "buffer" in bind else self._images[bind["image"]]
            resource.memory, resource.offset = self._memories.get(bind["memory"]), bind["memoryOffset"]

    def _command_buffers(self, values: Values) -> None:
        if self._secondaries and values["pAllocateInfo"]["level"] == _SECONDARY:
            self._secondaries.handles.update(values["pCommandBuffers"])

    # Its metadata.

    def learn_memory(self, gpu: int, properties: Values) -> None:
        self._gpus[gpu].memory_types = [each["propertyFlags"] for each in properties["memoryTypes"]]
        query = registry().command("vkGetPhysicalDeviceMemoryProperties")
        self._add(encode(query, {"physicalDevice": gpu, "pMemoryProperties": properties}))

    def _uploads_to(self, device: int) -> Uploads:
        if device not in self._uploads:
            self._uploads[device] = Uploads(self._devices[device], self._add, self._handles)
        return self._uploads[device]

    def _data(self, contents: Packed) -> bytes | None:
        if not self._facts.info.memory:
            return None
        if (data := contents.unpacked()) is None:
            self._facts.lose(_UNREADABLE, Harm.NONE)
        return data

    def _can_stage(self, device: int) -> bool:
        return staging_type(self._devices[device]) is not None

    def fill_buffer(self, device: int, handle: int, contents: Packed) -> None:
        buffer = self._buffers.get(handle)
        if buffer is None or not contents.is_plausible or contents.size > buffer.size:
            self._facts.lose(_UNREADABLE, Harm.NONE)
        elif buffer.memory and buffer.is_in(HOST_VISIBLE, contents.size):
            self._uploads_to(device).write(buffer.memory, buffer.offset, self._data(contents))
        elif buffer.takes_copies and self._can_stage(device):
            self._uploads_to(device).copy_to_buffer(buffer, contents.size, self._data(contents))
        else:
            self._facts.lose("the contents of buffers that nothing can be copied to", Harm.NONE)

    def fill_image(
        self, device: int, handle: int, aspect: int, layout: int, level_sizes: list[int], contents: Packed
    ) -> None:
        if (image := self._images.get(handle)) is None:  # a swapchain's
            return
        uploads = self._uploads_to(device)
        is_sound = contents.is_plausible and len(level_sizes) == image.levels and all(level_sizes)
        if image.is_scratch:  # nearly always these are cleared before they are read, so replay need not refuse
            self._facts.lose("what multisampled and transient images held when the capture began", Harm.NONE)
        elif not contents.size or not image.takes_copies or not self._can_stage(device):
            self._facts.lose("the contents of images that the snapshot lacks, or nothing can be copied to", Harm.NONE)
        elif is_sound and image.is_linear and image.memory and image.is_in(HOST_VISIBLE | HOST_CACHED, contents.size):
            uploads.write(image.memory, image.offset, self._data(contents))  # these it reads from memory as they lie
        elif is_sound and sum(level_sizes) <= contents.size:
            uploads.copy_to_image(image, aspect, level_sizes, self._data(contents))
        else:
            self._facts.lose(_UNREADABLE, Harm.NONE)
        uploads.transition(image, layout)

    def restore_swapchain(self, device: int, swapchain: int, images: list[SwapchainImage]) -> None:
        """An image that is not acquired gets its layout all the same: to acquire and present it would add a frame."""
        uploads = self._uploads_to(device)
        for each in images:
            if each.is_acquired:
                uploads.acquire(swapchain, each.position)
            image = Image(each.handle, False, format=0, extent=(1, 1, 1), levels=1, layers=1, layout=UNDEFINED)
            uploads.transition(image, each.layout)
        self.finish_uploads()

    def finish_uploads(self) -> None:
        while self._uploads:
            self._uploads.popitem()[1].finish()

    def end(self) -> None:
        for call in self._secondaries.release() if self._secondaries else ():
            self._add(call)
        self.finish_uploads()
        for objects in (self._memories, self._buffers, self._images, self._initial_values):
            objects.clear()
