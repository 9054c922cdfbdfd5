"""The registry in C: a header that stands in for Vulkan's own, and the tables of `native/tables.h`."""

from collections.abc import Iterable, Iterator

from vktrace.formats.registry import LINUX_PLATFORMS, Command, Kind, Member, Registry, Struct

BANNER = "/* Generated from the Vulkan registry by vktrace's build. */"
_RETURNS = {"PFN_vkVoidFunction": "void *"}


def c_type(member: Member) -> str:
    """The member's type, without its array extents. Enums, flags and all handles are plain integers."""
    element = {
        Kind.STRUCT: member.type,
        Kind.FLOAT: member.type,
        Kind.CHAR: "char",
        Kind.BYTE: "void",
        Kind.CHAIN: "void",
        Kind.OPAQUE: "void *",
        Kind.INT: f"int{member.size * 8}_t",
        Kind.ENUM: "int32_t",
    }.get(member.kind, f"uint{member.size * 8}_t")
    const = " const" if member.pointers and not member.output else ""
    return element + f"{const} *" * member.pointers


def c_name(member: Member) -> str:
    return "returned" if member.name == "return" else member.name


def c_returns(command: Command) -> str:
    return _RETURNS.get(command.returns, command.returns)


def c_parameters(command: Command) -> list[tuple[str, str]]:
    """The type and name of each parameter of the C function."""
    first = [("uint64_t", command.dispatch_name)] if command.dispatch else []
    return first + [(c_type(m), m.name) for m in command.params.members if m.name != "return"]


def _definition(struct: Struct, name: str) -> Iterator[str]:
    yield f"{'union' if struct.union else 'struct'} {name} {{"
    for member in struct.members:
        aligned = "_Alignas(8) " if name != struct.name and member is struct.members[0] else ""
        yield f"    {aligned}{c_type(member)} {c_name(member)}{''.join(f'[{extent}]' for extent in member.shape)};"
    yield "};"
    yield f'_Static_assert(sizeof({name}) == {struct.size}, "traces hold the 64-bit layout");'


def _arguments_definition(command: Command) -> list[str]:
    """An empty struct is an extension of GNU C, which only the layer and the player need."""
    lines = list(_definition(command.params, f"{command.name}_args"))
    return lines if command.params.members else ["#ifdef __linux__", *lines, "#endif"]


def _in_dependency_order(registry: Registry) -> list[Struct]:
    ordered: dict[str, Struct] = {}

    def visit(name: str) -> None:
        if name not in ordered:
            for member in registry.struct(name).members:
                if member.kind is Kind.STRUCT and not member.pointers:
                    visit(member.type)
            ordered[name] = registry.struct(name)

    for name in registry.names("struct"):
        visit(name)
    return list(ordered.values())


def api_header(registry: Registry) -> str:
    structs, commands = _in_dependency_order(registry), registry.names("command")
    lines = [BANNER, "#pragma once", "#include <stdint.h>", f'#define VKT_REGISTRY_VERSION "{registry.version}"']
    lines += ["typedef int32_t VkResult;", "typedef uint32_t VkBool32;"]
    lines += ["typedef uint64_t VkDeviceSize, VkDeviceAddress;"]
    lines += [f"typedef uint64_t {name};" for name in registry.names("handle")]
    for enum in registry.names("enum"):
        for name, value in registry.enum(enum).values.items():
            lines.append(f"#define {name} ({value}{'ull' if value >= 1 << 32 else 'u' if value >= 1 << 31 else ''})")
    lines += [f"typedef {'union' if s.union else 'struct'} {s.name} {s.name};" for s in structs]
    for struct in structs:
        lines += _definition(struct, struct.name)
    for command in map(registry.command, commands):
        parameters = ", ".join(map(" ".join, c_parameters(command)))
        lines.append(f"typedef {c_returns(command)} (*PFN_{command.name})({parameters});")
        lines.append(f"typedef struct {command.name}_args {command.name}_args;")
        lines += _arguments_definition(command)
    lines += ["enum {", *(f"    CMD_{name}," for name in commands), "    VKT_COMMAND_COUNT", "};"]
    lines += ["enum {", *(f"    STRUCT_{name}," for name in registry.names("struct")), "    VKT_STRUCT_COUNT", "};"]
    return "\n".join(lines) + "\n"


def _is_plain(registry: Registry, struct: Struct) -> bool:
    return all(_is_plain_member(registry, member) for member in struct.members)


def _is_plain_member(registry: Registry, member: Member) -> bool:
    if member.pointers or member.kind in (Kind.HANDLE, Kind.OPAQUE):
        return False
    return member.kind is not Kind.STRUCT or _is_plain(registry, registry.struct(member.type))


def _member_row(registry: Registry, owner: Struct, member: Member) -> str:
    index = {sibling.name: i for i, sibling in enumerate(owner.members)}
    length = member.length
    flags = {
        "VKT_OUTPUT": member.output,
        "VKT_OPTIONAL": member.optional,
        "VKT_CONDITIONAL": member.conditional,
        "VKT_BULK": member.bulk,
        "VKT_ARRAY": length is not None,
        "VKT_IN_PLACE": bool(member.shape),
    }
    fields = {
        "name": f'"{member.name}"',
        "kind": f"VKT_{member.kind.name}",
        "pointers": member.pointers,
        "flags": " | ".join(flag for flag, applies in flags.items() if applies),
        "offset": member.offset,
        "size": member.size,
        "elements": member.elements,
        "length_member": index[length.member] if length and length.member else -1,
        "length_field": -1,
        "length_add": length and length.add,
        "length_divide": length and length.divide,
        "selector": index.get(member.selector, -1),
        "stride": index.get(member.stride, -1),
        "selection_count": len(member.selection),
        "selection": member.selection and f"selection_{owner.name}_{member.name}",
    }
    if length and length.field:
        counted = registry.struct(owner.member(length.member).type)
        fields["length_field"] = counted.members.index(counted.member(length.field))
    if member.kind is Kind.STRUCT:
        fields["type"] = f"STRUCT_{member.type}"
    elif member.kind is Kind.HANDLE and member.type:
        fields["type"] = registry.handle(member.type).object_type
    return "{" + ", ".join(f".{name} = {value}" for name, value in fields.items() if value) + "}"


def _member_tables(registry: Registry, struct: Struct) -> Iterator[str]:
    for member in struct.members:
        if member.selection:
            yield "static " + c_table(f"int32_t selection_{struct.name}_{member.name}", map(str, member.selection))
    if struct.members:
        rows = (_member_row(registry, struct, member) for member in struct.members)
        yield "static " + c_table(f"vkt_member members_{struct.name}", rows)


def _struct_row(registry: Registry, struct: Struct) -> str:
    members = f"members_{struct.name}" if struct.members else "0"
    stype = -1 if struct.stype is None else struct.stype
    traits = f"{int(struct.union)}, {int(_is_plain(registry, struct))}"
    return f'{{"{struct.name}", {struct.size}, {stype}, {traits}, {len(struct.members)}, {members}}}'


def _command_row(registry: Registry, command: Command) -> str:
    names = [member.name for member in command.params.members]
    dispatch = registry.handle(command.dispatch).object_type if command.dispatch else 0
    creates, destroys = (names.index(name) if name in names else -1 for name in (command.creates, command.destroys))
    traits = f"{int(command.returns == 'VkResult')}, {int(command.platform in LINUX_PLATFORMS)}"
    params = _struct_row(registry, command.params)
    return f"{{{params}, CMD_{command.canonical}, {dispatch}, {creates}, {destroys}, {traits}}}"


def _format_row(registry: Registry, name: str) -> str:
    facts = registry.formats[name]
    bits = {part: int(width) for part, width, _ in facts["components"] if part in "DS"}
    planes = [registry.formats[compatible]["block_size"] for _, _, compatible in facts["planes"]] or [0]
    extent, plane_sizes = (", ".join(map(str, values)) for values in (facts["block_extent"], planes))
    return f"{{{name}, {facts['block_size']}, {{{extent}}}, {bits.get('D', 0)}, {bits.get('S', 0)}, {{{plane_sizes}}}}}"


def c_table(declaration: str, rows: Iterable[str]) -> str:
    return f"const {declaration}[] = {{\n    " + ",\n    ".join(rows) + "\n};"


def tables_source(registry: Registry) -> str:
    structs = [registry.struct(name) for name in registry.names("struct")]
    commands = [registry.command(name) for name in registry.names("command")]
    by_stype = sorted((struct.stype, struct.name) for struct in structs if struct.stype is not None)
    parts = [
        BANNER,
        '#include "tables.h"',
        *(table for struct in structs + [c.params for c in commands] for table in _member_tables(registry, struct)),
        c_table("vkt_struct vkt_structs", [_struct_row(registry, struct) for struct in structs]),
        c_table("vkt_command vkt_commands", [_command_row(registry, command) for command in commands]),
        c_table("uint16_t vkt_structs_by_stype", [f"STRUCT_{name}" for _, name in by_stype]),
        f"const uint32_t vkt_stype_count = {len(by_stype)};",
        c_table("vkt_format vkt_formats", [_format_row(registry, name) for name in registry.formats]),
        f"const uint32_t vkt_format_count = {len(registry.formats)};",
    ]
    return "\n".join(parts) + "\n"
