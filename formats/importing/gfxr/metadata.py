"""The blocks of a .gfxr file that are not calls: markers, annotations and GFXReconstruct's own commands."""

import re
import struct
from collections.abc import Callable
from enum import IntEnum
from typing import Any

from vktrace.formats.importing.gfxr.addresses import OpaqueAddresses
from vktrace.formats.importing.gfxr.blocks import COMPRESSED, VULKAN, BlockType, Compression, Packed
from vktrace.formats.importing.gfxr.facts import Facts, Harm
from vktrace.formats.importing.gfxr.snapshot import Snapshot, SwapchainImage
from vktrace.formats.registry import registry

_BEGIN_MARKER = 1
_LONGEST_TEXT = 1 << 16
_MOST_LEVELS, _MOST_SWAPCHAIN_IMAGES = 32, 1024


class _Kind(IntEnum):
    MESSAGE = 1
    SWAPCHAIN_STATE = 4
    END_OF_CONTENTS = 6
    BUFFER_CONTENTS = 7
    IMAGE_CONTENTS = 8
    GPU_PROPERTIES = 11
    MEMORY_PROPERTIES = 12
    OPAQUE_ADDRESS = 14
    BLOCKS_FROM_FILE = 34


# Kinds that say nothing that a trace needs.
_IDLE = {
    **dict.fromkeys([3, 13], "the size of a window"),
    5: "the start of the contents of buffers and images",
    **dict.fromkeys([9, 10, 24, 35], "an Android hardware buffer, whose writes are named where they are left out"),
    **dict.fromkeys([15, 37], "opaque data of shader groups and descriptors; replay names their use before it starts"),
    **dict.fromkeys([18, 22, 32], "the executable, the driver and the environment"),
    27: "which acceleration structures refer to which",
    **dict.fromkeys([16, 17, 19, 20, 21, 26, 33, 36, 38], "the state of Direct3D and of OpenXR"),
}

# Kinds for which there are no ordinary calls: a build needs scratch memory of a size that only the driver knows.
_LOST = {
    **dict.fromkeys([28, 29, 30], "the contents of acceleration structures that were built before the capture began"),
    39: "the contents of tensors that were written before the capture began",
}


class _Fields:
    """Reads a block from its start. Raises `struct.error` where it is too short."""

    def __init__(self, body: memoryview) -> None:
        self.rest = body

    def take(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from("<" + layout, self.rest)
        self.rest = self.rest[struct.calcsize("<" + layout) :]
        return values

    def take_each(self, layout: str, count: int, most: int) -> list[tuple[Any, ...]]:
        if count > most:
            raise struct.error
        return [self.take(layout) for _ in range(count)]

    def text(self, size: int = _LONGEST_TEXT) -> str:
        data, self.rest = self.rest[: min(size, _LONGEST_TEXT)], self.rest[size:]
        return bytes(data).partition(b"\0")[0].decode("utf-8", "replace")


class Metadata:
    """`read_from_file` takes the name of an asset file, an offset in it, and a number of blocks."""

    def __init__(
        self,
        facts: Facts,
        snapshot: Snapshot,
        addresses: OpaqueAddresses,
        compression: Compression,
        read_from_file: Callable[[str, int, int], None],
    ) -> None:
        self._facts, self._snapshot, self._addresses = facts, snapshot, addresses
        self._compression, self._read_from_file = compression, read_from_file

    def read(self, block_type: int, body: memoryview) -> None:
        fields = _Fields(body)
        match block_type & ~COMPRESSED:
            case BlockType.STATE_MARKER:
                self._marker(begins=fields.take("I") == (_BEGIN_MARKER,))
            case BlockType.ANNOTATION:
                label_size, text_size = fields.take("4xIQ")
                self._facts.annotation(fields.text(label_size), fields.text(text_size))
            case BlockType.METADATA:
                self._command(fields, self._compression if block_type & COMPRESSED else Compression.NONE)
            case BlockType.CALL:
                self._facts.lose_calls("calls that cannot be read", Harm.CHECK)
            case other:
                self._facts.lose(f"blocks of type {other}, which this vktrace does not know", Harm.CHECK)

    def _marker(self, begins: bool) -> None:
        if not begins:
            self._snapshot.end()
        self._facts.mark_snapshot(begins)

    def _command(self, fields: _Fields, compression: Compression) -> None:
        kind, family = fields.take("HH")
        if kind in _IDLE or family > VULKAN:
            return
        if kind in _LOST:
            self._facts.lose(_LOST[kind], Harm.NONE)
        elif kind not in set(_Kind):
            self._facts.lose(f"metadata of type {kind}, which this vktrace does not know", Harm.NONE)
        elif kind in (_Kind.BUFFER_CONTENTS, _Kind.IMAGE_CONTENTS) and not self._facts.in_snapshot:
            self._facts.lose("the contents of imported memory", Harm.NONE)
        else:
            fields.take("Q")  # the thread
            self._known_command(_Kind(kind), fields, compression)

    def _known_command(self, kind: _Kind, fields: _Fields, compression: Compression) -> None:
        match kind:
            case _Kind.MESSAGE:
                self._message(fields.text())
            case _Kind.GPU_PROPERTIES:
                gpu, name_size = fields.take("Q36xI")
                self._facts.name_gpu(gpu, fields.text(name_size))
            case _Kind.MEMORY_PROPERTIES if self._facts.in_snapshot:
                self._memory_properties(fields)
            case _Kind.BUFFER_CONTENTS:
                device, buffer, size = fields.take("QQQ")
                self._snapshot.fill_buffer(device, buffer, Packed(fields.rest, size, compression))
            case _Kind.IMAGE_CONTENTS:
                device, image, size, aspect, layout, levels = fields.take("QQQIiI")
                level_sizes = [size for (size,) in fields.take_each("Q", levels, _MOST_LEVELS)]
                contents = Packed(fields.rest, size, compression)
                self._snapshot.fill_image(device, image, aspect, layout, level_sizes, contents)
            case _Kind.END_OF_CONTENTS:
                self._snapshot.finish_uploads()
            case _Kind.SWAPCHAIN_STATE if self._facts.in_snapshot:
                device, swapchain, count = fields.take("QQ4xI")
                images = map(SwapchainImage._make, fields.take_each("QIiI28x", count, _MOST_SWAPCHAIN_IMAGES))
                self._snapshot.restore_swapchain(device, swapchain, list(images))
            case _Kind.OPAQUE_ADDRESS:
                self._addresses.note(*fields.take("8xQQ"))
            case _Kind.BLOCKS_FROM_FILE:
                blocks, offset, name_size = fields.take("IqI")
                self._read_from_file(fields.text(name_size), offset, blocks)

    def _memory_properties(self, fields: _Fields) -> None:
        gpu, type_count, heap_count = fields.take("QII")
        types = fields.take_each("II", type_count, registry().enum("constants").values["VK_MAX_MEMORY_TYPES"])
        heaps = fields.take_each("QI", heap_count, registry().enum("constants").values["VK_MAX_MEMORY_HEAPS"])
        properties = {
            "memoryTypeCount": type_count,
            "memoryTypes": [{"propertyFlags": flags, "heapIndex": heap} for flags, heap in types],
            "memoryHeapCount": heap_count,
            "memoryHeaps": [{"size": size, "flags": flags} for size, flags in heaps],
        }
        self._snapshot.learn_memory(gpu, properties)

    def _message(self, text: str) -> None:
        """GFXReconstruct leaves out a chained struct that it does not know, and says so in the file."""
        if not (omitted := re.search(r"unrecognized VkStructureType = ([0-9]{1,10}) was omitted", text)):
            return
        try:
            name = registry().struct_for(int(omitted[1])).name
        except KeyError:
            name = ""
        # Features and properties matter only with their extension, and `Facts` looks at that.
        if name and not name.startswith("VkPhysicalDevice"):
            self._facts.lose(f"{name}, a struct that GFXReconstruct did not know", Harm.CHECK)
        else:
            self._facts.lose("chained structs that GFXReconstruct did not know, such as newer features", Harm.NONE)
