"""The state of a command buffer at each call that names it, and every change of state."""

from enum import StrEnum

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    CALL,
    COMMAND,
    FLAG,
    KEY,
    MOMENT,
    Columns,
    only,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, TICK, call_of
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.queues.submissions import submitted
from vktrace.analyzer.recordings.command_buffers import (
    LOCATED,
    buffers,
    frees,
    located,
    placed_bursts,
    recordings,
)
from vktrace.analyzer.recordings.nesting import executed
from vktrace.analyzer.states.invalidation import FREES, PENDING_COLUMNS, invalidations, pending_runs, with_pending


class State(StrEnum):
    INITIAL = "initial"
    RECORDING = "recording"
    EXECUTABLE = "executable"
    PENDING = "pending"
    INVALID = "invalid"
    FREED = "freed"
    UNKNOWN = "unknown"  # no call in the trace allocated it


class Role(StrEnum):
    """What a call does with the buffer that it names."""

    RECORD = "record"
    BEGIN = "begin"
    END = "end"
    RESET = "reset"
    FREE = "free"
    EXECUTE = "execute"
    SUBMIT = "submit"


_STATE = pl.Enum([state.value for state in State])
_ROLE = pl.Enum([role.value for role in Role])


def _state(state: State) -> pl.Expr:
    return pl.lit(state.value, _STATE)


def in_state(*states: State, column: str = "state") -> pl.Expr:
    return col(column).is_in([state.value for state in states])


def in_role(*roles: Role) -> pl.Expr:
    return col("role").is_in([role.value for role in roles])


is_usable = in_state(State.EXECUTABLE, State.PENDING)
is_gone = in_state(State.FREED, State.UNKNOWN)
is_reported = col("misused") & ~col("echo")


STATE_COLUMNS: Columns = {
    "state": (_STATE, "the command buffer's `State` at the call"),
    **PENDING_COLUMNS,
    "activity": (_STATE, "the state, but pending if the command buffer is both invalid and pending"),
    **only(invalidations.columns, "invalid", "cause", "excused"),
}


def with_state(window: Window, rows: pl.DataFrame) -> pl.DataFrame:
    """Adds STATE_COLUMNS to `located` rows."""
    at = col("at")
    invalid = invalidations(window).select("recording", "invalid", "cause", "excused")
    rows = with_pending(window, rows.join(invalid, on="recording", how="left", maintain_order="left"))
    state = (
        pl.when(col("allocated").is_null()).then(_state(State.UNKNOWN))
        .when(col("freed") < at).then(_state(State.FREED))
        .when(col("recording").is_null() | (col("closed") < at)).then(_state(State.INITIAL))
        .when(col("invalid") < at).then(_state(State.INVALID))
        .when(col("ended") >= at).then(_state(State.RECORDING))
        .when("pending").then(_state(State.PENDING))
        .otherwise(_state(State.EXECUTABLE))
    )  # fmt: skip
    return rows.with_columns(state=state).with_columns(
        pending=col("pending") & in_state(State.PENDING, State.INVALID),
        cause=pl.when(in_state(State.INVALID)).then("cause"),
        activity=pl.when(in_state(State.INVALID) & col("pending")).then(_state(State.PENDING)).otherwise("state"),
    )


def _suspect_bursts(window: Window, broken: pl.DataFrame) -> pl.DataFrame:
    """The recorded commands that may not have met a buffer in the recording state, and all executes.

    `broken` has the recordings that became `invalid` before they were ended.
    """
    bursts = placed_bursts(window)
    if not broken.is_empty():
        bursts = bursts.join(broken, on="recording", how="left").with_columns(stop=pl.min_horizontal("stop", "invalid"))
        bursts = window.cut_bursts(bursts, "stop")
    suspect = (col("at") > col("stop").fill_null(-1)) | (command == "vkCmdExecuteCommands")
    return bursts.filter(suspect).select("at", "command", "buffer", "count")


@table(
    columns={
        **submitted.columns,
        **executed.columns,
        **frees.columns,
        **LOCATED,
        **STATE_COLUMNS,
        "role": (_ROLE, "what the call does with it: a `Role`. The columns that come from other roles' calls are null"),
        "count": (pl.UInt32, "how many recorded commands the row stands for"),
        "misused": (FLAG, "the state does not allow the call"),
        "stay": (KEY, "one number for the time that the command buffer spends in this state, if any is misused"),
        "echo": (
            FLAG,
            "the misuse was reported at an earlier call of another command, or follows from a reported error",
        ),
    }
)
def uses(window: Window) -> pl.DataFrame:
    """One row for each naming of a command buffer by a call.

    Left out are begins that met the initial state, and ends and recorded commands that met the recording state,
    except `vkCmdExecuteCommands`.
    """

    def whole(name: str) -> pl.DataFrame:
        return window.calls(name).select("at", "command", buffer=col("handle"))

    def as_role(frame: pl.DataFrame, role: Role) -> pl.DataFrame:
        return frame.with_columns(role=pl.lit(role.value, _ROLE))

    made = recordings(window)
    broken = (
        invalidations(window).select("recording", "invalid").join(made.select("recording", "ended"), on="recording")
    )
    broken = broken.filter(col("invalid") < col("ended"))
    from_initial = member_of("at", made["recording"]) & ~member_of("at", made["closed"])
    from_recording = member_of("at", made["ended"]) & ~member_of("at", broken["ended"])
    direct = {
        Role.RECORD: _suspect_bursts(window, broken.drop("ended")),
        Role.BEGIN: whole("vkBeginCommandBuffer").filter(~from_initial),
        Role.END: whole("vkEndCommandBuffer").filter(~from_recording),
        Role.RESET: whole("vkResetCommandBuffer"),
        Role.FREE: frees(window),
    }
    found = located(window, stack(as_role(frame, role) for role, frame in direct.items()))
    found = stack([found, as_role(executed(window), Role.EXECUTE), as_role(submitted(window), Role.SUBMIT)])
    found = with_state(window, found)
    info = window.trace.info
    allocation_missed = in_state(State.UNKNOWN) & bool(info.mid_run or info.lost_calls)
    # A snapshot may leave out the recording of a command buffer that has one.
    recording_missed = (
        in_state(State.INITIAL) & col("recording").is_null() & (col("allocated") < info.snapshot_calls * TICK)
    )
    misused = (
        is_gone
        | (in_role(Role.RECORD, Role.END) & ~in_state(State.RECORDING))
        | (in_role(Role.EXECUTE, Role.SUBMIT) & ~is_usable)
        | (in_role(Role.BEGIN) & in_state(State.RECORDING))
    )
    phase = pl.when(is_usable).then(_state(State.EXECUTABLE)).otherwise("state")
    stay = pl.struct("buffer", "allocated", recording=pl.when(~is_gone).then("recording"), phase=phase).hash()
    found = found.with_columns(misused=misused & ~allocation_missed & ~recording_missed, echo=False)
    if not found["misused"].any():
        return found.with_columns(stay=pl.lit(None, KEY))
    found = found.with_columns(stay=stay)
    first = window.with_earlier(first_misuses, _first_of_stays(found)).unique("stay", keep="first")
    follows = (command != col("first_command")) | (in_state(State.INVALID) & col("excused"))
    found = found.join(first.select("stay", "first_command"), on="stay", how="left", maintain_order="left")
    return found.with_columns(echo=col("misused") & follows).drop("first_command")


def _first_of_stays(found: pl.DataFrame) -> pl.DataFrame:
    return found.filter("misused").unique("stay", keep="first", maintain_order=True).select(
        "stay", "buffer", "state", first_command="command"
    )  # fmt: skip


@table(
    columns=only(uses.columns, "stay", "buffer", "state")
    | {"first_command": (COMMAND, "the command that first misused it")}
)
def first_misuses(window: Window) -> pl.DataFrame:
    """One row for each stay of a command buffer in one state during which it was misused."""
    fresh = _first_of_stays(uses(window))
    return window.with_earlier(first_misuses, fresh).unique("stay", keep="first", maintain_order=True)


@first_misuses.carry
def _(_window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.unique(["buffer", "state"], keep="last", maintain_order=True)


@table(
    columns={
        "at": (MOMENT, "when the state changed"),
        "call": (CALL, "the call that changed it"),
        **only(LOCATED, "buffer", "allocated", "secondary", "recording"),
        "state": (_STATE, "the new state"),
        **only(invalidations.columns, "cause"),
    }
)
def transitions(window: Window) -> pl.DataFrame:
    """One row for each change of a command buffer's state in this window, in order."""
    lives = buffers(window)
    made = recordings(window).join(
        invalidations(window).select("recording", "invalid", "cause"), on="recording", how="left"
    )
    next_start = col("submitted").shift(-1, fill_value=NEVER).over("recording")
    previous_end = col("until").shift(1, fill_value=-1).over("recording")
    spans = pending_runs(window).select(
        "recording",
        submitted=pl.when(previous_end < col("submitted")).then("submitted"),
        until=pl.when(col("until") < next_start).then("until"),
    ).join(made, on="recording")  # fmt: skip
    fit = pl.min_horizontal("invalid", "closed")
    changes = [
        (lives, "allocated", State.INITIAL),
        (lives, "freed", State.FREED),
        (made, "recording", State.RECORDING),
        (made.filter(col("ended") < fit), "ended", State.EXECUTABLE),
        (made, "invalid", State.INVALID),
        (made.filter(~col("closed_by").is_in([*FREES, "vkBeginCommandBuffer"])), "closed", State.INITIAL),
        (spans.filter(col("submitted") < fit), "submitted", State.PENDING),
        (spans.filter(col("until") < fit), "until", State.EXECUTABLE),
    ]
    found = stack(
        frame.filter(col(when).is_between(window.start, window.end, closed="left")).select(
            "buffer", "allocated", "secondary",
            *(["recording"] if frame is not lives else []), *(["cause"] if state is State.INVALID else []),
            at=when, state=_state(state),
        )
        for frame, when, state in changes
    )  # fmt: skip
    return found.with_columns(call=call_of(col("at"))).sort("at", "secondary", "buffer")
