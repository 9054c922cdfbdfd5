"""Tables say what they hold, and rules ask only for that. conftest.py holds each computed table to its declaration."""

import re
from string import Formatter

import polars as pl
import pytest

from support.program import Program
from vktrace.analyzer.engine.columns import MOMENT, no_rows
from vktrace.analyzer.engine.extracts import EXTRACTS
from vktrace.analyzer.engine.window import TABLES
from vktrace.analyzer.recordings.command_buffers import recordings
from vktrace.analyzer.rules import all_rules
from vktrace.analyzer.rules.base import Check

RULES = all_rules()
DECLARED = [*TABLES, *EXTRACTS]


def fields_of(template):
    for _, field, specification, _ in Formatter().parse(template):
        if field:
            yield re.match(r"\w+", field)[0]
            yield from fields_of(specification)


def unknown_columns(check):
    conditions = [check.when, *([] if check.proven is None else [check.proven])]
    named = {"at", "command", *check.by, *fields_of(check.message)}
    named |= {name for condition in conditions for name in condition.meta.root_names()}
    return named - set(check.on.columns)


def test_each_table_says_what_a_row_is_and_what_its_columns_mean():
    assert [table.name for table in DECLARED if not (table.__doc__ or "").startswith("One row for")] == []
    assert [table.name for table in DECLARED if not table.columns] == []
    assert [(t.name, name) for t in DECLARED for name, (_, meaning) in t.columns.items() if not meaning] == []


def test_rules_name_only_the_columns_of_their_tables():
    unknown = [(rule.id, names) for rule in RULES for check in rule.checks if (names := unknown_columns(check))]
    assert unknown == []


def test_conditions_fit_the_declared_types():
    for rule in RULES:
        for check in rule.checks:
            assert no_rows(check.on.columns).select(check.when).dtypes == [pl.Boolean], rule.id


def test_a_misspelt_column_is_noticed():
    check = Check(recordings, pl.col("bufer") != 0, "{buffer:{kind}} is wrong", by=("levle",))
    assert {"bufer", "kind", "levle"} <= unknown_columns(check)


def test_a_table_that_differs_from_its_declaration_is_noticed(monkeypatch):
    monkeypatch.setattr(recordings, "columns", recordings.columns | {"imagined": (MOMENT, "nothing")})
    p = Program()
    p.primary()
    with pytest.raises(AssertionError, match="imagined"):
        p.check()
