"""Ordinary Vulkan calls that give a snapshot's buffers and images their contents and layouts."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from vktrace.formats.encode import encode
from vktrace.formats.importing.gfxr.objects import (
    DEVICE_LOCAL,
    HOST_COHERENT,
    HOST_VISIBLE,
    Buffer,
    Device,
    Image,
    Memory,
    Values,
)
from vktrace.formats.registry import registry
from vktrace.formats.schema import Call, MemoryWrite

_STAGING_SIZE = 16 << 20
_STAGING_SLACK = 64 << 10  # a driver may want more memory than a buffer's size
_COPY_ALIGNMENT = 96  # a multiple of 4, and of the size of every format's texel block
_WHOLE_SIZE, _REMAINING, _FAMILY_IGNORED = (1 << 64) - 1, (1 << 32) - 1, (1 << 32) - 1
_GRAPHICS = 1
_COLOR, _DEPTH, _STENCIL = 1, 2, 4
_PLANES = {0x10: 0, 0x20: 1, 0x40: 2}  # by aspect
UNDEFINED, _GENERAL, _TRANSFER_DST, PREINITIALIZED = 0, 1, 7, 8

# A snapshot has one layout for a whole image, so a layout of one aspect stands for that of both.
_FOR_BOTH_ASPECTS = {1000241000: 3, 1000241001: 4, 1000241002: 3, 1000241003: 4}

_EVERYTHING = {
    "srcStageMask": "VK_PIPELINE_STAGE_ALL_COMMANDS_BIT",
    "dstStageMask": "VK_PIPELINE_STAGE_ALL_COMMANDS_BIT",
}
_ALL_ACCESS = {
    "srcAccessMask": "VK_ACCESS_MEMORY_WRITE_BIT",
    "dstAccessMask": "VK_ACCESS_MEMORY_READ_BIT|VK_ACCESS_MEMORY_WRITE_BIT",
}


@cache
def _format_facts(format_: int) -> Any:
    api = registry()
    return api.formats.get(api.enum("VkFormat").names.get(format_, ""), {"components": [], "planes": []})


def _aspects(format_: int) -> int:
    components = {name for name, _, _ in _format_facts(format_)["components"]}
    return _DEPTH * ("D" in components) | _STENCIL * ("S" in components) or _COLOR


def _extent(image: Image, aspect: int, level: int) -> Values:
    planes = _format_facts(image.format)["planes"]
    divisors = (*planes[_PLANES[aspect]][:2], 1) if planes and aspect in _PLANES else (1, 1, 1)
    sizes = (max((size >> level) // divisor, 1) for size, divisor in zip(image.extent, divisors, strict=True))
    return dict(zip(("width", "height", "depth"), sizes, strict=True))


def staging_type(device: Device) -> int | None:
    """Memory on the host is preferred: a device's own may be visible through a small window only."""
    needed = HOST_VISIBLE | HOST_COHERENT
    types = [(flags & DEVICE_LOCAL, i) for i, flags in enumerate(device.gpu.memory_types) if flags & needed == needed]
    return min(types)[1] if types else None


class Uploads:
    """The calls for one device. Its own objects take their handles from `handles`, and end with `finish`.

    Where `data` is None the calls are the same, and only the writes to mapped memory are left out.
    """

    def __init__(self, device: Device, add: Callable[[Call], None], handles: Iterator[int]) -> None:
        self._device, self._add, self._handles = device, add, handles
        self._queue = self._pool = self._commands = 0
        self._is_recording = False
        self._staging = self._staging_memory = self._staging_size = self._staged = 0

    def _call(self, name: str, *writes: MemoryWrite, **values: Any) -> None:
        command = registry().command(name)
        first = {"VkDevice": self._device.handle, "VkQueue": self._queue, "VkCommandBuffer": self._commands}
        self._add(encode(command, {command.dispatch_name: first[command.dispatch], **values})._replace(memory=writes))

    def _create(self, name: str, **values: Any) -> int:
        handle, command = next(self._handles), registry().command(name)
        made: Values = {command.creates: [handle] if command.params.member(command.creates).length else handle}
        self._call(name, **values, **made)
        return handle

    def _record(self, name: str, *writes: MemoryWrite, **values: Any) -> None:
        if not self._pool:
            self._allocate_commands()
        if not self._is_recording:
            self._call("vkBeginCommandBuffer", pBeginInfo={"flags": "VK_COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT"})
            self._is_recording = True
        self._call(name, *writes, **values)

    def _allocate_commands(self) -> None:
        """Only a graphics queue can copy to every kind of image."""
        queues, flags = self._device.queues, dict(enumerate(self._device.gpu.families))
        family = max(queues, key=lambda family: flags.get(family, 0) & _GRAPHICS, default=0)
        self._queue = queues[family] = queues.get(family) or self._create("vkGetDeviceQueue", queueFamilyIndex=family)
        pool = {"flags": "VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT", "queueFamilyIndex": family}
        self._pool = self._create("vkCreateCommandPool", pCreateInfo=pool)
        wanted = {"commandPool": self._pool, "commandBufferCount": 1}
        self._commands = self._create("vkAllocateCommandBuffers", pAllocateInfo=wanted)

    def _submit(self) -> None:
        if self._is_recording:
            self._call("vkCmdPipelineBarrier", **_EVERYTHING, pMemoryBarriers=[_ALL_ACCESS])
            self._call("vkEndCommandBuffer")
            self._call("vkQueueSubmit", pSubmits=[{"pCommandBuffers": [self._commands]}])
            self._call("vkQueueWaitIdle")
        self._is_recording, self._staged = False, 0

    def _free_staging(self) -> None:
        if self._staging:
            self._call("vkDestroyBuffer", buffer=self._staging)
            self._call("vkFreeMemory", memory=self._staging_memory)
        self._staging = self._staging_size = 0

    def _allocate_staging(self, size: int) -> None:
        self._free_staging()
        info = {"size": size, "usage": "VK_BUFFER_USAGE_TRANSFER_SRC_BIT"}
        self._staging, self._staging_size = self._create("vkCreateBuffer", pCreateInfo=info), size
        wanted = {"allocationSize": size + _STAGING_SLACK, "memoryTypeIndex": staging_type(self._device)}
        self._staging_memory = self._create("vkAllocateMemory", pAllocateInfo=wanted)
        self._call("vkBindBufferMemory", buffer=self._staging, memory=self._staging_memory)
        self._call("vkMapMemory", memory=self._staging_memory, size=_WHOLE_SIZE, ppData=0)

    def _stage(self, data: bytes | None, start: int, size: int) -> tuple[int, list[MemoryWrite]]:
        """Makes room for a part of the data. Returns its offset in the staging buffer, and the write to there."""
        if self._staged + size > self._staging_size:
            self._submit()
        if size > self._staging_size:
            self._allocate_staging(max(size, _STAGING_SIZE))
        offset = self._staged
        self._staged += size + -size % _COPY_ALIGNMENT
        return offset, [MemoryWrite(self._staging_memory, offset, data[start : start + size])] if data else []

    def write(self, memory: Memory, offset: int, data: bytes | None) -> None:
        """A snapshot maps the program's memory only after it has given all contents."""
        writes = [MemoryWrite(memory.handle, offset, data)] if data else []
        self._call("vkMapMemory", memory=memory.handle, size=_WHOLE_SIZE, ppData=0)
        if not memory.properties & HOST_COHERENT:
            whole = {"memory": memory.handle, "size": _WHOLE_SIZE}
            self._call("vkFlushMappedMemoryRanges", *writes, pMemoryRanges=[whole])
            writes = []
        self._call("vkUnmapMemory", *writes, memory=memory.handle)

    def copy_to_buffer(self, buffer: Buffer, size: int, data: bytes | None) -> None:
        for start in range(0, size, _STAGING_SIZE):
            part = min(_STAGING_SIZE, size - start)
            offset, writes = self._stage(data, start, part)
            region = {"srcOffset": offset, "dstOffset": start, "size": part}
            self._record(
                "vkCmdCopyBuffer", *writes, srcBuffer=self._staging, dstBuffer=buffer.handle, pRegions=[region]
            )

    def copy_to_image(self, image: Image, aspect: int, level_sizes: list[int], data: bytes | None) -> None:
        """Each level is tightly packed, with all its layers, but may be followed by padding."""
        self.transition(image, _TRANSFER_DST)
        start = 0
        for level, size in enumerate(level_sizes):
            offset, writes = self._stage(data, start, size)
            subresource = {"aspectMask": aspect, "mipLevel": level, "layerCount": image.layers}
            region = {
                "bufferOffset": offset,
                "imageSubresource": subresource,
                "imageExtent": _extent(image, aspect, level),
            }
            target = {"dstImage": image.handle, "dstImageLayout": _TRANSFER_DST, "pRegions": [region]}
            self._record("vkCmdCopyBufferToImage", *writes, srcBuffer=self._staging, **target)
            start += size

    def transition(self, image: Image, layout: int) -> None:
        aspects = _aspects(image.format)
        if aspects == _DEPTH | _STENCIL:
            layout = _FOR_BOTH_ASPECTS.get(layout, layout)
        if layout in (UNDEFINED, PREINITIALIZED):  # there is no way back to these
            layout = _GENERAL if image.layout == _TRANSFER_DST else image.layout
        if layout != image.layout:
            barrier = {
                **_ALL_ACCESS,
                **{"oldLayout": image.layout, "newLayout": layout, "image": image.handle},
                **{"srcQueueFamilyIndex": _FAMILY_IGNORED, "dstQueueFamilyIndex": _FAMILY_IGNORED},
                "subresourceRange": {"aspectMask": aspects, "levelCount": _REMAINING, "layerCount": _REMAINING},
            }
            self._record("vkCmdPipelineBarrier", **_EVERYTHING, pImageMemoryBarriers=[barrier])
            image.layout = layout

    def acquire(self, swapchain: int, index: int) -> None:
        """With a fence of its own: the snapshot has given the program's semaphore and fence their states already."""
        fence = self._create("vkCreateFence", pCreateInfo={})
        self._call("vkAcquireNextImageKHR", swapchain=swapchain, timeout=10**10, fence=fence, pImageIndex=index)
        self._call("vkWaitForFences", pFences=[fence], waitAll=True, timeout=_WHOLE_SIZE)
        self._call("vkDestroyFence", fence=fence)

    def finish(self) -> None:
        self._submit()
        self._free_staging()
        if self._pool:
            self._call("vkDestroyCommandPool", commandPool=self._pool)
        self._pool = 0
