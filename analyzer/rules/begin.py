"""What a command buffer is begun with. A begin is judged even if it failed."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, WIDE, no_rows, only, without
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.objects.devices import enabled, with_property
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.render_passes import framebuffers, with_difference
from vktrace.analyzer.recordings.command_buffers import (
    CONTINUES,
    FAMILY_FLAGS,
    ONE_TIME,
    SIMULTANEOUS,
    begins,
    begun_with,
    with_family_flags,
)
from vktrace.analyzer.recordings.inheritance import (
    BEGIN,
    INHERITANCE,
    inherited,
    with_inheritance,
)
from vktrace.analyzer.recordings.render_pass_instances import TILE_SHADING
from vktrace.analyzer.rules.base import Check, rule
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.formats.registry import registry

_GRAPHICS = 1  # VkQueueFlagBits
_PRECISE = 1  # VkQueryControlFlagBits
OF_BEGIN = ("at", "command", "buffer", "device", "flags", "gpu", "features")
_continues = begun_with(CONTINUES)


@table(columns=begins.columns | FAMILY_FLAGS, commands=[BEGIN])
def continuing_begins(window: Window) -> pl.DataFrame:
    """One row for each begin with RENDER_PASS_CONTINUE."""
    found = begins(window).filter(_continues)
    return no_rows(continuing_begins.columns) if found.is_empty() else with_family_flags(window, found)


@table(
    columns={
        **only(begins.columns, *OF_BEGIN),
        **without(inherited.columns, "recording", "args"),
        **INHERITANCE,
        "exists": (FLAG, "the inherited framebuffer is alive"),
        "framebuffer_shape": (pl.String, "what compatibility compares of its render pass"),
        "difference": (pl.String, "what makes that incompatible with the inherited render pass"),
        "maxMultiviewViewCount": (WIDE, "that limit of the device, if the trace has it"),
    },
    commands=[BEGIN],
)
def begun_secondaries(window: Window) -> pl.DataFrame:
    """One row for each begin of a secondary."""
    found = begins(window).filter("secondary").select(OF_BEGIN)
    if found.is_empty():
        return no_rows(begun_secondaries.columns)
    found = found.join(inherited(window), left_on="at", right_on="recording", maintain_order="left")
    if (found["inherited_framebuffer"] != 0).any():
        keyed = found.with_columns(key=key_of("VkFramebuffer", col("inherited_framebuffer"), "device"))
        found = with_facts(window, keyed, framebuffers, "framebuffer_shape", "exists").drop("key")
    else:
        found = found.with_columns(framebuffer_shape=pl.lit(None, pl.String), exists=pl.lit(None, pl.Boolean))
    found = with_inheritance(with_difference(found, "pass_shape", "framebuffer_shape"))
    if found["inherited_view_mask"].max():
        return with_property(window, found, "maxMultiviewViewCount")
    return found.with_columns(maxMultiviewViewCount=pl.lit(None, pl.UInt64))


rule(
    f"VUID-{BEGIN}-commandBuffer-02840",
    "A primary must not be for both a one-time submit and simultaneous use.",
    on=begins,
    when=~col("secondary") & begun_with(ONE_TIME) & begun_with(SIMULTANEOUS),
    message=f"{BUFFER} is begun with both ONE_TIME_SUBMIT and SIMULTANEOUS_USE",
    fix="Choose one of the two flags.",
)


def begin_rule(name: str, title: str, when: pl.Expr, problem: str, fix: str) -> None:
    rule(f"VUID-{name}", title, on=begun_secondaries, when=when, message=f"{BUFFER} {problem}", fix=fix)


def _has_unknown_bits(name: str, kind: str) -> pl.Expr:
    known = sum(set(registry().enum(kind).values.values()))
    return col(f"inherited_{name}") | known != known


_BEGIN_INFO, _INFO = "VkCommandBufferBeginInfo-flags-", "VkCommandBufferInheritanceInfo-"
_RENDERING, _VIEWPORTS = "VkCommandBufferInheritanceRenderingInfo", "VkCommandBufferInheritanceViewportScissorInfoNV"
_names_pass = col("inherited_pass") != 0
_tiled, _pass_is_tiled = (col(f"{side}_tile_flags") & TILE_SHADING != 0 for side in ("inherited", "pass"))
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
    begin_rule(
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
    begin_rule(
        _INFO + name,
        f"The {member} that a secondary inherits must be bits of {kind}.",
        enabled(feature) & _has_unknown_bits(column, kind),
        f"inherits {member} = {{inherited_{column}:#x}}, which has bits that mean nothing",
        "Initialize the whole inheritance info.",
    )

for name, when, where in (
    ("colorAttachmentCount-06004", col("inherited_colors") > 0, "With color attachments"),
    ("variableMultisampleRate-06005", ~enabled("variableMultisampleRate"), "Without variableMultisampleRate"),
):
    begin_rule(
        f"{_RENDERING}-{name}",
        f"{where}, the rasterizationSamples that a secondary inherits must be one sample count.",
        when & _has_bad_samples,
        "inherits rasterizationSamples = {inherited_samples}",
        "Set it to the sample count of the attachments, such as VK_SAMPLE_COUNT_1_BIT.",
    )

begin_rule(
    f"{BEGIN}-commandBuffer-00051",
    "A secondary must be begun with inheritance info.",
    ~col("inherited_info"),
    "is begun with a null pInheritanceInfo",
    "Pass a VkCommandBufferInheritanceInfo, even an empty one.",
)
begin_rule(
    f"{BEGIN}-commandBuffer-00052",
    "A secondary may inherit precise queries only with occlusionQueryEnable and the occlusionQueryPrecise feature.",
    (col("inherited_query_flags") & _PRECISE != 0) & ~(col("inherited_occlusion") & enabled("occlusionQueryPrecise")),
    "inherits VK_QUERY_CONTROL_PRECISE_BIT without occlusionQueryEnable, or without occlusionQueryPrecise",
    "Set occlusionQueryEnable and enable the feature, or clear the flag.",
)
rule(
    f"VUID-{_BEGIN_INFO}09123",
    "A command buffer that is begun with RENDER_PASS_CONTINUE must come from a pool of a graphics queue family.",
    on=continuing_begins,
    when=col("queue_flags") & _GRAPHICS == 0,
    message=f"{BUFFER} continues a render pass, but is for queue family {{family}}, which has no graphics",
    fix="Allocate it from a pool of a graphics family. A primary has no use for the flag.",
)
begin_rule(
    _BEGIN_INFO + "06000",
    "The render pass that a secondary inherits must exist.",
    _names_pass & col("pass_shape").is_null(),
    "inherits {inherited_pass:VkRenderPass}, which was destroyed or never created",
    "Inherit a render pass that is alive.",
)
begin_rule(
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
begin_rule(
    _BEGIN_INFO + "06002",
    f"A secondary that continues a pass without a render pass object must have a {_RENDERING}.",
    ~col("inherited_rendering"),
    f"continues a render pass, but has neither a renderPass nor a {_RENDERING}",
    "Give it the one or the other.",
)
begin_rule(
    _BEGIN_INFO + "06003",
    "A secondary must inherit as many color sample counts as color formats.",
    col("inherited_mixed_colors") != col("inherited_colors"),
    "inherits {inherited_mixed_colors} color sample counts for {inherited_colors} color attachments",
    "Give both structs the same colorAttachmentCount.",
)
begin_rule(
    _BEGIN_INFO + "10617",
    "A secondary that inherits a render pass with tile shading must be begun for tile shading.",
    _pass_is_tiled & ~_tiled,
    "is not begun for tile shading, but {inherited_pass:VkRenderPass} has it",
    "Chain the pass's VkRenderPassTileShadingCreateInfoQCOM to the inheritance info.",
)
begin_rule(
    _BEGIN_INFO + "10618",
    "A secondary may be begun for tile shading only to continue dynamic rendering, or a pass that has tile shading.",
    _tiled & (~_continues | ~_pass_is_tiled),
    "is begun for tile shading, but continues no render pass that has it",
    "Leave out VK_TILE_SHADING_RENDER_PASS_ENABLE_BIT_QCOM.",
)
begin_rule(
    _BEGIN_INFO + "10619",
    "A secondary for tile shading must inherit the apron of its render pass.",
    _tiled & (col("inherited_apron") != col("pass_apron")),
    "inherits a tile apron of {inherited_apron}, but {inherited_pass:VkRenderPass} has {pass_apron}",
    "Chain the pass's VkRenderPassTileShadingCreateInfoQCOM to the inheritance info.",
)
begin_rule(
    f"{_RENDERING}-depthAttachmentFormat-06200",
    "A secondary that inherits both a depth and a stencil format must inherit the same for both.",
    (_depth != 0) & (_stencil != 0) & (_depth != _stencil),
    "inherits {inherited_depth_format:VkFormat} for depth, but {inherited_stencil_format:VkFormat} for stencil",
    "Give both the format of the one depth/stencil view.",
)
begin_rule(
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
    begin_rule(
        f"{_VIEWPORTS}-viewportScissor2D-{number}",
        f"A secondary that inherits viewports and scissors must have {need}.",
        col("inherited_viewports") & when,
        f"inherits viewports and scissors without {need}",
        f"Give it {need}, or clear viewportScissor2D.",
    )
