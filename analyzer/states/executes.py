"""Each `vkCmdExecuteCommands` and each of its elements, with what is known of the buffers at that moment."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.recordings.command_buffers import located
from vktrace.analyzer.recordings.nesting import is_finished, links
from vktrace.analyzer.states.lifecycle import Role, in_role, uses

EXECUTE = "vkCmdExecuteCommands"
_OF_PARENT = ("allocated", "secondary", "flags", "device", "pool", "family", "protected")


@table(columns={}, commands=[EXECUTE])
def execute_calls(window: Window) -> pl.DataFrame:
    """One row for each call: at, command, elements (how many), and of the buffer that it is recorded into:

    parent_buffer, parent_allocated, parent_secondary, parent_flags, parent_device, parent_pool, parent_family,
    parent_protected, gpu, features
    parent   its recording; null unless the call is between a begin and its end
    """
    calls = window.calls(EXECUTE)
    found = located(window, calls.select("at", "command", buffer=col("handle"), elements="commandBufferCount"))
    is_open = col("at") < pl.min_horizontal("ended", "closed")
    return found.select(
        *("at", "command", "elements", "gpu", "features"),
        pl.when(col("at") < col("freed")).then(col(*_OF_PARENT)).name.prefix("parent_"),
        parent_buffer="buffer",
        parent=pl.when(is_open).then("recording"),
    )


@table(columns={}, commands=[EXECUTE])
def elements(window: Window) -> pl.DataFrame:
    """One row for each buffer that a call names: the columns of `uses` and of `execute_calls`, and:

    finished   it is a secondary whose recording was ended and still stands, though it may be invalid
    first      when the parent first executed that recording
    repeated   it stands earlier in the same call
    """
    named = uses(window).filter(in_role(Role.EXECUTE)).drop("gpu", "features", "parent_buffer", "command")
    firsts = links(window).group_by("parent", recording="child").agg(first=col("linked").min())
    found = named.join(execute_calls(window), on="at", maintain_order="left")
    return found.join(firsts, on=["parent", "recording"], how="left", maintain_order="left").with_columns(
        finished=(col("secondary") & is_finished).fill_null(False),
        repeated=~pl.struct("at", "buffer").is_first_distinct(),
    )


@table(columns={}, commands=[EXECUTE])
def executes(window: Window) -> pl.DataFrame:
    """The `elements` that put a finished secondary's `recording` into the open recording `parent`.

    Only these have an inheritance to compare with the parent's state.
    """
    return elements(window).filter("finished", col("parent").is_not_null(), col("device") == col("parent_device"))
