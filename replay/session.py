"""One replay, from the survey to how it ended."""

import re
import signal
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from vktrace.formats.errors import TraceError, VktraceError
from vktrace.formats.jsonl import result_name
from vktrace.formats.output import whole_file
from vktrace.formats.reader import TraceFile
from vktrace.replay.player import Event, Kind, Phase, Player, Status
from vktrace.replay.png import png
from vktrace.replay.survey import Survey, Until, survey
from vktrace.replay.wire import SENT, Message, message

MOST_MESSAGES = 10  # of one ID; the rest are counted
_SCREENSHOT_HEADER = struct.Struct("<4I")


@dataclass(frozen=True)
class Options:
    device: str = ""
    until: Until | None = None
    screenshots: tuple[tuple[int, int], ...] = ()  # ranges of frames
    screenshot_dir: Path = Path()
    validate: bool = False
    patience: float = 30  # seconds in one call before it counts as hung; 0 is for ever


class LayerMessage(NamedTuple):
    id: str
    is_error: bool
    call: int | None
    text: str


@dataclass
class Replay:
    reached: int = 0  # how many calls were replayed
    device: str = ""
    failure: str = ""  # why the replay did not reach its end
    screenshots: list[tuple[int, Path]] = field(default_factory=list)
    messages: list[LayerMessage] = field(default_factory=list)
    message_counts: dict[str, int] = field(default_factory=dict)  # by ID


def place(trace: TraceFile, call: int | None) -> str:
    """Such as "call 912 (vkQueueSubmit, frame 3, thread 1)"."""
    if call is None or call >= trace.calls:
        return "the start"
    batch = trace.batch_with(call)
    row = trace.arrow_batch(batch, ["command", "frame", "thread"])[call - batch.first_call :][:1].to_pylist()[0]
    return f"call {call} ({row['command']}, frame {row['frame']}, thread {row['thread']})"


def _messages(trace: TraceFile, plan: Survey) -> Iterator[Message]:
    for batches, is_preview in ((plan.device_batches, True), (trace.batches, False)):
        for batch in batches:
            if batch.first_call < plan.stop:
                rows = trace.arrow_batch(batch, SENT, check_offsets=False)[: plan.stop - batch.first_call]
                yield message(rows, batch.first_call, is_preview)


class _Listener:
    def __init__(self, trace: TraceFile, plan: Survey, options: Options, say: Callable[[str], None]) -> None:
        self.trace, self.plan, self.options, self.say = trace, plan, options, say
        self.replay = Replay(plan.stop)
        self.has_started = self.has_differed = self.has_ended = False
        self._noted: set[str] = set()

    def _result(self, event: Event) -> str | int:
        return result_name(self.trace.registry, int.from_bytes(event.data, "little", signed=True))

    def _note(self, event: Event) -> None:
        if event.text not in self._noted:
            self._noted.add(event.text)
            where = f", first at {place(self.trace, event.call)}" if self.has_started else ""
            self.say(f"not reproduced: {event.text}{where}")

    def _layer_message(self, event: Event) -> None:
        level, id, text = event.text.split("\0", 2)
        count = self.replay.message_counts[id] = self.replay.message_counts.get(id, 0) + 1
        if count <= MOST_MESSAGES:
            # Older layers put the ID and the objects in front, and all put the rule's text behind.
            text = re.sub(r"(?s)^Validation \w+: \[.*?MessageID = \w+ \| |\s*The Vulkan spec states:.*", "", text)
            self.replay.messages.append(LayerMessage(id, level == "error", event.call, " ".join(text.split())))

    def _screenshot(self, event: Event) -> None:
        frame, swapchain, width, height = _SCREENSHOT_HEADER.unpack_from(event.data)
        path = self.options.screenshot_dir / f"frame_{frame}{f'_{swapchain + 1}' * bool(swapchain)}.png"
        with whole_file(path) as scratch:
            scratch.write_bytes(png(width, height, event.data[_SCREENSHOT_HEADER.size :]))
        self.replay.screenshots.append((frame, path))

    def hear(self, event: Event, status: Status) -> None:
        match event.kind:
            case Kind.DEVICE:
                self.replay.device = event.text
                self.say(f"replaying {self.plan.stop:,} calls on {event.text}")
                for caveat in self.plan.caveats:
                    self.say(f"not reproduced: {caveat}")
            case Kind.STARTED:
                self.has_started = True
            case Kind.NOTE:
                self._note(event)
            case Kind.VALIDATION:
                self._layer_message(event)
            case Kind.SCREENSHOT:
                self._screenshot(event)
            case Kind.DIFFERS if not self.has_differed:
                self.has_differed = True
                where = place(self.trace, event.call)
                self.say(f"first difference: {where} gave {self._result(event)}, and had succeeded for the program")
            case Kind.FAILED:
                lost = self._result(event) == "VK_ERROR_DEVICE_LOST"
                self.fail("the device was lost" if lost else f"the driver gave {self._result(event)}", status, lost)
            case Kind.REFUSED:
                raise TraceError(f"cannot replay {self.trace.path}: call {event.call} is damaged: {event.text}")
            case Kind.UNABLE:
                raise VktraceError(f"cannot replay {self.trace.path}: {event.text}")
            case Kind.DONE:
                self.has_ended = True

    def fail(self, what: str, status: Status, blames_work: bool) -> None:
        where = "after the last call, " if status.phase is Phase.FINISHING else "at "
        self.replay.failure = f"{what} {where}{place(self.trace, status.call)}"
        if (blames_work or status.phase is Phase.FINISHING) and status.last_submit not in (None, status.call):
            self.replay.failure += f"; the latest submit was {place(self.trace, status.last_submit)}"
        self.replay.reached, self.has_ended = (status.call or 0) + 1, True


def _death(exit_status: int, status: Status, validate: bool) -> str:
    who = "the driver or the validation layer" if validate else "the driver"
    if exit_status >= 0:
        return f"{who} ended the process with status {exit_status}"
    name = signal.Signals(-exit_status).name if -exit_status in tuple(signal.Signals) else f"signal {-exit_status}"
    return f"{who} crashed with {name}{' on a thread of its own' * status.crashed_on_driver_thread}"


def replay(
    trace: TraceFile, options: Options, say: Callable[[str], None], progress: Callable[[int, int], None]
) -> Replay:
    """`say` gets what the user should know at once. Raises `VktraceError` for what is not the driver's doing."""
    if trace.info.unreplayable:
        raise VktraceError(f"cannot replay {trace.path}: {trace.info.unreplayable}")
    frames = ",".join(f"{first}-{last}" for first, last in options.screenshots)
    with Player(options.device, trace.info.device, frames, options.validate) as player:
        plan = survey(trace, options.until)
        listener = _Listener(trace, plan, options, say)
        player.feed(_messages(trace, plan))
        for event in player.events(options.patience, lambda status: progress(status.call or 0, plan.stop)):
            listener.hear(event, player.status)
        if player.feed_error:
            raise player.feed_error
        status = player.status
        if player.hung:
            listener.fail(f"the driver hung for {options.patience:g} s", status, blames_work=True)
        elif not listener.has_ended:
            what = _death(player.exit_status(), status, options.validate)
            listener.fail(what, status, status.crashed_on_driver_thread)
    return listener.replay
