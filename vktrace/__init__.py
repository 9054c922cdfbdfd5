"""Capture, check and replay the command buffers of Vulkan programs.

The names here, with `vktrace.formats.builder.TraceBuilder`, are the whole public API. docs/api.md describes them.
"""

from collections.abc import Iterable
from os import PathLike
from typing import TYPE_CHECKING, Any

from vktrace.formats.errors import VktraceError

if TYPE_CHECKING:
    from vktrace.api import Trace

__all__ = ["Trace", "VktraceError", "open"]


def open(path: str | PathLike[str], symbols: Iterable[str | PathLike[str]] | str | PathLike[str] = ()) -> "Trace":
    """Opens a trace, or anything that `vktrace import` reads. Raises `VktraceError` if that cannot be done.

    `symbols` is one folder or several with the debug files of a stripped program.
    """
    from vktrace.api import Trace

    return Trace(path, symbols)


def __getattr__(name: str) -> Any:
    """`capture` has no use for polars, so importing the package must not import it."""
    if name != "Trace":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from vktrace.api import Trace

    return Trace
