"""Call stacks: where in the program a call was made."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

_CALL_SITE_FRAMES = 4

# The C and C++ runtimes, the sanitizers, Vulkan's loader and layers, and Wine's side of Vulkan.
_SYSTEM_MODULE = re.compile(
    r"(ld-linux[\w-]*|ld-musl[\w-]*|libVkLayer_\w+|winevulkan|win32u|ntdll"
    r"|lib(c|dl|pthread|gcc_s|gomp|stdc\+\+|c\+\+|c\+\+abi|[almt]san|ubsan|vulkan))(-[\d.]+)?\.so"
)
# The standard libraries' templates and Vulkan-Hpp's wrappers are compiled into the program's own modules.
_SYSTEM_FILE = re.compile(r"/include/c\+\+/|^/rustc/|/vulkan/vulkan\w*\.hpp$")
_SYSTEM_FUNCTION = re.compile(r"(std|__gnu_cxx)::|_start$")


class StackMode(StrEnum):
    """Which calls of a capture get a stack."""

    DEFAULT = "default"  # binds, draws and the like get their caller, and all other calls a whole stack
    ALL = "all"
    NONE = "none"


@dataclass(frozen=True)
class StackFrame:
    """One function that was running. What is unknown is None."""

    function: str | None = None
    file: str | None = None
    line: int | None = None
    module: str | None = None  # the file name of the executable or library
    offset: str | None = None  # in hexadecimal: an address within the call instruction, as the module's file has it
    build_id: str | None = None  # of the module, in hexadecimal
    inlined: bool = False  # the compiler put this function into the next frame's

    @property
    def is_system(self) -> bool:
        """Whether this is code that the program's authors did not write, and would not look at."""
        return bool(
            is_system_module(self.module or "")
            or _SYSTEM_FILE.search(self.file or "")
            or _SYSTEM_FUNCTION.match(self.function or "")
        )

    @property
    def place(self) -> str:
        """The file's name and the line, or else the module and the offset."""
        if self.file:
            return file_name(self.file) + (f":{self.line}" if self.line else "")
        return "+".join(filter(None, (self.module, self.offset)))

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.function, self.place))) or "unknown code"

    def to_json(self) -> dict[str, str | int | None]:
        """The frame as reports give it."""
        return {key: getattr(self, key) for key in ("function", "file", "line", "module", "offset")}


Stack = tuple[StackFrame, ...]  # innermost first


def file_name(path: str) -> str:
    """The last part of a path from any operating system."""
    return path.replace("\\", "/").rpartition("/")[2]


def is_system_module(name: str) -> bool:
    return bool(_SYSTEM_MODULE.match(name))


def own_frames(stack: Sequence[StackFrame]) -> Stack:
    """The frames of the program's own code, or all of them if it has none."""
    return tuple(frame for frame in stack if not frame.is_system) or tuple(stack)


def call_site(stack: Sequence[StackFrame], lines: bool = True) -> str:
    """A text that is equal for calls from the same place in the program, and empty if there is no stack.

    It covers a few frames, because the innermost are often wrappers that the whole engine shares. It is the same on
    every machine. Without `lines`, it also stays the same when the program is edited and built again.
    """
    frames = own_frames(stack)[:_CALL_SITE_FRAMES]
    return " < ".join(str(frame) if lines else frame.function or frame.module or "" for frame in frames)
