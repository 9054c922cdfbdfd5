"""Writes the tables of `native/machine/needs.h`: what each part of Vulkan needs of a device."""

import re
from collections.abc import Iterable
from typing import Any

from vktrace.formats.registry import LINUX_PLATFORMS, Kind, Member, Registry, Struct
from vktrace.replay.generate import exceptions
from vktrace.replay.generate.spirv import CAPABILITIES

Requirement = list[list[str]]  # alternatives, each with the names that it needs
_PUBLIC_LISTS = ("VkDynamicState", "capabilities", "formats")


def _array(declaration: str, rows: Iterable[str]) -> list[str]:
    return [f"const {declaration} = {{", *(f"    {row}," for row in rows), "};"]


def _features_by_use(facts: dict[str, Any]) -> dict[str, list[str]]:
    """For each command, struct, member and value that needs a feature, those of which it needs one."""
    features: dict[str, list[str]] = {}
    for names, uses in exceptions.FEATURE_USES.items():
        for use in uses.split():
            features.setdefault(use, []).extend(names.split())
    for state, command in facts["dynamic_states"].items():
        feature = "extendedDynamicState3" + re.sub("^vkCmdSet|(EXT|NV)$", "", command)
        if feature in facts["features"]:
            features[command] = [feature, "shaderObject"]
        if command in features:
            features[state] = features[command]
    return features


class Tables:
    """`facts` are those of `formats/generate/facts/requirements.py`."""

    def __init__(self, registry: Registry, facts: dict[str, Any]) -> None:
        self._registry, self._facts = registry, facts
        self._abilities = sorted({*facts["extensions"], *facts["versions"], *facts["features"]})
        self._known = set(self._abilities)
        self._features = _features_by_use(facts)
        self._needs: dict[str, str] = {}  # the C name of each distinct need, by its initializer
        self._value_lists: dict[str, list[str]] = {}  # by enum type

    def _need(self, requirement: Requirement) -> str:
        alternatives = sorted({tuple(names) for names in requirement if self._known.issuperset(names)})
        if not alternatives or () in alternatives:
            return "NULL"
        words = ", OR, ".join(", ".join(f"ABILITY_{name}" for name in names) for names in alternatives)
        return self._needs.setdefault(f"{{{words}, END}}", f"need_{len(self._needs)}")

    def _need_of(self, part: str) -> str:
        providers = self._facts["parts"].get(part, [[]])
        features = [[name] for name in self._features.get(part, [])] or [[]]
        return self._need([sorted({*provider, *feature}) for provider in providers for feature in features])

    def _ability(self, name: str) -> str:
        extension = self._facts["extensions"].get(name, {})
        successor = f"ABILITY_{extension['successor']}" if extension.get("successor") in self._known else "END"
        version = re.fullmatch(r"VK_VERSION_(\d)_(\d+)", name)
        number = int(version[1]) << 22 | int(version[2]) << 12 if version else 0
        dispensable = int(bool(exceptions.DISPENSABLE.search(name)))
        return f'{{"{name}", {number}, {successor}, {dispensable}, {self._need(extension.get("depends", []))}}}'

    def _stand_in(self, enum: str, value: str) -> str:
        for pattern, bits in exceptions.PERMISSIONS.items():
            if re.match(pattern, enum):
                return " | ".join(bits) or "0"
        return exceptions.STAND_INS.get(value, "NO_STAND_IN")

    def _values(self, enum: str) -> list[str]:
        if enum not in self._value_lists:
            names = self._registry.enum(enum).names.values()
            needs = {name: self._need_of(name) for name in names if name not in exceptions.LEFT_TO_CODE}
            self._value_lists[enum] = [
                f'{{"{name}", {name}, {need}, {self._stand_in(enum, name)}}}'
                for name, need in needs.items()
                if need != "NULL"
            ]
        return self._value_lists[enum]

    def _role(self, path: str, member: Member) -> str | None:
        """The fields of the member's mark after its index, if it has one."""
        if member.name == "return" or member.output or path in exceptions.REQUESTED_ADDRESSES:
            return None
        if member.type == "VkDeviceAddress" or member.type.startswith("VkDeviceOrHostAddress"):
            return "ROLE_ADDRESS"
        if path in exceptions.SHADER_DATA:
            return "ROLE_SHADER_DATA"
        if path in self._features:
            return f"ROLE_SWITCH, .need = {self._need_of(path)}"
        if member.type in ("VkFormat", "VkSampleCountFlagBits"):
            return "ROLE_FORMAT" if member.type == "VkFormat" else "ROLE_SAMPLES"
        if member.kind in (Kind.ENUM, Kind.FLAGS) and member.type != "VkDynamicState" and self._values(member.type):
            return f"ROLE_{member.kind.name}, .values = &values_{member.type}"
        return None

    def _part(self, layout: Struct, platform: str) -> str:
        """The row of a struct, or of a command's parameters."""
        roles = [] if layout.union else [self._role(f"{layout.name}.{m.name}", m) for m in layout.members]
        marks = [f"{{{index}, .role = {role}}}" for index, role in enumerate(roles) if role]
        listed = f"(const mark[]){{{', '.join(marks)}}}" if marks else "NULL"
        return f"{{{self._need_of(layout.name)}, {listed}, {len(marks)}, {int(platform not in LINUX_PLATFORMS)}}}"

    def header(self) -> list[str]:
        names = (f"    ABILITY_{name}," for name in self._abilities)
        return ["#pragma once", "enum {", *names, "    ABILITY_COUNT", "};"]

    def _value_tables(self) -> list[str]:
        return [
            f"{'static ' * (enum not in _PUBLIC_LISTS)}value_list values_{enum} = "
            f"{{.items = (const named_value[]){{{', '.join(rows)}}}, .count = {len(rows)}}};"
            for enum, rows in self._value_lists.items()
            if rows
        ]

    def source(self) -> list[str]:
        registry, facts = self._registry, self._facts
        structs = [registry.struct(name) for name in registry.names("struct")]
        commands = [registry.command(registry.command(name).canonical) for name in registry.names("command")]
        capabilities = [
            f'{{"{name}", {CAPABILITIES[name]}, {self._need(needed)}, NO_STAND_IN}}'
            for name, needed in facts["capabilities"].items()
            if name in CAPABILITIES
        ]
        formats = [f'{{"{name}", {name}, NULL, NO_STAND_IN}}' for name in registry.formats]
        setters = [f"[CMD_{registry.command(name).canonical}] = true" for name in {*facts["dynamic_states"].values()}]
        self._values("VkDynamicState")
        tables = [
            *_array("ability abilities[]", map(self._ability, self._abilities)),
            *_array("part struct_parts[]", (self._part(each, each.platform) for each in structs)),
            *_array("part command_parts[]", (self._part(each.params, each.platform) for each in commands)),
            *_array("bool sets_dynamic_state[VKT_COMMAND_COUNT]", sorted(set(setters))),
        ]
        self._value_lists |= {"capabilities": capabilities, "formats": formats}
        needs = (f"static const int16_t {name}[] = {words};" for words, name in self._needs.items())
        return ['#include "machine/needs.h"', *needs, *self._value_tables(), *tables]
