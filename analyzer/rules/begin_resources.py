"""The formats and descriptor heaps that a secondary is begun with must be ones that the device has."""

import re

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import WIDE, no_rows, only
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.addresses import address_ranges
from vktrace.analyzer.objects.devices import enabled
from vktrace.analyzer.objects.format_features import format_features
from vktrace.analyzer.recordings.command_buffers import (
    begins,
)
from vktrace.analyzer.recordings.inheritance import (
    BEGIN,
    COLOR,
    DEPTH,
    INHERITED_ATTACHMENT,
    STENCIL,
)
from vktrace.analyzer.recordings.nesting import bounded_join
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.begin import OF_BEGIN, begin_rule, begun_secondaries
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.formats.registry import registry

_COLOR_ATTACHMENT, _DEPTH_STENCIL_ATTACHMENT = 0x80, 0x200  # VkFormatFeatureFlagBits
_RENDERING, _HEAPS = "VkCommandBufferInheritanceRenderingInfo", "VkCommandBufferInheritanceDescriptorHeapInfoEXT"


@table(
    columns=only(begins.columns, *OF_BEGIN)
    | only(INHERITED_ATTACHMENT, "aspect", "slot")
    | only(format_features.columns, "format", "asked", "format_features"),
    commands=[BEGIN],
)
def inherited_formats(window: Window) -> pl.DataFrame:
    """One row for each attachment format that the begin of a secondary gives for dynamic rendering."""
    found = begun_secondaries(window).filter("inherited_rendering").select(*OF_BEGIN, "inherited_attachments")
    if found.is_empty():
        return no_rows(inherited_formats.columns)
    found = found.explode("inherited_attachments", empty_as_null=False).unnest("inherited_attachments")
    found = found.select(*OF_BEGIN, "aspect", "slot", format="inherited_format").filter(col("format") != 0)
    return last_before(found, format_features(window), ["gpu", "format"], "asked")


def _formats_without(*aspects: str) -> list[int]:
    """Formats that the registry lacks are given the benefit of the doubt."""
    components = re.compile(f"_[{''.join(aspect[0].upper() for aspect in aspects)}][0-9]+_")
    return [value for value, name in registry().enum("VkFormat").names.items() if value and not components.search(name)]


for name, aspect in (("depthAttachmentFormat-06540", "depth"), ("stencilAttachmentFormat-06541", "stencil")):
    begin_rule(
        f"{_RENDERING}-{name}",
        f"The {aspect} format that a secondary inherits must have {aspect}.",
        col(f"inherited_{aspect}_format").is_in(_formats_without(aspect)),
        f"inherits {{inherited_{aspect}_format:VkFormat}} as its {aspect} format",
        f"Use VK_FORMAT_UNDEFINED if the pass has no {aspect} attachment.",
    )


def _asked(story: Story) -> None:
    story.tell(story.row["asked"], "the program was told the features of {format:VkFormat}")


# A format that lacks the aspect altogether breaks 06540 or 06541.
_not_for_depth = col("format_features") & _DEPTH_STENCIL_ATTACHMENT == 0
_not_for_color = (col("format_features") & _COLOR_ATTACHMENT == 0) & ~enabled("linearColorAttachment")
_ALL_FORMATS = set(registry().enum("VkFormat").names)
for name, aspect, is_unfit in (
    ("depthAttachmentFormat-06007", DEPTH, _not_for_depth & ~col("format").is_in(_formats_without(DEPTH))),
    ("stencilAttachmentFormat-06199", STENCIL, _not_for_depth & ~col("format").is_in(_formats_without(STENCIL))),
    (
        "pColorAttachmentFormats-06492",
        COLOR,
        _not_for_color | col("format").is_in(_ALL_FORMATS - set(_formats_without(DEPTH, STENCIL))),
    ),
):
    rule(
        f"VUID-{_RENDERING}-{name}",
        f"The device must support the {aspect} format that a secondary inherits, as an attachment.",
        on=inherited_formats,
        when=(col("aspect") == aspect) & is_unfit,
        message=f"{BUFFER} inherits {{format:VkFormat}}, which the device cannot use for a {aspect} attachment",
        fix="Give the format of the view that is rendered to, and choose that by vkGetPhysicalDeviceFormatProperties.",
        why=_asked,
        notes="Checked if the program asked for the properties of the format.",
    )


@table(
    columns={
        **only(begins.columns, *OF_BEGIN),
        "heap": (pl.String, "Sampler or Resource"),
        "address": (WIDE, "the start of its range"),
        "bytes": (WIDE, "the size of its range"),
    },
    commands=[BEGIN],
)
def heaps_without_a_buffer(window: Window) -> pl.DataFrame:
    """One row for each inherited descriptor heap that is in no living buffer whose address is known."""
    has_heap = pl.any_horizontal(col("inherited_sampler_heap", "inherited_resource_heap").is_not_null())
    begun = begun_secondaries(window).filter(has_heap, enabled("descriptorHeap")).select(OF_BEGIN)
    if begun.is_empty() or window.trace.info.mid_run:
        return heaps_without_a_buffer.no_rows
    calls = (
        window.calls(BEGIN).filter(member_of("at", begun["at"])).chained(_HEAPS, "pBeginInfo.pInheritanceInfo.pNext")
    )
    ranges = {heap: f"p{heap}HeapBindInfo.heapRange" for heap in ("Sampler", "Resource")}
    heaps = stack(
        calls.select("at", heap=pl.lit(heap), address=f"{path}.address", bytes=f"{path}.size")
        for heap, path in ranges.items()
    )
    heaps = heaps.drop_nulls("address").join(begun, on="at")
    distinct = heaps.select("device", "address", "bytes").unique()
    holders = bounded_join(distinct, address_ranges(window), "device").filter(
        col("first") <= col("address"), col("address") + col("bytes") <= col("first") + col("size")
    )
    held = heaps.join(holders, on=distinct.columns).filter(col("at").is_between("retrieved", "ends"))
    return heaps.join(held, on=["at", "heap"], how="anti")


for heap, number in (("Sampler", 11470), ("Resource", 11471)):
    rule(
        f"VUID-{_HEAPS}-p{heap}HeapBindInfo-{number}",
        f"The {heap.lower()} heap that a secondary inherits must lie in a buffer.",
        on=heaps_without_a_buffer,
        when=col("heap") == heap,
        message=f"{BUFFER} inherits a {heap.lower()} heap of {{bytes}} bytes at {{address:#x}}, which no buffer holds",
        fix="Give the range of the heap that is bound now, from vkGetBufferDeviceAddress of a buffer that is alive.",
        notes="The usage flags of the buffer are not checked.",
    )
