"""What each secondary was begun with. The columns start with `inherited_`, and are null where they do not apply."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from vktrace.analyzer.engine.repeated_arguments import Values, chained, with_decoded
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.render_passes import render_passes, tile_shading
from vktrace.analyzer.recordings.command_buffers import CONTINUES, begun_with, of_open_recordings, recordings

BEGIN = "vkBeginCommandBuffer"
COLOR, DEPTH, STENCIL = "color", "depth", "stencil"
_INFO = "pBeginInfo.pInheritanceInfo"
_ATTACHMENT = {"aspect": pl.String, "slot": pl.Int64} | dict.fromkeys(
    ("inherited_format", "inherited_custom_format", "inherited_attachment_samples"), pl.Int64
)
_KINDS: dict[Any, tuple[str, ...]] = {
    pl.Boolean: (
        "info",
        "occlusion",
        "conditional",
        "viewports",
        "depths",
        "rendering",
        "custom",
        "resolving",
        "mixed",
    ),
    pl.Int64: (
        *("subpass", "query_flags", "statistics", "viewport_count", "rendering_flags", "view_mask", "colors"),
        *("samples", "custom_colors", "mixed_colors", "depth_format", "stencil_format", "transform", "tile_flags"),
    ),
    pl.UInt64: ("external_format",),
    pl.String: ("apron", "area", "locations", "inputs", "sampler_heap", "resource_heap"),
    pl.List(pl.Struct(_ATTACHMENT)): ("attachments",),
}
_SCHEMA = {f"inherited_{name}": kind for kind, names in _KINDS.items() for name in names}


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


def with_inheritance(rows: pl.DataFrame) -> pl.DataFrame:
    """Spells out the `args` of rows that have the columns of `inherited`."""
    return with_decoded(rows, BEGIN, _describe, _SCHEMA)


@table(columns={})
def inherited(window: Window) -> pl.DataFrame:
    """The recordings of secondaries: recording, args (of the begin), and `inherited_` pass, framebuffer, tile_memory.

    The pass's own columns start with `pass_`.
    """
    calls = window.calls(BEGIN)
    tile = calls.chained("VkTileMemoryBindInfoQCOM", f"{_INFO}.pNext")
    fresh = calls.select("at", "args", inherited_pass=f"{_INFO}.renderPass", framebuffer=f"{_INFO}.framebuffer")
    fresh = fresh.hstack(tile.select(inherited_tile_memory="memory"))
    own = recordings(window).filter("secondary").select("device", "flags", at="recording")
    named = pl.when(begun_with(CONTINUES)).then("inherited_pass")
    fresh = fresh.join(own, on="at").select(
        *("at", "args", "inherited_tile_memory"),
        inherited_pass=named,
        inherited_framebuffer=pl.when(named != 0).then("framebuffer"),
        key=key_of("VkRenderPass", named, "device"),
    )
    columns = ("shape", "subpasses", "tile_flags", "apron")
    fresh = with_facts(window, fresh, render_passes, *columns).drop("key")
    return window.with_earlier(
        inherited, fresh.rename({"at": "recording"} | {name: f"pass_{name}" for name in columns})
    )


inherited.carry(of_open_recordings)
