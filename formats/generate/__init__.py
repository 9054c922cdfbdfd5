"""Turns Khronos's registry into vktrace's tables. Runs at build time only."""

import json
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from vktrace.formats.registry import Registry


def _write_facts(folder: Path) -> None:
    from vulkan_object import get_vulkan_object

    from vktrace.formats.generate import facts

    folder.mkdir(exist_ok=True)
    for module in iter_modules(facts.__path__):
        found = import_module(f"{facts.__name__}.{module.name}").facts(get_vulkan_object(video=True))
        (folder / f"{module.name}.json").write_text(json.dumps(found, separators=(",", ":")), encoding="utf-8")


def main(folder: Path) -> None:
    from vktrace.formats.generate.c_source import api_header, tables_source
    from vktrace.formats.generate.entries import registry_lines
    from vktrace.formats.generate.gfxr_source import gfxr_tables_source

    lines = registry_lines()
    (folder / "registry.tsv").write_text("\n".join(lines) + "\n")
    registry = Registry(lines)
    (folder / "vk_api.h").write_text(api_header(registry))
    (folder / "vk_tables.c").write_text(tables_source(registry))
    (folder / "gfxr_tables.c").write_text(gfxr_tables_source(registry))
    _write_facts(folder / "facts")
