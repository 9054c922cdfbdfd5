"""What the buffers of each finding went through, from its first cause to the failure. A timeline has a bounded size."""

from collections.abc import Sequence

import polars as pl
from polars import col

from vktrace.analyzer.engine.walk import Progress
from vktrace.analyzer.findings.records import Change, Finding, Track
from vktrace.analyzer.findings.state_changes import changes_of, with_calls
from vktrace.formats.reader import TraceFile

MOST_TIMELINES = 100
_MOST_TRACKS = 8
_AROUND = 2  # the changes of a track that are kept on each side of a call of the finding


def _buffers(finding: Finding) -> dict[int, str]:
    named = (
        item for call in (finding.chain[-1], *finding.chain) for item in call.objects if item.type == "VkCommandBuffer"
    )
    found: dict[int, str] = {}
    for item in named:
        found[int(item.handle, 16)] = found.get(int(item.handle, 16)) or item.name
    return dict(list(found.items())[:_MOST_TRACKS])


def _near(changes: pl.DataFrame, finding: Finding) -> pl.DataFrame:
    """The changes around the finding's calls. `number` counts each buffer's, so that a gap shows."""
    own = changes.filter(
        col("buffer").is_in(pl.Series(list(_buffers(finding)), dtype=pl.UInt64).implode()), col("call") <= finding.call
    )
    parts = []
    for mark in (call.call for call in finding.chain):
        parts.append(own.filter(col("call") <= mark).group_by("buffer").tail(_AROUND))
        parts.append(own.filter(col("call") > mark).group_by("buffer").head(_AROUND))
    return pl.concat(parts).unique(["buffer", "number"]).sort("at", "number").select(changes.columns)


def _tracks(changes: pl.DataFrame, finding: Finding) -> tuple[Track, ...]:
    tracks = []
    for handle, name in _buffers(finding).items():
        own = changes.filter(col("buffer") == handle)
        skipped = (col("number").diff() - 1).fill_null(0)
        rows = own.select("call", "command", "frame", "thread", "state", col("cause").fill_null(""), skipped).rows()
        tracks.append(Track(hex(handle), name, bool(own["secondary"].last()), tuple(Change(*row) for row in rows)))
    return tuple(tracks)


def timelines(
    trace: TraceFile, findings: Sequence[Finding], progress: Progress | None = None
) -> dict[str, tuple[Track, ...]]:
    """By fingerprint. This walks the trace again, as far as the last finding."""
    findings = [finding for finding in findings if _buffers(finding)][:MOST_TIMELINES]
    if not findings:
        return {}
    handles = {handle for finding in findings for handle in _buffers(finding)}
    kept: list[pl.DataFrame] = []
    counts: dict[int, int] = {}
    for found in changes_of(trace, handles, progress, max(finding.call for finding in findings)):
        before = col("buffer").replace_strict(counts, default=0, return_dtype=pl.Int64) if counts else 0
        found = found.with_columns(number=pl.int_range(1, pl.len() + 1).over("buffer") + before)
        counts |= dict(found.group_by("buffer").agg(col("number").max()).rows())
        kept = [_near(pl.concat([*kept[i : i + 1], found]), finding) for i, finding in enumerate(findings)]
    placed = with_calls(trace, pl.concat(frame.with_columns(finding=i) for i, frame in enumerate(kept)))
    return {f.fingerprint: _tracks(placed.filter(col("finding") == i), f) for i, f in enumerate(findings)}
