"""A trace's distinct stacks, and the form in which its file holds them. docs/format.md is the specification.

A stack is a list of *sites*. A site is one call instruction of the program, and stands for several frames where the
compiler has inlined functions. The table is stored in pieces as it grows, and a later piece may describe a site again,
once its symbols are known.
"""

import base64
import json
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from vktrace.formats.errors import TraceError
from vktrace.formats.limits import MAX_STACK_FRAMES, MAX_STACK_TABLE_BYTES
from vktrace.formats.stacks import Stack, StackFrame

Site = tuple[StackFrame, ...]  # all but the last are inlined
Source = tuple[str | None, str | None, int | None]  # a function, a file and a line

_ENTRIES_IN_PIECE = 1 << 14
_HEXADECIMAL = re.compile(r"(0x)?[0-9a-f]{1,128}")


def site_of(module: str | None, offset: str | None, build_id: str | None, sources: Sequence[Source] = ()) -> Site:
    """The frames of one call instruction. `sources` are innermost first."""
    sources = sources or [(None, None, None)]
    return tuple(
        StackFrame(*source, module, offset, build_id, inlined=depth < len(sources))
        for depth, source in enumerate(sources, 1)
    )


def _split(stack: Stack) -> Iterator[Site]:
    start = 0
    for end, frame in enumerate(stack, 1):
        following = stack[end] if end < len(stack) else None
        if not (frame.inlined and following and (following.module, following.offset) == (frame.module, frame.offset)):
            yield stack[start:end]
            start = end


class StackTable:
    """`table[number]` is the stack that the `stack` column means by that number.

    `missing` decides what a number beyond the table means.
    """

    def __init__(self, missing: Callable[[int], Stack] = lambda _: ()) -> None:
        self._missing = missing
        self.sites: list[Site] = []
        self._stacks: list[tuple[int, ...]] = []
        self._frames: dict[int, Stack] = {}  # of the stacks that were asked for
        self._site_numbers: dict[Site, int] = {}
        self._stack_numbers: dict[Stack, int] = {}
        self._unsaved_sites: set[int] = set()
        self._saved_stacks = 0

    def __len__(self) -> int:
        return len(self._stacks)

    def __iter__(self) -> Iterator[Stack]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, number: int | None) -> Stack:
        if number is None:
            return ()
        if number >= len(self):
            return self._missing(number)
        if number not in self._frames:
            self._frames[number] = tuple(chain.from_iterable(self.sites[site] for site in self._stacks[number]))
        return self._frames[number]

    def add_site(self, site: Site) -> int:
        self.sites.append(site)
        self._unsaved_sites.add(len(self.sites) - 1)
        return len(self.sites) - 1

    def describe_site(self, number: int, sources: Sequence[Source]) -> None:
        """Gives a site the functions, files and lines that were found for it."""
        known = self.sites[number][-1]
        self.sites[number] = site_of(known.module, known.offset, known.build_id, sources)
        self._unsaved_sites.add(number)
        self._frames.clear()

    def add_stack(self, sites: Iterable[int]) -> int:
        self._stacks.append(tuple(sites))
        return len(self._stacks) - 1

    def number_of(self, stack: Stack) -> int | None:
        """Adds the stack, unless it was given here before. An empty stack has no number."""
        if not stack:
            return None
        number = self._stack_numbers.get(stack)
        if number is None:
            sites = list(_split(stack))
            for site in sites:
                if site not in self._site_numbers:
                    self._site_numbers[site] = self.add_site(site)
            number = self._stack_numbers[stack] = self.add_stack(map(self._site_numbers.__getitem__, sites))
        return number

    def copy(self) -> "StackTable":
        """The same stacks under the same numbers, for another file."""
        table = StackTable()
        table.sites, table._stacks = list(self.sites), list(self._stacks)
        table._unsaved_sites = set(range(len(self.sites)))
        return table

    def save(self) -> list[str]:
        """The pieces that hold what has changed since the last time."""
        sites = [_site_entry(number, self.sites[number]) for number in sorted(self._unsaved_sites)]
        stacks = self._stacks[self._saved_stacks :]
        self._unsaved_sites, self._saved_stacks = set(), len(self._stacks)
        size = _ENTRIES_IN_PIECE
        if len(sites) + len(stacks) <= size:
            return [_packed(sites, stacks)] if sites or stacks else []
        of_sites = [_packed(sites[at : at + size], []) for at in range(0, len(sites), size)]
        return of_sites + [_packed([], stacks[at : at + size]) for at in range(0, len(stacks), size)]

    @classmethod
    def load(cls, pieces: Iterable[str], missing: Callable[[int], Stack] = lambda _: ()) -> "StackTable":
        table, room = cls(missing), MAX_STACK_TABLE_BYTES
        try:
            for piece in pieces:
                text = zlib.decompressobj().decompress(base64.b64decode(piece, validate=True), room + 1)
                room -= len(text)
                if room < 0:
                    raise TraceError(f"its table of stacks would take more than {MAX_STACK_TABLE_BYTES >> 20} MiB")
                table._load_piece(json.loads(text))
        except (ValueError, TypeError, KeyError, RecursionError, zlib.error):
            raise TraceError("it is damaged: its table of stacks cannot be read") from None
        sizes = [len(site) for site in table.sites]
        if any(sum(map(sizes.__getitem__, stack)) > MAX_STACK_FRAMES for stack in table._stacks):
            raise TraceError(f"it is damaged: one of its stacks has more than {MAX_STACK_FRAMES:,} frames")
        return table

    def _load_piece(self, piece: dict[str, Any]) -> None:
        for entry in piece["sites"]:
            number = entry["site"]
            if type(number) is not int or not 0 <= number <= len(self.sites):
                raise ValueError("a site out of turn")
            sources = [(function, file, line) for function, file, line in entry["frames"]]
            site = site_of(entry["module"], entry["offset"], entry["build_id"], sources)
            if any(map(faulty_field, site)):
                raise ValueError("a value of the wrong type")
            self.sites[number : number + 1] = [site]
        for stack in piece["stacks"]:
            if not all(type(site) is int and 0 <= site < len(self.sites) for site in stack):
                raise ValueError("an unknown site")
            self.add_stack(stack)


def faulty_field(frame: StackFrame) -> str | None:
    """The first field of a frame from a file whose value is not of its kind."""
    for name in ("function", "file", "module", "offset", "build_id"):
        value = getattr(frame, name)
        if value is None:
            continue
        if not isinstance(value, str) or not (value.isascii() or value.encode(errors="replace").decode() == value):
            return name
        if name in ("offset", "build_id") and not _HEXADECIMAL.fullmatch(value):
            return name
    if frame.line is not None and not (type(frame.line) is int and 0 <= frame.line < 1 << 32):
        return "line"
    return None if isinstance(frame.inlined, bool) else "inlined"


def _site_entry(number: int, site: Site) -> dict[str, Any]:
    last, frames = site[-1], [(frame.function, frame.file, frame.line) for frame in site]
    return {"site": number, "module": last.module, "build_id": last.build_id, "offset": last.offset, "frames": frames}


def _packed(sites: list[dict[str, Any]], stacks: list[tuple[int, ...]]) -> str:
    text = json.dumps({"sites": sites, "stacks": stacks}, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode())).decode()
