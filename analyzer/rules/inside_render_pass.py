"""What single commands ask of the subpass or the rendering that they are recorded in."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import OF_A_CALL, no_rows, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.objects.devices import enabled
from vktrace.analyzer.recordings.command_buffers import SIMULTANEOUS, active_recordings, begun_with
from vktrace.analyzer.recordings.render_pass_instances import (
    CUSTOM_RESOLVE,
    ENTERING,
    PER_TILE,
    SUSPENDING,
    TILE_SHADING,
    WITH_SECONDARIES,
    instances,
)
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.rules.recording_scope import continues, place_rule
from vktrace.analyzer.states.misplaced_commands import Place

_in_pass, _dynamic, _is_own = col("in_pass"), col("dynamic"), col("entered").is_not_null()
_last_subpass = pl.when(_dynamic).then(0).otherwise(col("subpass_count") - 1)
_subpass = pl.when(_dynamic).then(0).otherwise("subpass")  # dynamic rendering has a single one
_in_feedback = col("feedback").is_not_null()
_per_tile = col("per_tile").is_not_null() | (~_is_own & (col("tile_flags") & PER_TILE != 0)).fill_null(False)
_reads_locally = pl.any_horizontal(
    enabled("dynamicRenderingLocalRead"),
    *(enabled(f"shaderTileImage{aspect}ReadAccess") for aspect in ("Color", "Depth", "Stencil")),
)


def _forbidden(place: Place, requirement: str, fix: str, *ids: str) -> None:
    """One rule for each ID, which starts with the name of its command, less `vkCmd`."""
    for id in ids:
        name = "vkCmd" + id.partition("-")[0]
        place_rule(f"vkCmd{id}", f"{name} must {requirement}.", place, [name], fix)


_forbidden(
    Place("in the last subpass of its render pass", _is_own & (_subpass >= _last_subpass)),
    "not be recorded in the last subpass",
    "Call it once less than the render pass has subpasses, and never in dynamic rendering.",
    *("NextSubpass-None-00909", "NextSubpass2-None-03102"),
)
_forbidden(
    Place("in subpass {subpass} of a pass that has {subpass_count}", _is_own & (_subpass < _last_subpass)),
    "be recorded in the last subpass",
    "Step through every subpass with vkCmdNextSubpass, even those that draw nothing.",
    *("EndRenderPass-None-00910", "EndRenderPass2-None-03103"),
)
_forbidden(
    Place("in an instance that vkCmdBeginRendering began", _dynamic),
    "not end dynamic rendering",
    "End it with vkCmdEndRendering.",
    *("EndRenderPass-None-06170", "EndRenderPass2-None-06171"),
)
_forbidden(
    Place("in an instance of a render pass object", ~_dynamic),
    "not end an instance of a render pass object",
    "End it with vkCmdEndRenderPass.",
    *("EndRendering-None-06161", "EndRendering2KHR-None-10610"),
)
_forbidden(
    Place("in rendering that it only continues", _dynamic & ~_is_own),
    "be recorded into the command buffer that began the rendering",
    "Leave it to the command buffer that executes this secondary.",
    *("EndRendering-commandBuffer-06162", "EndRendering2KHR-commandBuffer-10611"),
)
_forbidden(
    Place("in an instance that it did not begin with vkCmdBeginRendering", _in_pass & ~(_dynamic & _is_own)),
    "be recorded into the command buffer that began the current instance, with vkCmdBeginRendering",
    "Record it after vkCmdBeginRendering, in the same command buffer. A secondary inherits this state.",
    "BeginCustomResolveEXT-commandBuffer-11517",
    "SetRenderingAttachmentLocations-commandBuffer-09511",
    "SetRenderingInputAttachmentIndices-commandBuffer-09518",
)
_forbidden(
    Place("although it continues a render pass", continues, "was begun with RENDER_PASS_CONTINUE", "recording"),
    "not be recorded into a secondary that continues a render pass",
    "Begin the secondary without RENDER_PASS_CONTINUE, or leave the rendering to the primary.",
    "BeginRendering-commandBuffer-10914",
)
_forbidden(
    Place("after its custom resolve has begun", col("resolving") > col("entered"), "began it", "resolving"),
    "not be recorded twice in one render pass instance",
    "Begin the custom resolve once.",
    "BeginCustomResolveEXT-None-11518",
)
_forbidden(
    Place("in rendering without a custom resolve", col("rendering_flags") & CUSTOM_RESOLVE == 0),
    "be recorded in rendering that was begun for a custom resolve",
    "Add VK_RENDERING_CUSTOM_RESOLVE_BIT_EXT to the flags of VkRenderingInfo.",
    "BeginCustomResolveEXT-None-11519",
)
_forbidden(
    Place("in rendering that suspends", col("rendering_flags") & SUSPENDING != 0),
    "not be recorded in rendering that suspends",
    "Resolve in the last instance, which does not suspend.",
    "BeginCustomResolveEXT-None-11520",
)
_forbidden(
    Place("in subpass {subpass}, which has no dependency on itself", ~col("self_dependent")),
    "not be recorded in a subpass that has no dependency on itself",
    "Move the barrier out of the render pass, or give the subpass a dependency whose source and destination it is.",
    *("PipelineBarrier-None-07889", "PipelineBarrier2-None-07889"),
)
_forbidden(
    Place("in dynamic rendering, on a device without dynamicRenderingLocalRead", _dynamic & ~_reads_locally),
    "not be recorded in dynamic rendering, unless the device can read attachments locally",
    "Record the barrier before vkCmdBeginRendering or after vkCmdEndRendering, or enable dynamicRenderingLocalRead.",
    *("PipelineBarrier-None-09553", "PipelineBarrier2-None-09553"),
)
_forbidden(
    Place("inside a render pass instance", _in_pass & ~_per_tile, blames="entered"),
    "not be recorded in a render pass instance, except in per-tile execution",
    "End the render pass first.",
    *(f"Dispatch{kind}-None-10672" for kind in ("", "Base", "Indirect", "TileQCOM")),
)
_forbidden(
    Place("while transform feedback is active", _in_feedback, "began it", "feedback", blames="feedback"),
    "not be recorded while transform feedback is active",
    "End transform feedback first.",
    *("BindPipeline-None-02323", "ExecuteGeneratedCommandsNV-None-02910"),
    *("BindTransformFeedbackBuffersEXT-None-02365", "BindTransformFeedbackBuffers2EXT-None-02365"),
    *("NextSubpass-None-02349", "NextSubpass2-None-02350", "EndRenderPass-None-02351", "EndRenderPass2-None-02352"),
    *("EndRendering-None-06781", "EndRendering2KHR-None-10612"),
)
_forbidden(
    Place("in a render pass instance with multiview", col("view_mask") != 0),
    "not be recorded in a render pass instance with multiview",
    "Capture the vertices in a pass without multiview.",
    *("BeginTransformFeedbackEXT-None-02373", "BeginTransformFeedback2EXT-None-02373"),
)
_forbidden(
    Place("in per-tile execution", _per_tile),
    "not be recorded in per-tile execution",
    "Record it before vkCmdBeginPerTileExecutionQCOM, or after vkCmdEndPerTileExecutionQCOM.",
    *("ClearAttachments-None-10616", "EndRenderPass-None-10653", "EndRendering-None-10645"),
    *("WaitEvents-None-10655", "WaitEvents2-None-10654", "WriteTimestamp-None-10640", "WriteTimestamp2-None-10639"),
    *("BeginQuery-None-10681", "BeginQueryIndexedEXT-None-10681", "EndQuery-None-10682"),
    *("EndQueryIndexedEXT-None-10682", "DebugMarkerBeginEXT-None-10614", "DebugMarkerEndEXT-None-10615"),
    *("BeginTransformFeedbackEXT-None-10656", "BeginTransformFeedback2EXT-None-10656"),
    *("EndTransformFeedbackEXT-None-10657", "EndTransformFeedback2EXT-None-10657"),
)
_forbidden(
    Place("in a render pass instance without tile shading", col("tile_flags") & TILE_SHADING == 0),
    "be recorded in a render pass instance with tile shading",
    "Begin the pass with VK_TILE_SHADING_RENDER_PASS_ENABLE_BIT_QCOM.",
    "BeginPerTileExecutionQCOM-None-10664",
)
_forbidden(
    Place("although it inherits viewports and scissors", col("inherits_viewports")),
    "not be recorded into a secondary that inherits viewports and scissors",
    "Set it in the primary, or clear viewportScissor2D.",
    *("SetViewport-commandBuffer-04821", "SetViewportWithCount-commandBuffer-04819"),
    *("SetScissor-viewportScissor2D-04789", "SetScissorWithCount-commandBuffer-04820"),
    "SetDiscardRectangleEXT-viewportScissor2D-04788",
)


@table(
    columns=OF_A_CALL | active_recordings.columns | only(instances.columns, "rendering_flags", "tile_flags"),
    commands=ENTERING,
)
def unusual_instances(window: Window) -> pl.DataFrame:
    """One row for each render pass instance that is begun in this window for secondaries or for tile shading."""
    is_unusual = (col("rendering_flags") & WITH_SECONDARIES != 0) | (col("tile_flags") & TILE_SHADING != 0)
    found = instances(window).filter(is_unusual, col("entered") >= window.start)
    if found.is_empty():
        return no_rows(unusual_instances.columns)
    found = found.select("recording", "rendering_flags", "tile_flags", at="entered")
    return found.join(window.decoded.select("at", "command"), on="at").join(active_recordings(window), on="recording")


rule(
    "VUID-vkCmdBeginRendering-commandBuffer-06068",
    "A secondary may begin rendering whose contents are secondaries only with nestedCommandBuffer.",
    on=unusual_instances,
    when=col("secondary") & (col("rendering_flags") & WITH_SECONDARIES != 0) & ~enabled("nestedCommandBuffer"),
    message=f"{BUFFER} begins rendering for secondaries, and the device was created without nestedCommandBuffer",
    fix="Begin the rendering in the primary, or enable nestedCommandBuffer.",
    why=lambda story: story.allocation(how="at the secondary level"),
)
for name, ending in (("vkCmdBeginRendering", "flags-10641"), ("vkCmdBeginRenderPass2", "flags-10652")):
    rule(
        f"VUID-{name}-{ending}",
        f"{name} must not begin tile shading in a command buffer for simultaneous use.",
        on=unusual_instances,
        when=(command == name) & (col("tile_flags") & TILE_SHADING != 0) & begun_with(SIMULTANEOUS),
        message=f"{BUFFER} begins a render pass with tile shading, but is for simultaneous use",
        fix="Begin the command buffer without SIMULTANEOUS_USE.",
        why=lambda story: story.begun(story.row["recording"], "with SIMULTANEOUS_USE"),
    )
