"""Baselines: the findings that a project already knows of, and that a report leaves out."""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from vktrace.analyzer.findings.fingerprints import kind_of, without_lines
from vktrace.analyzer.findings.records import Finding
from vktrace.formats.errors import VktraceError

_MOST_BASELINE_BYTES = 256 << 20


def read_baseline(path: Path) -> frozenset[str]:
    """The fingerprints in a baseline, or in a JSON report."""
    try:
        with path.open("rb") as file:
            findings = json.loads(file.read(_MOST_BASELINE_BYTES))["findings"]
        return frozenset(str(finding["fingerprint"]) for finding in findings)
    except OSError as error:
        raise VktraceError(
            f"cannot read the baseline {path}: {error.strerror}; make one with --write-baseline"
        ) from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise VktraceError(f"cannot read the baseline {path}: it is not one that --write-baseline wrote") from None


def baseline_text(findings: Iterable[Finding]) -> str:
    """It holds nothing that differs between captures, so that it can be kept under version control."""
    entries = sorted(
        {(f.id, f.command, next((o.name for o in f.objects if o.name), ""), f.fingerprint) for f in findings}
    )
    keys = ("id", "command", "object", "fingerprint")
    return json.dumps({"findings": [dict(zip(keys, entry, strict=True)) for entry in entries]}, indent=2) + "\n"


def covered(fingerprints: Sequence[str], baseline: Collection[str]) -> set[str]:
    """Those of the fingerprints that the baseline accounts for.

    Where either side has no call sites, the kind of mistake decides. Otherwise, since edits move lines, an entry that
    nothing matches exactly accounts for one finding of its kind in the same functions.
    """
    kinds = set(map(kind_of, baseline))
    known = {one for one in fingerprints if one in baseline or kind_of(one) in baseline or one in kinds}
    spare = Counter(without_lines(entry) for entry in baseline if entry not in known)
    for fingerprint in fingerprints:
        if fingerprint not in known and spare[without_lines(fingerprint)] > 0:
            spare[without_lines(fingerprint)] -= 1
            known.add(fingerprint)
    return known
