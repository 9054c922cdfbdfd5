"""What a buffer is begun with, and what must be closed when it is ended."""

from collections.abc import Iterator

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    FLAG,
    NUMBER,
    OF_A_CALL,
    WIDE,
    no_rows,
    only,
    without,
)
from vktrace.analyzer.engine.commands import command_type
from vktrace.analyzer.engine.moments import NEVER, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.findings.debug_names import labels
from vktrace.analyzer.objects.devices import enabled, queue_families, with_property
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.render_passes import framebuffers, with_difference
from vktrace.analyzer.recordings.command_buffers import (
    CONTINUES,
    ONE_TIME,
    SIMULTANEOUS,
    begun_with,
    buffers,
    recordings,
)
from vktrace.analyzer.recordings.inheritance import BEGIN, INHERITANCE, inherited, with_inheritance
from vktrace.analyzer.recordings.render_pass_instances import instances
from vktrace.analyzer.recordings.scopes import Scope, scopes
from vktrace.analyzer.rules.base import Check, rule
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.states.invalidation import invalidations
from vktrace.formats.registry import registry

END = "vkEndCommandBuffer"
_PASS, _LABEL, _MARKER = "a render pass", "a debug label", "a debug marker"
_GRAPHICS, _PRECISE, _TILE_SHADING = 1, 1, 1  # a VkQueueFlagBits, a VkQueryControlFlagBits and a tile shading flag
_OF_BEGIN = ("at", "command", "buffer", "allocated", "device", "flags", "recording")
_continues = begun_with(CONTINUES)


def _as_calls(frame: pl.DataFrame, name: str, at: str) -> pl.DataFrame:
    return frame.with_columns(at=at, command=pl.lit(name, command_type()))


@table(columns=OF_A_CALL | recordings.columns, commands=[BEGIN])
def begun(window: Window) -> pl.DataFrame:
    """One row for each recording that was begun in this window."""
    return _as_calls(recordings(window).filter(col("recording") >= window.start), BEGIN, "recording")


@table(
    columns={
        **only(begun.columns, *_OF_BEGIN),
        **without(inherited.columns, "args"),
        **INHERITANCE,
        **only(buffers.columns, "gpu", "family", "features"),
        "queue_flags": (NUMBER, "the VkQueueFlags of the pool's family, if the trace has them"),
        "exists": (FLAG, "the inherited framebuffer is alive"),
        "framebuffer_shape": (pl.String, "what compatibility compares of its render pass"),
        "difference": (pl.String, "what makes that incompatible with the inherited render pass"),
        "maxMultiviewViewCount": (WIDE, "that limit of the device, if the trace has it"),
    },
    commands=[BEGIN],
)
def begun_secondaries(window: Window) -> pl.DataFrame:
    """One row for each recording of a secondary that was begun in this window."""
    found = begun(window).select(_OF_BEGIN)
    found = found.join(inherited(window), on="recording", maintain_order="left")
    if found.is_empty():
        return no_rows(begun_secondaries.columns)
    found = found.join(
        buffers(window).select("buffer", "allocated", "gpu", "family", "features"), on=["buffer", "allocated"]
    )
    found = last_before(found, queue_families(window), ["gpu", "family"], "known").drop("known")
    if (found["inherited_framebuffer"] != 0).any():
        keyed = found.with_columns(key=key_of("VkFramebuffer", col("inherited_framebuffer"), "device"))
        found = with_facts(window, keyed, framebuffers, "framebuffer_shape", "exists").drop("key")
    else:
        found = found.with_columns(framebuffer_shape=pl.lit(None, pl.String), exists=pl.lit(None, pl.Boolean))
    found = with_inheritance(with_difference(found, "pass_shape", "framebuffer_shape"))
    if found["inherited_view_mask"].max():
        return with_property(window, found, "maxMultiviewViewCount")
    return found.with_columns(maxMultiviewViewCount=pl.lit(None, pl.UInt64))


def _unclosed(window: Window) -> Iterator[pl.DataFrame]:
    if instances.may_have_rows(window):
        passes = instances(window).filter(col("left") == NEVER)
        yield passes.select("recording", opened="entered", scope=pl.lit(_PASS))
    if scopes.may_have_rows(window):
        yield scopes(window).filter(col("until") == NEVER).select("recording", "opened", "scope")
    if labels.may_have_rows(window):
        scope = pl.when("marker").then(pl.lit(_MARKER)).otherwise(pl.lit(_LABEL))
        yield labels(window).filter(col("until") == NEVER).select("recording", opened="at", scope=scope)


@table(
    columns={**begun.columns, **only(invalidations.columns, "invalid"), **only(scopes.columns, "scope", "opened")},
    commands=[END],
)
def left_open(window: Window) -> pl.DataFrame:
    """One row for each valid recording that ended in this window, and each scope that it had left open."""
    if not (parts := [part for part in _unclosed(window) if not part.is_empty()]):
        return no_rows(left_open.columns)
    ended = recordings(window).filter(col("ended").is_between(window.start, window.end, closed="left"))
    found = ended.join(stack(parts), on="recording").join(
        invalidations(window).select("recording", "invalid"), on="recording", how="left"
    )
    return _as_calls(found.filter(col("ended") <= col("invalid").fill_null(NEVER)), END, "ended").sort("opened")


rule(
    f"VUID-{BEGIN}-commandBuffer-02840",
    "A primary must not be for both a one-time submit and simultaneous use.",
    on=begun,
    when=~col("secondary") & begun_with(ONE_TIME) & begun_with(SIMULTANEOUS),
    message=f"{BUFFER} is begun with both ONE_TIME_SUBMIT and SIMULTANEOUS_USE",
    fix="Choose one of the two flags.",
)


def _begin_rule(name: str, title: str, when: pl.Expr, problem: str, fix: str) -> None:
    rule(f"VUID-{name}", title, on=begun_secondaries, when=when, message=f"{BUFFER} {problem}", fix=fix)


def _has_unknown_bits(name: str, kind: str) -> pl.Expr:
    known = sum(set(registry().enum(kind).values.values()))
    return col(f"inherited_{name}") | known != known


def _lacks_component(aspect: str) -> pl.Expr:
    """Formats that the registry lacks are given the benefit of the doubt."""
    names = registry().enum("VkFormat").names
    letter = aspect[0].upper()
    without = [
        value
        for value, name in names.items()
        if value and not any(part[0] == letter and part[1:].isdigit() for part in name.split("_"))
    ]
    return col(f"inherited_{aspect}_format").is_in(without)


_BEGIN_INFO, _INFO = "VkCommandBufferBeginInfo-flags-", "VkCommandBufferInheritanceInfo-"
_RENDERING, _VIEWPORTS = "VkCommandBufferInheritanceRenderingInfo", "VkCommandBufferInheritanceViewportScissorInfoNV"
_names_pass = col("inherited_pass") != 0
_tiled, _pass_is_tiled = (col(f"{side}_tile_flags") & _TILE_SHADING != 0 for side in ("inherited", "pass"))
_has_bad_samples = ~col("inherited_samples").is_in([1 << i for i in range(7)])
_depth, _stencil = col("inherited_depth_format"), col("inherited_stencil_format")

for name, member, feature, is_used in (
    (_INFO + "occlusionQueryEnable-00056", "occlusionQueryEnable", "inheritedQueries", col("inherited_occlusion")),
    (_INFO + "queryFlags-02788", "queryFlags", "inheritedQueries", col("inherited_query_flags") != 0),
    (
        _INFO + "pipelineStatistics-00058",
        "pipelineStatistics",
        "pipelineStatisticsQuery",
        col("inherited_statistics") != 0,
    ),
    (_BEGIN_INFO + "09240", "a null renderPass", "dynamicRendering", ~_names_pass),
    (_RENDERING + "-multiview-06008", "a viewMask", "multiview", col("inherited_view_mask") != 0),
    (
        "VkCommandBufferInheritanceConditionalRenderingInfoEXT-conditionalRenderingEnable-01977",
        "conditionalRenderingEnable",
        "inheritedConditionalRendering",
        col("inherited_conditional"),
    ),
    (
        _VIEWPORTS + "-viewportScissor2D-04782",
        "viewportScissor2D",
        "inheritedViewportScissor2D",
        col("inherited_viewports"),
    ),
    (
        _VIEWPORTS + "-viewportScissor2D-04783",
        "a viewportDepthCount other than 1",
        "multiViewport",
        col("inherited_viewports") & (col("inherited_viewport_count") != 1),
    ),
    *(
        (
            f"VkCommandBufferInheritanceDescriptorHeapInfoEXT-descriptorHeap-{number}",
            f"a {heap} heap",
            "descriptorHeap",
            col(f"inherited_{heap}_heap").is_not_null(),
        )
        for number, heap in (("11200", "sampler"), ("11201", "resource"))
    ),
):
    _begin_rule(
        name,
        f"A secondary may inherit {member} only if the {feature} feature is enabled.",
        is_used & ~enabled(feature),
        f"inherits {member}, and the device was created without {feature}",
        f"Enable {feature}, or do without.",
    )

for name, member, column, kind, feature in (
    ("queryFlags-00057", "queryFlags", "query_flags", "VkQueryControlFlagBits", "inheritedQueries"),
    (
        "pipelineStatistics-02789",
        "pipelineStatistics",
        "statistics",
        "VkQueryPipelineStatisticFlagBits",
        "pipelineStatisticsQuery",
    ),
):
    _begin_rule(
        _INFO + name,
        f"The {member} that a secondary inherits must be bits of {kind}.",
        enabled(feature) & _has_unknown_bits(column, kind),
        f"inherits {member} = {{inherited_{column}:#x}}, which has bits that mean nothing",
        "Initialize the whole inheritance info.",
    )

for name, aspect in (("depthAttachmentFormat-06540", "depth"), ("stencilAttachmentFormat-06541", "stencil")):
    _begin_rule(
        f"{_RENDERING}-{name}",
        f"The {aspect} format that a secondary inherits must have {aspect}.",
        _lacks_component(aspect),
        f"inherits {{inherited_{aspect}_format:VkFormat}} as its {aspect} format",
        f"Use VK_FORMAT_UNDEFINED if the pass has no {aspect} attachment.",
    )

for name, when, where in (
    ("colorAttachmentCount-06004", col("inherited_colors") > 0, "With color attachments"),
    ("variableMultisampleRate-06005", ~enabled("variableMultisampleRate"), "Without variableMultisampleRate"),
):
    _begin_rule(
        f"{_RENDERING}-{name}",
        f"{where}, the rasterizationSamples that a secondary inherits must be one sample count.",
        when & _has_bad_samples,
        "inherits rasterizationSamples = {inherited_samples}",
        "Set it to the sample count of the attachments, such as VK_SAMPLE_COUNT_1_BIT.",
    )

_begin_rule(
    f"{BEGIN}-commandBuffer-00051",
    "A secondary must be begun with inheritance info.",
    ~col("inherited_info"),
    "is begun with a null pInheritanceInfo",
    "Pass a VkCommandBufferInheritanceInfo, even an empty one.",
)
_begin_rule(
    f"{BEGIN}-commandBuffer-00052",
    "A secondary may inherit precise queries only with occlusionQueryEnable and the occlusionQueryPrecise feature.",
    (col("inherited_query_flags") & _PRECISE != 0) & ~(col("inherited_occlusion") & enabled("occlusionQueryPrecise")),
    "inherits VK_QUERY_CONTROL_PRECISE_BIT without occlusionQueryEnable, or without occlusionQueryPrecise",
    "Set occlusionQueryEnable and enable the feature, or clear the flag.",
)
_begin_rule(
    _BEGIN_INFO + "09123",
    "A secondary that continues a render pass must come from a pool of a graphics queue family.",
    _continues & (col("queue_flags") & _GRAPHICS == 0),
    "continues a render pass, but is for queue family {family}, which has no graphics",
    "Allocate it from a pool of a graphics family.",
)
_begin_rule(
    _BEGIN_INFO + "06000",
    "The render pass that a secondary inherits must exist.",
    _names_pass & col("pass_shape").is_null(),
    "inherits {inherited_pass:VkRenderPass}, which was destroyed or never created",
    "Inherit a render pass that is alive.",
)
_begin_rule(
    _BEGIN_INFO + "06001",
    "The subpass that a secondary inherits must be one of its render pass.",
    col("inherited_subpass") >= col("pass_subpasses"),
    "inherits subpass {inherited_subpass} of {inherited_pass:VkRenderPass}, which has only {pass_subpasses}",
    "Subpasses count from 0.",
)
rule(
    f"VUID-{_BEGIN_INFO}00055",
    "A framebuffer that a secondary inherits must exist, and be compatible with the inherited render pass.",
    on=begun_secondaries,
    when=col("difference").is_not_null(),
    message=f"{BUFFER} inherits {{inherited_pass:VkRenderPass}} and {{inherited_framebuffer:VkFramebuffer}}, "
    "whose passes differ in {difference}",
    fix="Inherit a live framebuffer of that render pass, or VK_NULL_HANDLE.",
).also(
    Check(
        begun_secondaries,
        (col("inherited_framebuffer") != 0) & col("exists").is_null(),
        f"{BUFFER} inherits {{inherited_framebuffer:VkFramebuffer}}, which was destroyed or never created",
    )
)
_begin_rule(
    _BEGIN_INFO + "06002",
    f"A secondary that continues a pass without a render pass object must have a {_RENDERING}.",
    ~col("inherited_rendering"),
    f"continues a render pass, but has neither a renderPass nor a {_RENDERING}",
    "Give it the one or the other.",
)
_begin_rule(
    _BEGIN_INFO + "06003",
    "A secondary must inherit as many color sample counts as color formats.",
    col("inherited_mixed_colors") != col("inherited_colors"),
    "inherits {inherited_mixed_colors} color sample counts for {inherited_colors} color attachments",
    "Give both structs the same colorAttachmentCount.",
)
_begin_rule(
    _BEGIN_INFO + "10617",
    "A secondary that inherits a render pass with tile shading must be begun for tile shading.",
    _pass_is_tiled & ~_tiled,
    "is not begun for tile shading, but {inherited_pass:VkRenderPass} has it",
    "Chain the pass's VkRenderPassTileShadingCreateInfoQCOM to the inheritance info.",
)
_begin_rule(
    _BEGIN_INFO + "10618",
    "A secondary may be begun for tile shading only to continue dynamic rendering, or a pass that has tile shading.",
    _tiled & (~_continues | ~_pass_is_tiled),
    "is begun for tile shading, but continues no render pass that has it",
    "Leave out VK_TILE_SHADING_RENDER_PASS_ENABLE_BIT_QCOM.",
)
_begin_rule(
    _BEGIN_INFO + "10619",
    "A secondary for tile shading must inherit the apron of its render pass.",
    _tiled & (col("inherited_apron") != col("pass_apron")),
    "inherits a tile apron of {inherited_apron}, but {inherited_pass:VkRenderPass} has {pass_apron}",
    "Chain the pass's VkRenderPassTileShadingCreateInfoQCOM to the inheritance info.",
)
_begin_rule(
    f"{_RENDERING}-depthAttachmentFormat-06200",
    "A secondary that inherits both a depth and a stencil format must inherit the same for both.",
    (_depth != 0) & (_stencil != 0) & (_depth != _stencil),
    "inherits {inherited_depth_format:VkFormat} for depth, but {inherited_stencil_format:VkFormat} for stencil",
    "Give both the format of the one depth/stencil view.",
)
_begin_rule(
    f"{_RENDERING}-viewMask-06009",
    "The views that a secondary inherits must be below maxMultiviewViewCount.",
    (col("maxMultiviewViewCount") > 0)
    & (64 - col("inherited_view_mask").bitwise_leading_zeros() > col("maxMultiviewViewCount")),
    "inherits the view mask {inherited_view_mask:#x}, where maxMultiviewViewCount is {maxMultiviewViewCount}",
    "Use fewer views.",
)
for number, when, need in (
    ("04784", col("inherited_viewport_count") == 0, "a viewportDepthCount above 0"),
    ("04785", ~col("inherited_depths") & (col("inherited_viewport_count") > 0), "pViewportDepths"),
    ("04786", ~_continues, "RENDER_PASS_CONTINUE"),
):
    _begin_rule(
        f"{_VIEWPORTS}-viewportScissor2D-{number}",
        f"A secondary that inherits viewports and scissors must have {need}.",
        col("inherited_viewports") & when,
        f"inherits viewports and scissors without {need}",
        f"Give it {need}, or clear viewportScissor2D.",
    )

for name, scope, who, is_meant in (
    ("commandBuffer-00060", _PASS, "primary", ~col("secondary")),
    ("commandBuffer-00061", Scope.QUERY.value, "buffer", pl.lit(True)),
    ("None-01978", Scope.CONDITIONAL.value, "buffer", pl.lit(True)),
    ("None-06991", Scope.VIDEO.value, "buffer", pl.lit(True)),
    ("commandBuffer-12372", Scope.INSTRUMENTATION.value, "buffer", pl.lit(True)),
    ("commandBuffer-01815", _LABEL, "secondary", col("secondary")),
    ("commandBuffer-00062", _MARKER, "secondary", col("secondary")),
):
    rule(
        f"VUID-{END}-{name}",
        f"A {who} must not be ended while {scope} that it began is open.",
        on=left_open,
        when=is_meant & (col("scope") == scope),
        message=f"{BUFFER} is ended while {scope} is still open",
        fix="End it before the buffer.",
        why=lambda story: story.tell(story.row["opened"], f"{BUFFER} began {{scope}}", story.row["recording"]),
    )
