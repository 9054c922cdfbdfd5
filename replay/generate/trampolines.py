"""Writes the C functions that turn a command's `_args` struct into a call."""

from vktrace.formats.generate.c_source import c_name
from vktrace.formats.registry import Command, Registry


def _trampoline(command: Command) -> str:
    members = [member for member in command.params.members if member.name != "return"]
    arguments = ["handle"] * bool(command.dispatch) + [f"args->{c_name(member)}" for member in members]
    call = f"((PFN_{command.name})function)({', '.join(arguments)})"
    body = {"VkResult": f"return {call};", "void": f"{call}; return VK_SUCCESS;"}.get(
        command.returns, f"args->returned = {call}; return VK_SUCCESS;"
    )
    return (
        f"static VkResult call_{command.name}(void *function, uint64_t handle, void *untyped) {{\n"
        f"    {command.name}_args *args = untyped;\n    (void)handle, (void)args;\n    {body}\n}}"
    )


def source(registry: Registry) -> list[str]:
    commands = [registry.command(name) for name in registry.names("command")]
    lines = ['#include "calls/trampolines.h"']
    lines += [_trampoline(command) for command in commands if command.canonical == command.name]
    lines += ["const trampoline trampolines[] = {", *(f"    call_{command.canonical}," for command in commands), "};"]
    return lines
