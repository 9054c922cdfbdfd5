"""Draws and dispatches that rely on state which `vkCmdExecuteCommands` does not let through.

Only the first call of each draw or dispatch command is looked at: before that one, the least has been set.
"""

import re
from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    HANDLE,
    MOMENT,
    OF_A_CALL,
    Columns,
    no_rows,
    only,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.devices import inherits_all_state
from vktrace.analyzer.objects.resources import COMPUTE, GRAPHICS, is_dynamic
from vktrace.analyzer.recordings.command_buffers import buffers, recorded, recordings
from vktrace.analyzer.recordings.inheritance import inherited, with_inheritance
from vktrace.analyzer.recordings.nesting import EXECUTE, bounded_join, links
from vktrace.analyzer.recordings.pipeline_binds import pipeline_binds
from vktrace.analyzer.states.executes import executes

PIPELINE = "pipeline"
_SHADERS = "vkCmdBindShadersEXT"
_draws = col("point") == GRAPHICS


class _State(NamedTuple):
    setters: str  # a pattern of command names
    is_needed: pl.Expr  # by the work, with the columns of its pipeline


_STATES = {
    PIPELINE: _State(f"vkCmdBindPipeline|{_SHADERS}", col("pipeline").is_null()),
    "index buffer": _State(r"vkCmdBindIndexBuffer\w*", col("indexed")),
    "vertex buffers": _State(
        r"vkCmdBindVertexBuffers\w*", _draws & col("has_vertices") & ~is_dynamic("VERTEX_INPUT_EXT")
    ),
    "descriptor sets": _State(
        r"vkCmd(BindDescriptor|PushDescriptorSet|SetDescriptorBufferOffsets)\w*", col("has_sets")
    ),
    "push constants": _State(r"vkCmdPush(Constants2?|DataEXT)", col("has_constants")),
    "viewport": _State(r"vkCmdSetViewport(WithCount)?", is_dynamic("VIEWPORT", "VIEWPORT_WITH_COUNT")),
    "scissor": _State(r"vkCmdSetScissor(WithCount)?", is_dynamic("SCISSOR", "SCISSOR_WITH_COUNT")),
    "primitive topology": _State("vkCmdSetPrimitiveTopology", is_dynamic("PRIMITIVE_TOPOLOGY")),
    "vertex input": _State("vkCmdSetVertexInputEXT", is_dynamic("VERTEX_INPUT_EXT")),
    "rasterizer discard": _State("vkCmdSetRasterizerDiscardEnable", is_dynamic("RASTERIZER_DISCARD_ENABLE")),
}
_UNSET: Columns = {
    **OF_A_CALL,
    "buffer": (HANDLE, "the command buffer that draws or dispatches"),
    "recording": (MOMENT, "its recording"),
    "work": (MOMENT, "entry of the draw or dispatch"),
    "what": (pl.String, "the state that it needs"),
    "parent": (MOMENT, "the recording that set that state"),
    "given": (MOMENT, "when it first did"),
    "cut": (MOMENT, "entry of the vkCmdExecuteCommands that does not let the state through"),
}
_WORK = {r"vkCmdDraw\w*": GRAPHICS, "vkCmdDispatch(Base|Indirect.*)?": COMPUTE}


def _of_commands(
    window: Window, bursts: pl.DataFrame, meanings: dict[str, str] | dict[str, int], column: str
) -> pl.DataFrame:
    """The bursts of the commands that match a pattern, with that pattern's meaning."""
    known = {
        name: value for name in window.commands for pattern, value in meanings.items() if re.fullmatch(pattern, name)
    }
    kind = pl.String if column == "what" else pl.Int32
    return bursts.filter(command.is_in(list(known))).with_columns(
        command.replace_strict(known, default=None, return_dtype=kind).alias(column)
    )


def _settings(window: Window, wanted: pl.Series) -> pl.DataFrame:
    bursts = recorded(window).filter(member_of("recording", wanted))
    return _of_commands(window, bursts, {state.setters: what for what, state in _STATES.items()}, "what")


def _work(window: Window, wanted: pl.Series) -> pl.DataFrame:
    found = _of_commands(window, recorded(window).filter(member_of("recording", wanted)), _WORK, "point")
    return found.select(
        "recording", "command", "point", work="at", indexed=command.cast(pl.String).str.contains("Indexed")
    )


@table(columns=only(_UNSET, "parent", "what", "given"))
def _given(window: Window) -> pl.DataFrame:
    """One row for each recording that executes others, and each state that it sets."""
    parents = recordings(window).filter(member_of("recording", links(window)["parent"]))
    if not (inheriting := buffers(window).filter(inherits_all_state)).is_empty():
        parents = parents.join(inheriting, on=["buffer", "allocated"], how="anti")
    found = _settings(window, parents["recording"])
    return found.group_by("what", parent="recording").agg(given=col("at").min())


def _unset(window: Window, work: pl.DataFrame) -> pl.DataFrame:
    """Of work (recording, work, point, indexed, since, parent, cut), one row for each state that it needs, that its
    recording has not set `since`, and that `parent` set before `cut`."""
    own = _settings(window, work["recording"])
    found = bounded_join(work, _given(window), "parent").filter(col("given") < col("cut"))
    found = last_before(found, own.select("recording", "what", set_at="at"), ["recording", "what"], "set_at", "work")
    found = found.filter((col("what") == PIPELINE) | (col("set_at").fill_null(-1) < col("since")))
    if found.is_empty():
        return found
    # A pipeline of unknown kind may be the one that is needed, and shader objects may be too.
    binds = pipeline_binds(window, found["recording"])
    objects = own.filter(command == _SHADERS).select("recording", bound="at", pipeline=pl.lit(0, pl.UInt64))
    unknown = stack([binds.filter(col("point").is_null()), objects])
    binds = stack([binds, *(unknown.with_columns(point=pl.lit(point, pl.Int32)) for point in (GRAPHICS, COMPUTE))])
    found = last_before(found, binds, ["recording", "point"], "bound", "work")
    found = found.with_columns(pl.when(col("bound") > col("since")).then(col(binds.drop("recording", "point").columns)))
    return found.filter(pl.any_horizontal((col("what") == what) & state.is_needed for what, state in _STATES.items()))


@table(columns=_UNSET, commands=[EXECUTE])
def lost_state(window: Window) -> pl.DataFrame:
    """One row for each draw or dispatch, and each state that it needs and its recording set only before an execute."""
    if _given(window).is_empty():
        return no_rows(_UNSET)
    cuts = links(window).select(recording="parent", cut="linked").unique()
    work = last_before(_work(window, _given(window)["parent"]), cuts, "recording", "cut", "work").drop_nulls("cut")
    work = work.unique(["cut", "command"], keep="first", maintain_order=True).filter(col("work") >= window.start)
    found = _unset(window, work.with_columns(at="work", since="cut", parent="recording"))
    return found.join(recordings(window).select("recording", "buffer"), on="recording").select(*_UNSET)


@table(columns=_UNSET | only(executes.columns, "index", "parent_buffer"), commands=[EXECUTE])
def uninherited_state(window: Window) -> pl.DataFrame:
    """One row for each executed secondary, and each state that it needs and only its parent has set."""
    if _given(window).is_empty():
        return no_rows(uninherited_state.columns)
    calls = executes(window).filter(member_of("parent", _given(window)["parent"]))
    calls = calls.select(
        "at", "command", "index", "buffer", "recording", "parent", "parent_buffer", since="recording", cut="at"
    )
    work = _work(window, calls["recording"]).sort("work").unique(["recording", "command"], keep="first").drop("command")
    found = _unset(window, calls.join(work, on="recording"))
    if found.is_empty():
        return no_rows(uninherited_state.columns)
    found = with_inheritance(found.join(inherited(window).select("recording", "args"), on="recording"))
    return (
        found.filter(~(col("what").is_in(["viewport", "scissor"]) & col("inherited_viewports").fill_null(False)))
        .sort("work")
        .select(*uninherited_state.columns)
    )
