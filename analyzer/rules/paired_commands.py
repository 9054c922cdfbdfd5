"""Queries, conditional rendering, labels and the other scopes: each is begun once, and ended where it was begun."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.window import Table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.recordings.queries import Action, does
from vktrace.analyzer.rules.base import Why, rule
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.states.debug_labels import END_LABEL, END_MARKER, END_QUEUE_LABEL, unopened_labels
from vktrace.analyzer.states.scope_pairing import begun_again, calls_in_queries, scope_ends

_QUERY = "query {query} of {query_pool:VkQueryPool}"


def _rules(ids: str, requirement: str, on: Table, when: pl.Expr, problem: str, fix: str, why: Why) -> None:
    """One rule for each ID, which starts with the name of its command, less `vkCmd`."""
    for id in ids.split():
        name = "vkCmd" + id.partition("-")[0]
        title, message = f"{name} must {requirement}.", f"{BUFFER} {problem}"
        rule(f"VUID-vkCmd{id}", title, on=on, when=(command == name) & when, message=message, fix=fix, why=why)


def _outer(story: Story) -> None:
    story.tell(story.row["outer"], f"{BUFFER} began {{scope}}, and has not ended it", story.row["recording"])


def _opened(story: Story) -> None:
    story.tell(story.row["opened"], f"{BUFFER} began {{scope}}", story.row["recording"])


def _opened_elsewhere(story: Story) -> None:
    _opened(story)
    story.tell(story.row["since"], f"{BUFFER} entered or left a subpass", story.row["recording"])


def _not_open(story: Story) -> None:
    row = story.row
    if row["opened"] is None:
        story.begun(row["recording"], "and has not begun it since")
    else:
        story.tell(row["until"], f"{BUFFER} ended it already", row["recording"])


_always, _is_active = pl.lit(True), col("active")
_rules(
    "BeginQuery-queryPool-01922 BeginQueryIndexedEXT-queryPool-04753",
    "not begin a query while another of its type and index is active",
    begun_again,
    _always,
    f"begins {_QUERY}, while another query of {{query_type:VkQueryType}} is active",
    "End the other query first. Queries of one type do not nest.",
    _outer,
)
_rules(
    "BeginConditionalRenderingEXT-None-01980 BeginConditionalRendering2EXT-None-13063 "
    "BeginTransformFeedbackEXT-None-02367 BeginTransformFeedback2EXT-None-02367 "
    "BeginShaderInstrumentationARM-commandBuffer-12375",
    "not begin what is already active",
    begun_again,
    _always,
    "begins {scope} while that is already active",
    "End it first. It does not nest.",
    _outer,
)
_rules(
    "EndQuery-None-01923 EndQueryIndexedEXT-None-02342",
    "end a query that is active in its command buffer",
    scope_ends,
    ~_is_active,
    f"ends {_QUERY}, which is not active in it",
    "Begin and end a query in one command buffer, with the same pool and index.",
    _not_open,
)
_rules(
    "EndConditionalRenderingEXT-None-01985 EndTransformFeedbackEXT-None-02375 EndTransformFeedback2EXT-None-02375 "
    "EndShaderInstrumentationARM-commandBuffer-12377 EndPerTileExecutionQCOM-None-10666",
    "end what its command buffer has begun",
    scope_ends,
    ~_is_active,
    "ends {scope}, which is not active in it",
    "Begin and end it in one command buffer, once each.",
    _not_open,
)
_rules(
    "EndQueryIndexedEXT-queryType-06696",
    "give the index that the query was begun with",
    scope_ends,
    _is_active & (col("stream") != col("opened_stream")),
    f"ends {_QUERY} with index {{stream}}, but began it with index {{opened_stream}}",
    "Give both commands the same index.",
    _opened,
)

_began_inside, _moved = col("opened_in_pass"), col("opened_since") != col("since")
# A query that outlives the instance in which it was begun is reported at the end of that instance.
_outlived = _began_inside & col("opened_entered").ne_missing(col("entered"))
_rules(
    "EndQuery-None-07007 EndQueryIndexedEXT-None-07007",
    "be recorded in the subpass in which its query was begun, if it is inside a render pass instance",
    scope_ends,
    _is_active & col("in_pass") & _moved & ~_outlived,
    f"ends {_QUERY} in a subpass in which it did not begin it",
    "Begin and end the query in one subpass, or both outside the render pass.",
    _opened_elsewhere,
)
_rules(
    "EndConditionalRenderingEXT-None-01986",
    "not end, inside a render pass instance, conditional rendering that was begun outside",
    scope_ends,
    _is_active & col("in_pass") & ~_began_inside,
    "ends conditional rendering inside a render pass instance, but began it outside",
    "End it after the render pass, or begin it inside.",
    _opened_elsewhere,
)
_rules(
    "EndConditionalRenderingEXT-None-01987",
    "be recorded in the subpass in which conditional rendering was begun",
    scope_ends,
    _is_active & _began_inside & _moved,
    "ends conditional rendering after it has left the subpass in which it began it",
    "End it before the subpass ends.",
    _opened_elsewhere,
)

_rules(
    "EndRenderPass-None-07004 EndRenderPass2-None-07005 EndRendering-None-06999 EndRendering2KHR-None-10613",
    "not be recorded while a query that was begun in the render pass instance is active",
    calls_in_queries,
    col("opened") > col("entered"),
    f"ends a render pass instance while {_QUERY}, which it began there, is active",
    "End the query in the subpass in which it was begun.",
    _opened,
)
_rules(
    "BeginVideoCodingKHR-None-07232 EndVideoCodingKHR-None-07251",
    "not be recorded while a query is active",
    calls_in_queries,
    (command == "vkCmdBeginVideoCodingKHR") | (col("opened") > col("video")),
    f"begins or ends a video coding scope while {_QUERY} is active",
    "Begin and end the query inside the scope, or both before it.",
    _opened,
)
_is_named = (col("named_pool") == col("query_pool")) & col("query").is_between("first", "stop", closed="left")
for ids, action, verb in (
    ("ResetQueryPool-None-02841", Action.RESET, "resets"),
    ("CopyQueryPoolResults-None-07429 CopyQueryPoolResultsToMemoryKHR-None-13083", Action.READ, "copies"),
):
    _rules(
        ids,
        "not name a query that is active",
        calls_in_queries,
        does(action) & _is_named,
        f"{verb} {_QUERY}, which is active",
        "End the query first.",
        _opened,
    )


def _ended_there(story: Story) -> None:
    story.tell(story.row["recorded"], f"{BUFFER} ends it here", story.row["recording"])


for name, what, on_queue, in_secondary in (
    (END_LABEL, "label", "01912", "01913"),
    (END_MARKER, "marker", "01239", "01240"),
):
    rule(
        f"VUID-{name}-commandBuffer-{on_queue}",
        f"A debug {what} may be ended only if a command buffer has begun one on that queue.",
        on=unopened_labels,
        when=(col("ending") == name) & col("queue").is_not_null(),
        message=f"{BUFFER} ends a debug {what}, and none is open on {{queue:VkQueue}}",
        fix=f"End each {what} once, in the command buffer that began it or in a later one of the same queue.",
        why=_ended_there,
    )
    rule(
        f"VUID-{name}-commandBuffer-{in_secondary}",
        f"A secondary may end only the debug {what}s that it has begun.",
        on=unopened_labels,
        when=(col("ending") == name) & col("queue").is_null(),
        message=f"{BUFFER} ends a debug {what} that it has not begun",
        fix=f"Begin and end the {what} in the secondary, or both in the primary.",
        why=lambda story: story.begun(story.row["recording"]),
    )
rule(
    f"VUID-{END_QUEUE_LABEL}-None-01911",
    "A queue's debug label may be ended only if one is open.",
    on=unopened_labels,
    when=col("ending") == END_QUEUE_LABEL,
    message="{queue:VkQueue} has no debug label open",
    fix="End each label once, on the queue on which it was begun.",
)
