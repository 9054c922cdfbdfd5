"""The rules. Each module of this package registers its own."""

from fnmatch import fnmatchcase
from functools import cache
from importlib import import_module
from itertools import chain
from pkgutil import iter_modules

from vktrace.analyzer.rules.base import RULES, Rule


@cache
def all_rules() -> tuple[Rule, ...]:
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return tuple(RULES[id] for id in sorted(RULES))


def find_rule(id: str) -> Rule | None:
    """The rule behind a finding's ID, or behind a retired ID."""
    exact = (rule for rule in all_rules() if id == rule.id or id in rule.retired)
    patterns = (rule for rule in all_rules() if "*" in rule.id and not rule.ids and fnmatchcase(id, rule.id))
    generated = (rule for rule in all_rules() if rule.ids and id in rule.ids())
    return next(chain(exact, patterns, generated), None)
