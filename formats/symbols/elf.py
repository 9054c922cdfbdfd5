"""What the headers of an ELF file say about its build, and about where its debug information is."""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

_MAGIC = b"\x7fELF\x02\x01"  # 64 bits, little-endian: what the layer runs in
_EXECUTABLE, _SHARED_LIBRARY = 2, 3
_LOAD_SEGMENT, _NOTE_SEGMENT = 1, 4
_NOTE_SECTION, _EMPTY_SECTION = 7, 8
_BUILD_ID_NOTE, _LONGEST_BUILD_ID = 3, 64
_MOST_BYTES = 1 << 22  # of one table or note


class Elf(NamedTuple):
    path: Path
    build_id: str | None
    load_address: int  # that of the first segment
    debug_size: int  # the bytes of its DWARF entries; 0 if it is stripped
    is_split: bool  # most of its debug information is in .dwo files
    debug_link: str  # the name of its separate debug file, or empty


class _Section(NamedTuple):
    name: int
    type: int
    offset: int
    size: int


def _read(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(min(size, _MOST_BYTES))


def _build_id(notes: bytes) -> str | None:
    at = 0
    while at + 12 <= len(notes):
        name_size, size, kind = struct.unpack_from("<3I", notes, at)
        content = at + 12 + name_size + -name_size % 4
        if kind == _BUILD_ID_NOTE and notes[at + 12 : content] == b"GNU\0":
            return notes[content : content + min(size, _LONGEST_BUILD_ID)].hex() or None
        at = content + size + -size % 4
    return None


def _sections(file: BinaryIO, offset: int, count: int, names_index: int) -> dict[bytes, _Section]:
    listed = [_Section(*entry) for entry in struct.iter_unpack("<II16xQQ24x", _read(file, offset, count * 64))]
    names = _read(file, listed[names_index].offset, listed[names_index].size) if names_index < len(listed) else b""
    return {names[s.name : s.name + 64].partition(b"\0")[0]: s for s in listed if s.type != _EMPTY_SECTION}


def _headers(file: BinaryIO, path: Path) -> Elf | None:
    header = struct.unpack("<6s10xH14xQQ8xH2xHH", file.read(64))
    magic, kind, segments_at, sections_at, segment_count, section_count, names_index = header
    if magic != _MAGIC or kind not in (_EXECUTABLE, _SHARED_LIBRARY):
        return None
    segments = list(struct.iter_unpack("<I4xQQ8xQ16x", _read(file, segments_at, segment_count * 56)))
    sections = _sections(file, sections_at, section_count, names_index)
    # A debug file has its notes in sections only, and a file that was stripped to the bone in segments only.
    notes = [(section.offset, section.size) for section in sections.values() if section.type == _NOTE_SECTION]
    notes += [(offset, size) for kind, offset, _, size in segments if kind == _NOTE_SEGMENT]
    entries, link = sections.get(b".debug_info") or sections.get(b".zdebug_info"), sections.get(b".gnu_debuglink")
    return Elf(
        path,
        build_id=next(filter(None, (_build_id(_read(file, *note)) for note in notes[:16])), None),
        load_address=next((address for kind, _, address, _ in segments if kind == _LOAD_SEGMENT), 0),
        debug_size=entries.size if entries else 0,
        is_split=b".debug_gnu_pubnames" in sections,
        debug_link=_read(file, link.offset, link.size).partition(b"\0")[0].decode(errors="replace") if link else "",
    )


def read_elf(path: Path) -> Elf | None:
    """None unless this is an executable, a library or the debug file of one."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return _headers(file, path)
    except (OSError, ValueError, OverflowError, struct.error):
        return None
