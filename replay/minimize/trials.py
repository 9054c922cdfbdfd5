"""What every stage of a search shares: the judge of candidates, the clock, and the best result so far."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from vktrace.formats.output import whole_file
from vktrace.formats.reader import TraceFile
from vktrace.formats.rewrite import rewrite

T = TypeVar("T")


class Verdict(NamedTuple):
    """How a candidate shows the fault."""

    call: int
    failure: str = ""  # in words, if it takes a replay to see it


# Gets a candidate, the numbers that the pinned calls have in it, and a function to call now and then while it works.
Judge = Callable[[TraceFile, Sequence[int], Callable[[], None]], Verdict | None]


@dataclass
class Outcome:
    """The best result so far."""

    calls: int
    verdict: Verdict
    written_bytes: int | None = None  # to mapped memory; not counted until the trace is short
    trials: int = 0
    is_saved: bool = False
    is_final: bool = False  # nothing more can be removed


class Watch(NamedTuple):
    """How long a search may take, and whom it tells how far it is."""

    seconds: float  # 0 is for ever
    progress: Callable[[int, int], None]
    stage_done: Callable[[str, Outcome], None] = lambda *_: None  # called only if the stage removed something


class OutOfTime(Exception):
    pass


class Trials:
    """`pinned` are the calls that every candidate must have. `output` is replaced whenever one is accepted."""

    def __init__(self, judge: Judge, pinned: Sequence[int], outcome: Outcome, output: Path, watch: Watch) -> None:
        self._judge, self._output, self._watch = judge, output, watch
        self._deadline = time.monotonic() + (watch.seconds or float("inf"))
        self._calls_at_first = outcome.calls
        self.pinned, self.outcome = pinned, outcome

    def _tick(self) -> None:
        self._watch.progress(self._calls_at_first - self.outcome.calls, self._calls_at_first)
        if time.monotonic() > self._deadline:
            raise OutOfTime

    def save(self, candidate: Path, verdict: Verdict) -> None:
        with TraceFile(candidate, name=self._output) as trace, whole_file(self._output) as scratch:
            trace.info = replace(trace.info, minimized=True, failure=verdict.failure, failing_call=verdict.call)
            rewrite(trace, scratch)
        self.outcome.calls, self.outcome.verdict, self.outcome.is_saved = trace.calls, verdict, True

    def accepts(self, candidate: Path, pinned: Sequence[int]) -> bool:
        """`pinned` are the numbers that those calls have in the candidate."""
        self._tick()
        self.outcome.trials += 1
        with TraceFile(candidate, name=self._output) as trace:
            verdict = self._judge(trace, pinned, self._tick)
        if verdict:
            self.save(candidate, verdict)
        return verdict is not None

    def stage_done(self, title: str) -> None:
        self._watch.stage_done(title, self.outcome)


def remove_what_can_go(units: Sequence[T], can_go: Callable[[Sequence[T]], bool]) -> None:
    """Offers all units at once, then halves, quarters and so on. Later ones go first, as they may need the earlier."""
    chunks = [units] if units else []
    while chunks:
        needed = [chunk for chunk in chunks if not can_go(chunk) and len(chunk) > 1]
        chunks = [half for chunk in needed for half in (chunk[len(chunk) // 2 :], chunk[: len(chunk) // 2])]
