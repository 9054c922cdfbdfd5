"""What a check reports. The field names are the keys of `vktrace check --format json`."""

from dataclasses import dataclass, field
from enum import StrEnum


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


@dataclass
class Report:
    trace: str
    calls: int
    complete: bool
    frames: int = 0  # presents
    findings: list[Finding] = field(default_factory=list)
    invalidations: dict[str, int] = field(default_factory=dict)  # by cause
    notes: list[str] = field(default_factory=list)  # what could not be checked, and why
