"""How C source spells what the registry names, so that an exported program also compiles with older headers."""

from typing import Any

_OLD_VERSIONS = {"VK_VERSION_1_0", "VK_VERSION_1_1", "VK_VERSION_1_2", "VK_VERSION_1_3"}


def _aliases(vk: Any) -> dict[str, list[tuple[str, str]]]:
    """For each name that older headers may lack: its spellings and the extension of each, the oldest first."""
    age = {extension: number for number, extension in enumerate(vk.extensions)}
    defining = vk.aliasTypeRequirements | vk.aliasFieldRequirements | vk.aliasFlagRequirements
    types = [
        entry for section in (vk.structs, vk.enums, vk.bitmasks, vk.flags, vk.handles) for entry in section.values()
    ]
    values = [field for enum in vk.enums.values() for field in enum.fields]
    values += [flag for bitmask in vk.bitmasks.values() for flag in bitmask.flags]
    found = {}
    for entry in types + values:
        sources = entry.definingRequirements
        if entry.aliases and sources and not _OLD_VERSIONS & sources.keys():
            spellings = [(entry.name, source) for source in sources]
            spellings += [(alias, source) for alias in entry.aliases for source in defining.get(alias, ())]
            found[entry.name] = sorted(spellings, key=lambda spelling: age.get(spelling[1], len(age)))
    return found


def _flag_pointers(vk: Any) -> dict[str, str]:
    """vktrace's tables call flags by the type of their bits. C needs the other name to declare an array of them."""
    owners = {name: struct.members for name, struct in vk.structs.items()}
    owners |= {name: command.params for name, command in vk.commands.items()}
    return {
        f"{owner}.{member.name}": member.type
        for owner, members in owners.items()
        for member in members
        if member.pointer and member.type in vk.flags
    }


def facts(vk: Any) -> dict[str, Any]:
    return {
        "aliases": _aliases(vk),
        "flag_pointers": _flag_pointers(vk),
        "platforms": {name: extension.platform for name, extension in vk.extensions.items() if extension.platform},
    }
