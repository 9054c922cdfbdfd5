"""Subpasses in which one command buffer draws to an attachment and another has it bound as a texture."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    FLAG,
    HANDLE,
    MOMENT,
    no_rows,
    only,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.descriptors import contents_of, holds_textures, sets_that_hold
from vktrace.analyzer.objects.lifetimes import births, key_of, with_facts
from vktrace.analyzer.objects.render_passes import read_only_layouts
from vktrace.analyzer.objects.resources import views
from vktrace.analyzer.objects.unusable import foundations
from vktrace.analyzer.recordings.bound_sets import binds_of
from vktrace.analyzer.recordings.command_buffers import recorded
from vktrace.analyzer.recordings.nesting import EXECUTE, bounded_join, links
from vktrace.analyzer.recordings.render_pass_instances import ENTERING, IMAGELESS, attachments
from vktrace.analyzer.states.inherited_state import calls_in_passes

_RANGE = ("aspects", "first_mip", "end_mip", "first_layer", "end_layer")
_CALL = ("at", "command", "parent", "parent_buffer", "parent_device", "entered")


def _attached_views(window: Window, calls: pl.DataFrame) -> pl.DataFrame:
    """The views that the subpass around each call writes: the call's columns, start (of the subpass), key."""
    given = attachments(window).drop("recording")
    given_key = key_of("VkImageView", col("view"), "parent_device")
    dynamic = calls.filter("dynamic").join(given.filter(~col("layout").is_in(read_only_layouts())), on="entered")
    slots = calls.filter(~col("dynamic")).with_columns(
        slot=col("written").list.get("subpass", null_on_oob=True),
        framebuffer=key_of("VkFramebuffer", col("framebuffer"), "parent_device"),
    )
    slots = slots.explode("slot", empty_as_null=False)
    imageless = slots.join(given.filter(col("aspect") == IMAGELESS), on=["entered", "slot"])
    attached = foundations(window).select("slot", "linked", key="base", framebuffer="key")
    fixed = last_before(slots, attached, ["framebuffer", "slot"], "linked")
    parts = [dynamic.with_columns(key=given_key), imageless.with_columns(key=given_key), fixed]
    return stack(
        part.select(*_CALL, "key", start=pl.when("dynamic").then("entered").otherwise("subpass_start"))
        for part in parts
    )


def _holders(window: Window, targets: pl.DataFrame) -> pl.DataFrame:
    """The descriptors that expose some target: number (of the set), linked, until, target (its view's key)."""
    suspects = views(window).filter(member_of("image", targets["image"]))["key"]
    named = (
        births(window).filter(member_of("key", suspects)).select("key", handle="object", at=pl.lit(window.end, MOMENT))
    )
    held_views = contents_of(window, sets_that_hold(window, named)).filter(member_of("key", suspects), "sampled")
    held_views = held_views.select("key", "linked", "until", number="set", at="since")
    held_views = with_facts(window, held_views, views, "image", *_RANGE)
    pairs = bounded_join(
        held_views, targets.select("image", col(_RANGE).name.prefix("target_"), target="key").unique(), "image"
    )
    overlaps = [
        (col(f"first_{part}") < col(f"target_end_{part}")) & (col(f"target_first_{part}") < col(f"end_{part}"))
        for part in ("mip", "layer")
    ]
    pairs = pairs.filter(*overlaps, col("aspects") & col("target_aspects") != 0)
    return pairs.select("linked", "until", "target", "number").unique()


def _drawing_recordings(window: Window, targets: pl.DataFrame) -> pl.DataFrame:
    """Who draws in each subpass up to each call: at, recording, order (of the execute or the draw), index, drew."""
    calls = targets.select("at", "parent", "start").unique()
    draws = recorded(window).filter(command.is_in([name for name in window.commands if name.startswith("vkCmdDraw")]))
    inline = bounded_join(calls, draws.select(parent="recording", order="at", drew="last"), "parent")
    last_draws = draws.group_by(child="recording").agg(drew=col("last").max())
    executed = bounded_join(calls, links(window).join(last_draws, on="child").rename({"linked": "order"}), "parent")
    found = stack([inline.with_columns(recording="parent"), executed.with_columns(recording="child")])
    found = found.filter(col("order") > col("start"), col("order") <= col("at"))
    return found.select("at", "start", "recording", "order", "index", "drew", buffer="child_buffer")


@table(
    columns={
        **only(calls_in_passes.columns, *_CALL),
        "buffer": (HANDLE, "the secondary"),
        "recording": (MOMENT, "its recording"),
        "reads": (FLAG, "the secondary reads, and something before it writes; otherwise the reverse"),
        "same_call": (FLAG, "that other is a secondary of the same call"),
        "reader": (MOMENT, "the recording that reads"),
        "set": (HANDLE, "the descriptor set through which it does"),
        "linked": (MOMENT, "when the set was given the view"),
        "used": (MOMENT, "when the reader bound the set"),
        "writer": (MOMENT, "the recording that writes"),
        "drew": (MOMENT, "its last draw"),
    },
    commands=[EXECUTE],
)
def feedback_loops(window: Window) -> pl.DataFrame:
    """One row for each way in which an execute closes a feedback loop within its subpass."""
    if not (window.has_seen(*ENTERING) and holds_textures(window)):
        return no_rows(feedback_loops.columns)
    calls = calls_in_passes(window).filter("in_pass", ~col("nested"))
    targets = with_facts(window, _attached_views(window, calls).drop_nulls("key"), views, "image", *_RANGE)
    if (holders := _holders(window, targets)).is_empty():
        return no_rows(feedback_loops.columns)
    targets = targets.filter(member_of("key", holders["target"]))
    drawing = _drawing_recordings(window, targets)
    binds = binds_of(window, holders["number"]).unique(["recording", "set"], keep="first")
    binds = binds.select("recording", number="set", set="object", used="at")
    binds = bounded_join(binds.filter(member_of("recording", drawing["recording"])), holders, "number")
    binds = binds.filter(col("linked") < col("used"), col("used") < col("until")).drop("number", "until")
    readers = bounded_join(drawing, binds, "recording").join(
        targets.select("at", target="key"), on=["at", "target"], how="semi"
    )
    readers = readers.filter(col("used") < col("drew"), col("index").is_not_null() | (col("used") > col("start")))
    readers = readers.sort("at", "order", "index", "used", "set")
    ordered = drawing.sort("at", "order", "index")
    is_here = col("order") == col("at")
    parts = []
    for reads, later, earlier in ((True, readers, ordered), (False, ordered, readers)):
        for same_call in (False, True):
            first = earlier.filter(is_here == same_call).unique("at", keep="first")
            pairs = later.filter(is_here).join(first, on="at", suffix="_earlier", maintain_order="left")
            pairs = pairs.filter(col("index") > col("index_earlier")) if same_call else pairs
            reader, writer = ("", "_earlier") if reads else ("_earlier", "")
            parts.append(
                pairs.unique("at", keep="first").select(
                    *("at", "buffer", "recording", "set", "used", "linked"),
                    reads=reads,
                    same_call=same_call,
                    reader=f"recording{reader}",
                    writer=f"recording{writer}",
                    drew=f"drew{writer}",
                )
            )
    return stack(parts).join(calls.select(_CALL), on="at")
