"""What a check reports. The fields of a finding are keys of `vktrace check --format json`."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import polars as pl


class Severity(StrEnum):
    ERROR = "error"  # the trace proves a violation
    WARNING = "warning"


@dataclass(frozen=True)
class ObjectRef:
    type: str  # such as "VkCommandBuffer"
    handle: str  # in hexadecimal: JSON numbers cannot hold 64 bits
    name: str  # the program's debug name for it, or empty


@dataclass(frozen=True)
class Cause:
    """An earlier call that helped to bring about a finding."""

    call: int
    command: str
    frame: int
    thread: int
    message: str
    labels: tuple[str, ...]  # the debug labels around the call, outermost first
    objects: tuple[ObjectRef, ...]


@dataclass(frozen=True)
class Finding:
    """The first of `count` calls that break a rule in the same way."""

    id: str
    severity: Severity
    count: int
    trace: str
    call: int
    command: str
    frame: int
    thread: int
    message: str
    labels: tuple[str, ...]
    objects: tuple[ObjectRef, ...]
    causes: tuple[Cause, ...]
    fix: str
    fingerprint: str  # the same for the same mistake in another capture of the program

    @property
    def chain(self) -> "tuple[Cause | Finding, ...]":
        """The causes, and then the failing call."""
        return (*self.causes, self)


class Change(NamedTuple):
    call: int
    command: str
    frame: int
    thread: int
    state: str
    cause: str  # of an invalidation
    skipped: int  # how many of the buffer's changes before this one are left out


class Track(NamedTuple):
    """One command buffer in the timeline of a finding."""

    handle: str
    name: str
    secondary: bool
    changes: tuple[Change, ...]


@dataclass
class Report:
    trace: str
    calls: int
    complete: bool
    frames: int = 0  # presents
    findings: list[Finding] = field(default_factory=list)
    invalidations: dict[str, int] = field(default_factory=dict)  # by cause
    notes: list[str] = field(default_factory=list)  # what could not be checked, and why
    events: pl.DataFrame | None = None  # every invalidation, if they were asked for
    timelines: dict[str, tuple[Track, ...]] = field(default_factory=dict)  # by fingerprint; likewise
