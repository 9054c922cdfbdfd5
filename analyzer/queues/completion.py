"""When the program observed that each submit had completed.

The host sees a few signals directly. Each one proves the earlier signals on its lane, the lower values of its
timeline, and the signals that its node waited for. `reached` is the first moment at which that proof covers a node.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.commands import Work, command, is_barrier, work_of
from vktrace.analyzer.engine.moments import NEVER, TICK, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.lifetimes import key_of, living
from vktrace.analyzer.queues.signals import SUBMIT, channel_of, operations, sync_objects
from vktrace.analyzer.queues.submissions import DEVICE_LOST, on_queues, started_runs
from vktrace.analyzer.recordings.command_buffers import recorded

_NO_NODE = -1  # the source of a signal that the host made, or that an object was created with
_on_host, _by_value = col("node").is_null(), col("value").is_not_null()


def _just_after(node: pl.Expr) -> pl.Expr:
    """The return of a node's call, at the earliest."""
    return node // TICK * TICK + 1


def _is_racy(window: Window) -> bool:
    """Whether a wait may stand in the trace before the submit that ended it."""
    return not window.trace.info.timing or window.trace.cut_off


@table(columns={})
def idles(window: Window) -> pl.DataFrame:
    """Calls that outlast all earlier work of a queue or device: scope, asked, idle (the first return since)."""
    lost = col("result") == DEVICE_LOST
    waited = command.is_in(["vkQueueWaitIdle", "vkDeviceWaitIdle", "vkDestroyDevice"]) & (
        col("result").fill_null(0) == 0
    )
    calls = window.decoded.filter(waited | lost, col("done") < window.end).select(
        "at", "done", queue="handle", lost=lost
    )
    if calls["lost"].any():
        calls = on_queues(window, calls).with_columns(queue=pl.coalesce(pl.when("lost").then("device"), "queue"))
    return calls.select(scope="queue", asked=col("at") + TICK - 1, idle=col("done").cum_min(reverse=True).over("queue"))


def _lowered_by_idles(window: Window, frame: pl.DataFrame, column: str) -> pl.DataFrame:
    for scope in ("queue", "device"):
        waits = idles(window).filter(member_of("scope", frame[scope])).rename({"scope": scope})
        if not waits.is_empty():
            frame = first_after(frame, waits, scope, "asked", "node")
            frame = frame.with_columns(pl.min_horizontal(column, "idle").alias(column)).drop("asked", "idle")
    return frame


@table(columns={})
def fence_resets(window: Window) -> pl.DataFrame:
    """key, at, command."""
    fences = window.calls("vkResetFences").each("pFences")
    return fences.select("at", "command", key=key_of("VkFence", fences[""]))


@table(columns={})
def binary_signals(window: Window) -> pl.DataFrame:
    """What a wait by time finds: channel, key, born (when), source (a node), unsignalled."""
    signals = operations(window).filter("signals", ~_by_value)
    new = sync_objects(window).filter(col("born") >= window.start)
    fresh = stack(
        [
            signals.select("channel", "key", born="order", source="node", unsignalled=False),
            new.select("key", "born", "unsignalled", channel="key", source=pl.lit(_NO_NODE, pl.Int64)),
            fence_resets(window).select("key", channel="key", born="at", unsignalled=True),
        ]
    )
    # A fence that is reset too early still signals, and a wait on it still counts.
    events = window.with_earlier(binary_signals, fresh).sort("born")
    return events.with_columns(col("source").forward_fill().over("channel"))


@binary_signals.carry
def _(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return living(window, frame.unique("channel", keep="last"))


@table(columns={})
def timeline_signals(window: Window) -> pl.DataFrame:
    """What a wait by value finds, by rising value: channel, key, born, value, source."""
    signals = operations(window).filter("signals", _by_value)
    new = sync_objects(window).filter(col("born") >= window.start, col("initial").is_not_null())
    fresh = stack(
        [
            signals.select("channel", "key", "value", born="order", source=col("node").fill_null(_NO_NODE)),
            new.select(
                "key", "born", channel=channel_of(col("born")), value="initial", source=pl.lit(_NO_NODE, pl.Int64)
            ),
        ]
    )
    return window.with_earlier(timeline_signals, fresh).sort("value", "born")


@timeline_signals.carry
def _(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    """The signals still in doubt, and the highest that is not, which answers every lower wait."""
    in_doubt = member_of("source", _unreached(window))
    lowest_doubt = pl.when(in_doubt).then("value").min().over("channel")
    below = frame.filter((col("value") < lowest_doubt).fill_null(True)).unique("channel", keep="last")
    return pl.concat([living(window, below), frame.filter(col("value") >= lowest_doubt)])


@table(columns={})
def binary_waits(window: Window) -> pl.DataFrame:
    """Waits by time, with their `source`. On the host, `node` is null and `done` is when the signal was seen."""
    waits = operations(window).filter(~col("signals"), ~_by_value).select("channel", "order", "node", "done", "any")
    fresh = last_before(waits, binary_signals(window).drop("key"), "channel", "born", "order").drop("born")
    frame = window.with_earlier(binary_waits, fresh.with_columns(early=_on_host & ~col("any") & col("unsignalled")))
    if _is_racy(window):
        later = binary_signals(window).filter(~col("unsignalled")).select("channel", "born", next="source")
        frame = first_after(frame, later, "channel", "born", "order")
        frame = frame.with_columns(source=pl.when("early").then("next").otherwise("source")).drop("born", "next")
    return frame


@table(columns={})
def timeline_waits(window: Window) -> pl.DataFrame:
    """Waits by value, with their `source`: the lowest signal that satisfies them, or the one that was read."""
    waits = (
        operations(window).filter(~col("signals"), _by_value).select("channel", "node", "done", "any", "exact", "value")
    )
    waits = window.with_earlier(timeline_waits, waits).sort("value")
    if waits.is_empty():
        return waits.with_columns(source=pl.lit(None, pl.Int64), signal=pl.lit(None, pl.UInt32))
    signals = timeline_signals(window).with_row_index("signal").select("channel", "value", "source", "signal", "born")
    matched = pl.concat(
        waits.filter(col("exact") == exact).join_asof(
            signals, on="value", by="channel", strategy="backward" if exact else "forward", check_sortedness=False
        )
        for exact in (False, True)
    )
    too_late = _on_host & (col("born") > col("done")) & (not _is_racy(window))
    return matched.with_columns(pl.when(~too_late).then(col("source", "signal"))).drop("born")


@binary_waits.carry
@timeline_waits.carry
def _(window: Window, waits: pl.DataFrame) -> pl.DataFrame:
    unreached, unmatched = _unreached(window), col("source").is_null()
    if "early" in waits.columns:
        unmatched, useful = unmatched & col("early"), member_of("source", unreached)
    else:
        useful = pl.lit(True)
    still_waiting = member_of("node", unreached) & useful
    return waits.filter(still_waiting | (_on_host & ~col("any") & unmatched & _is_racy(window)))


def _proved_by_any(nodes: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    """A wait-any proves what each of its candidates would: on every lane, the least of their reaches. node, seen."""
    lanes = nodes.select("node", "lane")
    # A fence that was reset, or a value that nothing signals, cannot be the one that ended the wait.
    candidates = waits.filter("any", ~col("unsignalled").fill_null(False), col("source").is_not_null())
    candidates = candidates.select("done", candidate="source").unique()
    edges = waits.select("node", "source").join(lanes, on="node")
    edges = edges.join(lanes.rename({"node": "source", "lane": "source_lane"}), on="source").sort("node")
    routes = edges.select("lane", "source_lane").unique()
    edges = edges.with_columns(col("source").cum_max().over("lane", "source_lane"), waited=col("node") - 1).drop("node")
    reach = candidates.with_columns(node="candidate").join(lanes, on="node")
    for _ in range(routes.height):
        hop = last_before(reach.join(routes, on="lane"), edges, ["lane", "source_lane"], "waited", "node")
        hop = hop.select("done", "candidate", node="source", lane="source_lane").drop_nulls()
        reach = (
            pl.concat([reach, hop]).group_by("done", "candidate", "lane").agg(col("node").max()).select(reach.columns)
        )
    common = reach.group_by("done", "lane").agg(col("node").min(), pl.len())
    return common.join(candidates.group_by("done").len(), on=["done", "len"]).select("node", seen="done")


def _lowered(nodes: pl.DataFrame, seen: pl.DataFrame) -> pl.DataFrame:
    """Takes in what was seen (node, seen), and passes it back along each lane."""
    earliest = seen.group_by("node").agg(col("seen").min())
    proof = pl.max_horizontal(col("seen").fill_null(NEVER), _just_after(col("node")))
    joined = nodes.join(earliest, on="node", how="left", maintain_order="left")
    return joined.with_columns(reached=pl.min_horizontal("reached", proof).cum_min(reverse=True).over("lane")).drop(
        "seen"
    )


def _seen_on_timelines(signals: pl.DataFrame, nodes: pl.DataFrame, seen: pl.DataFrame) -> pl.DataFrame:
    """A timeline only rises, so a signal that was seen (signal, seen) or reached proves the lower ones. node, seen."""
    known = signals.with_row_index("signal").rename({"source": "node"})
    known = known.join(seen.group_by("signal").agg(col("seen").min()), on="signal", how="left", maintain_order="left")
    known = known.join(nodes.select("node", "reached"), on="node", how="left", maintain_order="left")
    earliest = pl.min_horizontal("seen", "reached").fill_null(NEVER)
    return known.select("node", seen=earliest.cum_min(reverse=True).over("channel"))


@table(columns={})
def nodes(window: Window) -> pl.DataFrame:
    """Queue operations that signal or wait, in order: node, lane, lane_kind, queue, device, covers, reached, settled.

    `settled` is when any node of the same call was reached.
    """
    own = operations(window).filter(~_on_host, col("device").is_not_null())
    fresh = own.group_by("node").agg(
        col("lane", "lane_kind", "queue", "device").first(),
        col("covers").bitwise_or(),
        # Whoever else can see a signal may have told the program of it, so it is taken as seen at once.
        reached=(col("shared") & col("signals")).any(),
    )
    fresh = fresh.with_columns(
        reached=pl.when("reached").then(_just_after(col("node"))).otherwise(NEVER), settled=NEVER
    )
    frame = _lowered_by_idles(window, window.with_earlier(nodes, fresh).sort("node"), "reached")
    waits, timelines = stack([binary_waits(window), timeline_waits(window)]), timeline_signals(window)
    direct = waits.filter(_on_host, ~col("any")).select("signal", node="source", seen="done")
    if waits["any"].any():
        direct = stack([direct, _proved_by_any(frame, waits)])
    frame = _lowered(frame, direct)
    edges = waits.filter(~_on_host).select("node", "source", "signal")
    while not (edges.is_empty() and timelines.is_empty()):
        seen = edges.join(frame.select("node", seen="reached"), on="node").select("signal", "seen", node="source")
        if not timelines.is_empty():
            seen = stack([seen, _seen_on_timelines(timelines, frame, stack([seen, direct]))])
        before, frame = frame, _lowered(frame, seen)
        if frame["reached"].equals(before["reached"]):
            break
    return frame.with_columns(settled=pl.min_horizontal("settled", col("reached").min().over(col("node") // TICK)))


@nodes.carry
def _(_window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.filter(col("reached") == NEVER)


def _unreached(window: Window) -> pl.Series:
    return nodes(window).filter(col("reached") == NEVER)["node"]


def _with_work(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    """Adds the Work of each run's primary and of all below it. A buffer that does none counts as `OTHER`.

    `barrier` and `in_pass` say whether the run's own recording has a barrier, or a render pass object.
    """
    kinds = {name: work_of(name) for name in window.commands}
    own = recorded(window).group_by("recording").agg(
        work=command.replace_strict(kinds, default=0).bitwise_or(),
        barrier=command.is_in(list(filter(is_barrier, kinds))).any(),
        in_pass=command.is_in(["vkCmdBeginRenderPass", "vkCmdBeginRenderPass2"]).any(),
    )  # fmt: skip
    work = col("work").fill_null(0).bitwise_or().over("primary", "node").replace(0, int(Work.OTHER))
    return frame.join(own, on="recording", how="left").with_columns(work=work)


def _through_barriers(frame: pl.DataFrame, proofs: pl.DataFrame, scope: int) -> pl.DataFrame:
    """A barrier, or a dependency of a pass, may make a signal's stages wait for earlier work of any kind."""
    chains = frame.filter(col("barrier") | (col("in_pass") & (col("work") & scope != 0)))
    frame = first_after(frame, chains.select("queue", chain=col("node") + 1).unique(), "queue", "chain", "node")
    frame = first_after(frame.with_columns(col("chain") - 1), proofs, "queue", "proof", "chain")
    return frame.with_columns(completed=pl.min_horizontal("completed", "reached")).drop("chain", "proof", "reached")


@table(columns={})
def runs(window: Window) -> pl.DataFrame:
    """The `started_runs` that had not completed before this window, with `completed`."""
    frame = window.with_earlier(runs, started_runs(window)).with_columns(completed=NEVER)
    proofs = nodes(window).filter(col("lane_kind") == SUBMIT, col("covers") > 0)
    proofs = proofs.select("queue", "covers", "reached", proof=col("node") + 1)
    frame = _lowered_by_idles(window, frame, "completed")
    scopes = proofs["covers"].unique().sort(descending=True)
    if (scopes != int(Work.ALL)).any():
        frame = _with_work(window, frame)
    for scope in scopes:
        alike = proofs.filter(col("covers") == scope).drop("covers")
        if scope != Work.ALL:
            frame = _through_barriers(frame, alike, scope)
        frame = first_after(frame, alike, "queue", "proof", "node")
        reached = col("reached") if scope == Work.ALL else pl.when(col("work") | scope == scope).then("reached")
        frame = frame.with_columns(completed=pl.min_horizontal("completed", reached)).drop("proof", "reached")
    return frame.drop("work", "barrier", "in_pass", strict=False).sort("node", "index", "recording")


@runs.carry
def _(_window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.filter(col("completed") == NEVER)
