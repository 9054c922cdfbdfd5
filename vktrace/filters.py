"""Which findings a run reports: `--select` and `--ignore`."""

from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cache

from vktrace.analyzer.rules import all_rules, find_rule
from vktrace.analyzer.rules.base import Rule
from vktrace.formats.registry import registry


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
    if rule.ids:
        return id, *rule.retired, *rule.ids()
    commands = [name for name in registry().names("command") if fnmatchcase(name, id.split("-")[1])]
    return (id, *rule.retired, *(map(rule.id_for, commands) if "*" in id else ()))


def rules_matching(pattern: str) -> Iterator[Rule]:
    return (rule for rule in all_rules() if any(_fits(id, pattern) for id in _ids_of(rule.id)))
