"""The validation layer's messages from a replay, beside the findings of `check`."""

from collections.abc import Callable, Iterator, Sequence

from vktrace.analyzer.findings.records import Finding
from vktrace.analyzer.rules import find_rule
from vktrace.replay.session import LayerMessage, Replay
from vktrace.reports.pen import Ink, Pen
from vktrace.reports.words import counted

# Older layers have these in the place of the VUID of whichever call met an invalid buffer.
_NAMELESS = ("UNASSIGNED-CoreValidation-DrawState-InvalidCommandBuffer", "UNASSIGNED-CoreValidation-DrawState-CommandB")

# How the IDs ended that were later split or renumbered, by the number that each has today.
_FORMERLY = {
    "07889": "02285",
    "09553": "06191",
    "10066": "01287",
    "10067": "01289",
    "10672": "renderpass",
    **dict.fromkeys(["00067", "00068", "03238", "03868", "03871", "03873"], "QueueForwardProgress"),
}


def _ending(id: str) -> str:
    return id.rpartition("-")[2]


def _confirms(message: LayerMessage, finding: Finding) -> bool:
    rule = find_rule(finding.id)
    ids = (finding.id, *(rule.retired if rule else ()))
    if message.id in ids:
        return True
    # A rule keeps its number when its command, struct or member gets a new name.
    endings = {*filter(str.isdigit, map(_ending, ids)), _FORMERLY.get(_ending(finding.id))}
    return message.call == finding.call and (_ending(message.id) in endings or message.id.startswith(_NAMELESS))


def _messages(pen: Pen, replay: Replay, place: Callable[[int | None], str]) -> Iterator[str]:
    for message in replay.messages:
        level, ink = ("error", Ink.RED) if message.is_error else ("warning", Ink.YELLOW)
        yield f"{pen(f'layer {level}[{message.id}]', ink)} at {pen(place(message.call))}"
        yield from pen.paragraph(message.text, Ink.PLAIN, 2, "  ")
    for id, count in replay.message_counts.items():
        if more := count - sum(message.id == id for message in replay.messages):
            yield pen(f"{counted(more, 'more message')} of {id}", Ink.FAINT)


def _comparison(pen: Pen, replay: Replay, findings: Sequence[Finding], reached: int) -> Iterator[str]:
    confirmed = [finding for finding in findings if any(_confirms(m, finding) for m in replay.messages)]
    theirs = {m.id: m for m in reversed(replay.messages) if not any(_confirms(m, f) for f in findings)}
    sides = {
        "confirmed": [(f.call, f.id) for f in confirmed],
        "only ours": [(f.call, f.id) for f in findings if f not in confirmed and f.call < reached],
        "only theirs": sorted((m.call or 0, m.id) for m in theirs.values()),
    }
    for side, entries in sides.items():
        yield pen(f"{side}: {len(set(entries))}", Ink.BOLD)
        yield from (pen(f"  {id}, first at call {call}") for call, id in dict.fromkeys(entries))


def render(pen: Pen, replay: Replay, findings: Sequence[Finding], place: Callable[[int | None], str]) -> str:
    blocks = [_messages(pen, replay, place), _comparison(pen, replay, findings, replay.reached)]
    return "\n\n".join(filter(None, map("\n".join, blocks)))
