"""Queries must be reset before each use, written before they are copied, and left alone while they are in use."""

import polars as pl
from polars import col

from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.recordings.concurrent_queries import racing_resets
from vktrace.analyzer.recordings.queries import PARTIAL, WAIT, WITH_AVAILABILITY, Action
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.states.query_states import doubtful_queries

_POOL, _QUERY = "{query_pool:VkQueryPool}", "query {query}"
_RESET_FIRST = "Reset the queries with vkCmdResetQueryPool or vkResetQueryPool"
_AT_SUBMIT = "Reported at the submit that runs the command. Performance and video queries are not followed."


def _history(story: Story) -> None:
    row = story.row
    if row["previous_at"] is None:
        story.tell(row["pool_created"], f"{_POOL} was created")
    else:
        done = "reset" if row["previous_action"] == Action.RESET else "written"
        story.tell(row["previous_recorded"], f"{_QUERY} is {done} here", row["previous_recording"])
        story.tell(row["previous_at"], f"{_QUERY} was last {done}" + " by this submit" * bool(row["previous_recorded"]))
    if row["recorded"] is not None:
        story.tell(row["recorded"], f"{BUFFER} uses {_QUERY}", row["recording"])
        story.path(row["primary"], row["recording"])


def _rules(ids: str, requirement: str, when: pl.Expr, message: str, fix: str) -> None:
    """One rule for each ID, which starts with the name of its command."""
    for id in ids.split():
        name = id.partition("-")[0]
        rule(
            f"VUID-{id}",
            f"The queries of {name} must {requirement}.",
            on=doubtful_queries,
            when=(col("operation") == name) & when,
            message=message,
            fix=fix,
            why=_history,
            by=("uninitialized",),
            doubt="A reset or write that the trace does not place here may run first.",
            proven=col("in_order"),
            notes=_AT_SUBMIT * name.startswith("vkCmd"),
        )


_uninitialized = col("uninitialized")
_rules(
    "vkCmdBeginQuery-None-00807 vkCmdBeginQueryIndexedEXT-None-00807 "
    "vkCmdWriteTimestamp-None-00830 vkCmdWriteTimestamp2-None-03864 vkCmdWriteMicromapsPropertiesEXT-None-12417 "
    "vkCmdWriteAccelerationStructuresPropertiesKHR-queryPool-02494 "
    "vkCmdWriteAccelerationStructuresPropertiesNV-queryPool-03756",
    "have been reset since their creation and since their last use",
    _uninitialized | (col("previous_action") == Action.WRITE.value),
    f"{_QUERY} of {_POOL} is used by {BUFFER} without a reset",
    f"{_RESET_FIRST} before each use. With multiview, a command uses one query for each view.",
)
_rules(
    "vkCmdCopyQueryPoolResults-None-09402 vkCmdCopyQueryPoolResultsToMemoryKHR-None-13076 "
    "vkGetQueryPoolResults-None-09401",
    "have been reset since their creation",
    _uninitialized,
    f"{_QUERY} of {_POOL} is read, and has never been reset",
    f"{_RESET_FIRST} once after the pool is created, or read only those that have been used.",
)
_flags = col("result_flags")
_rules(
    "vkCmdCopyQueryPoolResults-None-08752 vkCmdCopyQueryPoolResultsToMemoryKHR-None-13084",
    "have been written since their reset",
    (col("previous_action") == Action.RESET.value)
    & ((_flags & WAIT != 0) | (_flags & (WITH_AVAILABILITY | PARTIAL) == 0)),
    f"{_QUERY} of {_POOL} is copied by {BUFFER}, and nothing has written it since its reset",
    "Copy only the queries that were used. With VK_QUERY_RESULT_WAIT_BIT, the device would wait for ever.",
)


def _in_use(story: Story) -> None:
    story.tell(story.row["previous_recorded"], f"this uses {_QUERY}", story.row["previous_recording"])
    story.pending(story.row["previous_primary"])


rule(
    "VUID-vkResetQueryPool-firstQuery-02741",
    "The host must not reset queries that a pending command refers to.",
    on=doubtful_queries,
    when=(col("operation") == "vkResetQueryPool") & col("in_use"),
    message=f"{_QUERY} of {_POOL} is reset while a pending command buffer uses it",
    fix="Wait for the submit or for the query's result first, or keep one range of queries for each frame in flight.",
    why=_in_use,
    notes="Any results that vkGetQueryPoolResults has given from the pool since the submit count as a proof that it "
    "completed.",
)
rule(
    "VUID-vkResetQueryPool-firstQuery-02742",
    "The host must not reset queries while another thread is reading or resetting them.",
    on=racing_resets,
    when=pl.lit(True),
    message=f"queries of {_POOL} are reset while another thread is still in a call on them",
    fix="Hold one lock around both calls, or give each thread its own range of queries.",
    why=lambda story: story.tell(story.row["other"], "this call had not yet returned"),
    needs_timing=True,
)
