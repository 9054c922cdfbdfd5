"""`--format html`: one page, with no script and nothing to fetch. Its size does not depend on the trace's."""

from collections.abc import Iterator
from pathlib import Path

from vktrace.analyzer.findings.incidents import Incident
from vktrace.analyzer.findings.records import Cause, Finding
from vktrace.analyzer.states.lifecycle import State
from vktrace.formats.stacks import Stack
from vktrace.reports.frames import first_frames, full_text, quoted_source
from vktrace.reports.markup import Markup, tag
from vktrace.reports.results import Results
from vktrace.reports.timeline import timeline
from vktrace.reports.words import (
    INVALIDATIONS,
    LEGAL,
    counted,
    place,
    remarks,
    verdict,
    what_happened,
    what_was_pending,
)

_MOST_FINDINGS, _MOST_NOTES = 200, 200
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def _stack(stack: Stack) -> Markup | str:
    """The first frames with their source, and all of them behind a click."""
    if not stack:
        return ""
    first = (tag("div", str(frame), tag("span", quoted_source(frame), class_="faint")) for frame in first_frames(stack))
    whole = tag("details", tag("summary", "whole stack", class_="faint"), (tag("div", full_text(f)) for f in stack))
    return tag("div", first, whole, class_="stack")


def _call(mark: int | str, call: Finding | Cause) -> Markup:
    where = tag("div", f"call {call.call}, {place(call)}", class_="faint")
    cells = (mark, [tag("code", call.command), where], [call.message, _stack(call.stack)])
    return tag("tr", (tag("td", cell) for cell in cells), class_="failure" if mark == "!" else "cause")


def _calls(finding: Finding) -> Iterator[Markup]:
    return (_call("!" if call is finding else number, call) for number, call in enumerate(finding.chain, 1))


def _incident(trace: str, incident: Incident) -> Markup:
    return tag(
        "section",
        tag("h2", what_happened(incident)),
        tag("div", trace, class_="faint"),
        tag("table", (_call("!", call) for call in incident.calls)),
        tag("p", what_was_pending(incident)),
        tag("table", (_call("", submit) for submit in incident.pending)),
        class_="error",
    )


def _finding(number: int, finding: Finding, results: Results) -> Markup:
    tracks = results.timelines.get(finding.fingerprint)
    return tag(
        "section",
        tag("code", f"{finding.severity}[{finding.id}]", class_="id"),
        tag("h2", finding.message),
        timeline(finding, tracks) if tracks else "",
        tag("table", _calls(finding)),
        tag("p", tag("b", "trace: "), finding.trace) if results.is_of_many else "",
        (
            tag("p", tag("b", f"{title}: "), text)
            for title, text in remarks(finding, results.traces_of[finding.fingerprint])
        ),
        class_=finding.severity,
        id=f"finding-{number}",
    )


def _table(title: str, rows: list[tuple[object, ...]], remark: str = "") -> Markup | str:
    cells = (tag("tr", (tag("td", cell) for cell in row)) for row in rows)
    return tag("section", tag("h2", title), tag("div", remark, class_="faint"), tag("table", cells)) if rows else ""


def _body(results: Results) -> Iterator[Markup | str]:
    shown = results.findings[:_MOST_FINDINGS]
    yield tag("h1", verdict(results))
    yield tag(
        "p", "vktrace check" if results.is_of_many else [report.trace for report in results.reports], class_="faint"
    )
    yield from (_incident(*each) for each in results.incidents[:_MOST_FINDINGS])
    if len(shown) > 1:
        more = len(results.findings) - len(shown)
        links = [
            (f"{f.count:,}", tag("a", tag("code", f.id), href=f"#finding-{i}"), f.message) for i, f in enumerate(shown)
        ]
        yield _table(
            "Findings", [*links], f"{counted(more, 'more finding')} can be had as text or JSON." if more else ""
        )
    if results.timelines and shown:
        states = (tag("span", state, class_=state) for state in State if state is not State.UNKNOWN)
        yield tag("p", states, class_="key")
    yield from (_finding(number, finding, results) for number, finding in enumerate(shown))
    notes = [*(failure.message for failure in results.failures), *results.notes]
    cut = f"These are the first {_MOST_NOTES} of {len(notes):,}." if len(notes) > _MOST_NOTES else ""
    yield _table("What could not be checked", [("", note) for note in notes[:_MOST_NOTES]], cut)
    causes = results.invalidations.items()
    yield _table("Invalidations by cause", [(f"{n:,}", tag("code", c), INVALIDATIONS[c]) for c, n in causes], LEGAL)


def render(results: Results) -> str:
    style = tag("style", Markup(Path(__file__).with_name("page.css").read_text(encoding="utf-8")))
    head = tag(
        "marker",
        tag("path", d="M0,0 L6,3 L0,6 z"),
        id="head",
        markerWidth=6,
        markerHeight=6,
        refX=5,
        refY=3,
        orient="auto",
    )
    body = tag("body", tag("svg", head, width=0, height=0, style="position: absolute"), _body(results))
    page = tag("html", tag("head", _HEAD, tag("title", f"vktrace: {verdict(results)}"), style), body, lang="en")
    return f"<!DOCTYPE html>\n{page.encode('ascii', 'xmlcharrefreplace').decode()}\n"
