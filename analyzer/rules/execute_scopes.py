"""`vkCmdExecuteCommands` and the rest of its buffer's state: queries, other scopes, heaps, protection and nesting."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    MOMENT,
    WIDE,
    no_rows,
    only,
)
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.devices import enabled, with_property
from vktrace.analyzer.recordings.command_buffers import CONTINUES, SIMULTANEOUS, begun_with
from vktrace.analyzer.recordings.nesting import EXECUTE, descendants
from vktrace.analyzer.recordings.scopes import Scope, in_scope, scopes
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.execute import PARENT, VUID
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.states.executes import elements, execute_calls, executes
from vktrace.analyzer.states.inherited_state import HEAPS, heap_pairs, scope_pairs, scopes_of_calls
from vktrace.analyzer.states.lifecycle import is_gone

_OCCLUSION, _STATISTICS = 0, 1  # VkQueryType
_LIMIT = "maxCommandBufferNestingLevel"
_is_query = in_scope(Scope.QUERY)
_is_occlusion = col("query_type") == _OCCLUSION


@table(
    columns={
        **only(executes.columns, "index", "buffer", "recording"),
        **scopes_of_calls.columns,
        "again": (MOMENT, "when a query of the same type was begun below"),
        "owner": (MOMENT, "the recording that began it"),
    },
    commands=[EXECUTE],
)
def repeated_queries(window: Window) -> pl.DataFrame:
    """One row for each executed secondary that begins a query of a type that is active in its parent."""
    if (active := scopes_of_calls(window)).is_empty():
        return no_rows(repeated_queries.columns)
    own = scopes(window).select("recording", "query_type", "opened", owner="recording")
    below = descendants(window).select("parent", recording="child").join(own, on="recording")
    begun = stack([own, below.with_columns(recording="parent").drop("parent")]).sort("opened")
    begun = begun.unique(["recording", "query_type"], keep="first").rename({"opened": "again"})
    found = executes(window).select("at", "index", "buffer", "recording").join(begun, on="recording")
    return found.join(active, on=["at", "query_type"])


@table(
    columns=elements.columns | {"protectedNoFault": (WIDE, "that property of the device, if the trace has it")},
    commands=[EXECUTE],
)
def mixed_protection(window: Window) -> pl.DataFrame:
    """One row for each of the `elements` that is protected where its parent is not, or the reverse."""
    found = elements(window).filter(~is_gone, col("protected") != col("parent_protected"))
    return no_rows(mixed_protection.columns) if found.is_empty() else with_property(window, found, "protectedNoFault")


@table(
    columns={
        **executes.columns,
        "level": (pl.Int32, "the secondary's own nesting level"),
        _LIMIT: (WIDE, "that limit of the device, if the trace has it"),
    },
    commands=[EXECUTE],
)
def nested_levels(window: Window) -> pl.DataFrame:
    """One row for each of the `executes` into a secondary."""
    found = executes(window).filter("parent_secondary")
    if found.is_empty():
        return no_rows(nested_levels.columns)
    levels = descendants(window).group_by(recording="parent").agg(level=col("depth").max())
    found = with_property(window, found.join(levels, on="recording", how="left"), _LIMIT)
    return found.with_columns(col("level").fill_null(0), col(_LIMIT).replace(0, None))  # no device has a limit of 0


def _opened(story: Story) -> None:
    story.tell(story.row["opened"], f"{PARENT} began {{scope}}", story.row["parent"])


def _opened_and_begun(story: Story) -> None:
    story.begun(story.row["recording"], "with this inheritance")
    _opened(story)


def _opened_twice(story: Story) -> None:
    story.tell(story.row["again"], "this began a query of that type", story.row["owner"])
    story.path(story.row["recording"], story.row["owner"])
    _opened(story)


def _lacks_bits(name: str) -> pl.Expr:
    return col(name) & col(f"inherited_{name}") != col(name)


rule(
    VUID + "commandBuffer-00101",
    "Secondaries may be executed while a query is active only if the inheritedQueries feature is enabled.",
    on=scopes_of_calls,
    when=_is_query & ~enabled("inheritedQueries"),
    message=f"{PARENT} has a query of {{query_pool:VkQueryPool}} active, and the device lacks inheritedQueries",
    fix="Begin and end the query inside the secondary, or enable inheritedQueries.",
    why=_opened,
)
for number, title, when, problem, fix in (
    (
        "00102",
        "While an occlusion query is active, a secondary must inherit occlusionQueryEnable.",
        _is_occlusion & ~col("inherited_occlusion"),
        f"does not inherit occlusionQueryEnable, but {PARENT} has an occlusion query active",
        "Set occlusionQueryEnable in its inheritance info.",
    ),
    (
        "00103",
        "A secondary must inherit every flag of an active occlusion query.",
        _is_occlusion & _lacks_bits("query_flags"),
        f"does not inherit the flags of the occlusion query in {PARENT}, {{query_flags:VkQueryControlFlagBits}}",
        "Add the query's flags to queryFlags in its inheritance info.",
    ),
    (
        "00104",
        "A secondary must inherit every statistic that an active query counts.",
        (col("query_type") == _STATISTICS) & _lacks_bits("statistics"),
        f"inherits the statistics {{inherited_statistics:#x}}, but the query in {PARENT} counts {{statistics:#x}}",
        "Add the pool's statistics to pipelineStatistics in its inheritance info.",
    ),
):
    rule(
        f"{VUID}commandBuffer-{number}",
        title,
        on=scope_pairs,
        when=when,
        message=f"{BUFFER} {problem}",
        fix=fix,
        why=_opened_and_begun,
    )
rule(
    VUID + "pCommandBuffers-00105",
    "A secondary must not begin a query of a type that is active in the buffer that executes it.",
    on=repeated_queries,
    when=pl.lit(True),
    message=f"{BUFFER} begins a query of {{query_type:VkQueryType}}, and {PARENT} has one active",
    fix="End the outer query first.",
    why=_opened_twice,
)
rule(
    VUID + "commandBuffer-07594",
    "Only occlusion and pipeline statistics queries may be active when secondaries are executed.",
    on=scopes_of_calls,
    when=_is_query & ~col("query_type").is_in([_OCCLUSION, _STATISTICS]),
    message=f"{PARENT} has a query of {{query_type:VkQueryType}} active",
    fix="End the query first, or begin and end it inside the secondary.",
    why=_opened,
)
rule(
    "VKTRACE-conditional-not-inherited",
    "While conditional rendering is active, a secondary must inherit conditionalRenderingEnable.",
    on=scope_pairs,
    when=in_scope(Scope.CONDITIONAL) & ~col("inherited_conditional"),
    message=f"{BUFFER} does not inherit conditionalRenderingEnable, but {PARENT} has conditional rendering active",
    fix="Chain a VkCommandBufferInheritanceConditionalRenderingInfoEXT that enables it, or end it first.",
    why=_opened_and_begun,
    notes="The specification requires this of VkCommandBufferInheritanceConditionalRenderingInfoEXT, with no VUID.",
)
for name, scope in (
    ("None-02286", Scope.FEEDBACK),
    ("videocoding", Scope.VIDEO),
    ("commandBuffer-12373", Scope.INSTRUMENTATION),
):
    rule(
        VUID + name,
        f"Secondaries must not be executed while {scope} is active.",
        on=scopes_of_calls,
        when=in_scope(scope),
        message=f"{PARENT} executes secondaries while {scope} is active",
        fix="End it first, or begin and end it inside the secondary.",
        why=_opened,
    )

for number, protected, parent, child in (
    ("01820", True, "a protected", "unprotected"),
    ("01821", False, "an unprotected", "protected"),
):
    rule(
        f"{VUID}commandBuffer-{number}",
        f"Unless the device has protectedNoFault, {parent} buffer must not execute {child} secondaries.",
        on=mixed_protection,
        when=(col("parent_protected") == protected) & (col("protectedNoFault").fill_null(0) == 0),
        message=f"{BUFFER} is {child}, but {PARENT} is not",
        fix="Allocate both from pools with VK_COMMAND_POOL_CREATE_PROTECTED_BIT, or both from pools without it.",
        why=lambda story: story.allocation(how="from {pool:VkCommandPool}"),
        doubt="The trace does not say whether the device has protectedNoFault.",
        proven=col("protectedNoFault").is_not_null(),
    )

rule(
    VUID + "nestedCommandBuffer-09376",
    f"A secondary that another executes must have a nesting level below {_LIMIT}.",
    on=nested_levels,
    when=enabled("nestedCommandBuffer") & (col("level") >= col(_LIMIT).fill_null(1)),
    message=f"{BUFFER} has nesting level {{level}} and is executed by {PARENT}, where {_LIMIT} is {{{_LIMIT}}}",
    fix="Nest less deeply.",
    why=lambda story: story.begun(story.row["recording"]),
    doubt="The trace does not give the limit, and devices need allow only one level.",
    proven=col(_LIMIT).is_not_null(),
)
rule(
    VUID + "nestedCommandBufferRendering-09377",
    "A secondary that continues a render pass may execute others only with nestedCommandBufferRendering.",
    on=execute_calls,
    when=col("parent_secondary") & begun_with(CONTINUES, "parent_flags") & ~enabled("nestedCommandBufferRendering"),
    message=f"{PARENT} continues a render pass, and the device was created without nestedCommandBufferRendering",
    fix="Execute them from the primary, or enable nestedCommandBufferRendering.",
    why=lambda story: story.begun(story.row["parent"], "with RENDER_PASS_CONTINUE"),
)
rule(
    VUID + "nestedCommandBufferSimultaneousUse-09378",
    "A secondary may execute one for simultaneous use only with nestedCommandBufferSimultaneousUse.",
    on=nested_levels,
    when=begun_with(SIMULTANEOUS) & ~enabled("nestedCommandBufferSimultaneousUse"),
    message=f"{BUFFER} is for simultaneous use, and the device was created without nestedCommandBufferSimultaneousUse",
    fix="Begin it without SIMULTANEOUS_USE, or enable nestedCommandBufferSimultaneousUse.",
    why=lambda story: story.begun(story.row["recording"], "with SIMULTANEOUS_USE"),
)


def _heaps(story: Story) -> None:
    story.begun(story.row["recording"], "with this inheritance")
    for name in HEAPS:
        story.tell(story.row[f"{name}_set"], f"{PARENT} bound a {name.replace('_', ' ')}", story.row["parent"])


for name, other, absent in (("sampler_heap", "11351", "11473"), ("resource_heap", "11352", "11474")):
    heap, inherits = name.replace("_", " "), f"{BUFFER} inherits the {name.replace('_', ' ')} {{inherited_{name}}}"
    rule(
        f"{VUID}commandBuffer-{other}",
        f"A {heap} that a secondary inherits must be the one that is bound.",
        on=heap_pairs,
        when=col(f"inherited_{name}") != col(name),
        message=f"{inherits}, but {PARENT} has bound {{{name}}}",
        fix=f"Give the secondary the VkBindHeapInfoEXT of the last {HEAPS[name]}.",
        why=_heaps,
    )
    rule(
        f"{VUID}commandBuffer-{absent}",
        f"A secondary may inherit a {heap} only if one is bound.",
        on=heap_pairs,
        when=col(f"inherited_{name}").is_not_null() & col(name).is_null(),
        message=f"{inherits}, but {PARENT} has none bound",
        fix=f"Call {HEAPS[name]} first, and again after executing any secondary that does not inherit the heap.",
        why=_heaps,
    )
