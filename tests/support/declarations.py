"""Holds every table and extract that a test computes to the columns that it declares."""

from vktrace.analyzer.engine.columns import no_rows
from vktrace.analyzer.engine.extracts import Piece
from vktrace.analyzer.engine.window import Table

_compute, _extract = Table.__call__, Piece.extracted


def _held(frame, declaration):
    found, declared = dict(frame.schema), dict(no_rows(declaration.columns).schema)
    pairs = {name: (found.get(name), declared.get(name)) for name in found | declared}
    differences = {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
    assert not differences, f"{declaration.name} differs from its declaration, as (found, declared): {differences}"
    return frame


def _computed(table, window):
    return _compute(table, window) if table in window.tables else _held(_compute(table, window), table)


def enforce():
    Table.__call__ = _computed
    Piece.extracted = lambda piece, extract: _held(_extract(piece, extract), extract)
