"""What a snapshot has said of its objects, as far as their contents need it."""

from dataclasses import dataclass, field
from typing import Any

Values = dict[str, Any]

DEVICE_LOCAL, HOST_VISIBLE, HOST_COHERENT, HOST_CACHED = 1, 2, 4, 8  # VkMemoryPropertyFlagBits


@dataclass
class Gpu:
    memory_types: list[int] = field(default_factory=list)  # their property flags
    families: list[int] = field(default_factory=list)  # their queue flags


@dataclass
class Device:
    handle: int
    gpu: Gpu
    queues: dict[int, int]  # one of each family that it was made with; 0 until the snapshot names one
    has_imageless_framebuffers: bool


@dataclass
class Memory:
    handle: int
    size: int
    properties: int


@dataclass
class Resource:
    """A buffer or an image."""

    handle: int
    takes_copies: bool
    memory: Memory | None = None
    offset: int = 0

    def is_in(self, properties: int, size: int) -> bool:
        """Whether its first `size` bytes lie in memory with these properties."""
        memory = self.memory
        return memory is not None and memory.properties & properties == properties and self.offset + size <= memory.size


@dataclass(kw_only=True)
class Buffer(Resource):
    size: int


@dataclass(kw_only=True)
class Image(Resource):
    format: int
    extent: tuple[int, int, int]
    levels: int
    layers: int
    is_linear: bool = False
    is_scratch: bool = False  # multisampled or transient
    layout: int  # after the calls that have been added so far
