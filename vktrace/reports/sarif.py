"""`--format sarif`: SARIF 2.1.0. A trace is a binary file, so a place in it is a logical location: a call."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote

from vktrace.analyzer.findings.records import Cause, Finding
from vktrace.analyzer.rules import find_rule
from vktrace.reports.results import Results
from vktrace.reports.words import place
from vktrace.terminal import printable

_SCHEMA = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"


def _message(text: str) -> dict[str, str]:
    """Brackets would make a link of a name, and braces a placeholder."""
    escapes = {"\\": "\\\\", "[": "\\[", "]": "\\]", "{": "{{", "}": "}}"}
    return {"text": printable(text).translate(str.maketrans(escapes))}


def _artifact(trace: str) -> dict[str, str]:
    path = Path(trace)
    return {"uri": path.as_uri() if path.is_absolute() else quote(path.as_posix(), errors="surrogateescape")}


def _location(trace: str, call: Finding | Cause) -> dict[str, Any]:
    logical = {"name": call.command, "fullyQualifiedName": f"call {call.call}", "kind": "function"}
    return {
        # Viewers insist on a line. This is the call's line in `vktrace dump --format jsonl`.
        "physicalLocation": {"artifactLocation": _artifact(trace), "region": {"startLine": call.call + 2}},
        "logicalLocations": [logical],
        "message": _message(f"call {call.call}, {call.command} ({place(call)}): {call.message}"),
    }


def _rule(id: str) -> dict[str, Any]:
    rule = find_rule(id)
    assert rule
    described = {"id": id, "shortDescription": _message(rule.title), "help": _message(rule.fix)}
    return described | ({"deprecatedIds": list(rule.retired)} if rule.retired else {})


def _result(finding: Finding, rule_index: int, traces: list[str]) -> dict[str, Any]:
    steps = [{"location": _location(finding.trace, call)} for call in finding.chain]
    return {
        "ruleId": finding.id,
        "ruleIndex": rule_index,
        "level": finding.severity,
        "message": _message(finding.message),
        "locations": [_location(finding.trace, finding)],
        "codeFlows": [{"threadFlows": [{"locations": steps}]}],
        "partialFingerprints": {"vktrace/v1": finding.fingerprint},
        "occurrenceCount": finding.count,
        "properties": {"call": finding.call, "frame": finding.frame, "thread": finding.thread, "traces": traces},
    }


def render(results: Results) -> str:
    ids = sorted({finding.id for finding in results.findings})
    notifications = [{"level": "note", "message": _message(note)} for note in results.notes]
    notifications += [{"level": "error", "message": _message(failure.message)} for failure in results.failures]
    run = {
        "tool": {"driver": {"name": "vktrace", "version": version("vktrace"), "rules": list(map(_rule, ids))}},
        "invocations": [{"executionSuccessful": not results.failures, "toolExecutionNotifications": notifications}],
        "results": [_result(f, ids.index(f.id), results.traces_of[f.fingerprint]) for f in results.findings],
    }
    return json.dumps({"$schema": _SCHEMA, "version": "2.1.0", "runs": [run]}, indent=2) + "\n"
