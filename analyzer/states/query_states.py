"""What had last been done to each query when a command or a host call came to it.

Commands count when they are submitted, in submission order. Calls name ranges of queries, so each pool is cut into
segments wherever a range starts or stops. The queries of one segment have one history.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, FLAG, HANDLE, MOMENT, NUMBER, OF_A_CALL, Columns, no_rows, only
from vktrace.analyzer.engine.moments import NEVER, TICK, last_before
from vktrace.analyzer.engine.window import TooLargeError, Window, member_of, stack, table
from vktrace.analyzer.objects.lifetimes import living
from vktrace.analyzer.queues.held_back import waits_before_signals
from vktrace.analyzer.recordings.nesting import MOST_ROWS, bounded_join, links, nesting_depth
from vktrace.analyzer.recordings.queries import (
    HOST_USES,
    QUERY_RANGE,
    RECORDED_USES,
    WITH_AVAILABILITY,
    Action,
    created_query_pools,
    does,
    host_query_calls,
    query_commands,
)
from vktrace.analyzer.states.invalidation import pending_runs, with_pending
from vktrace.formats.registry import registry

# Each pass over a performance query runs the same commands again, and video commands write queries by themselves.
_UNTRACKED = ("PERFORMANCE_QUERY_KHR", "PERFORMANCE_QUERY_INTEL", "RESULT_STATUS_ONLY_KHR", "VIDEO_ENCODE_FEEDBACK_KHR")
_SUCCESS, _NOT_READY = 0, 1  # VkResult
_COMMANDS = (*RECORDED_USES, *HOST_USES)

_OPERATION: Columns = {
    **OF_A_CALL,  # the submit, or the host's own call
    **QUERY_RANGE,
    "operation": (COMMAND, "the command that names the queries"),
    "recorded": (MOMENT, "when it was recorded; null, like the next four, for a call of the host"),
    "buffer": (HANDLE, "the command buffer that holds it"),
    "recording": (MOMENT, "its recording"),
    "primary": (MOMENT, "the recording that was submitted"),
    "queue": (HANDLE, "the queue that it was submitted to"),
}
_OF_PREVIOUS = ("at", "action", "recorded", "recording", "primary")
_is_host_read = does(Action.READ) & col("recorded").is_null()


def _with_secondaries(window: Window, own: pl.DataFrame) -> pl.DataFrame:
    """Gives each recording, as `primary`, its own commands and its secondaries', with their `rank` as they run."""
    zero = pl.lit(0, NUMBER)
    own = own.with_columns(primary="recording", linked="recorded", index=zero, rank="recorded")
    found = own
    if not links(window).select(member_of("child", own["recording"]).any()).item():
        return found.drop("linked", "index")
    ties = links(window).select("parent", "linked", "index", primary="child")
    for _ in range(nesting_depth(window)):
        below = bounded_join(ties, found.drop("linked", "index"), "primary").with_columns(primary="parent")
        found = stack([own, below.drop("parent")]).sort("primary", "linked", "index", "rank")
        found = found.with_columns(rank=pl.int_range(pl.len()))
    return found.drop("linked", "index")


def _submitted_operations(window: Window) -> pl.DataFrame:
    runs = pending_runs(window).filter(col("submitted") >= window.start, col("primary") == col("recording"))
    if runs.is_empty() or not query_commands.may_have_rows(window):
        return no_rows(_OPERATION)
    own = query_commands(window).rename({"at": "recorded", "command": "operation"})
    runs = runs.select("batch", "index", "queue", "primary", at="submitted")
    found = bounded_join(runs, _with_secondaries(window, own), "primary")
    return (
        found.join(window.decoded.select("at", "command"), on="at").sort("batch", "index", "rank").select(*_OPERATION)
    )


@table(columns=_OPERATION, commands=_COMMANDS)
def _operations(window: Window) -> pl.DataFrame:
    """One row for each time that a range of queries is reset, written or read, in order.

    Of earlier windows there is the last change to each segment, and the host's last read of each range.
    """
    host = host_query_calls(window).drop("done", "result").with_columns(operation="command")
    fresh = stack([_submitted_operations(window), host]).sort("at", maintain_order=True)
    untracked = [registry().enum("VkQueryType").values[f"VK_QUERY_TYPE_{name}"] for name in _UNTRACKED]
    return window.with_earlier(
        _operations, fresh.filter(~col("query_type").is_in(untracked), col("first") < col("stop"))
    )


def _by_segment(operations: pl.DataFrame) -> pl.DataFrame:
    """Each segment that each operation covers, by segment and then in order: row (the operation's), segment, query."""
    pool = col("pool_created").rank("dense").cast(NUMBER) * (1 << 34)  # a range may stop beyond 2**32
    ranges = operations.select(first=pool + col("first"), stop=pool + col("stop"))
    cuts = pl.concat(ranges.get_columns()).unique().sort()
    first, stop = (cuts.search_sorted(ranges[end]).cast(NUMBER) for end in ("first", "stop"))
    if (stop - first).sum() > MOST_ROWS + 4 * operations.height:
        raise TooLargeError
    covered = pl.select(segment=pl.int_ranges(first, stop)).with_row_index("row")
    covered = covered.explode("segment", empty_as_null=False).sort("segment", maintain_order=True)
    in_pool = cuts % (1 << 34)
    return covered.with_columns(query=in_pool.gather(covered["segment"]), next=in_pool.gather(covered["segment"] + 1))


@_operations.carry
def _(window: Window, operations: pl.DataFrame) -> pl.DataFrame:
    alive = living(window, created_query_pools(window))["pool_created"]
    operations = operations.filter(member_of("pool_created", alive))
    changes = operations.filter(~does(Action.READ))
    last = _by_segment(changes).unique("segment", keep="last", maintain_order=True)
    reads = operations.filter(_is_host_read).unique(["pool_created", "first", "stop"], keep="last", maintain_order=True)
    return pl.concat([changes[last["row"]].with_columns(first=last["query"], stop=last["next"]), reads])


def _unusual_segments(window: Window, operations: pl.DataFrame) -> pl.DataFrame:
    """The operations of this window, once for each `query` that starts a segment, with the segment's last change.

    Left out is the usual course: a command resets, a write follows a reset, and a read follows a write.
    """
    covered = _by_segment(operations)
    covered = covered.hstack(operations.select("action", "at", "recorded")[covered["row"]])
    last_change = pl.when(~does(Action.READ)).then(pl.int_range(pl.len())).forward_fill().shift(1)
    same_segment = col("segment").gather(last_change) == col("segment")
    covered = covered.with_columns(previous=pl.when(same_segment).then(col("row").gather(last_change)))

    was = pl.lit(operations["action"]).gather(col("previous")).fill_null("")
    is_usual = (
        (does(Action.RESET) & col("recorded").is_not_null())
        | (does(Action.WRITE) & (was == Action.RESET.value))
        | (does(Action.READ) & (was == Action.WRITE.value))
    )
    covered = covered.filter(col("at") >= window.start, ~is_usual)
    before = operations.select(col(_OF_PREVIOUS).name.prefix("previous_"))[covered["previous"]]
    return operations[covered["row"]].hstack([covered["query"], *before.get_columns()])


@table(
    columns=only(QUERY_RANGE, "pool_created") | {"read": (MOMENT, "return of the call")},
    commands=["vkGetQueryPoolResults"],
)
def _answered_reads(window: Window) -> pl.DataFrame:
    """One row for each `vkGetQueryPoolResults` that may have told the host that a query is available."""
    may_have_some = (col("result_flags") & WITH_AVAILABILITY != 0) & (col("stop") - col("first") > 1)
    is_answered = (col("result") == _SUCCESS) | ((col("result") == _NOT_READY) & may_have_some)
    # Nothing is in use on a device that is lost.
    is_lost = col("result") == registry().constant("VK_ERROR_DEVICE_LOST")
    fresh = host_query_calls(window).filter(does(Action.READ), is_answered | is_lost)
    return window.with_earlier(_answered_reads, fresh.select("pool_created", read="done"))


@_answered_reads.carry
def _(window: Window, reads: pl.DataFrame) -> pl.DataFrame:
    alive = living(window, created_query_pools(window))["pool_created"]
    has_returned = col("read") < window.end
    is_latest = col("read") == col("read").filter(has_returned).max().over("pool_created")
    return reads.filter(member_of("pool_created", alive), ~has_returned | is_latest)


def _with_pending_use(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """Results that the host has been given since the submit may have shown it that the commands completed."""
    found = with_pending(window, found, "previous_primary")
    found = last_before(found, _answered_reads(window), "pool_created", "read")
    return found.with_columns(in_use=col("pending") & (col("read").fill_null(-1) < col("previous_at")))


@table(columns={"held": (MOMENT, "entry of the submit")}, commands=waits_before_signals.commands)
def _first_held_back(window: Window) -> pl.DataFrame:
    """One row for the first submit that waits for a later one. From there on, queues may overtake each other."""
    fresh = waits_before_signals(window).select(held=col("held_by") // TICK * TICK)
    return window.with_earlier(_first_held_back, fresh).sort("held").head(1)


@_first_held_back.carry
def _(_window: Window, first: pl.DataFrame) -> pl.DataFrame:
    return first


@table(
    columns={
        **_OPERATION,
        "query": (NUMBER, "the first query of the segment"),
        **{
            f"previous_{name}": (_OPERATION[name][0], "that of its last reset or write, if any")
            for name in _OF_PREVIOUS
        },
        "uninitialized": (FLAG, "it has needed a reset since its pool was created"),
        "in_use": (FLAG, "the host resets it while the command of that last reset or write is pending"),
        "in_order": (FLAG, "the trace shows that no other reset can have run in between"),
    },
    commands=_COMMANDS,
)
def doubtful_queries(window: Window) -> pl.DataFrame:
    """One row for each operation of this window, and each segment that is not as a correct program usually has it.

    Of the host's reads of one range, only the first is looked at: a query that has been initialized stays so.
    """
    every = _operations(window)
    if not every.select((col("at") >= window.start).any()).item():
        return no_rows(doubtful_queries.columns)
    operations = every.filter(
        ~_is_host_read | pl.struct("pool_created", "first", "stop", _is_host_read).is_first_distinct()
    )
    if (found := _unusual_segments(window, operations)).is_empty():
        return doubtful_queries.no_rows
    mid_run, held = window.trace.info.mid_run, _first_held_back(window)["held"]
    found = _with_pending_use(window, found).with_columns(
        uninitialized=col("previous_at").is_null() & ~col("starts_reset") & (not mid_run),
        in_order=(col("at") < (held[0] if len(held) else NEVER)) & (not mid_run),
    )
    return found.select(*doubtful_queries.columns)
