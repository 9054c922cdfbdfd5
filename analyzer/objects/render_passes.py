"""Render pass and framebuffer objects, and whether two passes are compatible."""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, MOMENT, NUMBER, Columns, no_rows
from vktrace.analyzer.engine.repeated_arguments import Values, chained, with_decoded
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import OF_AN_OBJECT, created, key_of, living, with_facts
from vktrace.formats.registry import registry

_CREATES = ("vkCreateRenderPass", "vkCreateRenderPass2")
_TRANSFER_FUNCTION_BITS = 6  # of VkAttachmentDescriptionFlagBits; compatibility ignores them
_MASKS = ("srcStageMask", "dstStageMask", "srcAccessMask", "dstAccessMask")
_UNUSED = "unused"
_DESCRIPTION: Columns = {
    "shape": (pl.String, "all that render pass compatibility compares, as JSON"),
    "subpasses": (NUMBER, "how many subpasses it has"),
    "tile_flags": (NUMBER, "its tile shading flags"),
    "apron": (pl.String, "its tile apron size, as WIDTHxHEIGHT"),
    "written": (pl.List(pl.List(NUMBER)), "for each subpass, the indices of the attachments that it writes"),
    "view_masks": (pl.List(NUMBER), "for each subpass, its view mask"),
    "self_dependent": (pl.List(FLAG), "for each subpass, whether it has a dependency on itself"),
}
_SCHEMA = no_rows(_DESCRIPTION).schema
NO_APRON = "0x0"


def read_only_layouts() -> list[int]:
    """The layouts in which some aspect of an attachment may be sampled."""
    values = registry().enum("VkImageLayout").values
    return [value for name, value in values.items() if "READ_ONLY" in name]


def tile_shading(owner: Values | None) -> Values:
    link = chained(owner, "VkRenderPassTileShadingCreateInfoQCOM")
    apron = "{width}x{height}".format(**link["tileApronSize"]) if link else NO_APRON
    return {"tile_flags": link.get("flags", 0), "apron": apron}


class _Shape:
    """What compatibility compares, in words. Both creation commands give the same for the same pass."""

    def __init__(self, info: Values) -> None:
        self.info, self.subpasses = info, info["pSubpasses"] or []
        self.multiview = chained(info, "VkRenderPassMultiviewCreateInfo")

    def attachment(self, reference: Values | None) -> str:
        attachments = self.info["pAttachments"] or []
        if not reference or reference["attachment"] >= len(attachments):
            return _UNUSED
        found = attachments[reference["attachment"]]
        name = registry().enum("VkFormat").names.get(found["format"], found["format"])
        flags = found["flags"] & ~_TRANSFER_FUNCTION_BITS
        return f"{name} x{found['samples']}" + f" with flags {flags:#x}" * bool(flags)

    def attachments(self, references: list[Values] | None) -> str:
        found = [self.attachment(reference) for reference in references or ()]
        while found and found[-1] == _UNUSED:
            found.pop()
        return f"[{', '.join(found)}]"

    def _of_multiview(self, array: str, index: int) -> int:
        values = self.multiview.get(array) or []
        return int(values[index]) if index < len(values) else 0

    def view_mask(self, index: int) -> int:
        return int(self.subpasses[index].get("viewMask", self._of_multiview("pViewMasks", index)))

    def depends_on_itself(self, index: int) -> bool:
        return any(each["srcSubpass"] == each["dstSubpass"] == index for each in self.info["pDependencies"] or ())

    def of_subpass(self, index: int, subpass: Values) -> Iterator[tuple[str, Any]]:
        yield "color attachments", self.attachments(subpass["pColorAttachments"])
        yield "depth/stencil attachment", self.attachment(subpass["pDepthStencilAttachment"])
        yield "input attachments", self.attachments(subpass["pInputAttachments"])
        if len(self.subpasses) > 1:
            resolve = chained(subpass, "VkSubpassDescriptionDepthStencilResolve") if "pNext" in subpass else {}
            target = self.attachment(resolve.get("pDepthStencilResolveAttachment"))
            modes = (
                "" if target == _UNUSED else f", modes {resolve['depthResolveMode']} {resolve['stencilResolveMode']}"
            )
            yield "resolve attachments", self.attachments(subpass["pResolveAttachments"])
            yield "depth/stencil resolve", target + modes
        yield (
            "preserved attachments",
            sorted(self.attachment({"attachment": i}) for i in subpass["pPreserveAttachments"] or ()),
        )
        yield "flags", subpass["flags"]
        yield "bind point", subpass["pipelineBindPoint"]
        yield "view mask", self.view_mask(index)
        links = {"pNext": subpass.get("pNext")}
        rate = chained(links, "VkFragmentShadingRateAttachmentInfoKHR")
        target = self.attachment(rate.get("pFragmentShadingRateAttachment"))
        yield (
            "shading rate attachment",
            target if target == _UNUSED else [target, rate["shadingRateAttachmentTexelSize"]],
        )
        single = chained(links, "VkMultisampledRenderToSingleSampledInfoEXT")
        yield (
            "multisampled rendering",
            single["rasterizationSamples"] if single.get("multisampledRenderToSingleSampledEnable") else 0,
        )
        listed = chained(self.info, "VkRenderPassInputAttachmentAspectCreateInfo").get("pAspectReferences") or ()
        masks = {each["inputAttachmentIndex"]: each["aspectMask"] for each in listed if each["subpass"] == index}
        for number, reference in enumerate(subpass["pInputAttachments"] or ()):
            # The first command may leave aspects implicit. They are compared only where both passes give them.
            mask = reference.get("aspectMask", masks.get(number))
            if mask is not None and self.attachment(reference) != _UNUSED:
                yield f"aspects of input {number}", mask

    def dependency(self, index: int, dependency: Values) -> str:
        masks = chained({"pNext": dependency.get("pNext")}, "VkMemoryBarrier2") or dependency
        ends = ("external" if dependency[end] >> 31 else dependency[end] for end in ("srcSubpass", "dstSubpass"))
        offset = dependency.get("viewOffset", self._of_multiview("pViewOffsets", index))
        numbers = (*(masks[name] for name in _MASKS), dependency["dependencyFlags"], offset)
        return "{} to {} (stages {:#x} {:#x}, access {:#x} {:#x}, flags {:#x}, view offset {})".format(*ends, *numbers)

    def aspects(self) -> Iterator[tuple[str, Any]]:
        info = self.info
        yield "the number of subpasses", len(self.subpasses)
        for index, subpass in enumerate(self.subpasses):
            yield from ((f"the {what} of subpass {index}", value) for what, value in self.of_subpass(index, subpass))
        dependencies = sorted(self.dependency(*each) for each in enumerate(info["pDependencies"] or ()))
        yield "the number of dependencies", len(dependencies)
        yield from ((f"dependency {index}", dependency) for index, dependency in enumerate(dependencies))
        yield "their flags", info["flags"]
        yield "correlated views", info.get("pCorrelatedViewMasks") or self.multiview.get("pCorrelationMasks") or []
        density = chained(info, "VkRenderPassFragmentDensityMapCreateInfoEXT")
        yield "the fragment density map", self.attachment(density.get("fragmentDensityMapAttachment"))
        yield "tile shading", list(tile_shading(info).values())


def _written(subpass: Values) -> list[int]:
    references = [*(subpass["pColorAttachments"] or ()), subpass["pDepthStencilAttachment"]]
    return [found["attachment"] for found in references if found and found["layout"] not in read_only_layouts()]


def _describe(values: Values) -> Values:
    if not (info := values["pCreateInfo"]):
        return {}
    shape = _Shape(info)
    return tile_shading(info) | {
        "shape": json.dumps({what: str(value) for what, value in shape.aspects()}),
        "subpasses": len(shape.subpasses),
        "written": list(map(_written, shape.subpasses)),
        "view_masks": list(map(shape.view_mask, range(len(shape.subpasses)))),
        "self_dependent": list(map(shape.depends_on_itself, range(len(shape.subpasses)))),
    }


@table(
    columns=OF_AN_OBJECT | _DESCRIPTION | {"created": (MOMENT, "`born`, which tells two passes of one handle apart")}
)
def render_passes(window: Window) -> pl.DataFrame:
    """One row for each render pass object."""
    fresh = stack(
        with_decoded(created(window, name).select("key", "born", "args", created=col("born")), name, _describe, _SCHEMA)
        for name in window.among(_CREATES) or _CREATES[:1]
    )
    return window.with_earlier(render_passes, fresh)


@table(
    columns=OF_AN_OBJECT
    | {
        "exists": (FLAG, "true, so that a look-up of an unknown framebuffer gives null"),
        "framebuffer_shape": (pl.String, "the `shape` of its render pass"),
    }
)
def framebuffers(window: Window) -> pl.DataFrame:
    """One row for each framebuffer."""
    calls = created(window, "vkCreateFramebuffer")
    fresh = calls.select("born", own=col("key"), key=key_of("VkRenderPass", calls["pCreateInfo.renderPass"]))
    fresh = with_facts(window, fresh.rename({"born": "at"}), render_passes, "shape")
    return window.with_earlier(framebuffers, fresh.select(key="own", born="at", exists=True, framebuffer_shape="shape"))


render_passes.carry(living)
framebuffers.carry(living)


@lru_cache(1024)
def _difference(one: str, other: str) -> str | None:
    first, second = json.loads(one), json.loads(other)
    unequal = (what for what in first if what in second and first[what] != second[what])
    return next((f"{what}: {first[what]} against {second[what]}" for what in unequal), None)


def with_difference(rows: pl.DataFrame, one: str, other: str) -> pl.DataFrame:
    """Adds `difference`: what makes the shapes in these columns incompatible, or null."""
    pairs = rows.filter(col(one) != col(other)).select(one, other).unique()
    if pairs.is_empty():
        return rows.with_columns(difference=pl.lit(None, pl.String))
    found = pairs.with_columns(difference=pl.Series([_difference(*pair) for pair in pairs.rows()], dtype=pl.String))
    return rows.join(found, on=[one, other], how="left", maintain_order="left")
