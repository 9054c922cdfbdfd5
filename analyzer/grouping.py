"""Folds the rows that break a rule into groups of repeats, and makes a finding of a group's first row."""

import re
from itertools import groupby
from typing import Any, NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import MOMENT
from vktrace.analyzer.engine.moments import TICK, call_at, call_of
from vktrace.analyzer.engine.window import Window
from vktrace.analyzer.findings.debug_names import labels_at, name_stem, names, with_names
from vktrace.analyzer.findings.fingerprints import digest, kind_of, site_suffix
from vktrace.analyzer.findings.records import Cause, Finding, Severity
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.findings.wording import Phrase, is_object_type
from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.analyzer.recordings.command_buffers import recordings
from vktrace.analyzer.rules.base import Check, Rule

_CALLS_MISSING = "Calls that are missing from the trace may explain this."
_IN_SNAPSHOT = "The call is part of the snapshot that the capture starts with, and the program may never have made it."
_TIE_BREAKERS = ("index", "buffer", "object", "recording")
# Columns with the moment of an earlier call that made the mistake. The first that a row has counts for its call site.
_CULPRITS = ("culprit", "invalid", "died", "freed", "child")


class Group(NamedTuple):
    id: str
    fingerprint: str
    rule: Rule
    check: Check
    row: dict[str, Any]  # the first
    calls: int

    def order(self) -> tuple[int, int, str]:
        return self.row["at"], self.rule.checks.index(self.check), self.fingerprint

    def at_any_site(self) -> "Group":
        return self._replace(fingerprint=kind_of(self.fingerprint))

    def as_overflow(self) -> "Group":
        return self._replace(fingerprint=digest(self.id, self.row["_proven"], self.row["_whole"]))


def _with_stems(window: Window, rows: pl.DataFrame, message: str) -> pl.DataFrame:
    """Adds `_stem`: the name of the message's first object. Its digits only count frames or threads."""
    subject = next((m for m in re.finditer(r"{(\w+):(Vk\w+)}", message) if is_object_type(m[2])), None)
    if subject is None or not names.may_have_rows(window):
        return rows.with_columns(_stem=pl.lit(""))
    at = pl.coalesce("named_at", "at") if "named_at" in rows.columns else None
    named = with_names(window, rows, pl.lit(object_type(subject[2])), subject[1], at)
    return named.with_columns(_stem=name_stem)


def _with_sites(window: Window, rows: pl.DataFrame) -> pl.DataFrame:
    """Adds `_site`, which tells apart the places in the source where a mistake is made with an unnamed object."""
    stacks = window.trace.stacks
    if not stacks:
        return rows.with_columns(_site=pl.lit(""))
    earlier = [pl.when(col(name) < col("at")).then(name) for name in _CULPRITS if rows.schema.get(name) == MOMENT]
    calls = rows.select(failing=call_of(col("at")), culprit=call_of(pl.coalesce(*earlier, "at")))
    taken = window.trace.take(pl.concat(calls.get_columns()), ["stack"])
    numbers = calls.select(pl.all().replace_strict(taken["call"], taken["stack"], default=None))
    sites = numbers.unique()
    suffixes = [site_suffix(stacks[failing], stacks[culprit]) for failing, culprit in sites.iter_rows()]
    sites = sites.with_columns(_site=pl.Series(suffixes, dtype=pl.String))
    site = numbers.join(sites, on=numbers.columns, how="left", nulls_equal=True, maintain_order="left")["_site"]
    return rows.with_columns(_site=pl.when(col("_stem") == "").then(site).otherwise(pl.lit("")))


def groups_of(window: Window, rule: Rule, check: Check, rows: pl.DataFrame, unproven_from: int | None) -> list[Group]:
    proven = pl.lit(not check.doubt) if check.proven is None else check.proven.fill_null(False)
    call, snapshot_calls = col("at") // TICK, window.trace.info.snapshot_calls
    rows = _with_sites(window, _with_stems(window, rows, check.message)).with_columns(
        _proven=proven,
        _whole=(call >= snapshot_calls) & (pl.lit(True) if unproven_from is None else call < unproven_from),
        _calls=col("count").fill_null(1) if "count" in rows.columns else pl.lit(1),
    )
    traits = ["command", *(["id"] if rule.ids else []), *check.by, "_stem", "_proven", "_whole"]
    rows = rows.sort("at", *(name for name in _TIE_BREAKERS if name in rows.columns), maintain_order=True)
    calls = rows.unique([*traits, "at"], keep="first", maintain_order=True)
    firsts = calls.with_columns(col("_calls").sum().over(*traits, "_site")).unique([*traits, "_site"], keep="first")
    groups = []
    for row in firsts.iter_rows(named=True):
        id = row["id"] if rule.ids else rule.id_for(row["command"])
        fingerprint = digest(id, *(row[name] for name in traits)) + row["_site"]
        groups.append(Group(id, fingerprint, rule, check, row, row["_calls"]))
    return groups


def _labels_around(window: Window, owner: int, at: int) -> tuple[str, ...]:
    own = recordings(window).filter(col("buffer") == owner, col("recording") < at, col("closed") > at)["recording"]
    return labels_at(window, owner, own[0] if len(own) else None, at)


def described(window: Window, group: Group) -> Finding:
    """The group's finding. Its count is that of this window."""
    row, check, call = group.row, group.check, call_at(group.row["at"])
    story = Story(window, row)
    if check.why:
        check.why(story)
    wanted = [call, *(step.call for step in story.steps)]
    taken = window.trace.take(wanted, ["command", "thread", "frame", "handle", "stack"])
    places = dict(zip(taken["call"], taken.select("command", "frame", "thread", "handle", "stack").rows(), strict=True))
    causes = []
    for number, same in groupby(sorted(story.steps, key=lambda step: step.call), key=lambda step: step.call):
        steps = list(same)
        text = "; ".join(dict.fromkeys(step.phrase.text for step in steps))
        objects = tuple(dict.fromkeys(item for step in steps for item in step.phrase.objects))
        command, frame, thread, _, stack = places[number]
        causes.append(Cause(number, command, frame, thread, text, steps[0].labels, objects, window.trace.stacks[stack]))
    doubts = [] if row["_proven"] else [check.doubt]
    doubts += [] if row["_whole"] else [_IN_SNAPSHOT if call < window.trace.info.snapshot_calls else _CALLS_MISSING]
    named_at = row.get("named_at") or row["at"]  # a destroyed object keeps the name that it last had
    phrase = Phrase(window, named_at, ". ".join([check.message, " ".join(doubts)] if doubts else [check.message]), row)
    command, frame, thread, handle, stack = places[call]
    return Finding(
        id=group.id,
        severity=Severity.WARNING if doubts else Severity.ERROR,
        count=group.calls,
        trace=str(window.trace.path),
        call=call,
        command=command,
        frame=frame,
        thread=thread,
        message=phrase.text,
        labels=_labels_around(window, handle, row["at"]),
        objects=tuple(phrase.objects),
        causes=tuple(causes),
        fix=story.fix or group.rule.fix,
        fingerprint=group.fingerprint,
        stack=window.trace.stacks[stack],
    )
