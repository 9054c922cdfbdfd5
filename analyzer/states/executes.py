"""Each `vkCmdExecuteCommands` and each of its elements, with what is known of the buffers at that moment."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    FLAG,
    MOMENT,
    NUMBER,
    OF_A_CALL,
    only,
    prefixed,
    without,
)
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.recordings.command_buffers import LOCATED, located
from vktrace.analyzer.recordings.nesting import EXECUTE, THE_PARENT_BUFFER, is_finished, repeated_links
from vktrace.analyzer.states.lifecycle import STATE_COLUMNS, Role, in_role, uses

_OF_PARENT = ("allocated", "secondary", "flags", "device", "pool", "family", "protected")
_OF_ELEMENT = (
    without(LOCATED, "gpu", "features") | STATE_COLUMNS | only(uses.columns, "at", "role", "index", "misused", "echo")
)


@table(
    columns={
        **OF_A_CALL,
        "elements": (NUMBER, "how many command buffers it names"),
        **THE_PARENT_BUFFER,
        "parent": (MOMENT, "its recording; null unless the call is between a begin and its end"),
        **prefixed(only(LOCATED, *_OF_PARENT), "parent_"),
        **only(LOCATED, "gpu", "features"),
    },
    commands=[EXECUTE],
)
def execute_calls(window: Window) -> pl.DataFrame:
    """One row for each `vkCmdExecuteCommands`."""
    calls = window.calls(EXECUTE)
    found = located(window, calls.select("at", "command", buffer=col("handle"), elements="commandBufferCount"))
    is_open = col("at") < pl.min_horizontal("ended", "closed")
    return found.select(
        *("at", "command", "elements", "gpu", "features"),
        pl.when(col("at") < col("freed")).then(col(*_OF_PARENT)).name.prefix("parent_"),
        parent_buffer="buffer",
        parent=pl.when(is_open).then("recording"),
    )


@table(
    columns={
        **_OF_ELEMENT,
        **execute_calls.columns,
        "finished": (FLAG, "it is a secondary whose recording was ended and still stands, though it may be invalid"),
        "first": (MOMENT, "when the parent first executed that recording, if it does so more than once"),
        "repeated": (FLAG, "it stands earlier in the same call"),
    },
    commands=[EXECUTE],
)
def elements(window: Window) -> pl.DataFrame:
    """One row for each command buffer that a `vkCmdExecuteCommands` names."""
    named = uses(window).filter(in_role(Role.EXECUTE)).select(*_OF_ELEMENT)
    calls = execute_calls(window)
    found = named.hstack(calls.drop("at")[calls["at"].search_sorted(named["at"])])
    if (repeats := repeated_links(window)).is_empty():
        found = found.with_columns(first=pl.lit(None, MOMENT))
    else:
        repeats = repeats.rename({"child": "recording"})
        found = found.join(repeats, on=["parent", "recording"], how="left", maintain_order="left")
    return found.with_columns(
        finished=(col("secondary") & is_finished).fill_null(False),
        repeated=~pl.struct("at", "buffer").hash().is_first_distinct(),
    )


@table(columns=elements.columns, commands=[EXECUTE])
def executes(window: Window) -> pl.DataFrame:
    """One row for each of the `elements` that puts a finished secondary into an open recording.

    Only these have an inheritance to compare with the parent's state.
    """
    return elements(window).filter("finished", col("parent").is_not_null(), col("device") == col("parent_device"))
