"""What must be closed when a command buffer is ended."""

from collections.abc import Iterator

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import OF_A_CALL, no_rows, only
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.findings.debug_names import labels
from vktrace.analyzer.recordings.command_buffers import recordings
from vktrace.analyzer.recordings.render_pass_instances import instances
from vktrace.analyzer.recordings.scopes import Scope, scopes
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.lifecycle import BUFFER
from vktrace.analyzer.states.blamed_begins import unless_blamed
from vktrace.analyzer.states.invalidation import while_valid

END = "vkEndCommandBuffer"
_PASS, _LABEL, _MARKER = "a render pass", "a debug label", "a debug marker"


def _scopes_of_all_kinds(window: Window) -> Iterator[pl.DataFrame]:
    if instances.may_have_rows(window):
        yield instances(window).select("recording", opened="entered", until="left", scope=pl.lit(_PASS))
    if scopes.may_have_rows(window):
        # Two scopes of one kind that overlap are reported at the begin of the second.
        alone = col("outer").is_null() & ~col("opened").is_in(col("outer").drop_nulls().implode())
        yield scopes(window).filter(alone).select("recording", "opened", "until", "scope")
    if labels.may_have_rows(window):
        scope = pl.when("marker").then(pl.lit(_MARKER)).otherwise(pl.lit(_LABEL))
        yield labels(window).select("recording", "until", opened="at", scope=scope)


@table(columns=OF_A_CALL | recordings.columns | only(scopes.columns, "scope", "opened"), commands=[END])
def left_open(window: Window) -> pl.DataFrame:
    """One row for each end of a valid recording, even a refused one, and each open scope not yet reported."""
    if not (parts := list(_scopes_of_all_kinds(window))):
        return no_rows(left_open.columns)
    ends = window.calls(END).select("at", "command", buffer=col("handle"))
    ends = last_before(ends, recordings(window), "buffer", "recording")
    ends = ends.filter(col("at") <= pl.min_horizontal("ended", "closed"))
    found = ends.join(stack(parts), on="recording").filter(col("at").is_between("opened", "until"))
    return while_valid(window, unless_blamed(window, found.drop("until"), "opened")).sort("opened")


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
