"""What a capture can be asked for. This imports nothing that is slow, or that only Linux has."""

import sys
from dataclasses import dataclass

from vktrace.formats.errors import VktraceError
from vktrace.formats.stacks import StackMode


@dataclass(frozen=True)
class Options:
    memory: bool = True  # record writes to mapped memory
    stacks: StackMode = StackMode.DEFAULT
    wait: float | None = None  # seconds to wait for processes that outlive the command and make no Vulkan call
    output_to_stderr: bool = False  # keep the program's standard output off ours


def require_linux(command: str) -> None:
    if sys.platform != "linux":
        raise VktraceError(
            f"`{command}` needs Linux. Capture with GFXReconstruct here, and give its file to `vktrace check`"
        )
