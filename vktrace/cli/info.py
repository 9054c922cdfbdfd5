"""`vktrace info`"""

import json
from collections.abc import Iterator
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from vktrace.formats.importing import open_any
from vktrace.summary import summarize
from vktrace.terminal import printable, progress

_COMMANDS_SHOWN = 10


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


def _size(count: float) -> str:
    for unit in ("bytes", "kB", "MB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.1f} GB"


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    info = summary["info"]
    facts = {
        "source": info["source"],
        **{key.replace("_", " "): info[key] for key in ("application", "engine", "command_line", "device", "driver")},
        "Vulkan": info["api_version"],
        "started": info["started"],
        "duration": summary["seconds"] and f"{summary['seconds']:,.3f} s",
        "ending": info["ending"],
        **{key: f"{summary[key]:,}" for key in ("calls", "frames", "threads")},
        "mapped writes": summary["memory_bytes"] and _size(summary["memory_bytes"]),
        "size": _size(summary["bytes"]),
        "format": f"{summary['format']}" + (f", registry {summary['registry']}" if summary["registry"] else ""),
    }
    yield summary["trace"]
    yield from (f"  {label:<14} {value}" for label, value in facts.items() if value)
    if summary["commands"]:
        yield from ("", "Most frequent commands")
        for name, count in islice(summary["commands"].items(), _COMMANDS_SHOWN):
            yield f"  {count:>14,} {name}"
    if summary["notes"]:
        yield from ("", *summary["notes"])


def command(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="A trace, or anything that `vktrace import` reads.")],
    form: Annotated[Format, typer.Option("--format", help="json also counts every command.")] = Format.TEXT,
) -> None:
    """Say what a trace holds, and what it lacks."""
    with progress(f"Reading {trace}") as report, open_any(trace, report) as opened:
        summary = summarize(opened, report)
    print(json.dumps(summary) if form is Format.JSON else "\n".join(map(printable, _lines(summary))))
