"""Holds every table that a test computes to the columns that it declares."""

from vktrace.analyzer.engine.columns import no_rows
from vktrace.analyzer.engine.window import Table

_unchecked = Table.__call__


def _checked(table, window):
    is_new = table not in window.tables
    frame = _unchecked(table, window)
    if is_new:
        found, declared = dict(frame.schema), dict(no_rows(table.columns).schema)
        differences = {
            name: (found.get(name), declared.get(name))
            for name in found | declared
            if found.get(name) != declared.get(name)
        }
        assert not differences, f"{table.name} differs from its declaration, as (found, declared): {differences}"
    return frame


def enforce():
    Table.__call__ = _checked
