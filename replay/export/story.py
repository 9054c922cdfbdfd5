"""What the exported program is meant to show: the comments at its top, at each cause and at the failure."""

import re
from collections import defaultdict
from collections.abc import Sequence

from vktrace.analyzer.check import check_trace
from vktrace.analyzer.findings.records import Finding, Severity
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry
from vktrace.formats.schema import PRESENT, Call
from vktrace.formats.stacks import own_frames

_OF_SWAPCHAINS = re.compile("Swapchain|AcquireNextImage|Present|DestroySurface")
_MOST_FRAMES = 3  # of the recorded program's stack, at each such call


def is_device_lost(call: Call) -> bool:
    return call.result == registry().constant("VK_ERROR_DEVICE_LOST")


class Story:
    def __init__(self, trace: TraceFile, calls: Sequence[Call]) -> None:
        self._trace = trace
        self.summary: list[str] = []  # paragraphs
        self.notes: list[str] = []  # what the exported program cannot show
        self.remarks: dict[int, list[str]] = defaultdict(list)  # by call
        self.faults: set[int] = set()
        self.causes: set[int] = set()
        self.needs_swapchain = False  # ordinary images would not show the fault
        info = trace.info
        if info.failure and 0 <= info.failing_call < len(calls):
            self._add_fault(info.failing_call, f"When it was replayed, {info.failure.removesuffix('.')}.")
        elif info.died and (running := [number for number, call in enumerate(calls) if call.span is None]):
            for number in running:
                self._add_fault(number, f"The recorded program died inside {calls[number].command}.")
                self.needs_swapchain |= bool(_OF_SWAPCHAINS.search(calls[number].command))
        elif lost := next((number for number, call in enumerate(calls) if is_device_lost(call)), None):
            self._add_fault(lost, f"The recorded program's {calls[lost].command} gave VK_ERROR_DEVICE_LOST.")
        for finding in check_trace(trace).findings:
            self._add_finding(finding)
        for number, remarks in self.remarks.items():
            remarks += self._stack(number)

    def _add_fault(self, number: int, text: str) -> None:
        self.summary.append(text)
        self.faults.add(number)
        self.remarks[number].append(f"FAILURE (call {number}): {text}")

    def _add_finding(self, finding: Finding) -> None:
        self._add_fault(finding.call, f"{finding.severity}[{finding.id}]: {finding.message}")
        for cause in finding.causes:
            self.causes.add(cause.call)
            self.remarks[cause.call].append(f"CAUSE (call {cause.call}): {cause.message}")
        is_the_point = not self._trace.info.failure and (
            finding.severity is Severity.ERROR or self._trace.info.minimized
        )
        is_presenting = _OF_SWAPCHAINS.search(finding.command) or any(c.command == PRESENT for c in finding.causes)
        self.needs_swapchain |= bool(is_the_point and is_presenting)
        if finding.id == "VKTRACE-host-sync":
            self.notes.append("One thread makes all the calls, so the race between two threads does not happen.")

    def _stack(self, number: int) -> list[str]:
        frames = [frame for frame in own_frames(self._trace.stack_of(number)) if frame.function]
        return [f"  in {frame}" for frame in frames[:_MOST_FRAMES]]
