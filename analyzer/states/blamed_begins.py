"""Begins that a finding has already blamed: of a scope that lacks its end, or of a secondary that lacks its flag.

One such mistake breaks a rule at each later command that it gets in the way of. Only the first is reported.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, stack
from vktrace.analyzer.recordings.render_pass_instances import instances
from vktrace.analyzer.recordings.scopes import Scope, in_scope, scopes
from vktrace.analyzer.states.misplaced_commands import blamed_by_commands


def _blamed_by_pass_ends(window: Window) -> pl.DataFrame:
    """The queries that are still active at the end of the render pass instance in which they were begun."""
    queries = scopes(window).filter(in_scope(Scope.QUERY)).select("recording", "opened", "until")
    passes = instances(window).select("recording", "entered", "left")
    found = last_before(queries, passes, "recording", "entered", "opened")
    return found.filter(col("left").is_between("opened", "until", closed="none")).select(blamed="opened", at="left")


def unless_blamed(window: Window, rows: pl.DataFrame, begin: str) -> pl.DataFrame:
    """The rows (at) for which no earlier finding has blamed the call in the column `begin`."""
    if rows.is_empty():
        return rows
    blames = stack([blamed_by_commands(window), _blamed_by_pass_ends(window)])
    firsts = blames.group_by(col("blamed").alias(begin)).agg(reported=col("at").min())
    found = rows.join(firsts, on=begin, how="left", maintain_order="left")
    return found.filter(col("reported").is_null() | (col("reported") >= col("at"))).drop("reported")
