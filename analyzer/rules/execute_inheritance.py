"""`vkCmdExecuteCommands`: the rules that are one comparison between inherited and current state."""

from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.window import Table
from vktrace.analyzer.findings.wording import enumerant
from vktrace.analyzer.recordings.inheritance import COLOR, DEPTH, STENCIL
from vktrace.analyzer.recordings.render_pass_instances import EXTERNAL_FORMAT_DOWNSAMPLE
from vktrace.analyzer.rules.execute import PARENT
from vktrace.analyzer.rules.execute_render_pass import RESOLVE, has_resolve, in_object, in_rendering, pass_rule
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.states.inherited_state import attachment_pairs, render_pass_pairs

_SAMPLES = "VkSampleCountFlagBits"
_is_external = (col("aspect") == COLOR) & (col("resolve_mode") == EXTERNAL_FORMAT_DOWNSAMPLE)


class _Match(NamedTuple):
    """A member of the inheritance info that must equal something of the pass."""

    name: str
    member: str
    inherited: str  # a column, less its `inherited_`
    what: str
    current: str | int  # a column, or the one value that is allowed
    when: pl.Expr
    type: str = ""
    on: Table = render_pass_pairs
    notes: str = ""
    retired: str = ""


def _of_attachments(aspect: str, names: tuple[str, ...]) -> list[_Match]:
    member = "pColorAttachmentFormats" if aspect == COLOR else f"{aspect}AttachmentFormat"
    mixed = "pColorAttachmentSamples" if aspect == COLOR else "depthStencilAttachmentSamples"
    view, resolve = f"the {aspect} attachment", f"the {aspect} resolve attachment"
    attached, resolved = col("attached"), col("resolve_view") != 0
    # The pass's own sample count takes the place of a view's in both of these.
    drawn_to = attached & ~col("resolving").fill_null(False) & ~col("upsampled").fill_null(False)
    rows: tuple[tuple[str, str, str, str | int, pl.Expr, str], ...] = (
        (member, "format", f"the format of {view}", "format", attached, "VkFormat"),
        (member, "format", f"the format of an absent {aspect} attachment", 0, ~attached, "VkFormat"),
        (mixed, "attachment_samples", f"the sample count of {view}", "samples", drawn_to, _SAMPLES),
        (
            "rasterizationSamples",
            "samples",
            f"the sample count of {view}",
            "samples",
            drawn_to & ~col("inherited_mixed"),
            _SAMPLES,
        ),
        (
            f"{RESOLVE}::{member}",
            "custom_format",
            f"the format of {resolve}",
            "resolve_format",
            has_resolve & resolved,
            "VkFormat",
        ),
        (
            f"{RESOLVE}::{member}",
            "custom_format",
            f"the format of an absent {aspect} resolve attachment",
            0,
            has_resolve & ~resolved,
            "VkFormat",
        ),
        (
            "rasterizationSamples",
            "samples",
            f"the sample count of {resolve}",
            "resolve_samples",
            col("resolving") & resolved,
            _SAMPLES,
        ),
    )
    matches = (
        _Match(name, *row, attachment_pairs, _NOTES.get(name, "")) for name, row in zip(names, rows, strict=True)
    )
    return [match._replace(when=match.when & (col("aspect") == aspect)) for match in matches]


_NOTES = {
    "pDepthAttachment-11535": "The specification's text repeats 06029 here. This is the reading of its twin, 11536.",
    **dict.fromkeys(
        ("pNext-06035", "pNext-06036", "pNext-06037"),
        "Not applied during a custom resolve, or where a pass renders multisampled to single-sampled views.",
    ),
}
_MATCHES = [
    _Match(
        "pCommandBuffers-06019",
        "subpass",
        "subpass",
        "the current subpass",
        "subpass",
        in_object,
        retired="pCommandBuffers-00097",
    ),
    _Match(
        "pNext-02866",
        "transform",
        "transform",
        "the transform of the pass",
        "transform",
        in_object,
        "VkSurfaceTransformFlagBitsKHR",
    ),
    _Match(
        "pNext-02867",
        "renderArea",
        "area",
        "the render area of the transformed pass",
        "area",
        in_object & col("transform").is_not_null(),
    ),
    _Match(
        "colorAttachmentCount-06027",
        "colorAttachmentCount",
        "colors",
        "the number of color attachments",
        "colors",
        in_rendering,
    ),
    _Match("viewMask-06031", "viewMask", "view_mask", "the view mask of the pass", "view_mask", in_rendering),
    _Match(
        "colorAttachmentCount-11532",
        f"{RESOLVE}::colorAttachmentCount",
        "custom_colors",
        "the number of color attachments",
        "colors",
        has_resolve,
    ),
    _Match(
        "pCommandBuffers-09504",
        "VkRenderingAttachmentLocationInfo",
        "locations",
        "the current mapping of locations",
        "locations",
        in_rendering,
    ),
    _Match(
        "pCommandBuffers-09505",
        "VkRenderingInputAttachmentIndexInfo",
        "inputs",
        "the current mapping of inputs",
        "inputs",
        in_rendering,
    ),
    _Match("tileApronSize-10622", "tileApronSize", "apron", "the apron of the pass", "apron", col("in_pass")),
    _Match(
        "pNext-09299",
        "externalFormat",
        "external_format",
        "the external format of the resolve attachment",
        "resolve_external_format",
        _is_external,
        on=attachment_pairs,
    ),
    _Match(
        "pNext-09300",
        "rasterizationSamples",
        "samples",
        "the sample count for an external format resolve",
        1,
        _is_external & ~col("inherited_mixed"),
        _SAMPLES,
        attachment_pairs,
    ),
    *_of_attachments(
        COLOR,
        (
            "imageView-06028",
            "imageView-07606",
            "pNext-06032",
            "pNext-06035",
            "resolveImageView-11533",
            "resolveImageView-11534",
            "resolveImageView-11526",
        ),
    ),
    *_of_attachments(
        DEPTH,
        (
            "pDepthAttachment-06029",
            "pDepthAttachment-06774",
            "pNext-06033",
            "pNext-06036",
            "pDepthAttachment-11535",
            "pDepthAttachment-11537",
            "pDepthAttachment-11527",
        ),
    ),
    *_of_attachments(
        STENCIL,
        (
            "pStencilAttachment-06030",
            "pStencilAttachment-06775",
            "pNext-06034",
            "pNext-06037",
            "pStencilAttachment-11536",
            "pStencilAttachment-11538",
            "pStencilAttachment-11528",
        ),
    ),
]
for match in _MATCHES:
    is_fixed = isinstance(match.current, int)
    current = enumerant(match.type, int(match.current)) if is_fixed else f"{{{match.current}:{match.type}}}"
    slot = "[{slot}]" if "pColorAttachment" in match.member else ""
    pass_rule(
        match.name,
        f"The {match.member} that a secondary inherits must equal {match.what}{f', which is {current}' * is_fixed}.",
        match.when & (col(f"inherited_{match.inherited}") != (match.current if is_fixed else col(str(match.current)))),
        f"{BUFFER} inherits {match.member}{slot} = {{inherited_{match.inherited}:{match.type}}}, "
        f"but in {PARENT} {match.what} is {current}",
        f"Begin the secondary with the {match.member} of the pass that it runs in.",
        match.on,
        match.notes,
        match.retired,
    )
