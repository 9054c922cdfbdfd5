"""When the program observed that each submitted command buffer had completed.

A run is complete once a later signal of its queue has been observed, if that signal waits for the run's kind of work.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import MOMENT
from vktrace.analyzer.engine.commands import Work, command, is_barrier, work_of
from vktrace.analyzer.engine.moments import NEVER, first_after
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.queues.actions import SUBMIT
from vktrace.analyzer.queues.observation import ended_by_idle_waits, operations
from vktrace.analyzer.queues.submissions import started_runs
from vktrace.analyzer.recordings.command_buffers import recorded


def _with_work(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """Adds the Work of each run's primary and of all below it. A buffer that does none counts as `OTHER`.

    `barrier` and `in_pass` say whether the run's own recording has a barrier, or a render pass object.
    """
    kinds = {name: work_of(name) for name in window.commands}
    own = recorded(window).group_by("recording").agg(
        work=command.replace_strict(kinds, default=0).bitwise_or(),
        barrier=command.is_in(list(filter(is_barrier, kinds))).any(),
        in_pass=command.is_in(["vkCmdBeginRenderPass", "vkCmdBeginRenderPass2"]).any(),
    )  # fmt: skip
    work = col("work").fill_null(0).bitwise_or().over("primary", "batch").replace(0, int(Work.OTHER))
    return found.join(own, on="recording", how="left").with_columns(work=work)


def _ended_by_signals(found: pl.DataFrame, signals: pl.DataFrame, batch: str, counts: pl.Expr) -> pl.DataFrame:
    """Lowers `completed` to the observation of the first signal from that batch on, in the rows where it `counts`."""
    found = first_after(found, signals, "queue", "after", batch)
    completed = pl.min_horizontal("completed", pl.when(counts).then("observed"))
    return found.with_columns(completed=completed).drop("after", "observed")


def _through_barriers(found: pl.DataFrame, signals: pl.DataFrame, covered: int) -> pl.DataFrame:
    """A barrier, or a dependency of a pass, may make a signal's stages wait for earlier work of any kind."""
    barriers = found.filter(col("barrier") | (col("in_pass") & (col("work") & covered != 0)))
    barriers = barriers.select("queue", barrier_batch=col("batch") + 1).unique()
    found = first_after(found, barriers, "queue", "barrier_batch", "batch").with_columns(col("barrier_batch") - 1)
    return _ended_by_signals(found, signals, "barrier_batch", pl.lit(True)).drop("barrier_batch")


@table(columns=started_runs.columns | {"completed": (MOMENT, "when the program observed its completion, or NEVER")})
def runs(window: Window) -> pl.DataFrame:
    """One row for each run that had not completed before this window, in submission order."""
    found = window.with_earlier(runs, started_runs(window)).with_columns(completed=NEVER)
    found = ended_by_idle_waits(window, found, "batch", "completed")
    signals = operations(window).filter(col("kind") == SUBMIT, col("covers") > 0)
    signals = signals.select("queue", "covers", "observed", after=col("operation") + 1)
    coverages = signals["covers"].unique().sort(descending=True)
    if (coverages != int(Work.ALL)).any():
        found = _with_work(window, found)
    for covered in coverages:
        alike = signals.filter(col("covers") == covered).drop("covers")
        if covered == Work.ALL:
            found = _ended_by_signals(found, alike, "batch", pl.lit(True))
        else:
            found = _through_barriers(found, alike, covered)
            found = _ended_by_signals(found, alike, "batch", col("work") | covered == covered)
    return found.drop("work", "barrier", "in_pass", strict=False).sort("batch", "index", "recording")


@runs.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.filter(col("completed") == NEVER)
