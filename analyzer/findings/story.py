"""The chain of causes of one finding. Only the first of a group of findings has its story told, so this is Python."""

from typing import Any, NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.moments import call_at
from vktrace.analyzer.engine.window import Window
from vktrace.analyzer.findings.debug_names import labels_at
from vktrace.analyzer.findings.other_waits import other_wait
from vktrace.analyzer.findings.wording import Phrase, Row
from vktrace.analyzer.recordings.command_buffers import recordings
from vktrace.analyzer.recordings.nesting import descendants, links
from vktrace.analyzer.states.invalidation import Cause, invalidations, pending_runs
from vktrace.analyzer.states.lifecycle import State

_ENDINGS = {
    "vkBeginCommandBuffer": "was begun again",
    "vkResetCommandBuffer": "was reset",
    "vkResetCommandPool": "was reset with its pool",
    "vkFreeCommandBuffers": "was freed",
    "vkDestroyCommandPool": "was freed with its pool",
    "vkDestroyDevice": "was freed with its device",
}
_BUFFER = "{buffer:VkCommandBuffer} "


class Step(NamedTuple):
    call: int
    phrase: Phrase
    labels: tuple[str, ...]


def _first(frame: pl.DataFrame) -> dict[str, Any] | None:
    return frame.row(0, named=True) if frame.height else None


class Story:
    """Collects the earlier calls behind the finding in `row`. A recording is given by the moment of its begin."""

    def __init__(self, window: Window, row: Row) -> None:
        self.window, self.row, self.at = window, row, row["at"]
        self.steps: list[Step] = []
        self.fix: str | None = None  # advice for this case, in the place of the rule's own

    def tell(self, moment: int | None, template: str, within: int | None = None, **values: Any) -> None:
        """Adds the call at `moment`. `template` may use the row's columns; `within` is the call's recording."""
        if moment is None or call_at(moment) == call_at(self.at):
            return
        owner = self.recording(within)
        labels = labels_at(self.window, owner["buffer"], within, moment) if owner else ()
        self.steps.append(Step(call_at(moment), Phrase(self.window, moment, template, {**self.row, **values}), labels))

    def recording(self, recording: int | None) -> Row | None:
        return None if recording is None else _first(recordings(self.window).filter(col("recording") == recording))

    def _of(self, recording: int, moment: int, template: str, **values: Any) -> None:
        """Tells of the recording's buffer."""
        if found := self.recording(recording):
            self.tell(moment, _BUFFER + template, recording, buffer=found["buffer"], **values)

    def begun(self, recording: int | None, how: str = "") -> None:
        """`how` goes on from "was begun"."""
        if recording is not None:
            self._of(recording, recording, f"was begun {how}".rstrip())

    def executed(self, parent: int, child: int, moment: int) -> None:
        if below := self.recording(child):
            self._of(parent, moment, "executed {child:VkCommandBuffer}", child=below["buffer"])

    def path(self, top: int, bottom: int) -> None:
        """The executes that lead from one recording down to another."""
        above = descendants(self.window).filter(col("child") == bottom)["parent"].append(pl.Series([bottom]))
        while top != bottom:
            down = links(self.window).filter(col("parent") == top, col("child").is_in(above.implode()))
            if not (link := _first(down.sort("linked", "index"))):
                return
            self.executed(top, link["child"], link["linked"])
            top = link["child"]

    def pending(self, recording: int | None) -> None:
        """The submit that keeps the recording pending."""
        runs = pending_runs(self.window).filter(col("recording") == recording, col("submitted") < self.at)
        if not (run := _first(runs.filter(col("completed") > self.at))):
            return
        primary, unseen = self.recording(run["primary"]), "and nothing has shown the program that the submit completed"
        if primary and primary["closed"] >= self.at:
            self.path(run["primary"], run["recording"])
            self.tell(run["submitted"], f"{_BUFFER}was submitted, {unseen}", buffer=primary["buffer"])
        else:
            self.tell(run["submitted"], f"it was submitted, {unseen}")
        self.other_wait(run["submitted"], run["queue"])

    def other_wait(self, submit: int, queue: int | None) -> None:
        """The wait since a pending submit that timed out, or that was for something else. It changes the advice."""
        if found := other_wait(self.window, submit, queue, self.at):
            for moment, template, values in found.steps:
                self.tell(moment, template, **values)
            self.fix = found.fix

    def use(self, loss: Row, since: int) -> None:
        """How a recording came to depend on the object of a row with the columns `unusable.OF_A_LOSS`."""
        below = {"type": loss["type"], "object": loss["object"]}
        for step in loss["through"]:
            link = "{above:{above_type}} was made to refer to {object:{type}}"
            self.tell(step["linked"], link, above=step["object"], above_type=step["type"], **below)
            below = {"type": step["type"], "object": step["object"]}
        self._of(loss["recording"], since, "came to depend on {object:{type}}", **below)

    def invalidation(self, recording: int) -> None:
        """Everything from the first cause up to this recording's invalidation."""
        fall = _first(invalidations(self.window).filter(col("recording") == recording))
        if fall is None:
            if found := self.recording(recording):
                self._of(recording, found["closed"], _ENDINGS[found["closed_by"]])
        elif fall["below"] is not None:
            self.executed(recording, fall["below"], fall["since"])
            (self._taking(fall) if fall["cause"] == Cause.TAKEN else self.invalidation(fall["below"]))
        elif fall["cause"] == Cause.ONE_TIME:
            self.begun(recording, "with ONE_TIME_SUBMIT")
            self._of(recording, fall["since"], "was submitted")
            self.tell(fall["invalid"], "that submit was seen to complete, which used the recording up")
        elif fall["cause"] == Cause.END_FAILED:
            self._of(recording, fall["invalid"], "could not be ended: the call returned an error")
        else:
            self.use(fall, fall["since"])
            what = "updated" if fall["cause"] == Cause.UPDATED else "destroyed"
            self.tell(fall["invalid"], "{object:{type}} was " + what, object=fall["object"], type=fall["type"])

    def _taking(self, fall: Row) -> None:
        if child := self.recording(fall["below"]):
            taker = self.window.trace.take([call_at(fall["invalid"])], ["handle"])["handle"][0]
            taken = "executed {child:VkCommandBuffer} too, and without SIMULTANEOUS_USE only the last to do so keeps it"
            self.tell(fall["invalid"], _BUFFER + taken, buffer=taker, child=child["buffer"])

    def state(self, use: Row | None = None) -> None:
        """How the buffer of a row `with_state` came to be in its state."""
        use = use or self.row
        buffer, recording = use["buffer"], use["recording"]
        match use["state"]:
            case State.FREED:
                self.tell(use["freed"], _BUFFER + _ENDINGS[use["freed_by"]], buffer=buffer)
            case State.INITIAL if recording is None:
                self.tell(use["allocated"], _BUFFER + "was allocated, and has not been begun since", buffer=buffer)
            case State.INITIAL:
                self._of(recording, use["closed"], _ENDINGS[use["closed_by"]])
            case State.RECORDING:
                self.begun(recording, "and has not been ended")
            case State.EXECUTABLE | State.PENDING:
                self._of(recording, use["ended"], "was ended")
            case State.INVALID:
                self.invalidation(recording)
        if use["pending"]:
            self.pending(recording)

    def allocation(self, buffer: str = "buffer", allocated: str = "allocated", how: str = "") -> None:
        """The allocation of the buffer in these columns. `how` goes on from "was allocated"."""
        self.tell(self.row[allocated], f"{{{buffer}:VkCommandBuffer}} was allocated {how}".rstrip())
