"""What a rule is made of. A rule is a condition on the rows of a table, with the words to report it in."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Self

import polars as pl

from vktrace.analyzer.engine.window import Table
from vktrace.analyzer.findings.story import Story

Why = Callable[[Story], None]


@dataclass(frozen=True, eq=False)
class Check:
    """One way to break a rule.

    on       A table with the columns `at` and `command`. A row stands for one call, or for `count` of them.
    when     True for the rows that break the rule. Null is not true, so what is unknown accuses nobody.
    message  A template over the row's columns: see `wording.Phrase`.
    why      Tells the causes.
    by       Columns that tell two kinds of mistake apart. Their values must not differ between captures of a program.
    doubt    What the trace cannot show. It makes the finding a warning, except in the rows that are `proven`.

    Findings are also told apart by the debug name, without its digits, of the first object in the message.
    """

    on: Table
    when: pl.Expr
    message: str
    why: Why | None = None
    by: tuple[str, ...] = ()
    doubt: str = ""
    proven: pl.Expr | None = None


@dataclass
class Rule:
    id: str  # a `*` stands for the rest of the command's name
    title: str  # the requirement, in one sentence
    fix: str
    checks: list[Check]
    retired: tuple[str, ...] = ()  # IDs that earlier specifications had for it
    notes: str = ""  # what else a user should know of how it is checked
    needs_timing: bool = field(default=False, kw_only=True)
    # A family that the registry generates lists its IDs. Its own is then a heading, and each row has one, in `id`.
    ids: Callable[[], Collection[str]] | None = field(default=None, kw_only=True)

    def also(self, check: Check) -> Self:
        self.checks.append(check)
        return self

    def id_for(self, command: str) -> str:
        prefix, star, suffix = self.id.partition("*")
        return f"{prefix.partition('-')[0]}-{command}{suffix}" if star else self.id


RULES: dict[str, Rule] = {}


def rule(
    id: str,
    title: str,
    *,
    on: Table,
    when: pl.Expr,
    message: str,
    fix: str,
    why: Why | None = None,
    by: tuple[str, ...] = (),
    doubt: str = "",
    proven: pl.Expr | None = None,
    retired: tuple[str, ...] = (),
    notes: str = "",
    needs_timing: bool = False,
    ids: Callable[[], Collection[str]] | None = None,
) -> Rule:
    """Registers a rule. See `Rule` and `Check`."""
    assert id not in RULES, f"{id} is defined twice"
    check = Check(on, when, message, why, by, doubt, proven)
    RULES[id] = Rule(id, title, fix, [check], retired, notes, needs_timing=needs_timing, ids=ids)
    return RULES[id]
