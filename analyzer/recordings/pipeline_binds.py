"""The pipelines that recordings bind. Binds are many, so they are looked up only for the recordings in question."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, MOMENT, Columns, no_rows, without
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import entry
from vktrace.analyzer.engine.window import Window, member_of, table
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.resources import pipelines
from vktrace.analyzer.recordings.command_buffers import (
    in_recordings,
    namings_of,
    of_open_recordings,
    open_recordings,
    recordings,
)

BIND_PIPELINE = "vkCmdBindPipeline"
_FACTS = ("point", "dynamic", "locations", "has_vertices", "has_sets", "has_constants")
PIPELINE_BINDS: Columns = without(pipelines.columns, "key", "born") | {
    "recording": (MOMENT, "the recording"),
    "bound": (MOMENT, "entry of the bind"),
    "pipeline": (HANDLE, "the pipeline"),
}


def _fresh(window: Window, wanted: pl.DataFrame) -> pl.DataFrame:
    calls = namings_of(window, wanted).filter(command == BIND_PIPELINE)
    named = calls.select("buffer", at=entry(col("call")), pipeline="handle")
    placed = in_recordings(window, named).filter(member_of("recording", wanted["recording"]))
    found = with_facts(
        window, placed.with_columns(key=key_of("VkPipeline", col("pipeline"), "device")), pipelines, *_FACTS
    )
    return found.select("recording", "pipeline", *_FACTS, bound="at")


@table(columns=PIPELINE_BINDS, commands=[BIND_PIPELINE])
def _earlier_binds(window: Window) -> pl.DataFrame:
    """One row for each pipeline that an open recording bound in an earlier window."""
    earlier = window.earlier(_earlier_binds)
    return no_rows(PIPELINE_BINDS) if earlier is None else earlier


@_earlier_binds.carry
def _(window: Window, _frame: pl.DataFrame) -> pl.DataFrame:
    fed = open_recordings(window).filter(col("ended") >= window.start)
    return of_open_recordings(window, window.with_earlier(_earlier_binds, _fresh(window, fed)))


def pipeline_binds(window: Window, wanted: pl.Series) -> pl.DataFrame:
    """The PIPELINE_BINDS of these recordings."""
    fresh = _fresh(window, recordings(window).filter(member_of("recording", wanted)))
    return window.with_earlier(_earlier_binds, fresh).filter(member_of("recording", wanted))
