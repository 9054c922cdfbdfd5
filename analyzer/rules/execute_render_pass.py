"""`vkCmdExecuteCommands` and the render pass around it."""

from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.window import Table, Window, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.render_passes import NO_APRON
from vktrace.analyzer.recordings.command_buffers import CONTINUES, begun_with
from vktrace.analyzer.recordings.render_pass_instances import CUSTOM_RESOLVE, PER_TILE, TILE_SHADING, WITH_SECONDARIES
from vktrace.analyzer.rules.base import Check, Rule, rule
from vktrace.analyzer.rules.execute import PARENT, VUID
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.states.blamed_begins import unless_blamed
from vktrace.analyzer.states.inherited_state import calls_in_passes, render_pass_pairs, tile_memory_pairs

_INLINE = 0  # VkSubpassContents
_RENDERING = "VkCommandBufferInheritanceRenderingInfo"
RESOLVE = "VkCustomResolveCreateInfoEXT"

_continues = begun_with(CONTINUES)
_with_object = col("in_pass") & ~col("dynamic")
in_object = _with_object & _continues
in_rendering = col("dynamic") & _continues
has_resolve = col("rendering_flags") & CUSTOM_RESOLVE != 0


def _entered(story: Story) -> None:
    row = story.row
    how = "was begun to continue a render pass" if row["nested"] else "entered the render pass"
    story.tell(row["entered"], f"{PARENT} {how}", row["parent"])
    if row["subpass"] and not row["dynamic"]:
        story.tell(row["subpass_start"], f"{PARENT} went on to subpass {{subpass}}", row["parent"])


def _both_sides(story: Story) -> None:
    story.begun(story.row["recording"], "with this inheritance")
    _entered(story)
    for state in ("locations", "inputs", "resolving", "tile_memory"):
        if (story.row.get(f"{state}_set") or -1) > (story.row["entered"] or 0):
            story.tell(story.row[f"{state}_set"], f"{PARENT} changed the state of the pass", story.row["parent"])


def pass_rule(
    name: str,
    title: str,
    when: pl.Expr,
    message: str,
    fix: str,
    on: Table = render_pass_pairs,
    notes: str = "",
    retired: str = "",
) -> Rule:
    why = _entered if on is calls_in_passes else _both_sides
    former = tuple(VUID + ending for ending in retired.split())
    return rule(VUID + name, title, on=on, when=when, message=message, fix=fix, why=why, notes=notes, retired=former)


_CONTENTS = "VK_SUBPASS_CONTENTS_SECONDARY_COMMAND_BUFFERS"
_CONTINUE = "VK_COMMAND_BUFFER_USAGE_RENDER_PASS_CONTINUE_BIT"


@table(columns=render_pass_pairs.columns, commands=render_pass_pairs.commands)
def not_continuing(window: Window) -> pl.DataFrame:
    """One row for each of the `render_pass_pairs` that is in a pass without RENDER_PASS_CONTINUE, unless reported."""
    return unless_blamed(window, render_pass_pairs(window).filter("in_pass", ~_continues), "recording")


pass_rule(
    "pCommandBuffers-00096",
    "Inside a render pass, a secondary must have been begun to continue one.",
    pl.lit(True),
    f"{BUFFER} is executed inside a render pass, but was begun without RENDER_PASS_CONTINUE",
    f"Begin it with {_CONTINUE}, or execute it outside the pass.",
    not_continuing,
    notes="A secondary that draws is reported at its first draw instead, as vkCmd*-renderpass.",
)
pass_rule(
    "pCommandBuffers-00100",
    "Outside a render pass, a secondary must not have been begun to continue one.",
    ~col("in_pass") & _continues,
    f"{BUFFER} was begun with RENDER_PASS_CONTINUE, but {PARENT} is in no render pass",
    f"Begin the pass first, or begin the secondary without {_CONTINUE}.",
)
for name, is_meant, call, which in (
    ("contents-09680", col("subpass") == 0, "vkCmdBeginRenderPass", "The first subpass"),
    ("None-09681", col("subpass") > 0, "vkCmdNextSubpass", "A later subpass"),
):
    pass_rule(
        name,
        f"{which} may execute secondaries only if its contents say so.",
        _with_object & is_meant & (col("contents") == _INLINE),
        f"{PARENT} executes secondaries in subpass {{subpass}}, whose contents are inline",
        f"Pass {_CONTENTS} to {call}.",
        calls_in_passes,
        retired="contents-00095 contents-06018",
    )
pass_rule(
    "pBeginInfo-06020",
    "The render pass that a secondary inherits must be compatible with the one that it runs in.",
    in_object & (col("inherited_pass") == 0),
    f"{BUFFER} inherits no render pass object, but {PARENT} is in {{render_pass:VkRenderPass}}",
    "Begin the secondary with the pass that it runs in, or one that differs only in layouts and load or store ops.",
    retired="pInheritanceInfo-00098",
).also(
    Check(
        render_pass_pairs,
        in_object & col("difference").is_not_null(),
        f"{BUFFER} inherits {{inherited_pass:VkRenderPass}}, but {PARENT} is in {{render_pass:VkRenderPass}}, "
        "and they differ in {difference}",
        _both_sides,
        by=("difference",),
    )
)
pass_rule(
    "pCommandBuffers-00099",
    "A secondary that inherits a framebuffer must run in that very framebuffer.",
    in_object & (col("inherited_framebuffer") != 0) & (col("inherited_framebuffer") != col("framebuffer")),
    f"{BUFFER} inherits {{inherited_framebuffer:VkFramebuffer}}, but {PARENT} renders to {{framebuffer:VkFramebuffer}}",
    "Record one secondary for each framebuffer, or inherit VK_NULL_HANDLE.",
    notes="A nested secondary is compared with the framebuffer that its parent inherits, if that is not null.",
)
pass_rule(
    "flags-06024",
    "Dynamic rendering may execute secondaries only if its flags say so.",
    col("dynamic") & ~col("nested") & (col("rendering_flags") & WITH_SECONDARIES == 0),
    f"{PARENT} executes secondaries in a pass that was begun for inline contents",
    "Add VK_RENDERING_CONTENTS_SECONDARY_COMMAND_BUFFERS_BIT to the flags of VkRenderingInfo.",
    calls_in_passes,
)
pass_rule(
    "pBeginInfo-06025",
    "In dynamic rendering, a secondary must not inherit a render pass object.",
    in_rendering & (col("inherited_pass") != 0),
    f"{BUFFER} inherits {{inherited_pass:VkRenderPass}}, but {PARENT} uses dynamic rendering",
    f"Leave renderPass null, and chain a {_RENDERING}.",
)
pass_rule(
    "flags-06026",
    "In dynamic rendering, a secondary must inherit the flags of the pass, apart from that for secondary contents.",
    in_rendering
    & (col("inherited_rendering_flags").xor(col("rendering_flags")) | WITH_SECONDARIES != WITH_SECONDARIES),
    f"{BUFFER} inherits the flags {{inherited_rendering_flags:VkRenderingFlagBits}}, "
    f"but {PARENT} renders with {{rendering_flags:VkRenderingFlagBits}}",
    f"Give {_RENDERING} the flags of VkRenderingInfo.",
)
pass_rule(
    "pNext-02865",
    "In a transformed render pass, a secondary must inherit a transform.",
    in_object & col("transform").is_not_null() & col("inherited_info") & col("inherited_transform").is_null(),
    f"{BUFFER} inherits no transform, but {PARENT} is in a transformed render pass",
    "Chain a VkCommandBufferInheritanceRenderPassTransformInfoQCOM to its inheritance info.",
)


class _Switch(NamedTuple):
    """Something that is on for both the pass and the secondary, or for neither."""

    needed: str  # the rule that the secondary has it where the pass does
    forbidden: str  # and the converse
    what: str
    how: str
    inherited: pl.Expr
    current: pl.Expr
    when: pl.Expr


_tile_flags = col("inherited_tile_flags")
_TILE_FLAG = "VK_TILE_SHADING_RENDER_PASS_{}_BIT_QCOM in VkRenderPassTileShadingCreateInfoQCOM"
_SWITCHES = (
    _Switch(
        "11500",
        "11501",
        "a custom resolve",
        f"a chained {RESOLVE}",
        col("inherited_custom"),
        has_resolve,
        in_rendering,
    ),
    _Switch(
        "11502",
        "11503",
        "the resolving part of a pass",
        f"customResolve of {RESOLVE}",
        col("inherited_resolving"),
        col("resolving"),
        has_resolve,
    ),
    _Switch(
        "10620",
        "10623",
        "tile shading",
        _TILE_FLAG.format("ENABLE"),
        _tile_flags & TILE_SHADING != 0,
        col("in_pass") & (col("tile_flags") & TILE_SHADING != 0),
        pl.lit(True),
    ),
    _Switch(
        "10621",
        "10624",
        "per-tile execution",
        _TILE_FLAG.format("PER_TILE_EXECUTION"),
        _tile_flags & PER_TILE != 0,
        col("per_tile"),
        pl.lit(True),
    ),
)
for switch in _SWITCHES:
    pass_rule(
        f"pCommandBuffers-{switch.needed}",
        f"A secondary that runs in {switch.what} must have been begun for it.",
        switch.when & switch.current & ~switch.inherited,
        f"{BUFFER} was not begun for {switch.what}, but {PARENT} executes it in that",
        f"Begin it with {switch.how}.",
    )
    pass_rule(
        f"pCommandBuffers-{switch.forbidden}",
        f"A secondary that was begun for {switch.what} must run in it.",
        switch.when & ~switch.current & switch.inherited,
        f"{BUFFER} was begun for {switch.what}, but {PARENT} executes it elsewhere",
        f"Begin it without {switch.how}.",
    )


pass_rule(
    "tileApronSize-10625",
    "Outside a render pass, a secondary must not inherit a tile apron.",
    ~col("in_pass") & (col("inherited_apron") != NO_APRON),
    f"{BUFFER} inherits a tile apron of {{inherited_apron}}, but {PARENT} is in no render pass",
    "Leave tileApronSize zero.",
)
rule(
    VUID + "memory-10724",
    "In a render pass, a secondary must inherit tile memory of the size that is bound.",
    on=tile_memory_pairs,
    when=col("inherited_tile_size") != col("tile_size"),
    message=f"{BUFFER} inherits {{inherited_tile_size}} bytes of tile memory, but {PARENT} has {{tile_size}} bound",
    fix="Chain a VkTileMemoryBindInfoQCOM with the bound memory to the secondary's inheritance info.",
    why=_both_sides,
    doubt="The specification does not say that a secondary must inherit tile memory that it does not use.",
    proven=col("inherited_tile_memory").is_not_null(),
)
