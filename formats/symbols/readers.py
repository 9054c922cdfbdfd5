"""The two readers of debug information: Sentry's `symbolic` library, and `llvm-symbolizer` where it does better."""

import json
import os
import shutil
import subprocess
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Protocol

from vktrace.formats.errors import VktraceError
from vktrace.formats.stack_table import Source
from vktrace.formats.symbols.elf import Elf

# `symbolic` converts a whole file before its first answer, and llvm-symbolizer reads only what it is asked about.
_LARGE_DEBUG_SIZE = 100 << 20
# With the first of these, llvm-symbolizer would ask servers for files.
_HIDDEN_FROM_LLVM = ("DEBUGINFOD_URLS", "LLVM_SYMBOLIZER_OPTS")


class SymbolError(VktraceError):
    """A file's symbols cannot be read. The message does not name the file."""


class Reader(Protocol):
    def sources_at(self, offset: int) -> list[Source]:
        """Innermost first, with mangled names. Empty if the file knows nothing of this address."""

    def close(self) -> None: ...


class SymbolicReader:
    def __init__(self, file: Elf) -> None:
        from symbolic.debuginfo import Archive
        from symbolic.exceptions import SymbolicError

        self._load_address = file.load_address
        try:
            self._cache = next(Archive.open(os.fsencode(file.path)).iter_objects()).make_symcache()
        except (SymbolicError, StopIteration) as error:
            raise SymbolError(str(error).partition("\n")[0]) from None

    def sources_at(self, offset: int) -> list[Source]:
        address = offset - self._load_address
        found = self._cache.lookup(address) if 0 <= address < 1 << 32 else []
        return [(place.symbol, place.full_path, place.line) for place in found]

    def close(self) -> None:
        del self._cache


class LlvmReader:
    def __init__(self, file: Elf, tool: str) -> None:
        command = [tool, "--output-style=JSON", "--no-demangle", f"--obj={file.path}"]
        environment = {name: value for name, value in os.environ.items() if name not in _HIDDEN_FROM_LLVM}
        pipe = subprocess.PIPE
        try:
            self._tool = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
        except OSError as error:
            raise SymbolError(f"llvm-symbolizer does not start ({error.strerror})") from None

    def sources_at(self, offset: int) -> list[Source]:
        assert self._tool.stdin and self._tool.stdout
        try:
            self._tool.stdin.write(b"%#x\n" % offset)
            self._tool.stdin.flush()
            found = json.loads(self._tool.stdout.readline().decode(errors="replace"))["Symbol"]
            # A file with no line comes from the table of symbols, and is only that of the translation unit.
            sources = [(f["FunctionName"], f["FileName"] if f["Line"] else None, f["Line"]) for f in found]
        except (OSError, ValueError, KeyError, TypeError):
            raise SymbolError("llvm-symbolizer gave no answer; version 13 or later is needed") from None
        return [source for source in sources if any(source)]

    def close(self) -> None:
        self._tool.kill()
        with suppress(OSError):
            self._tool.communicate()


def reader_for(file: Elf, warn: Callable[[str], None]) -> Reader:
    tool = shutil.which("llvm-symbolizer")
    if find_spec("symbolic") is None:
        if tool is None:
            raise SymbolError("on this system that needs LLVM's llvm-symbolizer, and it is not on the PATH")
        return LlvmReader(file, tool)
    if tool and (file.is_split or file.debug_size > _LARGE_DEBUG_SIZE):
        return LlvmReader(file, tool)
    if file.is_split:
        warn(f"{file.path} has split debug information, whose lines only llvm-symbolizer reads; install LLVM")
    return SymbolicReader(file)
