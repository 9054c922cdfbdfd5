"""The render pass instances in each recording, begun with a render pass object or by dynamic rendering."""

from collections.abc import Iterator

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import (
    FLAG,
    HANDLE,
    MOMENT,
    NUMBER,
    only,
)
from vktrace.analyzer.engine.moments import NEVER, first_after
from vktrace.analyzer.engine.window import Window, empty, stack, table
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.render_passes import render_passes
from vktrace.analyzer.recordings.command_buffers import THE_RECORDING, in_recordings, of_open_recordings
from vktrace.analyzer.recordings.inheritance import COLOR, DEPTH, STENCIL

EXTERNAL_FORMAT_DOWNSAMPLE = 16  # VkResolveModeFlagBits
BEGIN_RENDERING = "vkCmdBeginRendering"
_BEGINS = {"vkCmdBeginRenderPass": "contents", "vkCmdBeginRenderPass2": "pSubpassBeginInfo.contents"}
_NEXTS = {"vkCmdNextSubpass": "contents", "vkCmdNextSubpass2": "pSubpassBeginInfo.contents"}
LEAVING = ("vkCmdEndRenderPass", "vkCmdEndRenderPass2", "vkCmdEndRendering", "vkCmdEndRendering2KHR")
ENTERING = (*_BEGINS, BEGIN_RENDERING)
OF_PASSES = (*ENTERING, *_NEXTS, *LEAVING)

WITH_SECONDARIES, SUSPENDING, RESUMING, WITH_INLINE, CUSTOM_RESOLVE = 1, 2, 4, 16, 128  # VkRenderingFlagBits
TILE_SHADING, PER_TILE = 1, 2  # VkTileShadingRenderPassFlagBitsQCOM
_OF_PASS = ("shape", "subpasses", "written", "view_masks", "self_dependent")
IMAGELESS = "imageless"  # the `aspect` of a view that is given to an imageless framebuffer

_INSTANCE = {
    **{"at": pl.Int64, "buffer": pl.UInt64, "render_pass": pl.UInt64, "framebuffer": pl.UInt64, "key": pl.UInt64},
    **dict.fromkeys(("transform", "rendering_flags", "view_mask", "colors", "own_tile_flags"), pl.Int64),
    **{"area": pl.String, "own_apron": pl.String, "dynamic": pl.Boolean, "upsampled": pl.Boolean},
}


def recorded_calls(window: Window, name: str) -> Rows:
    return window.calls(name).keep(buffer=col("handle"))


def moments_of(window: Window, names: tuple[str, ...]) -> pl.DataFrame:
    """The calls of these commands that were recorded: recording, at, command."""
    calls = window.decoded.filter(col("command").is_in(names), col("at") >= window.start)
    return in_recordings(window, calls.select("at", "command", buffer="handle")).select("recording", "at", "command")


def _with_object(window: Window, name: str) -> pl.DataFrame:
    calls, info = recorded_calls(window, name), "pRenderPassBegin."
    found = calls.select(
        "at", "buffer", render_pass=info + "renderPass", framebuffer=info + "framebuffer", dynamic=pl.lit(False)
    )
    transform = calls.chained("VkRenderPassTransformBeginInfoQCOM", info + "pNext")
    if not transform.is_anywhere:
        return found
    parts = (calls[f"{info}renderArea.{part}"] for part in ("extent.width", "extent.height", "offset.x", "offset.y"))
    area = calls.select(area=pl.format("{}x{} at {},{}", *parts))
    return pl.concat([found, area, transform.select(transform="transform")], how="horizontal")


def _dynamic(window: Window) -> pl.DataFrame:
    calls, info = recorded_calls(window, BEGIN_RENDERING), "pRenderingInfo."
    fields = {"rendering_flags": "flags", "view_mask": "viewMask", "colors": "colorAttachmentCount"}
    parts = [calls.select("at", "buffer", dynamic=pl.lit(True), **{name: info + path for name, path in fields.items()})]
    if (tile := calls.chained("VkRenderPassTileShadingCreateInfoQCOM", info + "pNext")).is_anywhere:
        apron = pl.format("{}x{}", tile["tileApronSize.width"], tile["tileApronSize.height"])
        parts.append(tile.select(own_tile_flags="flags", own_apron=apron))
    if (single := calls.chained("VkMultisampledRenderToSingleSampledInfoEXT", info + "pNext")).is_anywhere:
        parts.append(single.select(upsampled="multisampledRenderToSingleSampledEnable"))
    return pl.concat(parts, how="horizontal")


@table(
    columns={
        **THE_RECORDING,
        "entered": (MOMENT, "entry of the command that began the instance"),
        "left": (MOMENT, "entry of the command that ended it, or NEVER"),
        "dynamic": (FLAG, "it was begun by vkCmdBeginRendering"),
        "tile_flags": (NUMBER, "its VkTileShadingRenderPassFlagsQCOM"),
        "apron": (pl.String, "its tileApronSize"),
        "render_pass": (HANDLE, "unless it is dynamic: the render pass object"),
        "framebuffer": (HANDLE, "the framebuffer"),
        **only(render_passes.columns, *_OF_PASS),
        "transform": (NUMBER, "the render pass transform, if it has one"),
        "area": (pl.String, "the render area that goes with the transform"),
        "rendering_flags": (NUMBER, "if it is dynamic: the VkRenderingFlags"),
        "view_mask": (NUMBER, "the viewMask"),
        "colors": (NUMBER, "the colorAttachmentCount"),
        "upsampled": (FLAG, "it renders multisampled to single-sampled views"),
    },
    commands=ENTERING,
)
def instances(window: Window) -> pl.DataFrame:
    """One row for each render pass instance that a recording begins."""
    parts = [_with_object(window, name) for name in window.among(_BEGINS)]
    parts += [_dynamic(window)] if window.among([BEGIN_RENDERING]) else []
    fresh = in_recordings(window, stack([empty(**_INSTANCE), *parts]))
    fresh = fresh.with_columns(key=key_of("VkRenderPass", col("render_pass"), "device"))
    fresh = with_facts(window, fresh, render_passes, *_OF_PASS, "tile_flags", "apron")
    fresh = fresh.with_columns(
        tile_flags=pl.when("dynamic").then(col("own_tile_flags").fill_null(0)).otherwise("tile_flags"),
        apron=pl.when("dynamic").then(col("own_apron").fill_null("0x0")).otherwise("apron"),
        left=NEVER,
    )
    fresh = fresh.drop("buffer", "device", "key", "own_tile_flags", "own_apron").rename({"at": "entered"})
    ends = moments_of(window, (*LEAVING, *ENTERING)).select("recording", end="at")
    frame = first_after(window.with_earlier(instances, fresh), ends, "recording", "end", "entered")
    return frame.with_columns(left=pl.min_horizontal("left", "end")).drop("end")


@table(
    columns={
        **THE_RECORDING,
        "subpass_start": (MOMENT, "entry of the command that began the subpass"),
        "opens": (FLAG, "that command began the instance too"),
        "subpass": (NUMBER, "the index of the subpass"),
        "contents": (NUMBER, "its VkSubpassContents"),
    },
    commands=_BEGINS,
)
def subpasses(window: Window) -> pl.DataFrame:
    """One row for each subpass of an instance that was begun with a render pass object."""
    paths = _BEGINS | _NEXTS
    calls = stack(
        recorded_calls(window, name).select("at", "buffer", contents=paths[name], opens=pl.lit(name in _BEGINS))
        for name in window.among(paths) or ["vkCmdBeginRenderPass"]
    )
    fresh = in_recordings(window, calls).select("recording", "contents", "opens", subpass_start="at")
    frame = window.with_earlier(subpasses, fresh).sort("recording", "subpass_start")
    row = pl.int_range(pl.len())
    return frame.with_columns(subpass=row - pl.when("opens").then(row).forward_fill())


def _given_views(window: Window) -> Iterator[pl.DataFrame]:
    for name in window.among(_BEGINS):
        given = recorded_calls(window, name).chained("VkRenderPassAttachmentBeginInfo", "pRenderPassBegin.pNext")
        if given.is_anywhere:
            yield given.each("pAttachments", "slot").select("at", "buffer", "slot", view="", aspect=pl.lit(IMAGELESS))


def _attached(rows: Rows, aspect: str, path: str = "") -> pl.DataFrame:
    view, mode = rows[path + "imageView"].fill_null(0), rows[path + "resolveMode"].fill_null(0)
    resolves = (mode != 0) & ((view != 0) | (mode == EXTERNAL_FORMAT_DOWNSAMPLE))
    return rows.select(
        *("at", "buffer", "slot"),
        aspect=pl.lit(aspect),
        view=view,
        layout=path + "imageLayout",
        resolve_mode=mode,
        resolve_view=pl.when(resolves).then(rows[path + "resolveImageView"]).otherwise(0),
    )


@table(
    columns={
        **only(instances.columns, "recording", "entered"),
        "aspect": (
            pl.String,
            "color, depth or stencil; IMAGELESS for a view that is given to an imageless framebuffer",
        ),
        "slot": (NUMBER, "its index among those"),
        "view": (HANDLE, "the image view, or 0"),
        "layout": (NUMBER, "its VkImageLayout"),
        "resolve_mode": (NUMBER, "its VkResolveModeFlagBits"),
        "resolve_view": (HANDLE, "the view that it resolves to, or 0"),
    },
    commands=ENTERING,
)
def attachments(window: Window) -> pl.DataFrame:
    """One row for each attachment that the begin of a render pass instance names itself."""
    calls = recorded_calls(window, BEGIN_RENDERING)
    single = calls.keep(slot=pl.lit(0, pl.Int64))
    parts = [
        _attached(calls.each("pRenderingInfo.pColorAttachments", "slot"), COLOR),
        _attached(single, DEPTH, "pRenderingInfo.pDepthAttachment."),
        _attached(single, STENCIL, "pRenderingInfo.pStencilAttachment."),
        *_given_views(window),
    ]
    fresh = in_recordings(window, stack(parts)).drop("buffer", "device").rename({"at": "entered"})
    return window.with_earlier(attachments, fresh)


for of_recordings in (instances, subpasses, attachments):
    of_recordings.carry(of_open_recordings)
