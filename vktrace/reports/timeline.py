"""A finding as a picture: a track for each command buffer, coloured by state, and arrows from cause to failure.

Calls stand in order at equal distances, since a cause may lie one call before its effect or a million.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from vktrace.analyzer.findings.records import Cause, Finding, Track
from vktrace.reports.markup import Markup, tag
from vktrace.reports.words import INVALIDATIONS, counted, place

_LABELS, _WIDTH, _NARROWEST = 170, 1040, 84
_TOP, _TRACK, _BAR, _RADIUS = 14, 46, 24, 11
_LONGEST_NAME = 20


class _Chart:
    def __init__(self, finding: Finding, tracks: Sequence[Track]) -> None:
        self.marks = finding.chain
        self.tracks = tracks
        self.rows = [self._row(mark) for mark in self.marks]
        self.height = _TOP + _TRACK * (max(len(tracks) - 1, *self.rows) + 1)
        calls = sorted(
            {mark.call for mark in self.marks} | {change.call for track in tracks for change in track.changes}
        )
        step = max((_WIDTH - _LABELS - _RADIUS) // len(calls), _NARROWEST)
        self.x = {call: _LABELS + _RADIUS + step * i for i, call in enumerate(calls)}
        self.width = _LABELS + _RADIUS + step * len(calls)

    def _row(self, mark: Finding | Cause) -> int:
        """The track of the first buffer that the call's message names; below them all, the track of other calls."""
        handles = [track.handle for track in self.tracks]
        return next((handles.index(item.handle) for item in mark.objects if item.handle in handles), len(handles))

    @staticmethod
    def _y(row: int) -> int:
        return _TOP + _TRACK * row + _TRACK // 2

    def _track(self, row: int, track: Track) -> Iterator[Markup]:
        y, name = self._y(row), track.name or track.handle
        shown = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
        yield tag("text", shown, tag("title", f"{name} ({track.handle})"), x=0, y=y - 1, class_="name")
        yield tag("text", "secondary" if track.secondary else "primary", x=0, y=y + 14, class_="faint")
        for change, following in zip(track.changes, [*track.changes[1:], None], strict=False):
            start, end = self.x[change.call], self.x[following.call] if following else self.width
            why = f": {INVALIDATIONS[change.cause]}" if change.cause else ""
            where = f"call {change.call}, {change.command} (frame {change.frame}, thread {change.thread})"
            tip = f"{change.state} from {where}{why}"
            state = change.state
            if following and following.skipped:
                state, tip = "skipped", f"{tip}; then {counted(following.skipped, 'more change')}"
            text = "…" if state == "skipped" else state
            bar = tag("rect", x=start, y=y - _BAR // 2, width=max(end - start - 1, 0), height=_BAR, rx=3, class_=state)
            label = tag("text", text, x=start + _RADIUS + 4, y=y + 4, class_="state") if end > start else ""
            yield tag("g", tag("title", tip), bar, label)

    def _arrows(self) -> Iterator[Markup]:
        points = [(self.x[mark.call], self._y(row)) for mark, row in zip(self.marks, self.rows, strict=True)]
        for (x1, y1), (x2, y2) in pairwise(points):
            side, middle = -1 if y2 <= y1 else 1, (y1 + y2) // 2
            if y1 == y2:
                path = f"M{x1 + 6},{y1 - 9} C{x1 + 20},{y1 - 27} {x2 - 20},{y2 - 27} {x2 - 8},{y2 - 11}"
            else:
                path = f"M{x1},{y1 + side * _RADIUS} C{x1},{middle} {x2},{middle} {x2},{y2 - side * (_RADIUS + 2)}"
            yield tag("path", d=path, class_="arrow", marker_end="url(#head)")

    def _marks(self) -> Iterator[Markup]:
        for number, (mark, row) in enumerate(zip(self.marks, self.rows, strict=True), 1):
            x, y, is_failure = self.x[mark.call], self._y(row), isinstance(mark, Finding)
            yield tag(
                "g",
                tag("title", f"call {mark.call}, {mark.command} ({place(mark)}): {mark.message}"),
                tag("circle", cx=x, cy=y, r=_RADIUS),
                tag("text", "!" if is_failure else number, x=x, y=y + 4),
                class_="mark failure" if is_failure else "mark",
            )

    def svg(self) -> Markup:
        others = tag("text", "other calls", x=0, y=self._y(len(self.tracks)) + 4, class_="faint")
        return tag(
            "svg",
            (tag("line", x1=x, x2=x, y1=_TOP, y2=self.height, class_="tick") for x in self.x.values()),
            (tag("text", call, x=x, y=self.height + 14, class_="call") for call, x in self.x.items()),
            tag("text", "call", x=0, y=self.height + 14, class_="faint"),
            (self._track(row, track) for row, track in enumerate(self.tracks)),
            others if len(self.tracks) in self.rows else "",
            self._arrows(),
            self._marks(),
            width=self.width,
            height=self.height + 22,
            role="img",
        )


def timeline(finding: Finding, tracks: Sequence[Track]) -> Markup:
    return tag("div", _Chart(finding, tracks).svg(), class_="timeline")
