"""Writes the layer's entry points: one small C function for each command. Runs at build time only."""

import re
from pathlib import Path

from vktrace.formats.generate.c_source import c_name, c_parameters, c_returns
from vktrace.formats.registry import LINUX_PLATFORMS, Command, Kind, Length, Member, Registry

# These build or take down the chain of layers; `layer/loader.c` has them.
_BY_HAND = {"vkCreateDevice", "vkDestroyDevice", "vkDestroyInstance", "vkGetDeviceProcAddr", "vkGetInstanceProcAddr"}


# Nearly all of a game's calls. They take the quick way where they can, and their stack is by default only their caller.
_FREQUENT = re.compile(r"vkCmd(Draw|Dispatch|Bind|PushConstants|PushData|Set(?!Event))")


def _is_flat(api: Registry, member: Member) -> bool:
    """Whether one element can be copied as it is: it has numbers only, and no padding."""
    if member.kind is not Kind.STRUCT:
        return member.kind not in (Kind.HANDLE, Kind.CHAIN, Kind.OPAQUE, Kind.CHAR)
    layout = api.struct(member.type)
    is_dense = not layout.union and sum(inner.footprint for inner in layout.members) == layout.size
    return is_dense and all(not inner.pointers and _is_flat(api, inner) for inner in layout.members)


def _is_quick(api: Registry, command: Command) -> bool:
    def is_simple(member: Member) -> bool:
        if member.shape or member.bulk or member.stride or member.output or member.pointers > 1:
            return False
        counted = member.length and member.length.member and member.length == Length(member.length.member)
        if member.pointers and not (
            counted and member.length and command.params.member(member.length.member).size == 4
        ):
            return False
        return member.kind is Kind.HANDLE or _is_flat(api, member)

    is_frequent = bool(_FREQUENT.match(command.name))
    return is_frequent and command.returns == "void" and all(map(is_simple, command.params.members))


def _quick_way(api: Registry, command: Command) -> list[str]:
    """Statements that record the call with `layer/quick.h`, and return if they could."""
    given = {member.name: f"p{i}" for i, member in enumerate(command.params.members, 1)}
    params_size = -(-command.params.size // 8) * 8
    sizes, counts, stores = [str(params_size)], ["0"], []
    for member in command.params.members:
        value = given[member.name]
        array = f"{value}, {given[member.length.member]}" if member.length else ""
        sizes += [f"quick_size({array}, {member.size})"] if array else []
        if member.kind is Kind.HANDLE:
            counts.append(f"quick_count({array})" if array else f"({value} != 0)")
            value = f"quick_handle{'s' * bool(array)}(&q, {api.handle(member.type).object_type}, {array or value})"
        elif array:
            value = f"quick_array(&q, {array}, {member.size})"
        stores.append(f"        to->{c_name(member)} = {value};")
    number = f"CMD_{command.name}"
    return [
        "quick q;",
        f"uint64_t size = {' + '.join(sizes)};",
        f"if (quick_start(&q, {number}, size)) {{",
        f"    {command.name}_args *to = quick_reserve(&q, {number}, p0, {' + '.join(counts)}, size, {params_size});",
        *("    if (to) {", *stores, "    }"),
        "    quick_enter(&q);",
        f"    PFN_{command.name} next = dispatch_function(dispatch_of(VK_OBJECT_TYPE_COMMAND_BUFFER, p0), {number});",
        f"    next({', '.join(['p0', *given.values()])});",
        f"    quick_leave(&q, {number});",
        "    return;",
        "}",
    ]


def _entry_point(api: Registry, command: Command) -> str:
    types = [c_type for c_type, _ in c_parameters(command)]
    names = [f"p{i}" for i in range(len(types))]
    call_down = f"next({', '.join(names)})"
    members = names[1:]
    if command.returns == "void":
        body = [f"{call_down};", "call_leave(&c, VK_SUCCESS);"]
    elif command.returns == "VkResult":
        body = [f"VkResult result = {call_down};", "call_leave(&c, result);", "return result;"]
    else:
        members.append("0")
        body = [f"args.returned = {call_down};", "c.has_outputs = true;", "call_leave(&c, VK_SUCCESS);"]
        body.append("return args.returned;")
    parameters = ", ".join(f"{c_type} {name}" for c_type, name in zip(types, names, strict=True))
    lines = [
        f"static {c_returns(command)} record_{command.name}({parameters}) {{",
        *(_quick_way(api, command) if _is_quick(api, command) else ()),
        "call c;",
        f"{command.name}_args args = {{{', '.join(members)}}};",
        f"PFN_{command.name} next = call_enter(&c, CMD_{command.name}, p0, &args);",
        *body,
    ]
    return "\n    ".join(lines) + "\n}"


def main(folder: Path) -> None:
    api = Registry((folder / "registry.tsv").read_text().splitlines())
    commands = [api.command(name) for name in api.names("command")]
    recorded = [c for c in commands if c.dispatch and c.platform in LINUX_PLATFORMS and c.name not in _BY_HAND]
    lines = ['#include "entry_points.h"', '#include "quick.h"', *(_entry_point(api, command) for command in recorded)]
    lines.append("void *const entry_points[] = {")
    lines += [f"    [CMD_{command.name}] = record_{command.name}," for command in recorded]
    lines += ["};", "const bool caller_is_enough[VKT_COMMAND_COUNT] = {"]
    lines += [f"    [CMD_{command.name}] = true," for command in recorded if _FREQUENT.match(command.name)]
    (folder / "entry_points.c").write_text("\n".join([*lines, "};", ""]))

    structs = [api.struct(name) for name in api.names("struct")]
    member_count = sum(len(layout.members) for layout in structs + [command.params for command in commands])
    lines = ["#pragma once", f"#define MEMBER_COUNT {member_count}"]
    for struct in structs:
        bit = 0
        for name, width in struct.members[0].bitfields if struct.name.endswith("Flags") else ():
            lines.append(f"#define BIT_{struct.name}_{name} {bit}")
            bit += width
    (folder / "layer_constants.h").write_text("\n".join([*lines, ""]))
