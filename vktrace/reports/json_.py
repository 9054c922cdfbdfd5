"""`--format json`. docs/check.md lists the keys."""

import json
from dataclasses import asdict

from .results import Results


def render(results: Results) -> str:
    document = {
        "calls": results.calls,
        "frames": results.frames,
        "complete": results.complete,
        "invalidations": results.invalidations,
        "findings": [asdict(f) | {"traces": results.traces_of[f.fingerprint]} for f in results.findings],
        "suppressed": {"ignored": results.ignored, "baseline": results.known},
        "notes": results.notes,
        "traces": [
            {"trace": report.trace, "calls": report.calls, "frames": report.frames, "complete": report.complete}
            for report in results.reports
        ],
        "failures": [failure._asdict() for failure in results.failures],
    }
    return json.dumps(document, indent=2) + "\n"
