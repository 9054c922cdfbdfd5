"""What `check` and `run` can be asked for. This imports nothing that is slow, so options are parsed before polars."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"
    SARIF = "sarif"
    HTML = "html"


class Threshold(StrEnum):
    ERROR = "error"
    WARNING = "warning"
    NEVER = "never"


@dataclass(frozen=True)
class Options:
    form: Format = Format.TEXT
    output: Path | None = None
    invalidations: bool = False
    select: Sequence[str] = ()
    ignore: Sequence[str] = ()
    fail_on: Threshold = Threshold.ERROR
    baseline: Path | None = None
    write_baseline: Path | None = None
    workers: int = 0
    scheduler: str = ""
    symbols: Sequence[Path] = ()
    full_stacks: bool = False
