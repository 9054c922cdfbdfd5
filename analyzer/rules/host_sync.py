"""Two threads inside one command pool."""

import polars as pl

from vktrace.analyzer.recordings.concurrent_calls import overlaps
from vktrace.analyzer.rules.base import rule

rule(
    "VKTRACE-host-sync",
    "Only one thread at a time may be inside calls on a command pool and its buffers.",
    on=overlaps,
    when=pl.lit(True),
    message="{pool:VkCommandPool} is entered by thread {thread} while thread {other_thread} is still in a call on it",
    fix="Give each recording thread its own command pool.",
    why=lambda story: story.tell(story.row["other"], "this call had not yet returned"),
    notes="Recording into a buffer uses its pool. Only calls that really overlapped in this run are found.",
    needs_timing=True,
)
