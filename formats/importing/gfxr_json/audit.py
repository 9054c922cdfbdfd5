"""Finds what gfxrecon-convert dropped. It does so in silence, and exits 0, so gaps in `index` are all that tells."""

import re
from typing import Any

from vktrace.formats.importing.gfxr.facts import Facts, Harm, Version
from vktrace.formats.registry import Command
from vktrace.formats.schema import PRESENT, TraceInfo

# Commands beside which GFXReconstruct writes blocks that are no calls, and so have no line in the JSON of 0.9.
_BLOCKS_FOLLOW = re.compile("vkEnumeratePhysicalDevice|vkQueuePresentKHR")
_BLOCKS_PRECEDE = re.compile(
    "vkQueueSubmit|vkUnmapMemory|vkFlushMappedMemoryRanges|vkFreeMemory|vkCreateSwapchainKHR|vkEnumeratePhysicalDevice"
)


class Audit(Facts):
    def __init__(self, info: TraceInfo) -> None:
        super().__init__(info)
        self.converter = Version()
        self._index: int | None = None
        self._command = ""
        self._markers = 0
        self._gaps = self._first_gap = 0  # blocks that may have been calls, and the call that they first precede
        self._may_be_snapshot = False
        self._newest = 0  # handle

    @property
    def converter_name(self) -> str:
        return f"gfxrecon-convert {self.converter.tool}".strip()

    @property
    def outdated(self) -> bool:
        """Whether the capture may hold commands, structs and values that the converter does not know."""
        return not self.converter.vulkan or self.converter.vulkan < self.capturer.vulkan

    def marker(self) -> None:
        """A record of 1.0 that stands for a block, but has no index."""
        self._markers += 1

    def reach(self, index: int, command: str) -> None:
        """Accounts for the blocks up to a record's. `command` is empty if that is no call."""
        gap = 0 if self._index is None or self.in_snapshot else index - self._index - 1 - self._markers
        if gap > 1 and self._markers:
            self.lose("the blocks of frames that were not converted", Harm.BOTH, gap)
        elif gap > 0 and self.outdated and _may_hide_calls(self._command, command):
            self._first_gap = self._first_gap if self._gaps else self.calls
            self._gaps += gap
        self._index, self._command, self._markers = index, command or self._command, 0

    def count_call(self, name: str) -> None:
        if not self.calls:
            self.first_call(name)
        if name == PRESENT and self._may_be_snapshot:
            self._may_be_snapshot = False
            if self.in_snapshot:  # it ended somewhere in this frame
                self.mark_snapshot(begins=False)
        self.calls += 1

    def learn(self, command: Command, values: dict[str, Any]) -> None:
        self._look_for_snapshot(command, values)
        super().learn(command, values)

    def _look_for_snapshot(self, command: Command, values: dict[str, Any]) -> None:
        """The JSON of 0.9 does not mark a snapshot. One lists the devices without counting them first, and then makes
        objects type by type, whereas in a run their IDs count up."""
        if self.calls == 1 and values.get("pPhysicalDevices"):
            self._may_be_snapshot = not self.info.mid_run
        if self._may_be_snapshot and command.name.startswith(("vkCreate", "vkAllocate")):
            made = values.get(command.creates, 0)
            handles = made if isinstance(made, list) else [made]
            if 0 < min(handles, default=0) < self._newest:
                self.mark_snapshot(begins=True)
            self._newest = max([self._newest, *handles])

    def count_missing(self, calls_in_capture: int | None, failure: str) -> None:
        """With the capture at hand the count is exact. `failure` says how the converter failed, if it did."""
        if calls_in_capture is None:
            missing, what = self._gaps, f"blocks that {self.converter_name} passed over, which may be calls"
        else:
            missing = max(calls_in_capture - self.calls - self.info.lost_calls, 0)
            what = f"calls that {self.converter_name} left out" + (f", as it {failure}" if failure else "")
            self.info.lost_calls += missing
        if missing:
            # Calls that are missing at the end cast no doubt on those before them.
            self.info.lose(what, missing, None if failure and not self._gaps else self._first_gap)
            self.info.unreplayable = self.info.unreplayable or f"it lacks {what}"

    def finish(self) -> None:
        super().finish()
        if self.info.mid_run:
            self.info.unreplayable = (
                "it starts mid-run, and only the .gfxr file gives its buffers and images their contents"
            )
        losses = self.info.losses
        blamed = [what for what in losses if self.converter_name in what]
        if blamed and self.outdated and self.capturer.tool:
            remedy = f"; GFXReconstruct {self.capturer.tool} made the capture, so use a converter at least as new"
            worst = max(blamed, key=losses.__getitem__)
            losses[worst + remedy] = losses.pop(worst)


def _may_hide_calls(before: str, after: str) -> bool:
    """Whether a gap between these commands is not explained by blocks of another kind."""
    return bool(before and after) and not _BLOCKS_FOLLOW.match(before) and not _BLOCKS_PRECEDE.match(after)
