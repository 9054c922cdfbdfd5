"""`--format json`. docs/check.md lists the keys."""

import json
from dataclasses import asdict
from typing import Any

from vktrace.analyzer.findings.incidents import Incident
from vktrace.analyzer.findings.records import ObjectRef, to_json
from vktrace.reports.results import Results


def _event(trace: str, row: dict[str, Any]) -> dict[str, Any]:
    buffer = ObjectRef("VkCommandBuffer", hex(row["buffer"]), row["name"] or "")
    blamed = row["object"] and ObjectRef(row["object_type"], hex(row["object"]), row["object_name"] or "")
    place = {key: row[key] for key in ("call", "command", "frame", "thread", "cause")}
    return {"trace": trace, **place, "buffer": asdict(buffer), "object": asdict(blamed) if blamed else None}


def _incident(trace: str, incident: Incident) -> dict[str, Any]:
    calls = {"calls": list(map(to_json, incident.calls)), "pending": list(map(to_json, incident.pending))}
    return {"trace": trace, "kind": incident.kind, **calls, "pending_count": incident.pending_count}


def render(results: Results) -> str:
    document = {
        "calls": results.calls,
        "frames": results.frames,
        "complete": results.complete,
        "invalidations": results.invalidations,
        "incidents": [_incident(*each) for each in results.incidents],
        "findings": [to_json(f) | {"traces": results.traces_of[f.fingerprint]} for f in results.findings],
        "suppressed": {"ignored": results.ignored, "baseline": results.known},
        "notes": results.notes,
        "traces": [
            {"trace": report.trace, "calls": report.calls, "frames": report.frames, "complete": report.complete}
            for report in results.reports
        ],
        "failures": [failure._asdict() for failure in results.failures],
    }
    if results.program_failures:
        document["program_failures"] = results.program_failures
    if listed := [(r.trace, r.events) for r in results.reports if r.events is not None]:
        document["invalidation_events"] = [
            _event(trace, row) for trace, events in listed for row in events.iter_rows(named=True)
        ]
    return json.dumps(document, indent=2) + "\n"
