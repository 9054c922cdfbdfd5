"""Turns Khronos's registry into vktrace's tables. Runs at build time only."""

from pathlib import Path

from ..registry import Registry


def main(folder: Path) -> None:
    from .c_source import api_header, tables_source
    from .entries import registry_lines

    lines = registry_lines()
    (folder / "registry.tsv").write_text("\n".join(lines) + "\n")
    registry = Registry(lines)
    (folder / "vk_api.h").write_text(api_header(registry))
    (folder / "vk_tables.c").write_text(tables_source(registry))
