"""What each secondary was begun with. The columns start with `inherited_`, and are null where they do not apply."""

from collections.abc import Iterator

import polars as pl

from vktrace.analyzer.engine.columns import (
    FLAG,
    HANDLE,
    KEY,
    NUMBER,
    WIDE,
    Columns,
    no_rows,
    only,
    prefixed,
)
from vktrace.analyzer.engine.repeated_arguments import Values, chained, with_decoded
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.render_passes import render_passes, tile_shading
from vktrace.analyzer.recordings.command_buffers import (
    CONTINUES,
    THE_RECORDING,
    begins,
    begun_with,
    of_open_recordings,
)

BEGIN = "vkBeginCommandBuffer"
COLOR, DEPTH, STENCIL = "color", "depth", "stencil"
_INFO = "pBeginInfo.pInheritanceInfo"
INHERITED_ATTACHMENT: Columns = {
    "aspect": (pl.String, "color, depth or stencil"),
    "slot": (NUMBER, "the index of a color attachment; otherwise 0"),
    "inherited_format": (NUMBER, "its VkFormat"),
    "inherited_custom_format": (NUMBER, "its VkFormat in a custom resolve"),
    "inherited_attachment_samples": (NUMBER, "its own sample count, where attachments may differ in that"),
}
_ATTACHMENT = {name: kind for name, (kind, _) in INHERITED_ATTACHMENT.items()}
_MEMBERS: Columns = {
    "info": (FLAG, "the begin had a VkCommandBufferInheritanceInfo"),
    "subpass": (NUMBER, "its subpass"),
    "occlusion": (FLAG, "its occlusionQueryEnable"),
    "query_flags": (NUMBER, "its queryFlags"),
    "statistics": (NUMBER, "its pipelineStatistics"),
    "conditional": (FLAG, "conditionalRenderingEnable"),
    "viewports": (FLAG, "viewportScissor2D"),
    "viewport_count": (NUMBER, "viewportDepthCount"),
    "depths": (FLAG, "pViewportDepths is not null"),
    "transform": (NUMBER, "the render pass transform"),
    "area": (pl.String, "the render area that goes with the transform"),
    "sampler_heap": (pl.String, "the range of the sampler heap"),
    "resource_heap": (pl.String, "the range of the resource heap"),
    "tile_flags": (NUMBER, "the VkTileShadingRenderPassFlagsQCOM"),
    "apron": (pl.String, "the tileApronSize"),
    "rendering": (FLAG, "it has a VkCommandBufferInheritanceRenderingInfo; null unless it needs one"),
    "rendering_flags": (NUMBER, "that struct's flags"),
    "view_mask": (NUMBER, "its viewMask"),
    "colors": (NUMBER, "its colorAttachmentCount"),
    "samples": (NUMBER, "its rasterizationSamples"),
    "depth_format": (NUMBER, "its depthAttachmentFormat"),
    "stencil_format": (NUMBER, "its stencilAttachmentFormat"),
    "attachments": (pl.List(pl.Struct(_ATTACHMENT)), "each color attachment, then depth and stencil"),
    "custom": (FLAG, "it has a VkCustomResolveCreateInfoEXT"),
    "resolving": (FLAG, "that struct's customResolve"),
    "custom_colors": (NUMBER, "its colorAttachmentCount"),
    "mixed": (FLAG, "it has a VkAttachmentSampleCountInfoAMD"),
    "mixed_colors": (NUMBER, "that struct's colorAttachmentCount"),
    "external_format": (WIDE, "the Android external format, or 0"),
    "locations": (pl.String, "the mapping of attachment locations"),
    "inputs": (pl.String, "the mapping of input attachment indices"),
}
INHERITANCE = prefixed(_MEMBERS, "inherited_")
_OF_PASS = ("shape", "subpasses", "tile_flags", "apron", "view_masks", "self_dependent")


def area_text(area: Values) -> str:
    return "{width}x{height} at {x},{y}".format(**area["extent"], **area["offset"])


def heap_text(info: Values | None) -> str | None:
    text = "{address:#x}+{size} (reserved {reservedRangeOffset}+{reservedRangeSize})"
    return text.format(**info["heapRange"], **info) if info else None


def mapping_text(numbers: list[int] | None, *others: int | None) -> str:
    """Equal for equal mappings of attachments, whether or not the default is spelled out."""
    moved = [f"{i} to {'nothing' if to >> 31 else to}" for i, to in enumerate(numbers or ()) if to != i]
    moved += [f"{what} to {to}" for what, to in zip((DEPTH, STENCIL), others, strict=False) if to is not None]
    return ", ".join(moved) or "the default"


def locations_text(info: Values | None) -> str:
    return mapping_text((info or {}).get("pColorAttachmentLocations"))


def inputs_text(info: Values | None) -> str:
    members = ("pColorAttachmentInputIndices", "pDepthInputAttachmentIndex", "pStencilInputAttachmentIndex")
    return mapping_text(*map((info or {}).get, members))


def _attachments(rendering: Values, custom: Values, mixed: Values) -> Iterator[Values]:
    def nth(owner: Values, array: str, slot: int) -> int | None:
        return next(iter((owner.get(array) or ())[slot : slot + 1]), None)

    for slot, format in enumerate(rendering["pColorAttachmentFormats"] or ()):
        rest = nth(custom, "pColorAttachmentFormats", slot), nth(mixed, "pColorAttachmentSamples", slot)
        yield dict(zip(_ATTACHMENT, (COLOR, slot, format, *rest), strict=True))
    for aspect in (DEPTH, STENCIL):
        member = f"{aspect}AttachmentFormat"
        values = aspect, 0, rendering[member], custom.get(member), mixed.get("depthStencilAttachmentSamples")
        yield dict(zip(_ATTACHMENT, values, strict=True))


def _for_rendering(info: Values) -> Values:
    if not (rendering := chained(info, "VkCommandBufferInheritanceRenderingInfo")):
        return {"rendering": False}
    custom, mixed = chained(info, "VkCustomResolveCreateInfoEXT"), chained(info, "VkAttachmentSampleCountInfoAMD")
    return {
        "rendering": True,
        "rendering_flags": rendering["flags"],
        "view_mask": rendering["viewMask"],
        "colors": rendering["colorAttachmentCount"],
        "samples": rendering["rasterizationSamples"],
        "depth_format": rendering["depthAttachmentFormat"],
        "stencil_format": rendering["stencilAttachmentFormat"],
        "attachments": list(_attachments(rendering, custom, mixed)),
        "custom": bool(custom),
        "resolving": bool(custom["customResolve"]) if custom else None,
        "custom_colors": custom.get("colorAttachmentCount"),
        "mixed": bool(mixed),
        "mixed_colors": mixed.get("colorAttachmentCount"),
        "external_format": chained(info, "VkExternalFormatANDROID").get("externalFormat", 0),
        "locations": locations_text(chained(info, "VkRenderingAttachmentLocationInfo")),
        "inputs": inputs_text(chained(info, "VkRenderingInputAttachmentIndexInfo")),
    }


def _inheritance(begin: Values, info: Values) -> Values:
    viewports = chained(info, "VkCommandBufferInheritanceViewportScissorInfoNV")
    conditional = chained(info, "VkCommandBufferInheritanceConditionalRenderingInfoEXT")
    heaps = chained(info, "VkCommandBufferInheritanceDescriptorHeapInfoEXT")
    # The specification puts this struct in one chain, and its rule looks for it in the other.
    name = "VkCommandBufferInheritanceRenderPassTransformInfoQCOM"
    transform = chained(info, name) or chained(begin, name)
    is_for_rendering = begin["flags"] & CONTINUES and not info["renderPass"]
    return {
        "info": True,
        "subpass": info["subpass"],
        "occlusion": bool(info["occlusionQueryEnable"]),
        "query_flags": info["queryFlags"],
        "statistics": info["pipelineStatistics"],
        "conditional": bool(conditional.get("conditionalRenderingEnable")),
        "viewports": bool(viewports.get("viewportScissor2D")),
        "viewport_count": viewports.get("viewportDepthCount"),
        "depths": bool(viewports.get("pViewportDepths")),
        "transform": transform.get("transform"),
        "area": area_text(transform["renderArea"]) if transform else None,
        "sampler_heap": heap_text(heaps.get("pSamplerHeapBindInfo")),
        "resource_heap": heap_text(heaps.get("pResourceHeapBindInfo")),
        **tile_shading(info),
        **(_for_rendering(info) if is_for_rendering else {}),
    }


def _describe(values: Values) -> Values:
    begin = values["pBeginInfo"] or {}
    found = _inheritance(begin, begin["pInheritanceInfo"]) if begin.get("pInheritanceInfo") else {"info": False}
    return {f"inherited_{name}": value for name, value in found.items()}


def with_inheritance(rows: pl.DataFrame, *members: str) -> pl.DataFrame:
    """Replaces the `args` of rows that have the columns of `inherited` with INHERITANCE, or with these of it."""
    wanted = [f"inherited_{name}" for name in members or _MEMBERS]
    return with_decoded(rows, BEGIN, _describe, {name: INHERITANCE[name][0] for name in wanted})


@table(
    columns={
        **THE_RECORDING,
        "args": (pl.Binary, "the arguments of its begin: see `with_inheritance`"),
        "alike": (KEY, "equal for recordings that were begun with the same inheritance"),
        "inherited_pass": (HANDLE, "the render pass, or 0 for dynamic rendering; null unless it continues a pass"),
        "inherited_framebuffer": (HANDLE, "the framebuffer or 0; null unless it names a render pass"),
        "inherited_tile_memory": (HANDLE, "the tile memory"),
        **prefixed(only(render_passes.columns, *_OF_PASS), "pass_"),  # null if that render pass does not exist
    }
)
def inherited(window: Window) -> pl.DataFrame:
    """One row for each recording of a secondary, and for each begin of one that failed in this window."""
    own = begins(window).filter("secondary").select("at", "device", "flags")
    return window.with_earlier(inherited, _inherited_by(window, own) if own.height else no_rows(inherited.columns))


def _inherited_by(window: Window, own: pl.DataFrame) -> pl.DataFrame:
    calls = window.calls(BEGIN)
    tile = calls.chained("VkTileMemoryBindInfoQCOM", f"{_INFO}.pNext")
    fresh = calls.select("at", "args", inherited_pass=f"{_INFO}.renderPass", framebuffer=f"{_INFO}.framebuffer")
    fresh = fresh.hstack(tile.select(inherited_tile_memory="memory"))
    named = pl.when(begun_with(CONTINUES)).then("inherited_pass")
    fresh = fresh.join(own, on="at").select(
        *("at", "args", "inherited_tile_memory"),
        inherited_pass=named,
        inherited_framebuffer=pl.when(named != 0).then("framebuffer"),
        key=key_of("VkRenderPass", named, "device"),
    )
    fresh = with_facts(window, fresh, render_passes, *_OF_PASS, "created").drop("key")
    alike = pl.struct("args", "inherited_pass", "inherited_framebuffer", "inherited_tile_memory", "created").hash()
    fresh = fresh.with_columns(alike=alike).drop("created")
    return fresh.rename({"at": "recording"} | {name: f"pass_{name}" for name in _OF_PASS})


inherited.carry(of_open_recordings)
