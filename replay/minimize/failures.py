"""Judges candidates by replaying them: one must fail as the whole trace does, and break no rule that it keeps."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from vktrace.analyzer.check import check_trace
from vktrace.formats.errors import VktraceError
from vktrace.formats.reader import TraceFile
from vktrace.replay.minimize.search import search
from vktrace.replay.minimize.trials import Outcome, Trials, Verdict, Watch
from vktrace.replay.session import LayerMessage, Options, Replay, replay

Tick = Callable[[], None]


def _terms(message: LayerMessage) -> set[str]:
    """The types and enumerants that it names. With another layout, say, the same ID is about another mistake."""
    return set(re.findall(r"\bV[Kk][A-Z_]\w+", message.text))


def _errors(done: Replay) -> set[str]:
    return {message.id for message in done.messages if message.is_error}


def _doubts(done: Replay) -> set[str]:
    return {re.sub(r"\d+|, for .*", "", doubt) for doubt in done.doubts}


def _findings(trace: TraceFile) -> set[tuple[str, str]]:
    return {(finding.id, finding.severity) for finding in check_trace(trace).findings}


def _happens_in_one_call(done: Replay) -> bool:
    """Otherwise the device did it, and which call notices is a matter of timing."""
    return not re.search("thread of its own|hung|DEVICE_LOST", done.how)


def _verdict_of_message(message: LayerMessage) -> Verdict:
    return Verdict(message.call or 0, f"the validation layer reported {message.id}: {message.text}")


def _verdict_of_replay(done: Replay) -> Verdict:
    return Verdict(max(done.reached - 1, 0), done.failure)


@dataclass
class _Run:
    """One way to replay, with or without the layer, and how the whole trace fared in it."""

    options: Options
    first: Replay

    def again(self, candidate: TraceFile, tick: Tick, hows: Sequence[str]) -> Replay | None:
        """None unless the replay ends in one of these ways, with no new error and nothing more left out."""
        try:
            done = replay(candidate, self.options, lambda _: None, lambda *_: tick())
        except VktraceError:
            return None
        is_like_first = _errors(done) <= _errors(self.first) and _doubts(done) <= _doubts(self.first)
        return done if is_like_first and done.how in hows else None


@dataclass
class Failure:
    """How the replay of a trace fails: with a `message` of the validation layer, or else by itself."""

    trace: TraceFile
    run: _Run  # in which it shows
    message: LayerMessage | None = None
    guard: _Run | None = None  # under the layer, which must find nothing new
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._known = _findings(self.trace)
        verdict = _verdict_of_message(self.message) if self.message else _verdict_of_replay(self.run.first)
        self.outcome = Outcome(self.trace.calls, verdict)
        self.notes += (
            f"The failure may come from what replay does differently: {doubt}." for doubt in self.run.first.doubts
        )

    def _shown_by(self, candidate: TraceFile, pinned: Sequence[int], tick: Tick) -> Verdict | None:
        how, wanted = self.run.first.how, self.message
        if not (done := self.run.again(candidate, tick, ("", how) if wanted else (how,))):
            return None
        if not wanted:
            return _verdict_of_replay(done) if all(done.reached - 1 == call for call in pinned) else None
        same = (m for m in done.messages if (m.id, m.call or 0) == (wanted.id, *pinned) and _terms(m) <= _terms(wanted))
        return next(map(_verdict_of_message, same), None)

    def _judge(self, candidate: TraceFile, pinned: Sequence[int], tick: Tick) -> Verdict | None:
        """Most candidates lose the failure, so that is asked first."""
        if not (verdict := self._shown_by(candidate, pinned, tick)):
            return None
        if self.guard and not self.guard.again(candidate, tick, ("", self.guard.first.how, self.run.first.how)):
            return None
        return verdict if _findings(candidate) <= self._known else None

    def minimize(self, output: Path, watch: Watch) -> None:
        """`outcome` tells how far this came, also if it is interrupted."""
        is_pinned = self.message or _happens_in_one_call(self.run.first)
        trials = Trials(self._judge, [self.outcome.verdict.call] if is_pinned else [], self.outcome, output, watch)
        search(self.trace.stored_at, trials, with_features=bool(self.guard or self.run.options.validate))


def _guarded(trace: TraceFile, plain: _Run, validated: Callable[[], _Run]) -> Failure:
    """An invalid trace may crash any driver, so the layer watches over the candidates wherever it can."""
    try:
        guard = validated()
    except VktraceError as error:
        reason = str(error)
    else:
        if guard.first.how == plain.first.how == "hung":  # each hang costs the whole timeout, so one replay must do
            return Failure(trace, guard)
        stops_early = guard.first.how and guard.first.reached < plain.first.reached
        if not (stops_early and (guard.first.how != plain.first.how or _happens_in_one_call(plain.first))):
            return Failure(trace, plain, guard=guard)
        reason = guard.first.failure
    return Failure(trace, plain, notes=[f"The validation layer cannot watch that the trace stays valid: {reason}."])


def failure_of(
    trace: TraceFile, options: Options, is_wanted: Callable[[str], bool] | None, progress: Callable[[int, int], None]
) -> Failure:
    """The first message whose ID `is_wanted`. By default, how the replay fails, or else the layer's first error."""

    def first_run(validate: bool = True) -> _Run:
        quiet = replace(options, quiet=True, validate=validate)
        return _Run(quiet, replay(trace, quiet, lambda _: None, progress))

    if not is_wanted and (plain := first_run(validate=False)).first.how:
        return _guarded(trace, plain, first_run)
    try:
        run = first_run()
    except VktraceError as error:
        raise error if is_wanted else VktraceError(f"the replay of {trace.path} does not fail; {error}") from None
    messages = run.first.messages
    if found := next((m for m in messages if (is_wanted(m.id) if is_wanted else m.is_error)), None):
        return Failure(trace, run, found)
    problem = "draws no such message from the validation layer" if is_wanted else "neither fails nor draws an error"
    ids = ", ".join(dict.fromkeys(message.id for message in messages))
    hints = filter(None, [f"--finding takes {ids}" * bool(ids), run.first.failure])
    raise VktraceError("; ".join([f"the replay of {trace.path} {problem}", *hints]))
