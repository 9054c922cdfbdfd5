"""Whether a place in a recording is inside a render pass instance, and in which subpass."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, MOMENT, NUMBER, Columns, no_rows
from vktrace.analyzer.engine.moments import NEVER, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.recordings.command_buffers import CONTINUES, THE_RECORDING, active_recordings, begun_with
from vktrace.analyzer.recordings.inheritance import inherited, with_inheritance
from vktrace.analyzer.recordings.render_pass_instances import WITH_INLINE, WITH_SECONDARIES, instances, subpasses

_ONLY_SECONDARIES = 1  # VkSubpassContents

STRETCH: Columns = {
    "since": (MOMENT, "entry of the call that began the stretch"),
    "in_pass": (FLAG, "it is inside a render pass instance; if not, the other columns are null"),
    "entered": (MOMENT, "entry of the command that began the instance; null if the recording inherits it"),
    "dynamic": (FLAG, "the instance is one of dynamic rendering"),
    "subpass": (NUMBER, "the index of the subpass, in a render pass object"),
    "subpass_count": (NUMBER, "how many subpasses that object has"),
    "self_dependent": (FLAG, "the subpass has a dependency on itself"),
    "view_mask": (NUMBER, "the views that the subpass or the rendering draws"),
    "rendering_flags": (NUMBER, "the VkRenderingFlags of dynamic rendering"),
    "tile_flags": (NUMBER, "the VkTileShadingRenderPassFlagsQCOM"),
    "only_secondaries": (FLAG, "the contents were declared to be secondaries, and not inline"),
    "inherits_viewports": (FLAG, "the recording inherits viewports and scissors with the instance"),
}


def _of_subpass(lists: str) -> pl.Expr:
    return col(lists).list.get("subpass", null_on_oob=True)


def _inherited_stretches(window: Window, continuing: pl.Series) -> pl.DataFrame:
    begun = inherited(window).filter(member_of("recording", continuing))
    begun = with_inheritance(begun, "subpass", "view_mask", "rendering_flags", "tile_flags", "viewports")
    dynamic = col("inherited_pass") == 0
    return begun.with_columns(subpass=pl.when(~dynamic).then("inherited_subpass")).select(
        "recording",
        "subpass",
        in_pass=True,
        dynamic=dynamic,
        subpass_count="pass_subpasses",
        self_dependent=_of_subpass("pass_self_dependent"),
        view_mask=pl.coalesce("inherited_view_mask", _of_subpass("pass_view_masks")),
        rendering_flags="inherited_rendering_flags",
        tile_flags="inherited_tile_flags",
        inherits_viewports="inherited_viewports",
    )


def _own_stretches(window: Window, own: pl.DataFrame) -> list[pl.DataFrame]:
    """Each dynamic one of these `instances`, and each subpass of the others."""
    common = ("recording", "entered", "dynamic", "tile_flags")
    parts = []
    if not (dynamic := own.filter("dynamic")).is_empty():
        only_secondaries = col("rendering_flags") & (WITH_SECONDARIES | WITH_INLINE) == WITH_SECONDARIES
        parts.append(
            dynamic.select(
                *common,
                "view_mask",
                "rendering_flags",
                since="entered",
                in_pass=True,
                only_secondaries=only_secondaries,
            )
        )
    if dynamic.height < own.height:
        starts = subpasses(window).with_columns(at=col("subpass_start") + 1)
        found = last_before(starts, own, "recording", "entered").filter(~col("dynamic"), col("at") < col("left"))
        parts.append(
            found.select(
                *common,
                "subpass",
                since="subpass_start",
                in_pass=True,
                subpass_count="subpasses",
                self_dependent=_of_subpass("self_dependent"),
                view_mask=_of_subpass("view_masks"),
                only_secondaries=col("contents") == _ONLY_SECONDARIES,
            )
        )
    return parts


@table(columns=THE_RECORDING | STRETCH)
def stretches(window: Window) -> pl.DataFrame:
    """One row for each stretch of the recordings that take commands in this window.

    A stretch starts with the recording, and wherever a render pass instance or a subpass begins or ends.
    """
    active = active_recordings(window)
    continues = col("secondary") & begun_with(CONTINUES)
    as_begun = active.filter(~continues).select("recording", in_pass=False)
    if as_begun.height < active.height:
        as_begun = stack([as_begun, _inherited_stretches(window, active.filter(continues)["recording"])])
    parts = [no_rows(stretches.columns), as_begun.with_columns(since="recording")]
    if instances.may_have_rows(window):
        own = instances(window).filter(member_of("recording", active["recording"]))
        # After an instance, a recording is as it was begun. One that the next begin cut short has no such stretch.
        ends = own.filter(col("left") < NEVER, ~member_of("left", own["entered"])).select("recording", since="left")
        parts += [*_own_stretches(window, own), ends.join(as_begun, on="recording")]
    return stack(parts).sort("since")


def with_stretch(window: Window, rows: pl.DataFrame, *columns: str, at: str = "at") -> pl.DataFrame:
    """Adds `since` and these columns of STRETCH to rows (recording, at).

    A command that begins or ends an instance or a subpass belongs to the stretch before it.
    """
    return last_before(rows, stretches(window).select("recording", "since", *columns), "recording", "since", at)
