"""Lays out the registry's structs and commands as a 64-bit C compiler does."""

import json
import re
from functools import cache
from typing import Any

from vulkan_object import get_vulkan_object

from vktrace.formats.generate.exceptions import BULK, OPAQUE_STRUCTS, OVERRIDES, SCALARS
from vktrace.formats.registry import Command, HandleType, Kind, Length, Member, Struct

_LENGTH = re.compile(r"\(?(\w+)(?:->(\w+))?(?: \+ (\d+)\))?(?: / (\d+))?(?:,1)?")


def _round_up(value: int, alignment: int) -> int:
    return -(-value // alignment) * alignment


def _values(fields: list[Any]) -> dict[str, int]:
    """Names first and aliases after, so that the first name of a value is its proper one."""
    return {f.name: f.value for f in fields} | {alias: f.value for f in fields for alias in f.aliases}


class _Api:
    def __init__(self) -> None:
        vk = self.vk = get_vulkan_object(video=True)
        self.structs = {n: s for n, s in (vk.structs | vk.videoStd.structs).items() if n not in OPAQUE_STRUCTS}
        self.enums = {n: _values(e.fields) for n, e in (vk.enums | vk.videoStd.enums).items()}
        self.enums |= {n: _values(b.flags) for n, b in vk.bitmasks.items()}
        self.enums |= {n: {} for n, f in vk.flags.items() if not f.bitmaskName}
        constants = (vk.constants | vk.videoStd.constants).items()
        self.enums["constants"] = {n: c.value for n, c in constants if isinstance(c.value, int)}
        self.constants = {key: value for values in self.enums.values() for key, value in values.items()}
        self.platforms = {macro: name for name, macro in vk.platforms.items()} | {None: ""}
        sections = (vk.structs, vk.enums, vk.bitmasks, vk.flags, vk.handles)
        self.aliases = {alias: n for section in sections for n, t in section.items() for alias in t.aliases}
        self.struct = cache(self._struct)

    def number(self, text: str) -> int:
        return int(text) if text.isdigit() else self.constants[text]

    def element(self, type_name: str) -> tuple[str, Kind, int]:
        vk, name = self.vk, self.aliases.get(type_name, type_name)
        if name in SCALARS:
            return name, *SCALARS[name]
        if name in self.structs:
            return name, Kind.STRUCT, self.struct(name).size
        if name in vk.handles:
            return name, Kind.HANDLE, 8
        if name in vk.flags:
            return vk.flags[name].bitmaskName or name, Kind.FLAGS, vk.flags[name].bitWidth // 8
        if name in vk.bitmasks:
            return name, Kind.FLAGS, vk.bitmasks[name].bitWidth // 8
        return (name, Kind.ENUM, 4) if name in self.enums else (name, Kind.OPAQUE, 8)

    def length(self, text: str | None) -> Length | None:
        if not text:
            return None
        if text == "2*VK_UUID_SIZE":
            return Length(add=2 * self.number("VK_UUID_SIZE"))
        if match := _LENGTH.fullmatch(text):
            return Length(match[1], match[2] or "", int(match[3] or 0), int(match[4] or 1))
        return Length()

    def member(self, owner: str, source: Any) -> Member:
        type_name, kind, size = self.element(source.type)
        pointers = source.cDeclaration.count("*")
        shape = tuple(map(self.number, source.fixedSizeArray))
        length = self.length(source.length) if pointers else None
        if source.name == "pNext":
            type_name, kind, size = "void", Kind.CHAIN, 16
        elif source.objectType:
            type_name, kind = "", Kind.HANDLE
        elif type_name == "void" and length:
            kind, size = Kind.BYTE, 1
        elif kind is Kind.OPAQUE and pointers and not re.fullmatch("HANDLE|VkRemoteAddressNV", type_name):
            pointers -= 1
        elif shape and owner.startswith("vk"):
            pointers, length, shape = 1, Length(add=shape[0]), ()
        path = f"{owner}.{source.name}"
        return Member(
            *(source.name, type_name, kind, 0, size, shape, pointers, length),
            output=bool(pointers) and not source.const,
            optional=source.optional,
            conditional=source.noAutoValidity,
            bulk=path in BULK,
            selector=source.objectType or getattr(source, "selector", None) or "",
            selection=tuple(self.constants[name] for name in getattr(source, "selection", ())),
        )._replace(**OVERRIDES.get(path, {}))

    def members(self, owner: str, sources: list[Any]) -> list[Member]:
        """Neighbouring bitfields become one 32-bit member."""
        members: list[Member] = []
        for source in sources:
            width = getattr(source, "bitFieldWidth", None)
            if not width:
                members.append(self.member(owner, source))
                continue
            packed = members[-1].bitfields if members else ()
            if not packed or sum(bits for _, bits in packed) + width > 32:
                members.append(Member(f"{source.name}Bits", "uint32_t", Kind.UINT, 0, 4))
            members[-1] = members[-1]._replace(bitfields=(*members[-1].bitfields, (source.name, width)))
        return members

    def alignment(self, member: Member) -> int:
        if member.pointers:
            return 8
        return max(map(self.alignment, self.struct(member.type).members)) if member.kind is Kind.STRUCT else member.size

    def place(self, members: list[Member], union: bool = False) -> tuple[int, tuple[Member, ...]]:
        placed, end = [], 0
        for member in members:
            offset = 0 if union else _round_up(end, self.alignment(member))
            placed.append(member._replace(offset=offset))
            end = max(end, offset + member.footprint)
        return _round_up(end, max(map(self.alignment, members), default=1)), tuple(placed)

    def _struct(self, name: str) -> Struct:
        source = self.structs[name]
        size, members = self.place(self.members(name, source.members), source.union)
        stype = self.constants[source.sType] if source.sType else None
        return Struct(name, size, members, stype, source.union, self.platforms[source.protect])

    def command(self, source: Any) -> Command:
        canonical = source.alias or source.name
        first = source.params[0]
        dispatch = first.type if first.type in self.vk.handles else ""
        members = self.members(canonical, source.params[bool(dispatch) :])
        if source.returnType not in ("void", "VkResult"):
            type_name, kind, size = self.element(source.returnType)
            members.append(Member("return", type_name, kind, 0, size))
        size, params = self.place(members)
        handles = [m for m in params if m.kind is Kind.HANDLE]
        destroys = ""
        if re.match("vkDestroy|vkFree|vkReleasePerformanceConfiguration", canonical):
            destroys = handles[-1].name if handles else first.name
        core = source.version.name.removeprefix("VK_VERSION_").replace("_", ".") if source.version else ""
        return Command(
            *(source.name, Struct(source.name, _round_up(size, 8), params), canonical),
            *(dispatch, first.name if dispatch else "", source.returnType, self.platforms[source.protect]),
            version=core or ("" if source.extensions else "1.0"),
            extensions=tuple(source.extensions),
            queues=sum(self.constants[queue] for queue in set(source.queues)),
            tasks=tuple(source.tasks),
            creates=next((m.name for m in handles if m.output), ""),
            destroys=destroys,
        )

    def handle(self, source: Any) -> HandleType:
        parent = source.parent.name if source.parent else ""
        return HandleType(source.name, self.constants[source.type], source.dispatchable, parent)


def _format(source: Any) -> dict[str, Any]:
    return {
        "block_size": source.blockSize,
        "block_extent": [int(extent) for extent in source.blockExtent or (1, 1, 1)],
        "components": [(c.type, c.bits, c.numericFormat) for c in source.components],
        "planes": [(p.widthDivisor, p.heightDivisor, p.compatible) for p in source.planes],
    }


def registry_lines() -> list[str]:
    api = _Api()
    structs = [api.struct(name) for name in sorted(api.structs)]
    commands = [api.command(source) for _, source in sorted(api.vk.commands.items())]
    entries: dict[str, Any] = {"version": api.vk.headerVersionComplete}
    entries |= {f"command {command.name}": command for command in commands}
    entries |= {f"struct {struct.name}": struct for struct in structs}
    entries |= {f"stype {struct.stype}": struct.name for struct in structs if struct.stype is not None}
    entries |= {f"enum {name}": values for name, values in api.enums.items()}
    entries |= {f"handle {name}": api.handle(source) for name, source in api.vk.handles.items()}
    entries["formats"] = {name: _format(source) for name, source in api.vk.formats.items()}
    provisional = [key for key, entry in entries.items() if getattr(entry, "platform", "") == "provisional"]
    stypes = [f"stype {s.stype}" for s in structs if s.platform == "provisional" and s.stype is not None]
    entries["provisional"] = provisional + stypes
    return [f"{key}\t{json.dumps(entry, separators=(',', ':'))}" for key, entry in entries.items()]
