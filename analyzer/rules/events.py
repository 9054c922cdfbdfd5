"""An event belongs to one queue at a time, and a wait for it must match the command that set it."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, FLAG, HANDLE, MOMENT, NUMBER, OF_A_CALL, Columns, no_rows, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.lifetimes import created, key_of
from vktrace.analyzer.queues.events import RESETS, SETS, WAITS, event_commands
from vktrace.analyzer.queues.held_back import any_held_back, waits_before_signals
from vktrace.analyzer.queues.submissions import submitted
from vktrace.analyzer.queues.sync_objects import THE_KEY, with_destroy
from vktrace.analyzer.recordings.nesting import bounded_join, links
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.states.invalidation import pending_runs

EVENT = "{object:VkEvent}"
_HOST_STAGE, _DEVICE_ONLY_BIT = 0x4000, 1
_PENDING_USE: Columns = {
    "object": (HANDLE, "the event"),
    "recording": (MOMENT, "the pending recording that names it"),
    "used": (MOMENT, "entry of that recording's command"),
    "used_by": (COMMAND, "that command"),
}


def _runs_with_events(window: Window, commands: tuple[str, ...]) -> pl.DataFrame:
    named = event_commands(window).filter(command.is_in(commands))
    named = named.unique(["recording", "object", "command"], keep="first", maintain_order=True)
    named = named.select("recording", "object", used="at", used_by="command")
    return bounded_join(pending_runs(window), named, "recording")


def _with_pending_use(rows: pl.DataFrame, uses: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """The rows (at) that meet one of the uses while it is pending, each with the one that stays so the longest."""
    uses = uses.sort("batch", "used").filter((col("completed") == col("completed").cum_max()).over(by))
    uses = uses.select(*by, "recording", "used", "used_by", "submitted", "completed")
    return last_before(rows, uses, by, "submitted").filter(col("at") < col("completed"))


@table(columns=OF_A_CALL | _PENDING_USE, commands=WAITS)
def changes_under_a_wait(window: Window) -> pl.DataFrame:
    """One row for each set or reset by the host of an event that a pending command buffer waits for."""
    if not (names := window.among(["vkSetEvent", "vkResetEvent"])):
        return no_rows(changes_under_a_wait.columns)
    calls = stack(window.calls(name).select("at", "command", device=col("handle"), object="event") for name in names)
    found = _with_pending_use(calls, _runs_with_events(window, WAITS), ["device", "object"])
    if any_held_back(window):
        # A wait that is held back may be ordered after the reset.
        holds = waits_before_signals(window).sort("held_by")
        holds = holds.select("device", "held_by", col("held_until").cum_max().over("device"))
        found = last_before(found, holds, "device", "held_by")
        found = found.filter((command == "vkSetEvent") | (col("held_until").fill_null(-1) < col("at")))
    return found.select(*changes_under_a_wait.columns)


@table(
    columns={
        **OF_A_CALL,
        **_PENDING_USE,
        "other_queue": (HANDLE, "that recording's queue"),
        "own_recording": (MOMENT, "the recording of this submit that names the event"),
        "own_use": (MOMENT, "entry of its command"),
    },
    commands=event_commands.commands,
)
def events_on_two_queues(window: Window) -> pl.DataFrame:
    """One row for each event that a submit names while it is pending on another queue."""
    uses = _runs_with_events(window, event_commands.commands).rename({"queue": "other_queue"})
    queues = uses.select("device", "object", "other_queue").unique()
    queues = queues.filter(pl.len().over("device", "object") > 1)
    if queues.is_empty():
        return no_rows(events_on_two_queues.columns)
    submits = uses.select(
        "device", "object", queue="other_queue", at="submitted", own_recording="recording", own_use="used"
    )
    submits = submits.sort("at", "own_use").unique(["at", "object"], keep="first")
    submits = submits.join(submitted(window).select("at", "command").unique(), on="at")
    submits = submits.join(queues, on=["device", "object"]).filter(col("queue") != col("other_queue"))
    found = _with_pending_use(submits, uses, ["device", "object", "other_queue"])
    return found.sort("at", "used", "other_queue").select(*events_on_two_queues.columns)


def _pending_use(story: Story) -> None:
    story.tell(story.row["used"], f"this command names {EVENT}", story.row["recording"])
    story.pending(story.row["recording"])


def _uses_on_both_queues(story: Story) -> None:
    story.tell(story.row["own_use"], f"this command names {EVENT}", story.row["own_recording"])
    _pending_use(story)


rule(
    "VUID-vkSetEvent-event-09543",
    "The host must not set an event that a pending command buffer waits for.",
    on=changes_under_a_wait,
    when=command == "vkSetEvent",
    message=f"{EVENT} is set while a command buffer that waits for it is pending",
    fix="Set the event before the submit. To hold work back until the host is ready, use a timeline semaphore.",
    why=_pending_use,
)
for number, wait in zip(("03821", "03822"), WAITS, strict=True):
    rule(
        f"VUID-vkResetEvent-event-{number}",
        f"The host must not reset an event while a {wait} for it may be running.",
        on=changes_under_a_wait,
        when=(command == "vkResetEvent") & (col("used_by") == wait),
        message=f"{EVENT} is reset while a command buffer that waits for it is pending",
        fix="Wait for the submit first, or keep one event for each frame in flight.",
        why=_pending_use,
    )
for vuid in ("vkQueueSubmit-pCommandBuffers-00065", "vkQueueSubmit2-commandBuffer-03867"):
    rule(
        f"VUID-{vuid}",
        "An event must not be submitted to one queue while a command buffer that names it is pending on another.",
        on=events_on_two_queues,
        when=command == vuid.partition("-")[0],
        message=f"{EVENT} is submitted while it is still pending on {{other_queue:VkQueue}}",
        fix="Use a semaphore between queues, and give each queue events of its own.",
        why=_uses_on_both_queues,
    )


@table(
    columns={
        **only(event_commands.columns, "at", "command", "recording", "object", "stages"),
        "set": (MOMENT, "entry of the command that set the event, earlier in the same recording"),
        "set_by": (COMMAND, "that command"),
        "set_stages": (NUMBER, "the stages at which all the events of the wait were set"),
        "was_reset": (FLAG, "the recording reset each of them first, so no earlier set adds stages"),
        "all_set": (FLAG, "each event of the wait was set once in this recording, by vkCmdSetEvent"),
    },
    commands=WAITS,
)
def waits_with_sets(window: Window) -> pl.DataFrame:
    """One row for each event that a command of this window waits for."""
    if not window.among(WAITS):
        return no_rows(waits_with_sets.columns)
    by = ["recording", "object"]
    changes = event_commands(window).filter(command.is_in(SETS + RESETS)).sort("at")
    is_set = command.is_in(SETS)
    is_only_set = is_set & ~is_set.shift(fill_value=False).over(by)
    changes = changes.select(
        *by,
        set="at",
        set_by=pl.when(is_only_set).then("command"),
        set_stages="stages",
        was_reset=command.is_in(RESETS).shift(fill_value=False).over(by),
    )
    found = event_commands(window).filter(command.is_in(WAITS), col("at") >= window.start)
    # A secondary that is executed in between may have set the event anew.
    found = last_before(found, links(window).select("linked", recording="parent"), "recording", "linked")
    found = last_before(found, changes, by, "set")
    found = found.with_columns(set_by=pl.when(col("set") > col("linked").fill_null(-1)).then("set_by")).drop("linked")
    return found.with_columns(
        col("set_stages").bitwise_or().over("at"), all_set=col("set_by").eq_missing(SETS[0]).all().over("at"),
        was_reset=col("was_reset").all().over("at"),
    ).drop("buffer")  # fmt: skip


def _set(story: Story) -> None:
    of_this_wait = waits_with_sets(story.window).filter(col("at") == story.at)
    for at, event in of_this_wait.select("set", "object").iter_rows():
        story.tell(at, f"this command sets {EVENT}", story.row["recording"], object=event)


_lacks_stages = col("set_stages") & ~col("stages") != 0
_has_other_stages = col("stages") & ~(col("set_stages") | _HOST_STAGE) != 0
_ONE_RECORDING = "Only a set that is in the same command buffer as the wait is compared with it."

for number, wait, other_set in (("03847", WAITS[0], SETS[1]), ("03837", WAITS[1], SETS[0])):
    rule(
        f"VUID-{wait}-pEvents-{number}",
        f"{wait} must not wait for an event that {other_set} set.",
        on=waits_with_sets,
        when=(command == wait) & (col("set_by") == other_set),
        message=f"{EVENT} was set by {other_set}",
        fix="Pair vkCmdSetEvent with vkCmdWaitEvents, and vkCmdSetEvent2 with vkCmdWaitEvents2.",
        why=_set,
        notes=_ONE_RECORDING,
    )
rule(
    "VUID-vkCmdWaitEvents-srcStageMask-01158",
    "The source stages of a wait must be those at which its events were set.",
    on=waits_with_sets,
    when=col("all_set") & (_lacks_stages | (_has_other_stages & col("was_reset"))),
    message=f"the wait for {EVENT} has the source stages {{stages:VkPipelineStageFlagBits}}, "
    "but its events were set at {set_stages:VkPipelineStageFlagBits}",
    fix="Give srcStageMask exactly the stages of the vkCmdSetEvent calls.",
    why=_set,
    notes=_ONE_RECORDING,
)

_ON_THE_HOST = {"vkSetEvent": "03941", "vkResetEvent": "03823", "vkGetEventStatus": "03940"}
_BORN: Columns = {"born": (MOMENT, "return of the call that created the event")}


@table(columns=THE_KEY | _BORN | {"died": (MOMENT, "entry of its destroy, or NEVER")}, commands=["vkCreateEvent"])
def device_only_events(window: Window) -> pl.DataFrame:
    """One row for each event that was created for the device alone."""
    calls = created(window, "vkCreateEvent")
    fresh = calls.filter(calls["pCreateInfo.flags"] & _DEVICE_ONLY_BIT != 0).select("key", "born")
    return with_destroy(window, window.with_earlier(device_only_events, fresh))


@device_only_events.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.filter(col("died") == NEVER)


@table(columns=OF_A_CALL | only(_PENDING_USE, "object") | _BORN, commands=_ON_THE_HOST)
def host_uses_of_device_only(window: Window) -> pl.DataFrame:
    """One row for each call in which the host sets, resets or polls such an event."""
    named = [window.calls(name) for name in window.among(_ON_THE_HOST)]
    if not named:
        return no_rows(host_uses_of_device_only.columns)
    calls = stack(rows.select("at", "command", object="event", key=key_of("VkEvent", rows["event"])) for rows in named)
    found = last_before(calls, device_only_events(window), "key", "born")
    return found.filter(col("at") < col("died")).drop("key", "died")


for name, number in _ON_THE_HOST.items():
    rule(
        f"VUID-{name}-event-{number}",
        "The host must not use an event that was created for the device alone.",
        on=host_uses_of_device_only,
        when=command == name,
        message=f"{EVENT} is used by the host, but it is for the device alone",
        fix="Create it without VK_EVENT_CREATE_DEVICE_ONLY_BIT.",
        why=lambda story: story.tell(story.row["born"], f"{EVENT} was created with VK_EVENT_CREATE_DEVICE_ONLY_BIT"),
    )
