"""The rules, described from their own definitions: for `vktrace rules`, and for docs/rules.md."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from vktrace.analyzer.rules.base import Rule

_INTRODUCTION = """\
# Rules

`vktrace rules --format markdown` makes this page. A `*` in an ID stands for the rest of a command's name. A rule is an
error unless it says that it is a warning.
"""


def _severity(rule: Rule) -> str:
    return "warning" if all(check.doubt and check.proven is None for check in rule.checks) else "error"


def _notes(rule: Rule) -> str:
    doubts = [
        f"A warning: {check.doubt}" if check.proven is None else f"Only a warning in this case: {check.doubt}"
        for check in rule.checks
        if check.doubt
    ]
    return " ".join(filter(None, [*doubts, rule.notes]))


def described(rule: Rule) -> dict[str, Any]:
    return {
        "id": rule.id,
        "severity": _severity(rule),
        "title": rule.title,
        "fix": rule.fix,
        "notes": _notes(rule),
        "retired": list(rule.retired),
    }


def explanation(rule: Rule) -> Iterator[tuple[str, str]]:
    parts = {"rule": rule.title, "fix": rule.fix, "note": _notes(rule), "once": ", ".join(rule.retired)}
    return ((title, text) for title, text in parts.items() if text)


def _owner(rule: Rule) -> str:
    owner = rule.id.split("-")[1] if rule.id.startswith("VUID") else "Rules without a VUID"
    return "Any command" if owner == "*" else owner


def markdown(rules: Sequence[Rule]) -> str:
    lines = [_INTRODUCTION]
    for owner, own in groupby(sorted(rules, key=lambda rule: (_owner(rule).lower(), rule.id[-5:])), key=_owner):
        lines += [f"## {owner}", "", "| ID | rule | fix |", "|---|---|---|"]
        for rule in own:
            retired = f"Once {', '.join(f'`{id}`' for id in rule.retired)}." if rule.retired else ""
            lines.append(
                f"| `{rule.id}` | {' '.join(filter(None, [rule.title, _notes(rule), retired]))} | {rule.fix} |"
            )
        lines.append("")
    return "\n".join(lines)
