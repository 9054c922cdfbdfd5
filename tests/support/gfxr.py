"""Writes .gfxr files, for what the GFXReconstruct of this machine cannot capture: newer calls, other platforms."""

import struct
import zlib

import pyarrow as pa

from vktrace.formats.builder import TraceBuilder
from vktrace.formats.decode import decode
from vktrace.formats.encode import is_raw
from vktrace.formats.generate.gfxr_encodings import Encoding
from vktrace.formats.generate.gfxr_source import call_ids, form_of
from vktrace.formats.registry import Kind, registry

CALL_IDS = {name: number for number, name in call_ids().items()}
COMPRESSIONS = {"none": 0, "lz4_raw": 1, "zlib": 2, "zstd": 3}
MARKER, METADATA, CALL, ANNOTATION, METHOD_CALL = range(2, 7)
WIDE_SETTINGS = (2, 4, 6)  # of VkLayerSettingTypeEXT
NULL = struct.pack("<I", 0x3)
ADDRESS = 0xFFFF_FFFF_8000_1000  # as a 32-bit program's is widened


def single(data, address=ADDRESS):
    return struct.pack("<IQ", 0xC2, address) + data


def array(count, data, address=ADDRESS):
    return struct.pack("<IQQ", 0xC4, address, count) + data


def _number(member, value):
    if member.kind is Kind.FLOAT:
        return struct.pack("<f" if member.size == 4 else "<d", float(value))
    return (value % (1 << 8 * member.size)).to_bytes(member.size, "little")


def _element(member, value):
    return members(registry().struct(member.type), value) if member.kind is Kind.STRUCT else _number(member, value)


def _leaves(value):
    return [leaf for item in value for leaf in _leaves(item)] if isinstance(value, list) else [value]


def _regular(member, value):
    if value is None:
        return NULL
    if member.kind is Kind.CHAIN:
        return single(members(registry().struct_for(value["sType"]), value))
    if member.pointers > 1:
        return array(len(value), b"".join(_regular(member._replace(pointers=1), row) for row in value))
    if member.kind is Kind.CHAR:
        return struct.pack("<IQQ", 0xCA, ADDRESS, len(value.encode())) + value.encode()
    if is_raw(member):
        return array(len(value) // member.size, value)
    if isinstance(value, list):
        return array(len(_leaves(value)), b"".join(_element(member, item) for item in _leaves(value)))
    return single(_element(member, value)) if member.pointers else _element(member, value)


def _template_data(writes):
    layout = registry().struct("VkWriteDescriptorSet")
    counts, lists = [], b""
    for member in map(layout.member, ("pImageInfo", "pBufferInfo", "pTexelBufferView")):
        items = [item for write in writes for item in write[member.name] or ()]
        counts.append(len(items))
        lists += b"".join(_element(member, item) for item in items)
    for write in writes:
        if link := write["pNext"]:
            data = link.get("pData") or b"".join(struct.pack("<Q", each) for each in link["pAccelerationStructures"])
            lists += struct.pack("<QI", write["descriptorCount"], write["descriptorType"]) + data
    return single(struct.pack("<3Q", *counts) + lists)


def _member(layout, member, values, name):
    form, value = form_of(layout, member, f"{name}.{member.name}"), values.get(member.name)
    match form.encoding:
        case Encoding.BITFIELDS:
            return b"".join(struct.pack("<I", values[field]) for field, _ in member.bitfields)
        case Encoding.WIDENED:
            return _number(member, value).ljust(8, b"\0")
        case Encoding.FOREIGN | Encoding.FOREIGN_CHAIN:  # an address without data
            return struct.pack("<IQ", 0x42, value) if value else NULL
        case Encoding.TEMPLATE_DATA:
            return NULL if value is None else _template_data(value)
        case Encoding.SETTING_VALUES:
            return array(len(value) // (8 if values["type"] in WIDE_SETTINGS else 4), value)
    return _regular(member, value)


def members(layout, values, name=None):
    if layout.name == "VkClearValue":
        return array(4, struct.pack("<4f", *values["color"]["float32"]))
    present = [member for member in layout.members if member.name in values or not layout.union]
    return b"".join(_member(layout, member, values, name or layout.name) for member in present)


def parameters(call):
    command = registry().command(call.command)
    return b"".join(
        [
            struct.pack("<Q", call.handle) if command.dispatch else b"",
            members(command.params, decode(call), command.canonical),
            b"" if call.result is None else struct.pack("<i", call.result),
        ]
    )


class Capture(TraceBuilder):
    """Takes calls as a `TraceBuilder` does, and other blocks between them."""

    def __init__(self):
        super().__init__()
        self.blocks = []  # (type, the fields, the data that may be compressed)

    def call(self, name, /, *positional, **values):
        made = super().call(name, *positional, **values)
        self.raw_call(CALL_IDS[name], parameters(self.calls[-1]), self.calls[-1].thread + 100)
        return made

    def raw_call(self, number, data, thread=101, family=1):
        self.blocks.append((CALL, struct.pack("<HHQ", number, family, thread), data))

    def metadata(self, kind, layout="", *fields, data=None, family=1):
        self.blocks.append((METADATA, struct.pack(f"<HHQ{layout}", kind, family, 101, *fields), data))

    def fill(self, memory, offset, data):
        self.metadata(2, "3Q", memory, offset, len(data), data=data)

    def marker(self, begins):
        self.blocks.append((MARKER, struct.pack("<IQ", 1 if begins else 2, 50), None))

    def content(self, compression="none"):
        parts = [struct.pack("<4s5I", b"GFXR", 0, 1, 1, 1, COMPRESSIONS[compression])]
        for kind, fields, data in self.blocks:
            if data and compression != "none":
                fields += struct.pack("<Q", len(data)) if kind == CALL else b""
                data = zlib.compress(data) if compression == "zlib" else pa.compress(data, compression, asbytes=True)
                kind |= 1 << 31
            parts.append(struct.pack("<QI", len(fields) + len(data or b""), kind) + fields + (data or b""))
        return b"".join(parts)

    def saved(self, path, compression="lz4_raw"):
        path.write_bytes(self.content(compression))
        return path
