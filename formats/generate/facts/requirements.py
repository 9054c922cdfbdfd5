"""Which versions, extensions and features provide each part of Vulkan. The player's tables are made from this.

A requirement is a list of alternatives, each of which is a list of names that are all needed.
"""

import re
from collections.abc import Iterable
from typing import Any

Requirement = list[list[str]]
_ALWAYS: Requirement = [[]]


def _both(first: Requirement, second: Requirement) -> Requirement:
    return [sorted({*one, *other}) for one in first for other in second]


def _operand(tokens: list[str]) -> Requirement:
    token = tokens.pop(0)
    if token == "(":
        return _expression(tokens)
    name = re.sub(r"VK_\w+_VERSION_", "VK_VERSION_", token.rpartition("::")[2])
    return _ALWAYS if name == "VK_VERSION_1_0" else [[name]]


def _expression(tokens: list[str]) -> Requirement:
    """In the registry, `+` is "and" and `,` is "or". They bind equally, from left to right."""
    result = _operand(tokens)
    while tokens and (operator := tokens.pop(0)) != ")":
        result = _both(result, _operand(tokens)) if operator == "+" else result + _operand(tokens)
    return result


def _parsed(text: str | None) -> Requirement:
    return _expression(re.findall(r"[\w:]+|[(),+]", text)) if text else _ALWAYS


def _any_of(definitions: Iterable[dict[str, str | None]]) -> Requirement:
    """Of a thing and its aliases, each of which has the versions and extensions that define it, with conditions."""
    return [
        alternative
        for definition in definitions
        for provider, condition in definition.items()
        for alternative in _both(_parsed(provider), _parsed(condition))
    ]


def _with_aliases(thing: Any, of_aliases: dict[str, Any]) -> Requirement:
    return _any_of([thing.definingRequirements, *(of_aliases.get(alias, {}) for alias in thing.aliases)])


def _parts(vk: Any) -> dict[str, Requirement]:
    parts = {name: _with_aliases(struct, vk.aliasTypeRequirements) for name, struct in vk.structs.items()}
    for name, command in vk.commands.items():
        parts.setdefault(command.alias or name, []).extend(_any_of([command.definingRequirements]))
    for enum in vk.enums.values():
        parts |= {f.name: _with_aliases(f, vk.aliasFieldRequirements) for f in enum.fields if f.extending}
    for bitmask in vk.bitmasks.values():
        parts |= {f.name: _with_aliases(f, vk.aliasFlagRequirements) for f in bitmask.flags if f.extending}
    return {name: needed for name, needed in parts.items() if needed and [] not in needed}


def _capabilities(vk: Any) -> dict[str, Requirement]:
    """Those that a property enables are left out."""
    return {
        each.name: [[way.feature or way.extension or way.version] for way in each.enable]
        for each in vk.spirv
        if each.capability and not any(way.property or way.version == "VK_VERSION_1_0" for way in each.enable)
    }


def facts(vk: Any) -> dict[str, Any]:
    features = {
        member.name
        for struct in vk.structs.values()
        if re.match(r"VkPhysicalDevice\w*Features", struct.name)
        for member in struct.members
        if member.type == "VkBool32"
    }
    return {
        "extensions": {
            name: {"depends": _parsed(each.depends), "successor": each.promotedTo}
            for name, each in vk.extensions.items()
        },
        "versions": sorted(vk.versions),
        "features": sorted(features),
        "parts": {name: needed for name, needed in _parts(vk).items() if not name.startswith("VK_STRUCTURE_TYPE_")},
        "capabilities": _capabilities(vk),
        "dynamic_states": {
            command.pipelineEnum: command.name
            for state in vk.dynamicStates.values()
            for command in state.commands
            if command.pipelineEnum
        },
    }
