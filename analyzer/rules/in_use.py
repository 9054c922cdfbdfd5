"""Objects that are destroyed or changed while submitted work still uses them."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import KEY, MOMENT, no_rows, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.findings.wording import noun
from vktrace.analyzer.objects.descriptor_calls import UPDATES
from vktrace.analyzer.objects.lifetimes import key_of, living, object_type
from vktrace.analyzer.queues.submissions import SUBMITS
from vktrace.analyzer.recordings.dependencies import IN_USE_RULES
from vktrace.analyzer.recordings.nesting import bounded_join
from vktrace.analyzer.recordings.queries import QUERY_RANGE, Action, does, query_commands
from vktrace.analyzer.rules.base import Check, Rule, rule
from vktrace.analyzer.states.abandoned_descriptors import losses_after_their_sets
from vktrace.analyzer.states.broken_dependencies import broken_dependencies, refused_frees
from vktrace.analyzer.states.invalidation import with_pending

_PARTIAL = 8  # VkQueryResultFlagBits
DEFER = "Wait for the submit's fence or timeline value first, or put the call off until the frame has completed."
_is_swapchain = col("type") == object_type("VkSwapchainKHR")
_USER = "while {buffer:VkCommandBuffer}, which uses it, is still pending"


@table(
    columns={
        "key": (KEY, "the query pool"),
        "born": (MOMENT, "return of the call that read it"),
        **only(QUERY_RANGE, "first", "stop"),
    },
    commands=["vkGetQueryPoolResults"],
)
def query_reads(window: Window) -> pl.DataFrame:
    """One row for each read of some queries that found all their results there."""
    reads = window.returned("vkGetQueryPoolResults").filter(col("result") == 0)
    reads = reads.filter(reads["flags"] & _PARTIAL == 0)
    key, stop = key_of("VkQueryPool", reads["queryPool"]), reads["firstQuery"] + reads["queryCount"]
    return window.with_earlier(query_reads, reads.select(key=key, born=col("done"), first="firstQuery", stop=stop))


@query_reads.carry
def _(window: Window, reads: pl.DataFrame) -> pl.DataFrame:
    return living(window, reads.sort("born").unique(["key", "first", "stop"], keep="last"))


def _without_read_pools(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """A recording is done with a query pool once each query that it writes there has been read since its submit."""
    place = ["recording", "key", "at"]
    reads = bounded_join(found[[*place, "object", "last_submit"]], query_reads(window), "key")
    reads = reads.filter(col("born").is_between("last_submit", "at"))
    if reads.is_empty():
        return found
    writes = query_commands(window).filter(does(Action.WRITE)).select("recording", "query_pool", query="first")
    pairs = bounded_join(reads, writes, "recording").filter(col("query_pool") == col("object"))
    queries = pairs.group_by(*place, "query").agg(is_read=col("query").is_between("first", "stop", closed="left").any())
    read_pools = reads.join(queries.filter(~col("is_read")), on=place, how="anti")
    return found.join(read_pools, on=place, how="anti", maintain_order="left")


@table(columns=broken_dependencies.columns | {"at": (MOMENT, "the same as `broken`")}, commands=SUBMITS)
def broken_while_pending(window: Window) -> pl.DataFrame:
    """One row for each of the `broken_dependencies` whose recording was pending."""
    found = pl.concat([broken_dependencies(window), refused_frees(window), losses_after_their_sets(window)])
    if found.is_empty():
        return no_rows(broken_while_pending.columns)
    found = with_pending(window, found.with_columns(at="broken")).filter("pending")
    if query_reads.may_have_rows(window) and not found.is_empty():
        found = _without_read_pools(window, found)
    return found.select(*broken_while_pending.columns)


def _use_and_submit(story: Story) -> None:
    story.use(story.row, story.row["used"])
    story.tell(story.row["consumed"], "the shaders of this command use that descriptor", story.row["recording"])
    story.pending(story.row["recording"])


def _in_use(vuid: str, title: str, message: str, *commands: str) -> Rule:
    when = command.is_in(commands or [vuid.partition("-")[0]]) & ~_is_swapchain
    return rule(
        f"VUID-{vuid}", title, on=broken_while_pending, when=when, message=message, fix=DEFER, why=_use_and_submit
    )


for kind, vuid in IN_USE_RULES.items():
    done = "freed" if vuid.startswith("vkFree") else "destroyed"
    _in_use(
        vuid, f"No {noun(kind)} may be {done} while submitted work uses it.", f"{{object:{kind}}} is {done} {_USER}"
    )

for vuid, done in (
    ("vkDestroyDescriptorPool-descriptorPool-00303", "destroyed"),
    ("vkResetDescriptorPool-descriptorPool-00313", "reset"),
):
    _in_use(
        vuid,
        f"A descriptor pool must not be {done} while submitted work uses one of its sets.",
        f"{{object:VkDescriptorSet}} is freed with its pool {_USER}",
    )
swapchain_in_use = _in_use(
    "vkDestroySwapchainKHR-swapchain-01282",
    "A swapchain must not be destroyed while submitted work uses one of its images.",
    f"{{object:VkImage}} is destroyed with its swapchain {_USER}",
).also(
    Check(
        broken_while_pending,
        _is_swapchain,
        "{object:VkSwapchainKHR} is destroyed while {buffer:VkCommandBuffer}, which uses an image that is bound "
        "to it, is still pending",
        _use_and_submit,
    )
)
_in_use(
    "vkUpdateDescriptorSets-None-03047",
    "A descriptor set that pending work uses must not be updated, unless the flags of the binding allow it.",
    f"{{object:VkDescriptorSet}} is updated {_USER}",
    *UPDATES,
)
