"""Turns the addresses in stacks into functions, files and lines. Nothing here asks a network."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from vktrace.formats.errors import VktraceError
from vktrace.formats.stack_table import StackTable
from vktrace.formats.stacks import is_system_module
from vktrace.formats.symbols.elf import Elf, read_elf
from vktrace.formats.symbols.module import ModuleSymbols, names_of_debug_file


def _binaries_in(folders: Sequence[Path]) -> Iterator[Elf]:
    for folder in folders:
        if not folder.exists():
            raise VktraceError(f"--symbols: there is no folder {folder}")
        yield from filter(None, map(read_elf, sorted(folder.rglob("*")) if folder.is_dir() else [folder]))


def _sites_without_lines(table: StackTable) -> dict[tuple[str, str | None], dict[int, int]]:
    """By module and build ID: the sites' numbers, with their offsets."""
    found: dict[tuple[str, str | None], dict[int, int]] = defaultdict(dict)
    for number, (frame, *_) in enumerate(table.sites):
        if frame.module and frame.offset and not frame.file:
            found[frame.module, frame.build_id][number] = int(frame.offset, 16)
    return found


def _resolve(table: StackTable, sites: dict[int, int], files: Sequence[Elf]) -> Iterator[str]:
    with closing(ModuleSymbols(files)) as symbols:
        for number, offset in sites.items():
            if sources := symbols.sources_at(offset):
                table.describe_site(number, sources)
        yield from symbols.problems


def add_symbols(table: StackTable, folders: Sequence[Path | str]) -> list[str]:
    """Gives lines to the frames that have none, from the binaries and debug files in these folders and below.

    Only the table in memory changes. Returns what the user should be told, such as which files were refused.
    """
    binaries = list(_binaries_in([Path(folder) for folder in folders]))
    unresolved = _sites_without_lines(table) if folders else {}
    notes: list[str] = []
    has_found_any = False
    for (module, build_id), sites in unresolved.items():
        namesakes = [file for file in binaries if file.path.name in (module, *names_of_debug_file(module))]
        matches = [file for file in (binaries if build_id else namesakes) if file.build_id == build_id]
        has_found_any |= bool(matches or namesakes)
        if matches:
            notes += _resolve(table, sites, matches)
            if not build_id:
                notes.append(f"{module} has no build ID, so {matches[0].path} is taken on trust to be the same build")
        elif namesakes:
            theirs, ours = namesakes[0].build_id or "none", build_id or "none"
            notes.append(
                f"{namesakes[0].path} is refused: its build ID is {theirs}, and {module} in the trace has {ours}"
            )
    if folders and not table:
        notes.append("--symbols is of no use: the trace has no stacks")
    elif not has_found_any and (wanted := [name for name, _ in unresolved if not is_system_module(name)]):
        notes.append(f"--symbols has no file with the build ID of {', '.join(sorted(set(wanted))):.200}")
    return notes
