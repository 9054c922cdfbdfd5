"""`--format sarif`: SARIF 2.1.0, with all that GitHub's code scanning requires.

A call's place is a line of the program's source, relative to the repository where it can be. A call with no known
source is placed in the trace.
"""

import json
from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from textwrap import shorten
from typing import Any
from urllib.parse import quote

from vktrace.analyzer.findings.fingerprints import kind_of, without_lines
from vktrace.analyzer.findings.records import Cause, Finding
from vktrace.analyzer.rules import find_rule
from vktrace.formats.stacks import StackFrame, own_frames
from vktrace.reports.reference import described
from vktrace.reports.results import Results
from vktrace.reports.sources import in_repository, repository, source_line
from vktrace.reports.words import place, what_happened
from vktrace.terminal import printable

_ROOT = "%SRCROOT%"
_LONGEST_DESCRIPTION = 1000  # GitHub takes 1,024 characters, escapes included
_SCHEMA = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"


def _message(text: str) -> dict[str, str]:
    """Brackets would make a link of a name, and braces a placeholder."""
    escapes = {"\\": "\\\\", "[": "\\[", "]": "\\]", "{": "{{", "}": "}}"}
    return {"text": printable(text).translate(str.maketrans(escapes))}


def _artifact(file: str) -> dict[str, str]:
    if (relative := in_repository(file)) is not None:
        return {"uri": quote(relative, errors="surrogateescape"), "uriBaseId": _ROOT}
    path = Path(file)
    return {"uri": path.as_uri() if path.is_absolute() else quote(path.as_posix(), errors="surrogateescape")}


def _line_of(file: str, line: int, text: str = "") -> dict[str, Any]:
    columns = {"startColumn": len(text) - len(text.lstrip()) + 1, "endColumn": max(len(text), 1) + 1}
    return {"artifactLocation": _artifact(file), "region": {"startLine": line, "endLine": line, **columns}}


def _source_of(frame: StackFrame) -> dict[str, Any] | None:
    return _line_of(frame.file, frame.line, source_line(frame)) if frame.file and frame.line else None


def _location(trace: str, call: Finding | Cause) -> dict[str, Any]:
    frames = sorted(own_frames(call.stack), key=lambda frame: in_repository(frame.file or "") is None)
    source = next(filter(None, map(_source_of, frames)), None)
    logical = {"name": call.command, "fullyQualifiedName": f"call {call.call}", "kind": "function"}
    return {
        # Viewers insist on a line. In the trace, it is the call's line in `vktrace dump --format jsonl`.
        "physicalLocation": source or _line_of(trace, call.call + 2),
        "logicalLocations": [logical],
        "message": _message(f"call {call.call}, {call.command} ({place(call)}): {call.message}"),
    }


def _frame(frame: StackFrame) -> dict[str, Any]:
    source = _source_of(frame)
    location = {"message": _message(str(frame))} | ({"physicalLocation": source} if source else {})
    return {"location": location} | ({"module": printable(frame.module)} if frame.module else {})


def _step(trace: str, call: Finding | Cause) -> dict[str, Any]:
    stack = {"stack": {"frames": list(map(_frame, call.stack))}} if call.stack else {}
    return {"location": _location(trace, call)} | stack


def _rule(id: str) -> dict[str, Any]:
    rule = find_rule(id)
    assert rule
    facts = described(rule)
    descriptor = {
        "id": id,
        "shortDescription": _message(rule.title),
        "fullDescription": _message(shorten(f"{rule.title} {facts['notes']}", _LONGEST_DESCRIPTION)),
        "help": _message(rule.fix),
        "defaultConfiguration": {"level": facts["severity"]},
    }
    return descriptor | ({"deprecatedIds": list(rule.retired)} if rule.retired else {})


def _identities(findings: list[Finding]) -> Iterator[str]:
    """What GitHub follows an alert by. It must stay the same when lines move."""
    seen = Counter[str]()
    for name in (without_lines(finding.fingerprint) for finding in findings):
        seen[name] += 1
        yield f"{name}:{seen[name]}"


def _result(finding: Finding, identity: str, rule_index: int, traces: list[str]) -> dict[str, Any]:
    steps = [_step(finding.trace, call) for call in finding.chain]
    return {
        "ruleId": finding.id,
        "ruleIndex": rule_index,
        "level": finding.severity,
        "message": _message(finding.message),
        "locations": [steps[-1]["location"]],
        "codeFlows": [{"threadFlows": [{"locations": steps}]}],
        "partialFingerprints": {"vktrace/v1": kind_of(finding.fingerprint), "primaryLocationLineHash": identity},
        "occurrenceCount": finding.count,
        "properties": {"call": finding.call, "frame": finding.frame, "thread": finding.thread, "traces": traces},
    }


def render(results: Results) -> str:
    ids = sorted({finding.id for finding in results.findings})
    notifications: list[dict[str, Any]] = [{"level": "note", "message": _message(note)} for note in results.notes]
    notifications += [{"level": "error", "message": _message(failure.message)} for failure in results.failures]
    notifications += [{"level": "error", "message": _message(failure)} for failure in results.program_failures]
    notifications += [
        {"level": "warning", "message": _message(what_happened(one)), "locations": [_location(trace, one.calls[0])]}
        for trace, one in results.incidents
    ]
    run = {
        "tool": {"driver": {"name": "vktrace", "version": version("vktrace"), "rules": list(map(_rule, ids))}},
        "invocations": [{"executionSuccessful": not results.failures, "toolExecutionNotifications": notifications}],
        "originalUriBaseIds": {_ROOT: {"uri": repository().as_uri().rstrip("/") + "/"}},
        "columnKind": "unicodeCodePoints",
        "results": [
            _result(finding, identity, ids.index(finding.id), results.traces_of[finding.fingerprint])
            for finding, identity in zip(results.findings, _identities(results.findings), strict=True)
        ],
    }
    return json.dumps({"$schema": _SCHEMA, "version": "2.1.0", "runs": [run]}, indent=2) + "\n"
