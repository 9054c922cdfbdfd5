"""Which findings a run reports: `--select`, `--ignore` and the baseline."""

import json
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from vktrace.analyzer.findings.records import Finding
from vktrace.analyzer.rules import all_rules, find_rule
from vktrace.analyzer.rules.base import Rule
from vktrace.formats.errors import VktraceError
from vktrace.formats.registry import registry

_MOST_BASELINE_BYTES = 256 << 20


def split(options: Iterable[str]) -> list[str]:
    return [word for option in options for word in option.replace(",", " ").split()]


def _fits(id: str, pattern: str) -> bool:
    """A pattern is a glob, or an ID with any of its leading words left out: `00092`."""
    id, pattern = id.lower(), pattern.lower()
    return fnmatchcase(id, pattern) or id.endswith(f"-{pattern}")


def is_selected(id: str, patterns: Sequence[str]) -> bool:
    rule = find_rule(id)
    return any(_fits(name, pattern) for name in (id, *(rule.retired if rule else ())) for pattern in patterns)


@cache
def _ids_of(id: str) -> tuple[str, ...]:
    rule = find_rule(id)
    assert rule
    commands = [name for name in registry().names("command") if fnmatchcase(name, id.split("-")[1])]
    return (id, *rule.retired, *(map(rule.id_for, commands) if "*" in id else ()))


def rules_matching(pattern: str) -> Iterator[Rule]:
    return (rule for rule in all_rules() if any(_fits(id, pattern) for id in _ids_of(rule.id)))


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
