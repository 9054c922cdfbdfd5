"""One replay, from the survey to how it ended."""

import re
import signal
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn

from vktrace.formats.container import Batch
from vktrace.formats.errors import TraceError, VktraceError
from vktrace.formats.jsonl import result_name
from vktrace.formats.output import whole_file
from vktrace.formats.reader import TraceFile
from vktrace.replay.player import Event, Kind, Phase, Player, Status
from vktrace.replay.png import png
from vktrace.replay.survey import Survey, Until, survey
from vktrace.replay.wire import Message, Pass, columns_for, message

MOST_MESSAGES = 10  # of one ID; the rest are counted
_MOST_DOUBTS = 3  # that a failure names
_SCREENSHOT_HEADER = struct.Struct("<4I")


@dataclass(frozen=True)
class Options:
    device: str = ""
    until: Until | None = None
    screenshots: tuple[tuple[int, int], ...] = ()  # ranges of frames
    screenshot_dir: Path = Path()
    validate: bool = False
    patience: float = 30  # seconds in one call before it counts as hung; 0 is for ever
    force: bool = False  # replay even what the device or the trace cannot reproduce
    quiet: bool = False  # drop what the driver prints, and dump no core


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
    how: str = ""  # the same without its place, such as "crashed with SIGSEGV", "hung" or "VK_ERROR_DEVICE_LOST"
    doubts: list[str] = field(default_factory=list)  # what replay left out or guessed, which may explain a failure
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


def _messages(trace: TraceFile, plan: Survey, wants_rehearsal: Callable[[], bool]) -> Iterator[Message]:
    def of_pass(batches: list[Batch], which: Pass) -> Iterator[Message]:
        for batch in batches:
            if batch.first_call < plan.stop:
                rows = trace.arrow_batch(batch, columns_for(which), check_offsets=False)
                yield message(rows[: plan.stop - batch.first_call], batch.first_call, which)

    yield from of_pass(plan.device_batches, Pass.PREVIEW)
    if wants_rehearsal():
        yield from of_pass(trace.batches, Pass.REHEARSAL)
    yield from of_pass(trace.batches, Pass.PLAY)


class _Listener:
    def __init__(self, trace: TraceFile, plan: Survey, options: Options, say: Callable[[str], None]) -> None:
        self.trace, self.plan, self.options, self.say = trace, plan, options, say
        self.replay = Replay(plan.stop)
        self.has_started = self.has_differed = self.has_ended = False
        self._heard: set[tuple[Kind, str]] = set()
        self._lacks: list[str] = []
        self._omissions: list[str] = []

    def _result(self, event: Event) -> str | int:
        return result_name(self.trace.registry, int.from_bytes(event.data, "little", signed=True))

    def _begin(self, device: str) -> None:
        self.replay.device = device
        self.say(f"replaying {self.plan.stop:,} calls on {device}")
        for text, spoils_pictures, may_explain_failure in self.plan.caveats:
            self.replay.doubts += [text] * may_explain_failure
            if spoils_pictures and self.options.screenshots and not self.options.force:
                self._omissions.append(text)
            else:
                self.say(f"not reproduced: {text}")

    def _start(self) -> None:
        if self._omissions:
            self._decline()
        if self._lacks:
            self.say(f"turned off, since the device lacks them: {', '.join(self._lacks)}")
        self.has_started = True

    def _decline(self) -> NoReturn:
        what = "go on replaying" if self.has_started else "replay"
        causes = "; ".join(self._omissions)
        raise VktraceError(
            f"cannot {what} {self.trace.path} faithfully on {self.replay.device}: {causes}. Use --force to try anyway"
        )

    def _remark(self, event: Event) -> None:
        """The player's sentences about what it does not do as the program did."""
        subject = event.text.partition(", for ")[0]  # one use of what the device lacks is enough
        if (event.kind, subject) in self._heard:
            return
        self._heard.add((event.kind, subject))
        if event.kind is Kind.LACKS:
            self._lacks.append(event.text)
        elif event.kind in (Kind.ADAPTED, Kind.GUESSED):
            self.say(f"adapted: {event.text}")
        elif event.kind is Kind.OMITTED and not self.options.force:
            self._omissions.append(f"{event.text} (first at call {event.call})")
        else:
            self.say(f"not reproduced: {event.text}, first at {place(self.trace, event.call)}")
        if event.kind not in (Kind.LACKS, Kind.ADAPTED):
            self.replay.doubts.append(event.text)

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
                self._begin(event.text)
            case Kind.STARTED:
                self._start()
            case Kind.LACKS | Kind.ADAPTED | Kind.GUESSED | Kind.NOTE | Kind.OMITTED:
                self._remark(event)
            case Kind.DECLINED:
                self._decline()
            case Kind.VALIDATION:
                self._layer_message(event)
            case Kind.SCREENSHOT:
                self._screenshot(event)
            case Kind.DIFFERS if not self.has_differed:
                self.has_differed = True
                where = place(self.trace, event.call)
                self.say(f"first difference: {where} gave {self._result(event)}, and had succeeded for the program")
            case Kind.FAILED:
                result = str(self._result(event))
                lost = result == "VK_ERROR_DEVICE_LOST"
                self.fail(result, "the device was lost" if lost else f"the driver gave {result}", status, lost)
            case Kind.REFUSED:
                raise TraceError(f"cannot replay {self.trace.path}: call {event.call} is damaged: {event.text}")
            case Kind.UNABLE:
                raise VktraceError(f"cannot replay {self.trace.path}: {event.text}")
            case Kind.DONE:
                self.has_ended = True

    @property
    def suspect(self) -> str:
        if self.replay.doubts:
            return "the replay"
        return "the driver or the validation layer" if self.options.validate else "the driver"

    def fail(self, how: str, what: str, status: Status, blames_work: bool) -> None:
        self.replay.how = how
        where = "after the last call, " if status.phase is Phase.FINISHING else "at "
        self.replay.failure = f"{what} {where}{place(self.trace, status.call)}"
        if (blames_work or status.phase is Phase.FINISHING) and status.last_submit not in (None, status.call):
            self.replay.failure += f"; the latest submit was {place(self.trace, status.last_submit)}"
        if doubts := self.replay.doubts:
            more = f"; and {len(doubts) - _MOST_DOUBTS} more" * (len(doubts) > _MOST_DOUBTS)
            self.replay.failure += (
                f"; the cause may be what replay did differently: {'; '.join(doubts[:_MOST_DOUBTS])}{more}"
            )
        self.replay.reached, self.has_ended = (status.call or 0) + 1, True


def _death(exit_status: int, status: Status) -> str:
    if exit_status >= 0:
        return f"ended the process with status {exit_status}"
    name = signal.Signals(-exit_status).name if -exit_status in tuple(signal.Signals) else f"signal {-exit_status}"
    return f"crashed with {name}{' on a thread of its own' * status.crashed_on_driver_thread}"


def replay(
    trace: TraceFile, options: Options, say: Callable[[str], None], progress: Callable[[int, int], None]
) -> Replay:
    """`say` gets what the user should know at once. Raises `VktraceError` for what is not the driver's doing."""
    if trace.info.unreplayable:
        raise VktraceError(f"cannot replay {trace.path}: {trace.info.unreplayable}")
    frames = ",".join(f"{first}-{last}" for first, last in options.screenshots)
    switches = {
        "validate": options.validate,
        "force": options.force,
        "quiet": options.quiet,
        "memory": trace.info.memory,
    }
    with Player(options.device, trace.info.device, frames, [name for name, on in switches.items() if on]) as player:
        plan = survey(trace, options.until)
        listener = _Listener(trace, plan, options, say)
        player.feed(_messages(trace, plan, player.wants_rehearsal))
        for event in player.events(options.patience, lambda status: progress(status.call or 0, plan.stop)):
            listener.hear(event, player.status)
        if player.feed_error:
            raise player.feed_error
        status = player.status
        if player.hung:
            who = "the replay" if listener.replay.doubts else "the driver"
            listener.fail("hung", f"{who} hung for {options.patience:g} s", status, blames_work=True)
        elif not listener.has_ended:
            how = _death(player.exit_status(), status)
            listener.fail(how, f"{listener.suspect} {how}", status, status.crashed_on_driver_thread)
    return listener.replay
