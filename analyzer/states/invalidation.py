"""When and why each recording became invalid, and when each was pending."""

from enum import StrEnum

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    FLAG,
    MOMENT,
    Columns,
    no_rows,
    only,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, TICK, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.descriptor_calls import UPDATES
from vktrace.analyzer.queues.completion import runs
from vktrace.analyzer.recordings.command_buffers import (
    ONE_TIME,
    SIMULTANEOUS,
    THE_RECORDING,
    begun_with,
    buffers,
    recordings,
)
from vktrace.analyzer.recordings.nesting import links, nesting_depth
from vktrace.analyzer.states.broken_dependencies import broken_dependencies


class Cause(StrEnum):
    """What began an invalidation. A primary that is invalid through a secondary has that secondary's cause."""

    TAKEN = "secondary-taken"
    RESET = "secondary-reset"
    FREED = "secondary-freed"
    ONE_TIME = "one-time-submit"
    DESTROYED = "object-destroyed"
    UPDATED = "descriptor-set-updated"
    END_FAILED = "end-failed"


FREES = ("vkFreeCommandBuffers", "vkDestroyCommandPool", "vkDestroyDevice")
_CAUSE = pl.Enum([cause.value for cause in Cause])


_INVALIDATION: Columns = {
    **THE_RECORDING,
    "invalid": (MOMENT, "when it became invalid"),
    "cause": (_CAUSE, "why: a `Cause`"),
    "since": (MOMENT, "when it came to depend on what failed it: the command, the execute or the submit"),
    "below": (MOMENT, "the recording of the secondary through which it became invalid, if any"),
    "root": (MOMENT, "the recording to which the cause first applied"),
    **only(broken_dependencies.columns, "type", "object", "through"),
    "excused": (FLAG, "the call that caused this was itself an error, so what follows from it is not reported"),
}


def _cause(cause: Cause) -> pl.Expr:
    return pl.lit(cause.value, _CAUSE)


def _by_objects(window: Window) -> pl.DataFrame:
    cause = pl.when(command.is_in(UPDATES)).then(_cause(Cause.UPDATED)).otherwise(_cause(Cause.DESTROYED))
    return broken_dependencies(window).select(
        "recording", "type", "object", "through", invalid="broken", cause=cause, since="used", root="recording"
    )


def _by_completion(window: Window) -> pl.DataFrame:
    """A one-time recording is spent when it first stops being pending."""
    one_time = recordings(window).filter(begun_with(ONE_TIME))["recording"]
    if one_time.is_empty():
        return no_rows(_INVALIDATION)
    once = runs(window).filter(member_of("recording", one_time))
    if once["recording"].is_duplicated().any():
        once = once.with_columns(col("completed").cum_max().over("recording"))
        once = once.filter(col("completed") < col("submitted").shift(-1, fill_value=NEVER).over("recording"))
    return once.select(
        "recording", invalid="completed", cause=_cause(Cause.ONE_TIME), since="submitted", root="recording"
    )


def _by_taking(window: Window) -> pl.DataFrame:
    """A secondary without simultaneous use belongs to the last buffer that executed it."""
    exclusive = links(window).filter(~begun_with(SIMULTANEOUS, "child_flags"))
    if exclusive["child"].n_unique() == exclusive.height:
        return no_rows(_INVALIDATION)
    exclusive = exclusive.sort("child", "linked")
    taken = exclusive.with_columns(invalid=col("linked").shift(-1)).filter(
        col("child") == col("child").shift(-1),
        col("parent") != col("parent").shift(-1),
        member_of("parent", recordings(window).filter(~col("secondary"))["recording"]),
    )
    return taken.select(
        "invalid", recording="parent", cause=_cause(Cause.TAKEN), since="linked", below="child", root="child"
    )


def _by_failure(window: Window) -> pl.DataFrame:
    failed = window.calls("vkEndCommandBuffer").frame.filter(col("result") < 0)["at"]
    if failed.is_empty():
        return no_rows(_INVALIDATION)
    ended = recordings(window).filter(member_of("ended", failed))
    return ended.select(
        "recording", invalid="ended", cause=_cause(Cause.END_FAILED), since="recording", root="recording"
    )


def _through_secondaries(window: Window, known: pl.DataFrame) -> pl.DataFrame:
    """A recording becomes invalid with the first of its secondaries that stops being usable."""
    children = recordings(window).filter("secondary").select("recording", "closed", "closed_by")
    children = children.join(known.select("recording", "invalid", "cause", "root"), on="recording", how="left")
    thrown_away = pl.when(col("closed_by").is_in(FREES)).then(_cause(Cause.FREED)).otherwise(_cause(Cause.RESET))
    gone = children.select(
        child="recording",
        invalid=pl.coalesce("invalid", "closed"),
        cause=pl.coalesce("cause", thrown_away),
        root=pl.coalesce("root", "recording"),
    )
    affected = (
        links(window).join(gone.filter(col("invalid") < NEVER), on="child").filter(col("linked") < col("invalid"))
    )
    return affected.select("invalid", "cause", "root", recording="parent", since="linked", below="child")


def _earliest(window: Window, candidates: list[pl.DataFrame]) -> pl.DataFrame:
    if (found := stack(candidates)).is_empty():
        return found
    found = found.join(recordings(window).select("recording", "closed"), on="recording")
    # A snapshot records command buffers again in an order of its own, which the program never had.
    happened = col("invalid").is_between(window.trace.info.snapshot_calls * TICK, "closed", closed="left")
    found = found.filter(happened).drop("closed")
    if found["recording"].n_unique() == found.height:
        return found
    order = found.select(pl.arg_sort_by("invalid", "below", "since", "object")).to_series()
    return found[order.filter(found["recording"].gather(order).is_first_distinct())]


@table(columns=_INVALIDATION)
def _first_causes(window: Window) -> pl.DataFrame:
    """One row for each invalid recording. `excused` is null in those that are new in this window."""
    own = [_by_objects(window), _by_completion(window), _by_taking(window), _by_failure(window)]
    earlier = window.earlier(invalidations)
    found = direct = _earliest(window, [no_rows(_first_causes.columns) if earlier is None else earlier, *own])
    for _ in range(nesting_depth(window)):
        found = _earliest(window, [direct, _through_secondaries(window, found)])
    return found


@table(columns=runs.columns | {"until": (MOMENT, "the latest completion of the recording, up to this run")})
def pending_runs(window: Window) -> pl.DataFrame:
    """One row for each of the `runs` of a recording that was valid at its submit, in order."""
    invalid = _first_causes(window).select("recording", "invalid")
    frame = runs(window)
    if invalid.height and frame.join(invalid, on="recording").select((col("submitted") >= col("invalid")).any()).item():
        for column in ("primary", "recording"):
            frame = frame.join(invalid, left_on=column, right_on="recording", how="left", maintain_order="left")
            frame = frame.filter(col("submitted") < col("invalid").fill_null(NEVER)).drop("invalid")
    in_turn = frame["completed"].is_sorted() or frame["recording"].n_unique() == frame.height
    return frame.with_columns(until="completed" if in_turn else col("completed").cum_max().over("recording"))


PENDING_COLUMNS: Columns = {
    "pending": (FLAG, "the program had yet to observe the completion of a submit of the recording"),
    "last_submit": (MOMENT, "the latest submit of the recording"),
}


def with_pending(window: Window, rows: pl.DataFrame, recording: str = "recording", at: str = "at") -> pl.DataFrame:
    """Adds PENDING_COLUMNS, as of the moment `at`."""
    spans = pending_runs(window).select(col("recording").alias(recording), last_submit="submitted", _until="until")
    found = last_before(rows, spans, recording, "last_submit", at)
    return found.with_columns(pending=(col("_until") > col(at)).fill_null(False)).drop("_until")


@table(columns=_INVALIDATION)
def invalidations(window: Window) -> pl.DataFrame:
    """One row for each invalid recording, of this window or an earlier one."""
    if (found := _first_causes(window)).is_empty():
        return found
    judged = with_pending(window, found, "root", "invalid")
    excused = pl.coalesce("excused", "pending")
    return judged.with_columns(excused=excused).drop("pending", "last_submit")


def while_valid(window: Window, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows (recording, at) whose recording was not yet invalid. The others are reported for that."""
    invalid = invalidations(window).select("recording", _invalid="invalid")
    found = rows.join(invalid, on="recording", how="left", maintain_order="left")
    return found.filter(col("at") <= col("_invalid").fill_null(NEVER)).drop("_invalid")


@table(columns=THE_RECORDING)
def remembered(window: Window) -> pl.DataFrame:
    """One row for each recording that later windows may ask about: each buffer's latest, and what explains it."""
    alive = buffers(window).filter(col("freed") == NEVER).select("buffer", "allocated")
    latest = (
        recordings(window)
        .join(alive, on=["buffer", "allocated"], how="semi")
        .group_by("buffer")
        .agg(col("recording").max())
    )
    kept = pl.concat([latest["recording"], links(window).filter(member_of("parent", latest["recording"]))["child"]])
    frontier = kept
    while not frontier.is_empty():
        frontier = invalidations(window).filter(member_of("recording", frontier))["below"].drop_nulls().unique()
        kept = pl.concat([kept, frontier])
    return kept.unique().to_frame("recording")


@recordings.carry
@invalidations.carry
def of_remembered_recordings(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.filter(member_of("recording", remembered(window)["recording"]))
