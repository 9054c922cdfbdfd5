"""Which descriptor sets and which programs are bound at each draw or dispatch.

The analysis does not keep the arguments that decide this, so the recordings in question are read again.
"""

import re

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.chunks import read_again
from vktrace.analyzer.engine.columns import HANDLE, MOMENT, NUMBER, OBJECT_TYPE, OF_A_CALL, Columns, no_rows
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.extracts import Piece
from vktrace.analyzer.engine.moments import TICK, entry, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack
from vktrace.analyzer.objects.descriptor_calls import SET
from vktrace.analyzer.objects.descriptor_sets import THE_ROW, THE_SET, with_rows
from vktrace.analyzer.objects.lifetimes import key_of, type_literal
from vktrace.analyzer.objects.shaders import THE_PROGRAM, with_creation
from vktrace.analyzer.recordings.command_buffers import THE_BUFFER, THE_RECORDING, in_recordings, recordings
from vktrace.analyzer.recordings.nesting import bounded_join

_GRAPHICS, _COMPUTE, _RAY_TRACING = 0, 1, 1000165000  # VkPipelineBindPoint
_STAGES = {_GRAPHICS: 0xDF, _COMPUTE: 0x20, _RAY_TRACING: 0x3F00}
_WORK = {r"vkCmdDraw\w*": _GRAPHICS, r"vkCmdDispatch(Base|Indirect\w*)?": _COMPUTE, r"vkCmdTraceRays\w*": _RAY_TRACING}
# After these, no set that was bound before is known to stay bound.
_UNBINDING = (
    r"vkCmd(ExecuteCommands|SetDescriptorBufferOffsets|BindDescriptorBufferEmbedded"
    r"|Bind(Sampler|Resource)Heap|PushData)"
)
# Where the commands that push descriptors with a template have the number of the set that they replace.
_TEMPLATE_PUSHES = {
    "vkCmdPushDescriptorSetWithTemplate": "set",
    "vkCmdPushDescriptorSetWithTemplate2": "pPushDescriptorSetWithTemplateInfo.set",
}
_WHOLE_PIPELINE = 0  # as the `stage` of a program

# One row for each draw, dispatch or trace, for each set that is bound at it, for each program that it runs.
DESCRIPTOR_USES: Columns = {
    **OF_A_CALL,
    **THE_RECORDING,
    **THE_BUFFER,
    **THE_SET,
    **THE_ROW,
    **THE_PROGRAM,
    "number": (NUMBER, "the set number at which the set is bound"),
    "bound": (MOMENT, "entry of the call that bound the set"),
    "program_type": (OBJECT_TYPE, "the type of the program"),
    "program_bound": (MOMENT, "entry of the call that bound it; null if the recording has bound none"),
}


def point_of(name: str) -> int | None:
    """The pipeline bind point whose descriptors the command consumes."""
    return next((point for pattern, point in _WORK.items() if re.fullmatch(pattern, name)), None)


def _at_points(rows: Rows, stages: str | pl.Expr, **fields: str | pl.Expr) -> pl.DataFrame:
    """The rows, once for each bind point that has one of their `stages`."""
    found = rows.select("at", buffer=col("handle"), stages=stages, **fields)
    return pl.concat(
        found.filter(col("stages") & mask != 0).with_columns(point=pl.lit(point, NUMBER)).drop("stages")
        for point, mask in _STAGES.items()
    )


def _set_binds(piece: Piece) -> list[pl.DataFrame]:
    """at, buffer, point, number, object."""
    plain = piece.calls("vkCmdBindDescriptorSets").keep(point="pipelineBindPoint", first="firstSet")
    number = col("first") + col("index")
    found = [plain.each("pDescriptorSets").select("at", "point", buffer=col("handle"), number=number, object="")]
    if "vkCmdBindDescriptorSets2" in piece.commands:
        info = "pBindDescriptorSetsInfo."
        staged = piece.calls("vkCmdBindDescriptorSets2").keep(stages=info + "stageFlags", first=info + "firstSet")
        found.append(_at_points(staged.each(info + "pDescriptorSets"), col("stages"), number=number, object=""))
    return found


def _pushes(piece: Piece) -> list[pl.DataFrame]:
    """Pushed descriptors take the place of a set, like a bind of no set. A template's bind point may be any."""
    found, no_set = [], pl.lit(0, HANDLE)
    if "vkCmdPushDescriptorSet" in piece.commands:
        calls = piece.calls("vkCmdPushDescriptorSet")
        found.append(calls.select("at", point="pipelineBindPoint", buffer=col("handle"), number="set", object=no_set))
    if "vkCmdPushDescriptorSet2" in piece.commands:
        calls, info = piece.calls("vkCmdPushDescriptorSet2"), "pPushDescriptorSetInfo."
        found.append(_at_points(calls, info + "stageFlags", number=info + "set", object=no_set))
    for name in piece.commands.intersection(_TEMPLATE_PUSHES):
        found.append(_at_points(piece.calls(name), pl.lit(-1), number=_TEMPLATE_PUSHES[name], object=no_set))
    return found


def _program_binds(piece: Piece) -> list[pl.DataFrame]:
    """at, buffer, point, stage, program, program_type."""
    pipelines = piece.calls("vkCmdBindPipeline").select(
        "at",
        buffer=col("handle"),
        point="pipelineBindPoint",
        stage=pl.lit(_WHOLE_PIPELINE, NUMBER),
        program="pipeline",
        program_type=type_literal("VkPipeline"),
    )
    if "vkCmdBindShadersEXT" not in piece.commands:
        return [pipelines]
    calls = piece.calls("vkCmdBindShadersEXT")
    stages = _at_points(calls.each("pStages"), "", index=col("index"), stage="")
    shaders = stages.join(calls.each("pShaders").select("at", "index", program=""), on=["at", "index"], how="left")
    shaders = shaders.drop("index").with_columns(col("program").fill_null(0), program_type=type_literal("VkShaderEXT"))
    return [pipelines, shaders]


def _read_recordings(window: Window, wanted: pl.Series) -> list[pl.DataFrame]:
    """The work, the binds of sets, the binds of programs, and the unbinding calls of these recordings so far."""
    own = recordings(window).filter(member_of("recording", wanted))
    spans = own.select(first=col("recording") // TICK, stop=pl.min_horizontal("ended", "closed", window.end) // TICK)
    work, sets, programs, unbinds = [], [], [], []
    for batch in read_again(window.trace, spans):
        piece = Piece(
            batch.frame.filter(member_of("handle", own["buffer"]), col("call") < window.chunk.stop), batch.commands
        )
        calls = piece.frame.select("command", at=entry(col("call")), buffer="handle")
        points = {name: point_of(name) for name in piece.commands if point_of(name) is not None}
        point = command.replace_strict(points, default=None, return_dtype=NUMBER)
        work.append(calls.filter(command.is_in(list(points))).with_columns(point=point))
        unbinds.append(calls.filter(command.is_in([name for name in piece.commands if re.match(_UNBINDING, name)])))
        sets += _set_binds(piece) + _pushes(piece)
        programs += _program_binds(piece)
    placed = (in_recordings(window, stack(parts)) for parts in (work, sets, programs, unbinds))
    return [calls.filter(member_of("recording", wanted)) for calls in placed]


def _with_programs(window: Window, work: pl.DataFrame, binds: pl.DataFrame) -> pl.DataFrame:
    """A pipeline takes the place of all shader objects at its bind point, and any shader object takes its place."""
    binds = with_creation(window, binds.with_columns(key=key_of(col("program_type"), col("program"), "device")))
    binds = binds.select("recording", "point", "stage", "program", "program_type", "made", program_bound="at")
    place, is_pipeline = ["recording", "point"], col("stage") == _WHOLE_PIPELINE
    found = last_before(work, binds.filter(is_pipeline).drop("stage"), place, "program_bound")
    if (shaders := binds.filter(~is_pipeline)).is_empty():
        return found
    staged = found.select(*work.columns, pipeline_bound="program_bound").join(
        shaders[[*place, "stage"]].unique(), on=place
    )
    staged = last_before(staged, shaders, [*place, "stage"], "program_bound")
    staged = staged.filter(col("program_bound") > col("pipeline_bound").fill_null(-1))
    return pl.concat([found.filter(~member_of("at", staged["at"])), staged.filter(col("program") != 0)[found.columns]])


def descriptor_uses(window: Window, wanted: pl.DataFrame) -> pl.DataFrame:
    """The DESCRIPTOR_USES of some pairs (recording, set), up to the end of the window."""
    if wanted.is_empty():
        return no_rows(DESCRIPTOR_USES)
    work, binds, programs, unbinds = _read_recordings(window, wanted["recording"].unique())
    known = with_rows(window, binds.with_row_index("place").with_columns(set=pl.lit(None, SET)))
    known = known.join(wanted, on=["recording", "set"], how="semi")
    binds = binds.with_row_index("place").join(
        known[["place", "set", "row"]], on="place", how="left", maintain_order="left"
    )

    place = ["recording", "point", "number"]
    numbers = known.select("number", scope=pl.struct("recording", "point").hash()).unique()
    asking = bounded_join(work.with_columns(scope=pl.struct("recording", "point").hash()), numbers, "scope")
    found = last_before(asking, binds.select(*place, "set", "row", bound="at"), place, "bound").drop_nulls("set")
    found = last_before(found, unbinds.select("recording", unbound="at"), "recording", "unbound")
    found = found.filter(col("bound") > col("unbound").fill_null(-1))
    return _with_programs(window, found, programs).select(*DESCRIPTOR_USES)
