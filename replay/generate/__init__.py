"""Writes the player's generated C. Runs at build time only."""

import json
from pathlib import Path

from vktrace.formats.registry import Registry
from vktrace.replay.generate import trampolines
from vktrace.replay.generate.needs import Tables

_BANNER = "/* Generated from the Vulkan registry by vktrace's build. */"


def main(folder: Path) -> None:
    registry = Registry.load(folder / "registry.tsv")
    tables = Tables(registry, json.loads((folder / "facts/requirements.json").read_bytes()))
    files = {"trampolines.c": trampolines.source(registry), "abilities.h": tables.header(), "needs.c": tables.source()}
    for name, lines in files.items():
        (folder / name).write_text("\n".join([_BANNER, *lines, ""]), encoding="utf-8")
