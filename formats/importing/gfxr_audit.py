"""Finds what gfxrecon-convert dropped. It does so in silence, and exits 0.

With the capture at hand, its blocks are read alongside the JSON. Without it, gaps in `index` are all there is to go by.
"""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from vktrace.formats.importing.gfxr_file import Block, BlockType, GfxrFile
from vktrace.formats.schema import MemoryWrite, TraceInfo

IN_ASSET_FILE = "calls that the capture keeps in an asset file"

_BEGIN_MARKER = 1

# Commands beside which GFXReconstruct writes blocks that are no calls, and so have no line in the JSON of 0.9.
_BLOCKS_FOLLOW = re.compile("vkEnumeratePhysicalDevice|vkQueuePresentKHR")
_BLOCKS_PRECEDE = re.compile(
    "vkQueueSubmit|vkUnmapMemory|vkFlushMappedMemoryRanges|vkFreeMemory|vkCreateSwapchainKHR|vkEnumeratePhysicalDevice"
)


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


class Harm(IntEnum):
    """What a loss puts in doubt. Each includes the one before."""

    NONE = 0
    REPLAY = 1
    CHECK = 2


class Audit:
    """What is known of a conversion from its JSON alone. `calls` counts those that were imported."""

    has_capture = False

    def __init__(self, info: TraceInfo) -> None:
        self.info = info
        self.calls = 0
        self.capturer = self.converter = Version()
        self.in_snapshot = False
        self._index: int | None = None
        self._command = ""
        self._markers = 0

    @property
    def converter_name(self) -> str:
        return f"gfxrecon-convert {self.converter.tool}".strip()

    @property
    def outdated(self) -> bool:
        """Whether the capture may hold commands, structs and values that the converter does not know."""
        return not self.converter.vulkan or self.converter.vulkan < self.capturer.vulkan

    def lose(self, what: str, harm: Harm, count: int = 1) -> None:
        self.info.lose(what, count, self.calls if harm is Harm.CHECK else None)
        if harm and not self.info.unreplayable:
            self.info.unreplayable = f"it lacks {what}"

    def lose_call(self, what: str) -> None:
        self.info.lost_calls += 1
        self.lose(what, Harm.CHECK)

    def marker(self) -> None:
        """A record of 1.0 that stands for a block, but has no index."""
        self._markers += 1

    def _snapshot(self, begins: bool) -> None:
        self.info.mid_run, self.in_snapshot = True, begins
        self.info.snapshot_calls = self.calls

    def snapshot_marker(self, begins: bool) -> None:
        """The JSON or the log says that the snapshot of a running program begins, or ends."""
        if not self.has_capture:
            self._snapshot(begins)

    def reach(self, index: int, command: str) -> tuple[int, bytes] | None:
        """Accounts for the blocks up to a record's. `command` is empty if that is no call.

        Returns the call's thread and encoded parameters, if the capture is at hand.
        """
        gap = 0 if self._index is None or self.in_snapshot else index - self._index - 1 - self._markers
        if gap > 1 and self._markers:
            self.lose("the blocks of frames that were not converted", Harm.CHECK, gap)
        elif gap > 0 and self.outdated and _may_hide_calls(self._command, command):
            self.lose(f"blocks that {self.converter_name} passed over, which may be calls", Harm.CHECK, gap)
        self._index, self._command, self._markers = index, command or self._command, 0
        return None

    def memory_writes(self) -> Iterable[MemoryWrite | None]:
        """Those that were passed since this was last asked. None for one that cannot be read."""
        return ()

    def finish(self, failure: str) -> None:
        if self.in_snapshot:
            self._snapshot(begins=False)
        losses = self.info.losses
        blamed = [what for what in losses if self.converter_name in what]
        if blamed and self.outdated and self.capturer.tool:
            remedy = f"; GFXReconstruct {self.capturer.tool} made the capture, so use a converter at least as new"
            worst = max(blamed, key=losses.__getitem__)
            losses[worst + remedy] = losses.pop(worst)


def _may_hide_calls(before: str, after: str) -> bool:
    """Whether a gap between these commands is not explained by blocks of another kind."""
    return bool(before and after) and not _BLOCKS_FOLLOW.match(before) and not _BLOCKS_PRECEDE.match(after)


class CaptureAudit(Audit):
    """What is known of a conversion from the capture itself."""

    has_capture = True

    def __init__(self, info: TraceInfo, capture: GfxrFile) -> None:
        super().__init__(info)
        self._capture = capture
        self._blocks = enumerate(capture.blocks())
        self._next = 0
        self._fills: list[Block] = []

    def _pass(self, block: Block) -> None:
        if block.is_vulkan_call:
            self.lose_call(f"calls that {self.converter_name} does not know")
        elif block.type == BlockType.STATE_MARKER:
            self._snapshot(block.id == _BEGIN_MARKER)
        elif block.fills_memory and self.info.memory:
            self._fills.append(block)
        elif block.runs_another_file:
            self.lose(IN_ASSET_FILE, Harm.CHECK)

    def reach(self, index: int, command: str) -> tuple[int, bytes] | None:
        if not command or index < self._next:
            return None
        for number, block in self._blocks:
            self._next = number + 1
            if number == index and block.is_vulkan_call:
                return block.thread, self._capture.parameters(block)
            self._pass(block)
            if number == index:
                break
        return None

    def memory_writes(self) -> Iterable[MemoryWrite | None]:
        fills, self._fills = self._fills, []
        return map(self._capture.memory_write, fills) if fills else ()

    def finish(self, failure: str) -> None:
        """Calls that are missing at the end cast no doubt on those before them."""
        if rest := sum(block.is_vulkan_call for _, block in self._blocks):
            self.info.lost_calls += rest
            self.lose(f"the last calls, before which {self.converter_name} {failure or 'stopped'}", Harm.NONE, rest)
        self.info.finished = not self._capture.cut_off
        super().finish(failure)
