"""What a check reports. The fields of a finding are keys of `vktrace check --format json`."""

from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import polars as pl

from vktrace.formats.stacks import Stack

if TYPE_CHECKING:
    from vktrace.analyzer.findings.incidents import Incident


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
    stack: Stack = ()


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
    stack: Stack = ()

    @property
    def chain(self) -> "tuple[Cause | Finding, ...]":
        """The causes, and then the failing call."""
        return (*self.causes, self)


def to_json(call: Finding | Cause) -> dict[str, Any]:
    """The keys of `check --format json`, in plain dicts and lists."""
    plain = {"labels": list(call.labels), "objects": [asdict(item) for item in call.objects]}
    causes = {"causes": list(map(to_json, call.causes))} if isinstance(call, Finding) else {}
    return vars(call) | plain | causes | {"stack": [frame.to_json() for frame in call.stack]}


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
    lost_calls: int = 0  # that are missing from the trace
    cut_off: bool = False  # the trace ends before the program did
    incidents: "list[Incident]" = field(default_factory=list)
    events: pl.DataFrame | None = None  # every invalidation, if they were asked for
    timelines: dict[str, tuple[Track, ...]] = field(default_factory=dict)  # by fingerprint; likewise
