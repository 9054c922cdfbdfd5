"""Writes the layer's entry points: one small C function for each command. Runs at build time only."""

from pathlib import Path

from ..formats.generate.c_source import c_parameters, c_returns
from ..formats.registry import LINUX_PLATFORMS, Command, Registry

# These build or take down the chain of layers; `layer/loader.c` has them.
_BY_HAND = {"vkCreateDevice", "vkDestroyDevice", "vkDestroyInstance", "vkGetDeviceProcAddr", "vkGetInstanceProcAddr"}


def _entry_point(command: Command) -> str:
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
    lines = ['#include "entry_points.h"', *map(_entry_point, recorded), "void *const entry_points[] = {"]
    lines += [f"    [CMD_{command.name}] = record_{command.name}," for command in recorded]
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
