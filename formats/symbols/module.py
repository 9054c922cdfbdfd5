"""The symbols of one executable or library, from whichever of its files has them."""

import posixpath
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import multi_demangle

from vktrace.formats.stack_table import Source
from vktrace.formats.symbols.elf import Elf, read_elf
from vktrace.formats.symbols.readers import Reader, SymbolError, reader_for

_SYSTEM_DEBUG_FOLDER = Path("/usr/lib/debug")
_MOST_INLINED = 64  # frames of one site, so that a stack stays within MAX_STACK_FRAMES
_LONGEST_NAME = 1024  # the names of templates have no bound

# What compilers and linkers append to the name of a function that they have cloned, split or versioned.
_NAME_SUFFIX = re.compile(r"(\.(cold|part|isra|constprop|lto_priv|llvm|localalias|specialized|__uniq)(\.\d+)?)+$|@.*")
_NOISE = re.compile(r"\(anonymous namespace\)::|\[abi:\w+\]|( const| volatile| &&?)+$")


def names_of_debug_file(module: str) -> list[str]:
    """What build systems call the separate debug file of a module."""
    stems = dict.fromkeys([module, module.removesuffix(".so")])
    return [stem + suffix for stem in stems for suffix in (".debug", ".dbg", ".sym", ".debugsymbols")]


def _places_of_debug_file(module: Elf, installed_at: Path) -> Iterator[Path]:
    if module.build_id:
        yield _SYSTEM_DEBUG_FOLDER / ".build-id" / module.build_id[:2] / f"{module.build_id[2:]}.debug"
    folder = installed_at.parent
    for place in (folder, folder / ".debug", _SYSTEM_DEBUG_FOLDER.joinpath(*folder.parts[1:])):
        if module.debug_link:
            yield place / module.debug_link
        elif module.build_id:  # nothing else ties a file with a likely name to this build
            yield from (place / name for name in names_of_debug_file(installed_at.name))


def find_debug_file(module: Elf, installed_at: Path) -> Elf | None:
    """Looks where debuggers do."""
    files = filter(None, map(read_elf, _places_of_debug_file(module, installed_at)))
    return next((file for file in files if file.debug_size and file.build_id == module.build_id), None)


def short_name(symbol: str) -> str:
    """The name as the source has it, with its scopes and without its parameters."""
    name = multi_demangle.demangle_symbol(
        _NAME_SUFFIX.sub("", symbol), options=multi_demangle.DemangleOptions.name_only()
    )
    return _NOISE.sub("", name)[:_LONGEST_NAME]


def _tidy(source: Source) -> Source:
    function, file, line = source
    return short_name(function or "") or None, posixpath.normpath(file) if file else None, line or None


class ModuleSymbols:
    """`files` are of one build. Each is read only if those with more debug information have no answer."""

    def __init__(self, files: Sequence[Elf]) -> None:
        self._files = sorted(files, key=lambda file: -file.debug_size)
        self._readers: dict[Elf, Reader] = {}
        self.problems: list[str] = []

    def sources_at(self, offset: int) -> list[Source]:
        """The functions that the instruction at this offset belongs to, innermost first."""
        for file in list(self._files):
            try:
                if file not in self._readers:
                    self._readers[file] = reader_for(file, self.problems.append)
                if sources := self._readers[file].sources_at(offset):
                    return [_tidy(source) for source in sources[:-1][: _MOST_INLINED - 1] + sources[-1:]]
            except SymbolError as error:
                self._files.remove(file)
                self.problems.append(f"the symbols of {file.path} cannot be read: {error}")
        return []

    def close(self) -> None:
        while self._readers:
            self._readers.popitem()[1].close()
