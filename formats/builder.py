"""Builds a trace call by call, in Python, with no GPU.

>>> trace = TraceBuilder()
>>> instance = trace.vkCreateInstance({})
>>> [gpu] = trace.vkEnumeratePhysicalDevices(instance)
>>> device = trace.vkCreateDevice(gpu, {})
>>> fence = trace.vkCreateFence(device, {"flags": "VK_FENCE_CREATE_SIGNALED_BIT"})
>>> trace.vkWaitForFences(device, pFences=[fence], waitAll=True, result="VK_TIMEOUT")
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from vktrace.formats.encode import encode
from vktrace.formats.registry import Command, registry
from vktrace.formats.schema import PRESENT, Call, MemoryWrite, TraceInfo
from vktrace.formats.stacks import StackFrame
from vktrace.formats.writer import BATCH_ROWS, new_trace


class TraceBuilder:
    """Each Vulkan command is a method, which takes the command's parameters in the forms that `encode` describes.

    A command that makes objects returns their handles: new ones, unless its output parameter is given.
    """

    def __init__(self) -> None:
        self.calls: list[Call] = []
        self.info = TraceInfo()
        self._handles = count(0x1000, 0x10)
        self._thread = 1
        self._frame = 1

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if not registry().has_command(name):
            raise AttributeError(name)
        return partial(self.call, name)

    @property
    def last(self) -> int:
        """The number of the latest call."""
        return len(self.calls) - 1

    def call(
        self,
        name: str,
        /,
        *positional: Any,
        result: int | str | None = None,
        writes: Sequence[MemoryWrite] = (),
        stack: Sequence[StackFrame] = (),
        **values: Any,
    ) -> Any:
        command = registry().command(name)
        names = [command.dispatch_name] * bool(command.dispatch) + [member.name for member in command.params.members]
        values |= dict(zip(names[: len(positional)], positional, strict=True))
        if command.creates and command.creates not in values:
            values[command.creates] = self._new_handles(command, values)
        call = encode(command, values)
        if result is not None:
            call = call._replace(result=registry().constant(result) if isinstance(result, str) else result)
        call = call._replace(thread=self._thread, frame=self._frame, time=len(self.calls))
        self.calls.append(call._replace(memory=tuple(writes), stack=tuple(stack)))
        self._frame += name == PRESENT
        return values.get(command.creates)

    def _new_handles(self, command: Command, values: dict[str, Any]) -> int | list[int]:
        length = command.params.member(command.creates).length
        if length is None:
            return next(self._handles)
        owner, given = command.params, values
        if length.field:
            owner, given = registry().struct(owner.member(length.member).type), values[length.member]
        counter = length.field or length.member
        arrays = [given[m.name] for m in owner.members if m.length and m.length.member == counter and m.name in given]
        return [next(self._handles) for _ in range(given.get(counter, len(arrays[0]) if arrays else 1))]

    @contextmanager
    def on_thread(self, thread: int) -> Iterator[None]:
        before, self._thread = self._thread, thread
        yield
        self._thread = before

    @contextmanager
    def during_last_call(self, thread: int) -> Iterator[None]:
        """The block's calls are made on `thread` before the latest call returns."""
        running = self.last
        with self.on_thread(thread):
            yield
        self.calls[running] = self.calls[running]._replace(span=self.last - running)

    def die_in_last_call(self) -> None:
        self.calls[-1] = self.calls[-1]._replace(span=None, result=None)
        self.info.died = True

    def save(self, path: Path | str, batch_rows: int = BATCH_ROWS) -> Path:
        with new_trace(Path(path), self.info, sorted({call.command for call in self.calls})) as writer:
            writer.write_calls(self.calls, batch_rows)
        return Path(path)
